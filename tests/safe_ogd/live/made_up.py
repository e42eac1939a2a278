"""A flight that is only a desk with snapshots on it."""

import threading
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np
import psutil

from offboard.causes import Cause
from offboard.commands.desk import Desk, Snapshot
from offboard.messages import AttitudeSetpoint, ControlStep, Phase, Status
from safe_ogd.live.watcher import live_view
from tests.support.scenes import box_corridor

HERE = np.array([2.0, 1.0, 1.5])
POST = np.array([[4.0, 3.0, z / 10] for z in range(30)])


def snapshot(position=HERE, phase=Phase.HOLD, certified=True, **changes):
    step = ControlStep(
        time_s=0.0, phase=phase, setpoint=None, position=position, reference=position,
        gust_estimate=np.array([3.0, 0, 0]), barrier_m=0.4, causes=Cause.NONE if certified else Cause.GUST,
        corridor=box_corridor(HERE - 1, HERE + 1), counted=True,
    )  # fmt: skip
    plain = Snapshot(
        step=step, velocity=np.zeros(3), attitude=np.array([1.0, 0, 0, 0]),
        status=Status(True, True, False, True, 0.8), envelope_held=True, goal=None, route=None,
        obstacles=POST, events=[(0.0, "took off")], legs=[],
    )  # fmt: skip
    return replace(plain, **changes)


def snapshot_of_a_step(**changes):
    plain = snapshot()
    return replace(plain, step=replace(plain.step, setpoint=AttitudeSetpoint(plain.attitude, 0.5), **changes))


@dataclass
class MadeUpFlight:
    desk: Desk
    told: list
    state: Snapshot | None
    """It is posted anew twenty times a second. None posts nothing."""
    address: str = ""
    view: psutil.Process | None = None


@contextmanager
def made_up_flight(commands=True, port=0):
    flight, done = MadeUpFlight(Desk(), [], snapshot()), threading.Event()

    def post():
        while not done.wait(0.05):
            if (state := flight.state) is not None:
                flight.desk.post(replace(state))

    threading.Thread(target=post, daemon=True).start()
    before = psutil.Process().children()
    try:
        with live_view(commands, port)(flight.desk, flight.told.append) as flight.address:
            (flight.view,) = (child for child in psutil.Process().children() if child not in before)
            yield flight
    finally:
        done.set()

"""Records for a flight log, with no pilot behind them."""

import numpy as np

from offboard.causes import Cause
from offboard.messages import AttitudeSetpoint, ControlStep, Phase, State, Status
from offboard.settings import FlightSettings, Mission
from tests.support.scenes import box_corridor

SETTINGS = FlightSettings(mission=Mission(waypoints=((4.0, 0.1 + 0.2, 1.5),)))
STATUS = Status(armed=True, offboard=True, landed=False, battery_fraction=0.7)
BOX = box_corridor([-1, -2, 0], [5, 2, 3])
START_S = 100.0


def made_up_step(tick):
    """The arguments of Recorder.step, at 100 Hz, for a vehicle that flies east at 1 m/s."""
    random, time_s = np.random.default_rng(tick), START_S + tick / 100
    position, level = np.array([tick / 100, 0, 1.5]), np.eye(4)[0]
    state = State(time_s - 0.003, position, random.random(3), level, random.random(3), random.random(3), 2)
    setpoint, reference = (
        AttitudeSetpoint(random.random(4), random.random()),
        position + np.array([0, 0.03, 0.04]),
    )
    step = ControlStep(
        state.time_s,
        Phase.CRUISE,
        setpoint,
        position,
        reference,
        random.random(3),
        0.25,
        Cause.NONE,
        BOX,
        True,
    )
    return state, STATUS, time_s, step

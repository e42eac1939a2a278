"""Flies over MAVLink: a simulator's session with its injected faults, or a PX4 that is already running."""

import asyncio
import math
import time
from collections.abc import Callable
from dataclasses import dataclass

from constraints.kernel import Array
from mapping.planner import Plan
from offboard.pilot import Pilot
from offboard.planning import PlanningJob
from offboard.process import Fix, Hooks, LinkOptions, LinkReport, fly_vehicle
from offboard.signals import Phase, Step
from sitl.direct import AFTER_RELEASE_S, inject_requests
from sitl.fault_schedule import FaultSchedule
from sitl.scenario import Scenario
from sitl.session import Session


@dataclass(frozen=True, slots=True)
class Observer:
    on_step: Callable[[Step, float], None]
    on_message: Callable[[str], None]


def fly_connected(
    url: str,
    scenario: Scenario,
    make_pilot: Callable[[Fix | None], Pilot],
    options: LinkOptions,
    observer: Observer,
) -> LinkReport:
    hooks = Hooks(on_step=observer.on_step, on_message=observer.on_message)
    return asyncio.run(fly_vehicle(url, make_pilot, scenario.sensor, options, hooks))


def fly_session(
    session: Session, scenario: Scenario, pilot: Pilot, observer: Observer
) -> tuple[Array, LinkReport]:
    """Returns the truth, and how the link did."""
    faults = _ProcessFaults(scenario)
    hooks = Hooks(
        observer.on_step, session.end_takeoff, observer.on_message, faults.before_step, faults.run_job
    )
    sensor = scenario.sensor
    if sensor.source != "none":
        sensor = sensor.model_copy(update={"source": "stream", "port": session.sensor_port})
    report = asyncio.run(
        fly_vehicle(session.url, lambda _: pilot, sensor, LinkOptions(arm=True, simulated=True), hooks)
    )
    if pilot.phase is Phase.RELEASED and not report.abandoned:
        time.sleep(AFTER_RELEASE_S)
    return session.truth(), report


class _ProcessFaults:
    """The faults that strike the offboard process itself."""

    def __init__(self, scenario: Scenario) -> None:
        self._faults, self._t = FaultSchedule(scenario.fault), -math.inf
        self._pilot: Pilot | None = None

    def before_step(self, pilot: Pilot, now_s: float) -> None:
        if self._faults and pilot.takeoff_end_s is not None:
            self._pilot, self._t = pilot, now_s - pilot.takeoff_end_s
            if stall_s := inject_requests(self._faults, self._t, pilot):
                time.sleep(stall_s)

    def run_job(self, job: PlanningJob) -> Plan:
        while self._pilot and self._faults.active("planner_hang", self._t):
            if self._pilot.phase in (Phase.DONE, Phase.RELEASED):
                break
            time.sleep(0.02)
        if self._faults.active("planner_raise", self._t):
            raise RuntimeError("an injected planner fault")
        return job.run()

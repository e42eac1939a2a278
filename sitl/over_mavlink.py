"""Flies a simulator over MAVLink, and injects the faults that strike the offboard process."""

import asyncio
import math
import time
from collections.abc import Callable
from dataclasses import replace

from constraints.kernel import Array
from mapping.requests import Plan
from offboard.messages import LAST_PHASES, Phase
from offboard.pilot.pilot import Pilot
from offboard.pilot.planning_jobs import PlanningJob
from offboard.process.guardian_process import GuardianProcess
from offboard.process.main import fly_vehicle
from offboard.px4.options import Hooks, LinkOptions, LinkReport
from offboard.sensor_settings import Sensor
from sitl.direct import AFTER_RELEASE_S, press_buttons
from sitl.fault_schedule import FaultSchedule, stall_s
from sitl.process.handle import SimulatorHandle
from worlds.scenario import Scenario


def fly_over_mavlink(
    simulator: SimulatorHandle, scenario: Scenario, pilot: Pilot, hooks: Hooks
) -> tuple[Array, LinkReport]:
    """Returns the truth, and how the link did."""
    faults = _ProcessFaults(scenario, hooks.before_step)
    hooks = replace(
        hooks,
        on_takeoff_end=simulator.end_takeoff,
        before_step=faults.before_step,
        run_job=faults.run_job,
        on_guardian=faults.aim_at,
    )
    sticks = scenario.commands.sticks
    options = LinkOptions(arm=True, fix_parameters=sticks, simulated=True, sticks=sticks)
    sensors = streamed(scenario, simulator.sensor_port)
    report = asyncio.run(fly_vehicle(simulator.url, lambda *_: pilot, sensors, options, hooks))
    if pilot.phase is Phase.RELEASED and not report.abandoned and hooks.desk.wants_takeoff:
        time.sleep(AFTER_RELEASE_S)
    return simulator.truth(), report


def streamed(scenario: Scenario, port: int) -> list[Sensor]:
    """Its sensors, as a simulator in another process serves them."""
    source = {"source": "stream", "port": port} if scenario.has_sensor else {}
    return [sensor.model_copy(update=source) for sensor in scenario.sensors]


class _ProcessFaults:
    """The faults that strike the offboard process itself."""

    def __init__(self, scenario: Scenario, then: Callable[[Pilot, float], None]) -> None:
        self._then = then
        self._faults, self._t = FaultSchedule(scenario.fault), -math.inf
        self._pilot: Pilot | None = None

    def aim_at(self, guardian: GuardianProcess) -> None:
        self._guardian = guardian

    def before_step(self, pilot: Pilot, now_s: float) -> None:
        if self._faults and pilot.takeoff_end_s is not None:
            self._pilot, self._t = pilot, now_s - pilot.takeoff_end_s
            press_buttons(self._faults, self._t, pilot)
            if fault := self._faults.due("control_stall", self._t):
                time.sleep(stall_s(fault))
            if fault := self._faults.due("computer_stall", self._t):
                with self._guardian.frozen():
                    time.sleep(stall_s(fault))
            if self._faults.due("process_kill", self._t):
                self._guardian.take_over()  # This process lives on only to write the log and the summary.
        self._then(pilot, now_s)

    def run_job(self, job: PlanningJob) -> Plan:
        while self._pilot and self._faults.active("planner_hang", self._t):
            if self._pilot.phase in LAST_PHASES:
                break
            time.sleep(0.02)
        if self._faults.active("planner_raise", self._t):
            raise RuntimeError("an injected planner fault")
        return job.run()

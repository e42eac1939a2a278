"""The flight's state machine: which phase follows which, and the answer to each fault.

docs/faults.md has the same rules as a table.
"""

import math
from enum import StrEnum
from typing import Literal

from offboard.settings import FlightSettings
from offboard.signals import Phase, Status

HandOver = Literal["hold", "land"]

STALL_S = 0.5
_BRAKE_BLIND_S, _LONGEST_BLIND_S = 0.2, 0.9
"""The link may be cut, and setpoints that resume after PX4's failsafe would take offboard back."""
_LONGEST_INVALID_S = 2.2
"""Long enough to stop by dead reckoning: without a position PX4 cannot brake."""
_SENSOR_SILENCE_S, _PLANNER_SILENCE_S = 0.7, 1.0
_LASTING_S = 5.0
_LONGEST_BRAKE_S = 6.0
_UNDER_WAY = (Phase.TAKEOFF, Phase.CRUISE, Phase.HOLD)
_FLYING = (*_UNDER_WAY, Phase.BRAKE, Phase.LANDING)


class Outcome(StrEnum):
    """Why the mission ended. The first cause stands."""

    NOT_STARTED = "not_started"
    FLYING = "flying"
    ARRIVED = "arrived"
    GOAL_BLOCKED = "goal_blocked"
    NO_ROUTE = "no_route"
    TIMEOUT = "timeout"
    INTERRUPTED = "interrupted"
    BATTERY_LOW = "battery_low"
    SENSOR_LOST = "sensor_lost"
    PLANNER_FAILED = "planner_failed"
    STATE_LOST = "state_lost"
    ESTIMATE_INVALID = "estimate_invalid"
    ESTIMATOR_RESET = "estimator_reset"
    CONTROL_STALLED = "control_stalled"
    MODE_CHANGED = "mode_changed"
    TAKEOFF_FAILED = "takeoff_failed"


class Supervisor:
    def __init__(self, settings: FlightSettings) -> None:
        self._settings = settings
        self.phase, self.outcome = Phase.WAITING, Outcome.NOT_STARTED
        self.hand_over: HandOver | None = None
        self.events: list[tuple[float, str]] = []
        self.takeoff_end_s: float | None = None
        self.fault: Outcome | None = None
        """A fault that is present now and may clear."""
        self.time_s = 0.0
        self._entered_s = self._fault_s = 0.0
        self._battery_low = False
        self._resume = Phase.CRUISE
        self._after_brake: Literal["resume", "land", "hold"] = "resume"

    @property
    def flying(self) -> bool:
        return self.phase in _FLYING

    @property
    def must_land(self) -> bool:
        """There is no time to wait for better air."""
        return self.fault is not None or self._battery_low

    @property
    def phase_age_s(self) -> float:
        return self.time_s - self._entered_s

    def note(self, text: str) -> None:
        self.events.append((self.time_s, text))

    def watch_control(self, status: Status, gap_s: float, blind_s: float) -> None:
        """Let go of a vehicle that is no longer ours, or that we can no longer fly."""
        if self.phase is Phase.TOUCHDOWN and not status.armed:
            self._enter(Phase.DONE, "landed and disarmed")
        elif self.phase is Phase.LANDING and status.landed and not status.armed:
            self._enter(Phase.DONE, "PX4 found the landing first, and disarmed")
        elif not self.flying and self.phase is not Phase.TOUCHDOWN:
            return
        elif gap_s > STALL_S:
            self.release(Outcome.CONTROL_STALLED, None, f"the control loop stalled for {gap_s:.1f} s")
        elif not (status.armed and status.offboard):
            self.release(Outcome.MODE_CHANGED, None, "the pilot or PX4 left offboard mode")
        elif blind_s > _LONGEST_BLIND_S and status.estimate_valid:
            self.release(Outcome.STATE_LOST, "hold", "no usable state arrives")
        elif blind_s > _LONGEST_INVALID_S:
            self.release(Outcome.ESTIMATE_INVALID, "land", "PX4's position estimate is invalid")

    def watch_health(self, status: Status, blind_s: float, sensor_age_s: float, plan_age_s: float) -> None:
        """Brake for a fault, and end the mission if it lasts."""
        fault = None
        if blind_s > _BRAKE_BLIND_S:
            fault = Outcome.STATE_LOST
        elif plan_age_s > _PLANNER_SILENCE_S:
            fault = Outcome.PLANNER_FAILED
        elif sensor_age_s > _SENSOR_SILENCE_S:
            fault = Outcome.SENSOR_LOST
        if self.fault is None:
            self._fault_s = self.time_s
        self.fault = fault
        if fault is not None:
            self.brake(fault.replace("_", " "))
            if self.time_s - self._fault_s > _LASTING_S:
                self.stop(fault, f"{fault.replace('_', ' ')} for {_LASTING_S:g} s")
        if status.battery_fraction < self._settings.limits.battery_fraction:
            self._battery_low = True
            self.stop(Outcome.BATTERY_LOW, f"the battery is at {status.battery_fraction:.0%}", land=True)
        mission = self._settings.mission
        started_s = math.inf if self.takeoff_end_s is None else self.takeoff_end_s
        if self.outcome is Outcome.FLYING and self.time_s - started_s > mission.timeout_s:
            self.stop(Outcome.TIMEOUT, f"no arrival within {mission.timeout_s:g} s")

    def begin(self, text: str) -> None:
        self.outcome = Outcome.FLYING
        self._enter(Phase.TAKEOFF, text)

    def end_takeoff(self) -> None:
        self.takeoff_end_s = self.time_s
        self._enter(Phase.CRUISE, "flying to the goal")

    def arrive(self) -> None:
        self.outcome = Outcome.ARRIVED
        self._enter(Phase.HOLD, "arrived")

    def land(self) -> None:
        self._enter(Phase.LANDING, "landing")

    def touch_down(self) -> None:
        self._enter(Phase.TOUCHDOWN, "touched down")

    def brake(self, reason: str) -> None:
        """Stop, and go on once at rest with no fault."""
        if self.phase in _UNDER_WAY:
            self._resume = self.phase
            self._enter(Phase.BRAKE, f"braking: {reason}")

    def stop(self, outcome: Outcome, reason: str, land: bool = False) -> None:
        """Brake, then land or hand over."""
        if self.phase is Phase.WAITING:
            self.release(outcome, None, reason)
        elif self.flying and self.phase is not Phase.LANDING and self._after_brake == "resume":
            self._conclude(outcome)
            self._after_brake = "land" if land else self._settings.control.on_stop
            self._enter(Phase.BRAKE, f"stopping: {reason}")

    def braked(self, at_rest: bool) -> None:
        if not at_rest and self.phase_age_s < _LONGEST_BRAKE_S:
            return
        if self._after_brake == "land":
            self.land()
        elif self._after_brake == "hold":
            self.release(self.outcome, "hold", "stopped")
        elif self.fault is None:
            self._enter(self._resume, "going on")

    def release(self, outcome: Outcome, hand_over: HandOver | None, reason: str) -> None:
        self._conclude(outcome)
        self.hand_over = hand_over
        self._enter(Phase.RELEASED, f"let go: {reason}")

    def _conclude(self, outcome: Outcome) -> None:
        if self.outcome in (Outcome.NOT_STARTED, Outcome.FLYING):
            self.outcome = outcome

    def _enter(self, phase: Phase, text: str) -> None:
        self.phase, self._entered_s = phase, self.time_s
        self.note(text)

"""Watches for faults, and says what each one calls for. docs/faults.md has the same rules as a table."""

from typing import NamedTuple

from offboard.messages import Status
from offboard.pilot.stages import LANDING, STOPPING, TOUCHDOWN, Cue, Outcome, Stage, Trigger, let_go, stop
from offboard.settings import FlightSettings
from offboard.shield.shield import STALL_S

_BRAKE_STATE_AGE_S = 0.2
_LONGEST_STATE_AGE_S = 0.9
"""The link may be cut, and setpoints that resume after PX4's failsafe would take offboard back."""
_LONGEST_INVALID_S = 2.2
"""Long enough to stop by dead reckoning: without a position PX4 cannot brake."""
SENSOR_SILENCE_S = 0.7
_PLANNER_SILENCE_S = 1.0
_LASTING_S = 5.0
_LONGEST_BRAKE_S = 6.0
LONGEST_OFFER_S = 20.0
"""Time for the human pilot to centre the throttle, or to take the vehicle by the mode switch."""
_LONGEST_IDLE_S = 5.0
"""PX4 needs about 1 s to report a landing. What has not fallen in this time with no thrust is not flying."""
_LONGEST_WRECKED_S = 0.5
"""An overturned vehicle never flies again, and with airmode its rotors turn for as long as it is armed."""
_LONGEST_PX4_IDLE_S = 15.0
"""PX4's position loop takes its thrust away slowly."""


class Ages(NamedTuple):
    """How old the newest sound input of each kind is."""

    state_s: float
    plan_s: float
    frame_s: float
    way_s: float = 0.0
    """Of the sensors that can show the way. Without them it can still see to land."""


def watch_control(stage: Stage, status: Status, step_gap_s: float, state_age_s: float) -> list[Cue]:
    """Let go of a vehicle that is no longer ours, or that we can no longer fly."""
    if not status.armed and stage in TOUCHDOWN:
        return [Cue(Trigger.DISARMED, "landed and disarmed")]
    if not status.armed and status.landed and stage in LANDING:
        return [Cue(Trigger.DISARMED, "PX4 found the landing first, and disarmed")]
    if step_gap_s > STALL_S:
        return [let_go(Outcome.CONTROL_STALLED, "hold", f"the control loop stalled for {step_gap_s:.1f} s")]
    if status.armed and not status.offboard and stage is Stage.OFFER:
        return [let_go(None, "hold", "PX4 has taken over")]
    if not (status.armed and status.offboard):
        return [let_go(Outcome.MODE_CHANGED, None, "the pilot or PX4 left offboard mode")]
    if state_age_s > _LONGEST_STATE_AGE_S and status.estimate_valid:
        return [let_go(Outcome.STATE_LOST, "hold", "no usable state arrives")]
    if state_age_s > _LONGEST_INVALID_S:
        return [let_go(Outcome.ESTIMATE_INVALID, "land", "PX4's position estimate is invalid")]
    return []


def watch_idle(stage: Stage, stage_age_s: float, sends_attitude: bool) -> list[Cue]:
    """The propellers must not turn for ever. Only a thrust that is known to be off allows force."""
    limit_s = _LONGEST_IDLE_S if sends_attitude else _LONGEST_PX4_IDLE_S
    if stage is Stage.WRECKED and sends_attitude and stage_age_s >= _LONGEST_WRECKED_S:
        return [Cue(Trigger.STILL_ARMED, "disarming by force")]
    if stage not in TOUCHDOWN or stage_age_s < limit_s:
        return []
    if sends_attitude and stage is not Stage.CUT_OFF:
        return [Cue(Trigger.STILL_ARMED, f"PX4 reports no landing after {limit_s:g} s: disarming by force")]
    return [let_go(Outcome.STILL_ARMED, "land", "PX4 does not disarm, so use the kill switch")]


class Supervisor:
    def __init__(self, settings: FlightSettings) -> None:
        self._on_stop, self._least_battery = settings.control.on_stop, settings.limits.battery_fraction
        self.fault: Outcome | None = None
        """A fault that is present now and may clear."""
        self.fault_lasts = False
        self._fault_began_s = 0.0
        self._battery_low = False

    @property
    def must_land(self) -> bool:
        """There is no time to wait for better air."""
        return self.fault_lasts or self._battery_low

    def watch_health(self, time_s: float, status: Status, ages: Ages) -> list[Cue]:
        """Brake for a fault, and end the mission if it lasts or the battery runs low."""
        if self.fault is None:
            self._fault_began_s = time_s
        self.fault = _fault_of(ages)
        self.fault_lasts = self.fault is not None and time_s - self._fault_began_s > _LASTING_S
        cues = []
        if self.fault is not None:
            words = self.fault.replace("_", " ")
            cues.append(Cue(Trigger.BRAKE, words))
            if self.fault_lasts:
                cues.append(stop(self._on_stop, self.fault, f"{words} for {_LASTING_S:g} s"))
        elif ages.way_s > _LASTING_S:
            text = f"no sensor has shown the way for {_LASTING_S:g} s"
            cues.append(stop(self._on_stop, Outcome.SENSOR_LOST, text))
        if status.battery_fraction < self._least_battery:
            self._battery_low = True
            cues.append(stop("land", Outcome.BATTERY_LOW, f"the battery is at {status.battery_fraction:.0%}"))
        return cues

    def watch_braking(self, stage: Stage, braking_s: float, at_rest: bool) -> list[Cue]:
        if stage is Stage.OFFER:
            return [Cue(Trigger.NOT_TAKEN, "PX4 has not taken over")] * (braking_s > LONGEST_OFFER_S)
        if not at_rest and braking_s < _LONGEST_BRAKE_S:
            return []
        if stage in STOPPING:
            return [Cue(Trigger.AT_REST, hand_over="hold")]
        return [Cue(Trigger.ALL_CLEAR)] if self.fault is None or stage is Stage.HALT else []


def _fault_of(ages: Ages) -> Outcome | None:
    if ages.state_s > _BRAKE_STATE_AGE_S:
        return Outcome.STATE_LOST
    if ages.plan_s > _PLANNER_SILENCE_S:
        return Outcome.PLANNER_FAILED
    if ages.frame_s > SENSOR_SILENCE_S:
        return Outcome.SENSOR_LOST
    return None

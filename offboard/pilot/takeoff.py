"""The stages of take-off: the spool-up on the ground, and the climb."""

import math

import numpy as np

from constraints.kernel import Array
from mapping.margin import Margin
from offboard.messages import State
from offboard.mission.takeoff_column import climb_top_m
from offboard.pilot.stages import BRAKING, Cue, Outcome, Stage, Trigger, stop
from offboard.settings import GRAVITY, FlightSettings

_SPOOL_S = 1.0
_SPOOL_THRUST_M_S2 = 0.7 * GRAVITY
_RAMP_M_S3 = 0.45 * GRAVITY
_LIFT_OFF_SPEED_M_S = 0.15
_EARLY_LIFT_OFF_SPEED_M_S = 0.45
"""With less thrust than the profile's hover, it takes a speed that no shaken estimate drifts to."""
_MOST_BIAS_M_S = 0.25
_LONGEST_SPOOL_S = 5.0
_LONGEST_PX4_SPOOL_S = 15.0
"""PX4's position loop has a ramp of its own, and must integrate up to the true hover thrust."""

_SPARE_S = 10.0
_SLOWEST_SHARE = 0.5
"""The climb may take the first time, and as long as its height takes at this share of the climb speed."""
_CLEAR_OF_GROUND_M = 0.5
_SHORTEST_TAKEOFF_S = 0.3
_AT_HEIGHT_M = 0.1
_DONE_TURNING_RAD_S = 0.3
_LONGEST_LINGERING_S = 6.0
"""With its reference at rest, the climb ends after this even if the height or the heading is still off."""
_LOWEST_RESET_M = 1.35
_HIGHEST_RESET_M = 1.9
"""PX4 does so at 1.5 m, by its own idea of the ground."""


def spool_thrust_m_s2(elapsed_s: float) -> float:
    """Thrust rises until the vehicle does, so a profile that is wrong by 30 % still takes off gently."""
    return _SPOOL_THRUST_M_S2 * min(elapsed_s / _SPOOL_S, 1.0) + _RAMP_M_S3 * max(elapsed_s - _SPOOL_S, 0.0)


class Takeoff:
    def __init__(self, settings: FlightSettings, sends_attitude: bool) -> None:
        mission = settings.mission
        self._ground_m, self._on_stop = mission.start[2], settings.control.on_stop
        self._settings, self._longest_climb_s = settings, math.inf
        self.stood_at: Array | None = None
        """The point of the ground from which it took off, unless it took over in the air."""
        self._longest_spool_s = _LONGEST_SPOOL_S if sends_attitude else _LONGEST_PX4_SPOOL_S
        self._rested_s, self._highest_m = math.inf, -math.inf
        self._standing_m_s = 0.0
        """The climb that the estimate shows before the thrust is up. More than a bias can be is real."""
        self.target: Array = np.array(mission.start)
        """Where the climb ends, once it has begun."""

    def begin(self, position: Array, landed: bool, margin: Margin) -> Cue:
        """It climbs straight up from where it is, and never down."""
        top_m, climb_m_s = climb_top_m(self._settings, margin), self._settings.limits.climb_speed
        self._longest_climb_s = _SPARE_S + (top_m - self._ground_m) / (_SLOWEST_SHARE * climb_m_s)
        self.target = np.append(position[:2], top_m if landed else max(top_m, position[2]))
        if landed:
            self.stood_at = np.append(position[:2], self._ground_m)
            return Cue(Trigger.START_ON_GROUND, "taking off", Outcome.FLYING)
        return Cue(Trigger.START_IN_AIR, "taking over in the air", Outcome.FLYING)

    def watch_spool(self, stage: Stage, elapsed_s: float, state: State, fault: Outcome | None) -> list[Cue]:
        """On the ground there is nothing to brake, so any reason to do so ends the flight."""
        if stage in BRAKING or elapsed_s > self._longest_spool_s:
            give_up = stop(self._on_stop, fault or Outcome.TAKEOFF_FAILED, "the vehicle has not lifted off")
            return [give_up, Cue(Trigger.NO_LIFT_OFF)]
        if elapsed_s <= _SPOOL_S:
            self._standing_m_s = min(float(state.velocity[2]), _MOST_BIAS_M_S)
        early = spool_thrust_m_s2(elapsed_s) < GRAVITY
        needed_m_s = _EARLY_LIFT_OFF_SPEED_M_S if early else _LIFT_OFF_SPEED_M_S
        rising = elapsed_s > _SPOOL_S and float(state.velocity[2]) - self._standing_m_s > needed_m_s
        return [Cue(Trigger.LIFTED_OFF)] if rising else []

    def note_height(self, state: State) -> None:
        self._highest_m = max(self._highest_m, float(state.position[2]))

    def expects_heading_reset(self, state: State) -> bool:
        """PX4 aligns its heading again when it first gets clear of the ground's magnetism."""
        if self.stood_at is None:
            return False
        stood_m = float(self.stood_at[2]) + self._settings.vehicle.leg_height_m
        return bool(
            state.position[2] - stood_m > _LOWEST_RESET_M and self._highest_m - stood_m < _HIGHEST_RESET_M
        )

    def watch_time(self, since_lift_off_s: float) -> list[Cue]:
        """Pauses count too."""
        if since_lift_off_s <= self._longest_climb_s:
            return []
        return [
            stop(
                self._on_stop,
                Outcome.TAKEOFF_FAILED,
                f"the climb has not ended within {self._longest_climb_s:.0f} s",
            )
        ]

    def watch_climb(self, elapsed_s: float, state: State, resting: bool, yaw_rate: float) -> list[Cue]:
        """`resting` and `yaw_rate` are the reference's."""
        low = state.position[2] < self._ground_m + _CLEAR_OF_GROUND_M
        if low or not resting or elapsed_s < _SHORTEST_TAKEOFF_S:
            return []
        self._rested_s = min(self._rested_s, state.time_s)
        there = abs(state.position[2] - self.target[2]) < _AT_HEIGHT_M and abs(yaw_rate) < _DONE_TURNING_RAD_S
        done = Cue(Trigger.WAIT if self._settings.commands.wait else Trigger.CLIMBED)
        return [done] if there or state.time_s - self._rested_s > _LONGEST_LINGERING_S else []

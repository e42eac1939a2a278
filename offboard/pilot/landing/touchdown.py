"""Flies the last 0.6 m of a landing.

In a wind the vehicle leans. If it met the ground so and cut its thrust, it would fall onto its other foot and
roll on over it. So it sinks with a little speed into the wind, levels just before the feet touch, and lands
firmly. A gust that spoils this sends it round again. The barrier does not act here.
"""

import math

import numpy as np

from constraints.kernel import Array
from mapping.ground.sites import Site
from offboard.messages import AttitudeSetpoint, State
from offboard.pilot.landing.contact import Footfall
from offboard.pilot.landing.settling import Settling, limited
from offboard.pilot.landing.style import Style
from offboard.pilot.stages import Cue, Stage, Trigger
from offboard.rotations import tilt_of, yaw_of
from offboard.settings import GRAVITY
from offboard.shield.shield import Shield
from offboard.shield.timing import slowness

_FOOT_SHARE = 0.4
"""The feet reach about this share of the vehicle's radius."""
_SINK_GAIN_PER_S = 6.5
_MOST_VERTICAL_M_S2 = 3.0
_MOST_DRAUGHT_M_S2 = 5.0
_MOST_LEAN_M_S2 = 7.5
_STEERING_PER_S = 1.0
_MOST_STEERING_M_S = 0.25
_LOWEST_STEERING_M = 0.3

_STEADYING_S = 0.25
_LAST_LOOK_M = 0.2
"""It judges the drop within this height above the point of no return."""
_NEW_GUST_M_S2 = 2.05
_OFF_SPEED_M_S = 0.64
_SPEED_AHEAD_S = 0.11

_LEVEL_LEAN_SHARE = -0.13
_LEVEL_SPEED_GAIN_PER_S = 0.7
_LEVEL_SINK_GAIN_PER_S = 4.9
_LEVEL_DROP_M_S2 = 1.8
_LATE_S = 0.25
_MISSED_M = 0.5
"""The ground is not where it was expected once levelling has taken so much longer, or it is so much lower."""
_SOFT_TOUCH_M = 0.15
"""A drop that stands still higher up than this has not touched."""

_CLIMB_M_S2 = 6.0
_CLIMBING_M_S = 0.2

_SKIM_M = 0.1
"""Of the body, above where it would stand."""
_HEIGHT_GAIN_PER_S2 = 60.0
_CLIMB_GAIN_PER_S = 11.0
_SKIM_SPEED_M_S = 0.26
_CLEAR_M = 0.04
_SKIM_S = (0.4, 3.0)


class Touchdown:
    """Lives from the start of one drop, or from a touch, until the vehicle stands or is back at the gate."""

    def __init__(
        self,
        shield: Shield,
        state: State,
        style: Style,
        site: Site,
        reach_m: float,
        may_go_around: bool,
    ) -> None:
        """The feet must come down within `reach_m` of the site."""
        self._law, self._estimator = shield.law, shield.estimator
        self._vehicle = shield.settings.vehicle
        self._style, self._slowness = style, slowness(self._vehicle)
        self._site, self._reach_m, self._may_go_around = site.point.copy(), reach_m, may_go_around
        self._downhill = -GRAVITY * np.array(site.gradient)
        """The lean that matches the slope, as an acceleration."""
        self._yaw_rad, self._steady_gust = yaw_of(state.attitude), self._estimator.gust[:2].copy()
        self._footfall = Footfall()
        self._stage, self._began_s = Stage.DROP, state.time_s
        self.settling = Settling(shield, style, self._downhill, self._yaw_rad)
        self._has_touched = self._must_go_around = False
        self.missed = False
        """It found no ground."""
        self.upset = not may_go_around
        """It could not choose its moment, met a gust too late to go round, or was blown along or over."""

    def feet_m(self, state: State) -> float:
        """The height of the lower foot."""
        tilt_rad, vehicle = tilt_of(state.attitude), self._vehicle
        reach_m = _FOOT_SHARE * vehicle.radius_m
        touching_m = vehicle.leg_height_m * math.cos(tilt_rad) + reach_m * math.sin(tilt_rad)
        return float(state.position[2] - self._site[2]) - touching_m

    def see_ground(self, height_m: float) -> None:
        if not self._has_touched:
            self._site[2] = height_m

    def note_touch(self, state: State) -> None:
        self._site[2] += self.feet_m(state)
        self._has_touched = True

    def go_around(self) -> None:
        """If it still can."""
        self._must_go_around = True

    def watch(self, stage: Stage, state: State, dt_s: float, reading_s: float) -> list[Cue]:
        """Update the estimate, and say whether the stage has ended. Call it before `command`."""
        age_s, estimator, feet_m = self._age_s(stage, state), self._estimator, self.feet_m(state)
        sinks = stage in (Stage.DROP, Stage.LEVEL)
        lift = float(estimator.unexplained(state)[2] - estimator.gust[2])
        touches = self._footfall.touches(lift, reading_s)
        held_up = self._footfall.is_held_up(state, dt_s, sinks)
        in_air = stage not in (Stage.SETTLE, Stage.IDLE) and not self._footfall.pushed
        estimator.update(state, dt_s, reading_s if in_air else 0.0, adapt=False)
        self._steady_gust += (estimator.gust[:2] - self._steady_gust) * min(dt_s / _STEADYING_S, 1.0)
        if stage in (Stage.SETTLE, Stage.IDLE):
            cues = self.settling.watch(state, feet_m, age_s)
            self.upset |= self.settling.upset
            return cues
        if stage is Stage.SKIM:
            ready = self._off_speed_m_s(state) < _SKIM_SPEED_M_S and feet_m > _CLEAR_M
            return [Cue(Trigger.READY_TO_LEVEL)] * (age_s > _SKIM_S[not ready])
        if held_up and feet_m > _SOFT_TOUCH_M:
            self.missed = True
            return [Cue(Trigger.THROWN, "going round: something holds it up")]
        if touches or held_up:
            self.note_touch(state)
            return [Cue(Trigger.TOUCHED if sinks or not self._style.level_s else Trigger.GRAZED)]
        if stage is Stage.GO_AROUND:
            return self._watch_climb(state, feet_m)
        return self._watch_sinking(stage, state, feet_m, age_s)

    def command(self, stage: Stage, state: State) -> AttitudeSetpoint:
        if stage is Stage.IDLE:
            return self._law.rotors_off(state)
        if stage is Stage.SETTLE:
            return self.settling.command(state, self._age_s(stage, state))
        style, slow, gust = self._style, self._slowness, self._estimator.gust
        velocity, climb = state.velocity[:2], float(state.velocity[2])
        wanted = -style.speed_per_gust_s * (gust[:2] + self._downhill) * (stage is not Stage.GO_AROUND)
        if stage is Stage.DROP and self.feet_m(state) > _LOWEST_STEERING_M:
            wanted = wanted + limited(-_STEERING_PER_S * self._miss(state), _MOST_STEERING_M_S)
        lean = style.speed_gain_per_s / slow * (wanted - velocity) - gust[:2]
        up = _clipped(_SINK_GAIN_PER_S / slow * (-style.sink_m_s - climb), _MOST_VERTICAL_M_S2)
        if stage is Stage.LEVEL:
            lean = self._downhill - _LEVEL_LEAN_SHARE * gust[:2] - _LEVEL_SPEED_GAIN_PER_S / slow * velocity
            up = (
                _clipped(_LEVEL_SINK_GAIN_PER_S / slow * (-style.sink_m_s - climb), _MOST_VERTICAL_M_S2)
                - _LEVEL_DROP_M_S2
            )
        elif stage is Stage.GO_AROUND:
            up = _CLIMB_M_S2
        elif stage is Stage.SKIM:
            low_m = _SKIM_M + self._vehicle.leg_height_m - float(state.position[2] - self._site[2])
            up = _clipped(_HEIGHT_GAIN_PER_S2 * low_m - _CLIMB_GAIN_PER_S * climb, _CLIMB_M_S2)
        thrust_m_s2 = (GRAVITY - _clipped(float(gust[2]), _MOST_DRAUGHT_M_S2) + up) / max(
            float(self._estimator.up[2]), 0.5
        )
        yaw_rad = self._law.gentle_yaw_rad(state, self._yaw_rad)
        return self._law.tilt_toward(np.append(limited(lean, _MOST_LEAN_M_S2), GRAVITY), thrust_m_s2, yaw_rad)

    def _watch_sinking(self, stage: Stage, state: State, feet_m: float, age_s: float) -> list[Cue]:
        style = self._style
        if (stage is Stage.LEVEL and age_s > style.level_s + _LATE_S) or feet_m < -_MISSED_M:
            self.missed = True
            return [Cue(Trigger.THROWN, "going round: the ground is lower than it seemed")]
        if feet_m > style.no_return_m and not self._has_touched:
            if self._must_go_around:
                return [Cue(Trigger.THROWN, "going round: emergency stop")]
            judges = self._may_go_around and feet_m < style.no_return_m + _LAST_LOOK_M
            if judges and self._is_spoilt(stage, state):
                return [Cue(Trigger.THROWN, "going round: a gust has spoilt the touchdown")]
        else:
            self.upset |= self._feels_new_gust()
        levels = style.level_s > 0 and feet_m < style.level_s * self._slowness * style.sink_m_s
        return [Cue(Trigger.READY_TO_LEVEL)] * levels

    def _watch_climb(self, state: State, feet_m: float) -> list[Cue]:
        """From so low that a foot may have brushed the ground unfelt, it stays down and skims."""
        if state.velocity[2] <= _CLIMBING_M_S:
            return []
        self._has_touched = self._style.level_s > 0 and not self.missed and feet_m < _CLEAR_M
        return [Cue(Trigger.GRAZED if self._has_touched else Trigger.CLIMBING)]

    def _is_spoilt(self, stage: Stage, state: State) -> bool:
        if self._feels_new_gust():
            return True
        return stage is Stage.DROP and (
            self._off_speed_m_s(state) > _OFF_SPEED_M_S or math.hypot(*self._miss(state)) > self._reach_m
        )

    def _feels_new_gust(self) -> bool:
        return math.dist(self._estimator.gust[:2], self._steady_gust) > _NEW_GUST_M_S2

    def _off_speed_m_s(self, state: State) -> float:
        """How far its speed will soon be from the one that levelling takes away."""
        up, gust = self._estimator.up, self._estimator.gust[:2]
        soon = state.velocity[:2] + _SPEED_AHEAD_S * (gust + GRAVITY * up[:2] / max(float(up[2]), 0.5))
        return math.hypot(*(soon + self._style.speed_per_gust_s * (gust + self._downhill)))

    def _miss(self, state: State) -> Array:
        """From the site to where the feet would touch."""
        return np.asarray(
            state.position[:2]
            - self._style.run_up(self._estimator.gust[:2], self.feet_m(state))
            - self._site[:2]
        )

    def _age_s(self, stage: Stage, state: State) -> float:
        """Of the stage, in the x500's time."""
        if stage is not self._stage:
            self._stage, self._began_s = stage, state.time_s
        return (state.time_s - self._began_s) / self._slowness


def _clipped(value: float, most: float) -> float:
    return min(max(value, -most), most)

"""The stages of landing under the barrier: the approach to a site, and the descent to the gate above it."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from constraints.kernel import Array
from mapping.ground.overlook import Overlook
from mapping.ground.sites import APPROACH_M, LANDING_S, Needs, Site, skid_m
from mapping.margin import Margin
from mapping.requests import Plan, Task
from offboard.messages import State
from offboard.pilot.landing.contact import TouchdownDetector
from offboard.pilot.landing.gate import AT_HEIGHT_M, GATE_M, Gate
from offboard.pilot.landing.style import RUN_ON, SURE, Style
from offboard.pilot.landing.wind_memory import WINDY_M_S2
from offboard.pilot.stages import Cue, Outcome, Stage, Trigger, let_go
from offboard.settings import FlightSettings
from offboard.shield.uncertainty import drift_of

_OVER_SITE_M = 0.25
_ABOVE_APPROACH_M = 0.6
_FLARE_M = 1.2
_BELOW_M = 3.0
_INTO_CALM_M = 0.3
_STEP_S = 1.2
"""The time that it gives the planner and the vehicle for that step."""
_SURE_M = 0.04
"""With more doubt than this about the ground's height, it levels only once it has touched."""
_DROP_S = 0.5
_BLIND_SEARCH_M = 3.0
_SETTLED_ON_M = (-0.8, 0.8)
"""A blind site no longer changes while the lead point is between these heights above it."""
_SIGHT_REGAINED_S = 1.0
_LONGEST_DESCENT_S = 10.0
_LONGEST_LANDING_S = 100.0
_PROGRESS_M = 1.0
"""It gives up a gate, and the whole landing, after these times without sinking so far."""


@dataclass(frozen=True, slots=True)
class Guidance:
    """What the control step must know during a descent."""

    aim: Array
    """It flies level until it is over this point, and then down to it."""
    lowest_feet_m: float
    """The least height that the feet may have, given the drift since the ground was seen."""
    feels: bool
    """It sinks until it touches."""

    @property
    def flares(self) -> bool:
        """It is slow, and the thrust model no longer adapts."""
        return self.lowest_feet_m <= _FLARE_M


class LandingMiss(NamedTuple):
    """Places are x and y."""

    aim: Array
    rest: Array
    why_aside: str
    """Why it chose a site away from the aim. Empty if it did not."""


class Descent:
    def __init__(self, settings: FlightSettings, sends_attitude: bool) -> None:
        self._start_m, self._leg_m = settings.mission.start[2], settings.vehicle.leg_height_m
        self._envelope, self._sends_attitude = settings.envelope, sends_attitude
        self._detector, self.gate = TouchdownDetector(sends_attitude), Gate()
        self.anchor: Array | None = None
        """It lands as nearly under this point as it can."""
        self.began_at: Array | None = None
        """The anchor as it first was."""
        self.site: Site | None = None
        self.why_aside = ""
        """Why the site is not under that, if it is not."""
        self.gave_up = False
        """It has offered the vehicle to PX4. If that does not take it, any way down will have to do."""
        self._overlook: Overlook | None = None
        self._feels = not sends_attitude
        self._stepped_s, self._retreats = -math.inf, False
        self.aligned_s = self._blind_s = -math.inf
        self._lowest_m, self._sank_s, self._gated_s = math.inf, 0.0, 0.0

    def begin(self, anchor: Array) -> None:
        if self.anchor is None:
            self.anchor = self.began_at = anchor.copy()

    def resume(self, site: Site, aligned_s: float) -> None:
        """For a landing at a site that somebody else has found."""
        self.begin(site.point)
        self.site, self.aligned_s = site, aligned_s

    def see(self, plan: Plan) -> None:
        """Any plan shows what lies below."""
        self._overlook, self.aligned_s = plan.overlook or self._overlook, plan.aligned_s

    def take_site(self, plan: Plan, position: Array, margin: Margin) -> list[Cue]:
        """From a plan for the landing's present task."""
        if plan.request.task is Task.DESCEND_BLIND:
            landing = (
                self.site is not None
                and _SETTLED_ON_M[0] < position[2] - self.site.point[2] < _SETTLED_ON_M[1]
            )
            if plan.overlook is not None and not (self._retreats or landing):
                self._keep_off_the_map(position, margin)
            return []
        if plan.request.task is Task.APPROACH:
            self.site, self.why_aside = plan.site, plan.why_aside
            if not plan.obstruction or self.gave_up:
                return []
            reason = "it has seen no ground that is flat and free enough to land on"
            return self._give_up(Outcome.NO_LANDING_SITE, reason)
        if plan.site is None:
            return [Cue(Trigger.SITE_LOST, "the site is not level after all")]
        self.site = plan.site
        return []

    def missed_the_ground(self) -> None:
        """It is not where it was expected, so from now on it feels for it."""
        self._feels = True
        self._detector.start_from_rest()

    def style(self, state: State) -> Style:
        return SURE if self.doubt_m(state) <= _SURE_M else RUN_ON

    def feel_wind(self, state: State, gust: Array, descends: bool) -> None:
        """On every step in the air, since a gap would hide the wind's rhythm."""
        if descends and self.site is not None:
            gate_m = GATE_M + self.doubt_m(state)
            feet_m = float(state.position[2] - self.site.point[2]) - self._leg_m
            self.gate.feel(state, gust, self.style(state), min(feet_m, gate_m + AT_HEIGHT_M))
        else:
            self.gate.feel(state, gust, style=None)

    def guidance(self, state: State) -> Guidance:
        assert self.site is not None
        point, doubt_m = self.site.point, self.doubt_m(state)
        feet_m = float(state.position[2] - point[2]) - self._leg_m
        if self._feels:
            return Guidance(
                np.append(point[:2], min(point[2], state.position[2]) - _BELOW_M), feet_m - doubt_m, True
            )
        run_up = self.gate.run_up(self.style(state), GATE_M + doubt_m)
        return Guidance(point + np.append(run_up, self._leg_m + GATE_M + doubt_m), feet_m - doubt_m, False)

    def watch_approach(self, state: State, lead: Array, margin: Margin) -> list[Cue]:
        site, highest_m = (
            self.site,
            max(APPROACH_M, margin.route_m + Needs.of(margin).layer) + _ABOVE_APPROACH_M,
        )
        if (
            site
            and math.dist(site.point[:2], lead[:2]) < _OVER_SITE_M
            and lead[2] - site.point[2] < highest_m
        ):
            self._gated_s = state.time_s
            return [Cue(Trigger.OVER_SITE)]
        return self._watch_progress(state)

    def go_blind(self, stage: Stage, state: State, lead: Array, margin: Margin) -> list[Cue]:
        """A site that it is over already stays."""
        if stage is Stage.APPROACH:
            self.site = None
            self._keep_off_the_map(lead, margin)
        self._blind_s = self._gated_s = state.time_s
        return [Cue(Trigger.NO_VIEW, "descending here, with no view of the ground")]

    def retreat(self, stood_at: Array) -> list[Cue]:
        """A take-off that is broken off ends where it began."""
        self.site, self._feels, self._retreats = Site(stood_at), True, True
        return [Cue(Trigger.NO_VIEW, "descending to where it stood, with no view of the ground")]

    def watch_sight(self, state: State, sees: bool) -> list[Cue]:
        """In a blind descent."""
        self._blind_s = self._blind_s if sees else state.time_s
        if self._retreats or state.time_s - self._blind_s < _SIGHT_REGAINED_S or self.guidance(state).flares:
            return []
        self.site, self._feels = None, not self._sends_attitude
        return [Cue(Trigger.SITE_LOST, "it sees again, and looks for a site")]

    def watch_contact(self, state: State, guidance: Guidance, reference_z: float, gust: Array) -> list[Cue]:
        if not self._detector.touched(state, reference_z, guidance.lowest_feet_m):
            return []
        skims = self._sends_attitude and self.style(state) is SURE and math.hypot(*gust[:2]) > WINDY_M_S2
        return [Cue(Trigger.GRAZED if skims else Trigger.TOUCHED)]

    def watch_descent(
        self,
        stage: Stage,
        state: State,
        guidance: Guidance,
        margin: Margin,
        dt_s: float,
        must_land: bool,
        has_room: bool,
    ) -> list[Cue]:
        """`has_room` says that the vehicle is where the guarantee says it must be."""
        cues = self._watch_progress(state)
        if not guidance.feels:
            self._step_into_calm(stage, state)
            moves = state.time_s - self._stepped_s < _STEP_S
            if (
                self.gate.opens(
                    state, guidance.aim, skid_m(margin) + self.doubt_m(state), dt_s, must_land, has_room
                )
                and not moves
            ):
                self._gated_s = state.time_s
                return [Cue(Trigger.READY_TO_DROP), *cues]
            if math.dist(state.position, guidance.aim) < 2 * _OVER_SITE_M:
                self._gated_s = state.time_s
        if stage is Stage.DESCENT and state.time_s - max(self._gated_s, self._sank_s) > _LONGEST_DESCENT_S:
            self.site = None
            return [Cue(Trigger.SITE_LOST, "something bars the way down to the site"), *cues]
        return cues

    def _watch_progress(self, state: State) -> list[Cue]:
        if state.position[2] < self._lowest_m - _PROGRESS_M:
            self._lowest_m, self._sank_s = float(state.position[2]), state.time_s
        if state.time_s - self._sank_s <= _LONGEST_LANDING_S:
            return []
        if self.gave_up:
            return [let_go(Outcome.NO_WAY_DOWN, "hold", "found no way down")]
        return self._give_up(Outcome.NO_WAY_DOWN, "found no way down")

    def _give_up(self, outcome: Outcome, reason: str) -> list[Cue]:
        self.gave_up, self._lowest_m = True, math.inf
        return [Cue(Trigger.CANNOT_LAND, reason, outcome, "hold")]

    def doubt_m(self, state: State) -> float:
        age_s = min(max(state.time_s - self.aligned_s, 0.0), LANDING_S) + _DROP_S
        return float(drift_of(self._envelope, state.accuracy_m).excess_m(age_s))

    def _step_into_calm(self, stage: Stage, state: State) -> None:
        """Once, away from a gust's edge. The planner moves the site only if the ground there is as good."""
        if (
            self._stepped_s > -math.inf
            or stage is not Stage.DESCENT
            or self.gate.has_rhythm
            or not self.gate.fresh
        ):
            return
        assert self.site is not None and self.anchor is not None
        if (way := self.gate.wind.way_to_calm(self.site.point)) is not None:
            step_m = _INTO_CALM_M + drift_of(self._envelope, state.accuracy_m).excess_m(LANDING_S)
            self._stepped_s, self.anchor = state.time_s, self.anchor + np.append(step_m * way, 0.0)
            self.why_aside = self.why_aside or "it stepped away from the edge of a gust"

    def _keep_off_the_map(self, position: Array, margin: Margin) -> None:
        z, needs = float(position[2]), Needs.of(margin)
        ground_m = self._start_m if z > self._start_m else z + 2 * _SETTLED_ON_M[0]
        site, fit = Site(np.append(position[:2], ground_m), measured=False), False
        if self._overlook is not None:
            if self.site is not None:
                site, fit = self._overlook.site(
                    np.append(self.site.point[:2], position[2]), 0.0, needs, ground_m
                )
            if not fit:
                site, _ = self._overlook.site(position, _BLIND_SEARCH_M, needs, ground_m)
        self.site, self._feels = site, self._feels or not site.measured
        self.why_aside = "it came down with no view of the ground, and kept off what it had mapped"

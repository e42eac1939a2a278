"""The stages of landing until a foot touches: the approach to a site, and the final descent onto it."""

import math
from dataclasses import dataclass

import numpy as np

from constraints.kernel import Array
from mapping.planner import LANDING_S, Plan
from offboard.control.margins import drift_beyond_m, drifts
from offboard.messages import State
from offboard.pilot.landing.contact import TouchdownDetector
from offboard.pilot.landing.gate import WAITING_HEIGHT_M, LandingGate
from offboard.pilot.landing.run_on import run_on_velocity, run_up
from offboard.pilot.landing.wind_memory import WindMemory
from offboard.pilot.stages import FINAL_DESCENT, Cue, Outcome, Stage, Trigger, let_go
from offboard.settings import FlightSettings

_OVER_SITE_M = 0.2
_FLARE_M = 1.2
_RUN_ON_FLARE_M = 2.0
_RUN_UP_HEIGHT_M = 0.8
_RUN_ON_M = 0.45
_TRAILING_S = 0.6
"""It runs on once its feet will be that low after this time, by which it trails the lead point."""
_LONGEST_LINING_UP_S = 3.5
_DRIFTING_STEP_FACTOR = 2.0
"""Drift moves a gust's edge too, so the step into the calm is longer then."""
_LOWEST_STEP_M = 0.3
"""With the feet lower than this, the site no longer moves for the wind."""
_LONGEST_STAGE_S = 30.0
_EXTRA_S_PER_M = 4.0
"""The approach and the final descent may each take `_LONGEST_STAGE_S`, and this more for each m of height."""


@dataclass(frozen=True, slots=True)
class DescentGuidance:
    """What the control step must know during the final descent."""

    feet_height_m: float
    """Above the landing site."""
    waiting_point: Array | None
    """Where to hover while it goes around, or lines up for a run-on landing."""
    upwind_rad: float | None
    """Where the wind comes from, once the landing has allowed for one."""
    doubt_m: float = 0.0
    """How much higher drift may have put the ground, beyond the declared state error."""
    run_on: Array | None = None
    """The sideways velocity with which to meet the ground."""
    flare_m: float = _FLARE_M
    """With the feet below this, the descent is slow, and the thrust model no longer adapts."""

    @property
    def lowest_feet_m(self) -> float:
        return self.feet_height_m - self.doubt_m

    def heading_rad(self, wanted_rad: float) -> float:
        """The nearest heading that puts the wind on a corner of the gear, from where it is hardest to tip."""
        if self.upwind_rad is None:
            return wanted_rad
        return wanted_rad + math.remainder(self.upwind_rad + math.pi / 4 - wanted_rad, math.pi / 2)


class Descent:
    def __init__(self, settings: FlightSettings, sends_attitude: bool) -> None:
        self._ground_m, self._leg_height_m = settings.mission.start[2], settings.vehicle.leg_height_m
        self._detector, self._gate = TouchdownDetector(sends_attitude), LandingGate()
        self._envelope, self._may_run_on = settings.envelope, sends_attitude
        self._seen_ground: tuple[float, float] | None = None
        """When, and at what height."""
        self._run_on: Array | None = None
        self._gust = np.zeros(2)
        self._site: Array | None = None
        self._wind, self._step, self._found_calm = WindMemory(), np.zeros(3), False
        self._upwind_rad: float | None = None
        self._deadline_s, self._lining_up_until_s = math.inf, -math.inf

    @property
    def site(self) -> Array:
        """A point on the ground. The final descent never begins without one."""
        assert self._site is not None
        return self._site

    @property
    def forced(self) -> bool:
        """It is meeting the ground while being thrown about."""
        return self._gate.forced

    def see_ground(self, plan: Plan) -> None:
        if plan.ground_m is not None:
            self._seen_ground = plan.request.time_s, plan.ground_m

    def guidance(self, stage: Stage, state: State) -> DescentGuidance | None:
        if stage not in FINAL_DESCENT:
            return None
        waiting_point = None
        if stage is Stage.GO_AROUND or state.time_s < self._lining_up_until_s:
            feet_m = (_RUN_UP_HEIGHT_M if self._will_run_on(state) else WAITING_HEIGHT_M) + self._doubt_m(
                state
            )
            waiting_point = np.append(self.site[:2], self._ground_height_m() + self._leg_height_m + feet_m)
        return DescentGuidance(
            self._feet_height_m(state.position),
            waiting_point,
            self._upwind_rad,
            self._doubt_m(state),
            self._run_on,
            _RUN_ON_FLARE_M if self._will_run_on(state) else _FLARE_M,
        )

    def feel_wind(self, time_s: float, position: Array, gust: Array) -> None:
        self._wind.feel(time_s, position, gust)
        self._gust = gust[:2].copy()

    def watch_search(self, plan: Plan) -> list[Cue]:
        """Takes the site, if any, from a plan of the approach."""
        self._site = plan.landing_site
        if plan.obstruction is None:
            return []
        return [let_go(Outcome.NO_ROUTE, "hold", "there is no place to land here")]

    def watch_approach(self, state: State, lead: Array, resting: bool, trusts_map: bool) -> list[Cue]:
        """`lead` and `resting` are the reference's."""
        allowed_s = _LONGEST_STAGE_S + _EXTRA_S_PER_M * float(state.position[2] - self._ground_m)
        if self._site is not None and resting and math.dist(self._site[:2], lead[:2]) < _OVER_SITE_M:
            cue = Cue(Trigger.OVER_SITE)
        elif not trusts_map:
            self._site = np.append(lead[:2], self._ground_m)
            cue = Cue(Trigger.NO_VIEW, "descending here, with no view of the ground")
        else:
            self._deadline_s = min(self._deadline_s, state.time_s + allowed_s)
            return self._watch_deadline(state.time_s)
        self._deadline_s = state.time_s + allowed_s
        return [cue, *self._watch_deadline(state.time_s)]

    def watch_descent(self, stage: Stage, state: State, reference_z: float, must_land: bool) -> list[Cue]:
        feet_m = self._feet_height_m(state.position) - self._doubt_m(state)
        self._step_to_steady_air(state, feet_m)
        if math.dist(state.position[:2], self.site[:2]) < _OVER_SITE_M:
            self._lining_up_until_s = -math.inf
        if state.time_s < self._lining_up_until_s:
            self._run_on = None
            return self._watch_deadline(state.time_s)
        going_around, may_wait = stage is Stage.GO_AROUND, stage is not Stage.BLIND_DESCENT and not must_land
        low = feet_m + _TRAILING_S * state.velocity[2] < _RUN_ON_M
        runs_on = self._will_run_on(state) and low and not going_around
        self._run_on = run_on_velocity(self._gust) if runs_on else None
        if self._gate.is_closed(state, feet_m, going_around, may_wait, self._run_on):
            cues = [Cue(Trigger.THROWN, "waiting above the ground for the gust to steady")]
        else:
            cues = [Cue(Trigger.CALM)]
            if self._detector.touched(state, reference_z, feet_m):
                cues.append(Cue(Trigger.TOUCHED))
        return cues + self._watch_deadline(state.time_s)

    def _watch_deadline(self, time_s: float) -> list[Cue]:
        return [let_go(Outcome.TIMEOUT, "hold", "found no way down")] if time_s > self._deadline_s else []

    def _will_run_on(self, state: State) -> bool:
        """A drifting estimate cannot hold a skim, so the speed into the wind is gathered on the way down."""
        return self._may_run_on and drifts(self._envelope, state.accuracy_m)

    def _doubt_m(self, state: State) -> float:
        age_s = LANDING_S if self._seen_ground is None else max(state.time_s - self._seen_ground[0], 0.0)
        return drift_beyond_m(self._envelope, state.accuracy_m, age_s)

    def _ground_height_m(self) -> float:
        return float(self.site[2]) if self._seen_ground is None else self._seen_ground[1]

    def _feet_height_m(self, position: Array) -> float:
        return float(position[2]) - self._ground_height_m() - self._leg_height_m

    def _step_to_steady_air(self, state: State, feet_m: float) -> None:
        """Downwind once it has felt a wind, or instead into the calm once it has found that wind's edge."""
        wind = None if self._found_calm or feet_m <= _LOWEST_STEP_M else self._wind.last_wind()
        if wind is None:
            return
        chosen = self.site - self._step
        to_calm = self._wind.way_to_calm(chosen)
        if to_calm is None and self._upwind_rad is not None:
            return
        self._found_calm, self._upwind_rad = to_calm is not None, math.atan2(-wind[1], -wind[0])
        if self._will_run_on(state):
            step = run_up(wind) if to_calm is None else _DRIFTING_STEP_FACTOR * to_calm
            self._lining_up_until_s = state.time_s + _LONGEST_LINING_UP_S
        else:
            step = self._wind.way_downwind(wind) if to_calm is None else to_calm
        self._step = np.append(step, 0.0)
        self._site = chosen + self._step

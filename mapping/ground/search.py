"""The search for a landing site: where to look for one, when to settle on it, and when to give it up."""

import math
from typing import NamedTuple

import numpy as np

from constraints.kernel import Array
from mapping.grid import VOXEL_M, Mask, OccupancyGrid, voxel_of
from mapping.ground.heights import HeightMap
from mapping.ground.overlook import Overlook
from mapping.ground.sites import APPROACH_M, Needs, Site, survey, why_unfit
from mapping.ground.viewpoint import Viewpoint, find_viewpoint
from mapping.navigator import Navigator
from mapping.sensing.view import Sight

SEARCH_M = 7.0
_PERIOD_S = 0.2
_NEAR_ENOUGH_M = 0.25
_WORTH_A_LOOK_M = 0.45
_LOOKS_FOR_BETTER = 3
"""With a site in hand it looks this often, at unseen ground that is nearer by more than `_WORTH_A_LOOK_M`."""
_MOST_LOOKS = 10
_HIDDEN_PLACES_A_SURVEY = 3
_AT_VIEWPOINT_M = 0.4
_FACING_RAD = 0.3
_DWELL_S = 0.7
_LONGEST_TURN_S = 3.5
_LONGEST_WAY_S = 8.0
_WAY_M_S = 1.0
_WAY_PER_HEIGHT = 5.0
"""It gives up on a place after the first time, and as long as the way takes at that speed, ramps included."""
_HIGH_ABOVE_M = 2.0
_RECHOOSE_S = 1.5
"""From that high above, it chooses its viewpoint afresh this often, since ramps lead it far aside."""
_GIVEN_UP_M = 0.9
_SAME_GROUND_M = 0.4
_UNDER_PLACE_M = 0.8
_MAPPED_SHARE = 0.12
_UPPER_SHARE = 0.7
"""Of two levels under a place it takes the upper, from above which both can be seen."""
_DEEPER_M = 3.0
"""Ground that is nowhere to be seen is sought this far under the lowest free space."""
_LOWEST_APPROACH_M = 0.9
_DOUBT_S = 0.4
_LENIENCE = 1.3
"""A site is given up once it has shown this many times the allowed relief or slope for that long."""


class Moment(NamedTuple):
    time_s: float
    anchor: Array
    """It lands as nearly under this point as it can."""
    lead: Array
    yaw_rad: float
    needs: Needs
    sight: Sight
    ground_m: float
    """Where it expects ground that it has not seen."""


class SiteSearch:
    def __init__(
        self, grid: OccupancyGrid, heights: HeightMap, navigator: Navigator, must_measure: bool
    ) -> None:
        """Without `must_measure`, whatever the map does not show is taken to be level and free."""
        self._grid, self._heights, self._navigator, self._must_measure = (
            grid,
            heights,
            navigator,
            must_measure,
        )
        self.site: Site | None = None
        self.exhausted = False
        """There is no site, and nowhere left to look."""
        self.why_aside = ""
        """Why the site is not under the anchor, if it is not."""
        self._look: Viewpoint | None = None
        self._tried: list[Viewpoint] = []
        self._unfit: list[Array] = []
        self._hidden: list[Array] = []
        self._goal: Array | None = None
        self._anchor, self._chosen_s, self._deepest_m = np.zeros(3), -math.inf, math.inf
        self._surveyed_s, self._deadline_s, self._doubted_s = -math.inf, math.inf, math.inf

    def aim(self, moment: Moment, position: Array) -> tuple[Array, Array | None, bool]:
        """Where to fly, the place to look at from there, and whether it is there."""
        if moment.time_s > self._deadline_s or (self._goal is not None and self._navigator.obstruction):
            self.give_up()
        elif self.site is not None:
            self.check(moment)
        if self.site is None and moment.time_s - self._surveyed_s >= _PERIOD_S:
            self._surveyed_s, self._anchor = moment.time_s, moment.anchor
            self._choose(moment)
        look = self._look
        gaze, is_there = (
            (None, False)
            if look is None
            else (look.place, math.dist(position, look.position) < _AT_VIEWPOINT_M)
        )
        if gaze is not None and is_there:
            bearing_rad = math.atan2(gaze[1] - position[1], gaze[0] - position[0])
            facing = abs(math.remainder(bearing_rad - moment.yaw_rad, math.tau)) < _FACING_RAD
            self._deadline_s = min(
                self._deadline_s, moment.time_s + (_DWELL_S if facing else _LONGEST_TURN_S)
            )
        return moment.lead if self._goal is None else self._goal, gaze, is_there

    def check(self, moment: Moment) -> None:
        """Measure the site again. It follows a move of the anchor if the ground there is as good."""
        site = self.site
        if site is None or moment.time_s - self._surveyed_s < _PERIOD_S / 2:
            return
        self._surveyed_s, step, self._anchor = moment.time_s, moment.anchor - self._anchor, moment.anchor
        if step.any() and (moved := self._site_at(moment, site.point + step, moment.needs)) is not None:
            self.site = moved
            return
        lenient = moment.needs._replace(
            column=min(moment.needs.pad, moment.needs.column),
            slope=_LENIENCE * moment.needs.slope,
            relief=_LENIENCE * moment.needs.relief,
        )
        if (again := self._site_at(moment, site.point, lenient)) is not None:
            self.site, self._doubted_s = again, math.inf
        else:
            self._doubted_s = min(self._doubted_s, moment.time_s)
            if moment.time_s - self._doubted_s >= _DOUBT_S:
                self.site, self._goal, self._deadline_s = None, None, math.inf

    def give_up(self) -> None:
        """On the present site, or the present look."""
        if self.site is not None:
            self._unfit.append(self.site.point[:2])
        elif self._look is not None:
            if any(math.dist(old.place, self._look.place) < _GIVEN_UP_M for old in self._tried):
                self._hidden.append(self._look.place[:2])
            self._tried.append(self._look)
        self.site, self._look, self._goal = None, None, None
        self._surveyed_s, self._deadline_s = -math.inf, math.inf

    def _choose(self, moment: Moment) -> None:
        anchor, needs = moment.anchor, moment.needs
        below = Overlook.of(self._grid, self._heights, anchor, SEARCH_M + needs.pad)
        unfit = _near(below, self._unfit)
        if not self._must_measure:
            guess, fit = below.site(anchor, SEARCH_M, needs, moment.ground_m, unfit)
            self._settle_on(guess if fit else None, below, moment)
            return
        for _ in range(_HIDDEN_PLACES_A_SURVEY):
            site, place = survey(
                self._grid, below.patch, anchor, SEARCH_M, needs, unfit, _near(below, self._hidden)
            )
            if site is not None and self._is_looking_nearer(site, anchor):
                return
            if place is None or not self._is_worth_a_look(place, site, anchor):
                self._settle_on(site, below, moment)
                return
            if self._look is not None:
                place = (
                    self._look.place[:2] if math.dist(place, self._look.place[:2]) < 2 * needs.pad else place
                )
            if self._look_at(np.append(place, self._likely_ground_m(below, place, moment)), moment):
                return
            self._hidden.append(place)

    def _is_looking_nearer(self, site: Site, anchor: Array) -> bool:
        """Then it finishes that look: the first frames of a place are sparse, and make it seem rough."""
        return self._look is not None and (
            math.dist(self._look.place[:2], anchor[:2]) + _NEAR_ENOUGH_M
            < math.dist(site.point[:2], anchor[:2])
        )

    def _is_worth_a_look(self, place: Array, site: Site | None, anchor: Array) -> bool:
        if site is None:
            return len(self._tried) < _MOST_LOOKS
        site_m = math.dist(site.point[:2], anchor[:2])
        nearer = site_m > _NEAR_ENOUGH_M and math.dist(place, anchor[:2]) < max(
            site_m - _WORTH_A_LOOK_M, VOXEL_M
        )
        return nearer and len(self._tried) < _LOOKS_FOR_BETTER

    def _settle_on(self, site: Site | None, below: Overlook, moment: Moment) -> None:
        self.site, self._look, self._goal, self._doubted_s = site, None, None, math.inf
        self.exhausted = site is None
        if site is not None:
            is_aside = math.dist(site.point[:2], moment.anchor[:2]) > _NEAR_ENOUGH_M
            self.why_aside = self._why_not_under(below, moment) if is_aside else ""
            height_m = min(max(moment.lead[2] - site.point[2], _LOWEST_APPROACH_M), APPROACH_M)
            room_m = self._navigator.room_m + moment.needs.layer / 2
            self._go(np.append(site.point[:2], site.point[2] + max(height_m, room_m)), moment)

    def _why_not_under(self, below: Overlook, moment: Moment) -> str:
        anchor = moment.anchor
        if why := why_unfit(self._grid, below.patch, float(anchor[2]), moment.needs, self._must_measure):
            return why
        if any(math.dist(place, anchor[:2]) < _GIVEN_UP_M for place in self._unfit):
            return "it tried to land there, and could not get down"
        return "the ground there is rougher, or has less room round it, than where it landed"

    def _look_at(self, place: Array, moment: Moment) -> bool:
        look, navigator = self._look, self._navigator
        same = look is not None and math.dist(look.place, place) < _SAME_GROUND_M
        low = abs(place[2] + APPROACH_M - moment.lead[2]) < _HIGH_ABOVE_M
        if same and (low or moment.time_s < self._chosen_s + _RECHOOSE_S):
            return True
        self._chosen_s, deadline_s = moment.time_s, self._deadline_s
        navigator.refresh(moment.lead, float(place[2]) + _LOWEST_APPROACH_M)
        self._look = find_viewpoint(
            navigator.scene(moment.sight), moment.lead, moment.yaw_rad, place, moment.needs.column,
            [old.position for old in self._tried],
        )  # fmt: skip
        if self._look is not None:
            self._go(self._look.position, moment)
            if look is not None and place[2] > self._deepest_m - _SAME_GROUND_M:
                self._deadline_s = deadline_s  # Only deeper ground earns more time.
            self._deepest_m = min(self._deepest_m, float(place[2]))
        return self._look is not None

    def _go(self, goal: Array, moment: Moment) -> None:
        self._goal = goal
        self._navigator.reach_down_to(float(goal[2]))
        way_m = math.dist(goal, moment.lead) + _WAY_PER_HEIGHT * abs(goal[2] - moment.lead[2])
        self._deadline_s = (
            moment.time_s + _LONGEST_WAY_S + way_m / min(self._navigator.speed_m_s / 2, _WAY_M_S)
        )

    def _site_at(self, moment: Moment, point: Array, needs: Needs) -> Site | None:
        over = np.append(point[:2], min(moment.anchor[2], point[2] + APPROACH_M))
        below = Overlook.of(self._grid, self._heights, over, max(needs.pad, needs.column))
        nowhere = _near(below, [])
        if self._must_measure:
            return survey(self._grid, below.patch, over, 0.0, needs, nowhere, nowhere).site
        site, fit = below.site(over, 0.0, needs, float(point[2]), nowhere)
        return site if fit else None

    def _likely_ground_m(self, below: Overlook, place: Array, moment: Moment) -> float:
        """The surface under `place`; or else the ground near it or at the start, if that is low enough."""
        reach, (i, j) = round(_UNDER_PLACE_M / VOXEL_M), voxel_of(place) - below.patch.first
        under = below.tops_m[max(i - reach, 0) : i + reach + 1, max(j - reach, 0) : j + reach + 1]
        room_m = moment.anchor[2] - _SAME_GROUND_M
        if len(tops_m := under[np.isfinite(under) & (under < room_m)]) > _MAPPED_SHARE * under.size:
            return float(np.quantile(tops_m, _UPPER_SHARE, method="nearest"))
        room_m = min(self._grid.lowest_free_m(place), room_m)
        tops_m = below.tops_m[np.isfinite(below.tops_m) & (below.tops_m < room_m + _SAME_GROUND_M)]
        guesses_m = [float(np.median(tops_m))] if len(tops_m) > under.size else []
        guesses_m += [moment.ground_m] if self._look is None else [float(self._look.place[2])]
        return next((z for z in guesses_m if z < room_m + _SAME_GROUND_M), room_m - _DEEPER_M)


def _near(below: Overlook, places: list[Array]) -> Mask:
    near, cells = np.zeros(below.tops_m.shape, np.bool_), np.arange(len(below.tops_m))
    for place in places:
        x, y = ((below.patch.first[axis] + cells) * VOXEL_M - place[axis] for axis in range(2))
        near |= x[:, None] ** 2 + y**2 < _GIVEN_UP_M**2
    return near

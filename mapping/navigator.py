"""Keeps a route to the goal up to date, and finds another way when the vehicle makes no progress."""

import math
from enum import StrEnum

import numpy as np

from constraints.kernel import Array
from mapping.clearance_field import ClearanceField
from mapping.grid import VOXEL_M, OccupancyGrid
from mapping.margin import Margin
from mapping.route import SPACING_M, nearest_index, refine, resample, route_cost
from mapping.route_search import COMFORT_M, RouteSearch

_REROUTE_S = 0.17
_RECONSIDER_S = 0.35
"""How often the route is fitted to the map, and how often a wholly new one is sought."""
_CLOSER_LOOK_M = 0.16
"""With no route left, gaps this much too narrow get a closer look: from afar they may only seem so."""
_STALL_S = 0.4
_LOOK_S = 0.5
_LONGEST_STALL_S = 4.0
"""After the first it has stalled. It looks for the second once it has turned, but waits at most the third."""
_GIVE_UP_S = 1.5
_MOST_RETRIES = 3
"""With no route left, it tries the unseen places that it had given up on again, this often for each goal."""
_ROUNDING_M = 0.02
_SEARCHED_POINTS = 15
"""How far along the route it looks for the lead point."""
_BETTER_BY_M = 0.4
"""A new route must cost this much less than the old one."""
_LONG_ROUTE_M = 20
"""A route that ends short of the goal is replaced once it is shorter than this."""

_VIA_REACHED_M = 0.3
_STEEP_SHARE = 1.3
_FREE_RUN_M = 1
"""A goal needs a ramp if it is this much steeper than the sensor can see, counted from this far back."""
_LONGEST_RAMP_M = 15.0
_OVERHEAD_M = 0.5
_RAMP_TURNS = (0, 1, -1, 2, -2, 3, -3, 4)
"""The directions in which a ramp is tried, in eighths of a turn from the goal's."""

_PROGRESS_M = 0.15
_AT_GOAL_M = 0.25
_NEAR_GOAL_M = 2.0
_LONGEST_LINGERING_S = 12.0
_SENSOR_AHEAD_M = 0.2
_FACING_RAD = 0.5
_SUSPECT_DEPTH_M = 4 * VOXEL_M
"""Unseen space this far beyond the margin is given up on along with what was in the way."""


class Obstruction(StrEnum):
    GOAL_BLOCKED = "goal_blocked"
    NO_ROUTE = "no_route"


class Navigator:
    def __init__(self, grid: OccupancyGrid, margin: Margin, box: tuple[Array, Array], slope: float) -> None:
        """`slope` is the steepest climb that the sensor can see along; infinite if unseen space is free."""
        self._grid, self._margin, self._box, self._slope = grid, margin, box, slope
        self.field = ClearanceField(margin.route_m + COMFORT_M, margin.vertical_scale, (box[0][2], box[1][2]))
        self._search = RouteSearch(self.field, *box)
        self._goal = np.full(3, np.nan)
        self._route: Array | None = None
        self._via: Array | None = None
        self._least_m = margin.route_m - _ROUNDING_M
        self._searched_s = self._moved_s = self._turned_s = self._routed_s = -math.inf
        self._anchor = np.zeros(3)
        self._retries = 0
        self._lingered_s = self._asked_s = 0.0
        self.gaze: Array | None = None
        """An unseen point that holds the vehicle up."""
        self.obstruction: Obstruction | None = None

    def keep(self, margin: Margin) -> None:
        """Route with this margin from now on."""
        if margin.route_m != self._margin.route_m:
            strict = self._least_m == self._margin.route_m - _ROUNDING_M
            self._least_m = margin.route_m - _ROUNDING_M - (0.0 if strict else _CLOSER_LOOK_M)
            self.field.widen(margin.route_m + COMFORT_M, self._grid)
        self._margin = margin

    def pause(self) -> None:
        self._goal = np.full(3, np.nan)

    def route(
        self,
        time_s: float,
        lead: Array,
        position: Array,
        yaw_rad: float,
        goal: Array,
        must_arrive: bool = False,
    ) -> Array | None:
        """The route from the lead point, or None while there is no way. A landing `must_arrive`."""
        if not np.array_equal(goal, self._goal):
            self._goal, self._route, self._via, self._retries = goal, None, None, 0
            self._moved_s = self._turned_s = self._routed_s = time_s
            self._searched_s, self.obstruction = -math.inf, None
            self._lingered_s = 0.0
        if not must_arrive:
            self._watch_lingering(time_s, position)
        self.field.follow(position)
        self._watch_progress(time_s, lead, position, yaw_rad)
        if self._route is not None and time_s - self._routed_s < _REROUTE_S:
            return self._route[nearest_index(self._route, lead, 0, _SEARCHED_POINTS) :]
        self.field.refresh(self._grid)
        self._choose_via(lead, yaw_rad)
        self._route = self._best_route(time_s, lead, goal if self._via is None else self._via)
        if self._route is not None:
            self._routed_s = time_s
        elif self._via is not None:
            self._via = None
        elif self._retries < _MOST_RETRIES and self._grid.clear_suspects():
            self._retries, self._routed_s = self._retries + 1, time_s
        elif time_s - self._routed_s > _GIVE_UP_S:
            blocked = self._search.goal_is_blocked(goal, self._margin.route_m)
            self.obstruction = Obstruction.GOAL_BLOCKED if blocked else Obstruction.NO_ROUTE
        return self._route

    def _watch_lingering(self, time_s: float, position: Array) -> None:
        """While the position drifts, the room at a goal only shrinks, and the map round it goes stale."""
        step_s, self._asked_s = min(time_s - self._asked_s, _RECONSIDER_S), time_s
        drifting = self._margin.stale_m(_LONGEST_LINGERING_S) > VOXEL_M
        if drifting and _AT_GOAL_M < math.dist(position, self._goal) < _NEAR_GOAL_M:
            self._lingered_s += step_s
        if self._lingered_s > _LONGEST_LINGERING_S:
            self.obstruction = Obstruction.GOAL_BLOCKED

    def _best_route(self, time_s: float, lead: Array, goal: Array) -> Array | None:
        """Keep the old route unless it is blocked or a new one is clearly better: dithering costs more."""
        old, old_cost = self._route, math.inf
        if old is not None:
            old = np.vstack(
                [lead, old[min(nearest_index(old, lead, 0, _SEARCHED_POINTS) + 2, len(old) - 1) :]]
            )
            old = refine(self.field, old, self._least_m, self._box)
            old_cost = self._cost(old, goal)
        if time_s - self._searched_s < _RECONSIDER_S and (old is None or old_cost < math.inf):
            return old
        self._searched_s = time_s
        strict_m = self._margin.route_m - _ROUNDING_M
        for least_m in (strict_m, strict_m - _CLOSER_LOOK_M):
            if old_cost < math.inf and least_m < strict_m:
                return old
            found = (
                None
                if self._search.goal_is_blocked(goal, least_m)
                else self._search.find(lead, goal, least_m)
            )
            if found is not None:
                was_strict, self._least_m = self._least_m == strict_m, least_m
                new = refine(self.field, found, least_m, self._box)
                ends_early = (
                    old is not None and np.any(old[-1] != goal) and len(old) * SPACING_M < _LONG_ROUTE_M
                )
                keep = was_strict and not ends_early and old_cost < self._cost(new, goal) + _BETTER_BY_M
                return old if keep and old_cost < math.inf else new
        return None

    def _cost(self, route: Array, goal: Array) -> float:
        return route_cost(self.field, route, self._least_m) + float(np.linalg.norm(goal - route[-1]))

    def _choose_via(self, lead: Array, yaw_rad: float) -> None:
        """Turn a climb or descent too steep for the sensor into a ramp out and back."""
        if self._via is not None and np.linalg.norm(self._via - lead) < _VIA_REACHED_M:
            self._via, self._route, self._searched_s = None, None, -math.inf
        offset = self._goal - lead
        run = math.hypot(offset[0], offset[1])
        gentle = abs(offset[2]) < _STEEP_SHARE * self._slope * (run + _FREE_RUN_M)
        if self._route is not None or self._via is not None or gentle:
            return
        out = min(0.5 * (abs(offset[2]) / self._slope + run), _LONGEST_RAMP_M)
        heading = math.atan2(offset[1], offset[0]) if run > _OVERHEAD_M else yaw_rad
        for turn in _RAMP_TURNS:
            angle = heading + turn * math.pi / 4
            via = lead + out * np.array(
                [math.cos(angle), math.sin(angle), math.copysign(self._slope, offset[2])]
            )
            inside = np.all(via >= self._box[0]) and np.all(via <= self._box[1])
            if inside and route_cost(self.field, resample(np.array([lead, via])), self._least_m) < math.inf:
                self._via = via
                return

    def _watch_progress(self, time_s: float, lead: Array, position: Array, yaw_rad: float) -> None:
        """When stalled, look at whatever unseen space is in the way. If that does not help, avoid it."""
        if (
            self._route is None
            or np.linalg.norm(lead - self._anchor) > _PROGRESS_M
            or np.linalg.norm(lead - self._goal) < _AT_GOAL_M
        ):
            self._anchor, self._moved_s, self._turned_s, self.gaze = lead, time_s, time_s, None
            return
        if time_s - self._moved_s < _STALL_S:
            return
        index = nearest_index(self._route, lead, 0, _SEARCHED_POINTS)
        ahead = self._route[min(index + 2, len(self._route) - 1)]
        unseen = self._grid.unseen_near(ahead, self._margin.route_m + VOXEL_M)[
            : None if self._slope < math.inf else 0
        ]
        sight = unseen * VOXEL_M - position
        from_sensor_m = np.hypot(sight[:, 0], sight[:, 1]) - _SENSOR_AHEAD_M
        points = unseen[np.abs(sight[:, 2]) < 2 * self._slope * from_sensor_m] * VOXEL_M
        if len(points):
            self.gaze = points[np.argmin(np.linalg.norm(points - ahead, axis=1))]
            bearing = self.gaze - position
            if abs(math.remainder(math.atan2(bearing[1], bearing[0]) - yaw_rad, math.tau)) > _FACING_RAD:
                self._turned_s = time_s
        if (
            time_s - max(self._turned_s, self._moved_s + _STALL_S) < _LOOK_S
            and time_s - self._moved_s < _LONGEST_STALL_S
        ):
            return
        fresh = (
            self._grid.unseen_near(ahead, self._margin.route_m + _SUSPECT_DEPTH_M) if len(unseen) else unseen
        )
        if not (len(fresh) and self._grid.suspect(fresh)):
            self.field.forbid(self._route[min(index + 3, len(self._route) - 1)])
        self._route, self._searched_s = None, -math.inf

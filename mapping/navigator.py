"""Keeps a route to the goal up to date, and finds another way when the vehicle makes no progress."""

import math

import numpy as np

from constraints.kernel import Array
from constraints.str_enum import StrEnum
from mapping.clearance_field import ClearanceField, clearance_at
from mapping.climbing.headroom import within_sight
from mapping.climbing.ramps import Ramps
from mapping.grid import SHORTEST_REACH_M, VOXEL_M, OccupancyGrid
from mapping.lanes.choice import Dash, with_lane
from mapping.looking import FACING_RAD, faces_away, needs_a_look
from mapping.margin import Margin
from mapping.route import SPACING_M, nearest_index, refine, resample, route_cost
from mapping.route_search import COMFORT_M, RouteSearch
from mapping.scene import Scene
from mapping.sensing.view import Sight

_REROUTE_S = 0.17
_RECONSIDER_S = 0.35
"""How often the route is fitted to the map, and how often a wholly new one is sought."""
_CLOSER_LOOK_M = 0.16
"""With no route left, gaps this much too narrow get a closer look: from afar they may only seem so."""
_STALL_S = 0.4
_LOOK_S = 0.5
_LONGEST_STALL_S = 4.0
"""After the first it has stalled. It looks for the second once it has turned, but waits at most the third."""
_LANELESS_S = 2.0
"""After a stall it keeps to the shortest route for this long."""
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

_FOCUS_SPARE_M = 2.5
"""The field measures well round its focus, so that may stop short by this at each end."""

_BEYOND_BOX_M = np.array([40.0, 40.0, 6.0])
"""To tell whether the flight box closes the way, a route is sought this far outside it."""
_UNDER_GOAL_M = 0.3
_AHEAD_POINTS = 10
_STEEP_STALL_M = 0.12
_MOST_INSISTING = 2

_PROGRESS_M = 0.15
_AT_GOAL_M = 0.25
_GOALS_OWN_M = 0.6
"""To forbid a place this near the goal would close the goal itself."""
_NEAR_GOAL_M = 2.0
_LONGEST_LINGERING_S = 12.0
_SUSPECT_DEPTH_M = 4 * VOXEL_M
"""Unseen space this far beyond the margin is given up on along with what was in the way."""


class Obstruction(StrEnum):
    GOAL_BLOCKED = "goal_blocked"
    GOAL_UNSEEN = "goal_unseen"
    """Space beside it could not be brought into view."""
    BURIED = "buried"
    NO_ROUTE = "no_route"
    BOXED_IN = "boxed_in"
    """There may be a way outside the flight box."""


class Navigator:
    def __init__(
        self, grid: OccupancyGrid, margin: Margin, box: tuple[Array, Array], unseen_blocked: bool = True
    ) -> None:
        self._grid, self._margin, self.box, self._unseen_blocked = grid, margin, box, unseen_blocked
        self.field = ClearanceField(margin.route_m + COMFORT_M, margin.vertical_scale, (box[0][2], box[1][2]))
        self._is_wide, self._must_follow = grid.reach_m > SHORTEST_REACH_M, True
        self._search, self._ramps = RouteSearch(self.field), Ramps()
        self._goal = np.full(3, np.nan)
        self._route: Array | None = None
        self._leg: Array | None = None
        self.least_m = margin.route_m - _ROUNDING_M
        """The least clearance of a route."""
        self._searched_s = self._moved_s = self._turned_s = self._routed_s = self._stalled_s = -math.inf
        self._anchor, self.speed_m_s = np.zeros(3), math.inf
        self._retries = self._insisted = 0
        self._gave_up = False
        """On some place, since the leg began."""
        self._sets_off = False
        """It has not yet faced the way of this leg, as a take-off would have made it."""
        self._lingered_s = self._asked_s = 0.0
        self.gaze: Array | None = None
        """An unseen point that holds the vehicle up, or the way along a ramp."""
        self.leads_gaze = False
        """It is on a ramp, or turning for one."""
        self._turning_since_s = math.inf
        self.unshaped = np.zeros((2, 3))
        """The last route as it would be if all space had been seen."""
        self.goal_is_hidden = False
        """Unseen space beside the goal holds it off, and no turn has shown that space."""
        self.obstruction: Obstruction | None = None

    @property
    def room_m(self) -> float:
        """How far a route keeps above the ground."""
        return self._margin.overhead_m

    @property
    def heeds_suspects(self) -> bool:
        """Not once they have closed every way to the present goal."""
        return self._retries == 0

    def reach_down_to(self, z: float) -> None:
        """Lower the floor of the flight box, if need be, so that routes can lead to this height."""
        (x, y, floor_m), high = self.box
        if z - _UNDER_GOAL_M < floor_m:
            self.box = np.array([x, y, z - _UNDER_GOAL_M]), high
            self._cover(self.box)

    def begin_leg(self, box: tuple[Array, Array], z: float) -> None:
        """Take a new flight box, whose floor rises no higher than `z`, and forget what it had given up on."""
        (x, y, floor_m), high = box
        self.box = np.array([x, y, min(floor_m, max(self.box[0][2], z - _UNDER_GOAL_M))]), high
        if self._gave_up:
            self._grid.clear_suspects()
            self.field.allow_all()
        if not self.field.covers((self.box[0][2], high[2])):
            self._cover(self.box)
        self._gave_up, self._sets_off = False, True
        self.pause()

    def refresh(self, position: Array, down_to_m: float, way: Array | None = None) -> None:
        """Bring the clearances up to date, down to that height. With `way`, only those along it matter."""
        self.reach_down_to(down_to_m)
        self.field.follow(position)
        self.field.refresh(self._grid, self._focus(way, position))

    def catch_up(self, position: Array) -> None:
        """Use a cycle with no reroute for the upkeep of a wide map's clearances."""
        if self._is_wide:
            self.field.follow(position)
            self.field.catch_up(self._grid)
            self._must_follow = False

    def keep(self, margin: Margin, speed_m_s: float) -> None:
        """Route with this margin from now on, and expect no more than this speed."""
        if margin.route_m != self._margin.route_m:
            strict = self.least_m == self._margin.route_m - _ROUNDING_M
            self.least_m = margin.route_m - _ROUNDING_M - (0.0 if strict else _CLOSER_LOOK_M)
            self.field.widen(margin.route_m + COMFORT_M, self._grid)
        self._margin, self.speed_m_s = margin, speed_m_s

    def pause(self) -> None:
        self._goal = np.full(3, np.nan)

    def route(
        self,
        time_s: float,
        lead: Array,
        position: Array,
        yaw_rad: float,
        goal: Array,
        sight: Sight | None,
        must_arrive: bool = False,
        dash: Dash | None = None,
    ) -> Array | None:
        """The route from the lead point, or None while there is no way. A landing `must_arrive`.

        With no `sight`, it may be as steep as it likes. With `dash`, it may begin with a lane.
        """
        if not np.array_equal(goal, self._goal):
            self._goal, self._route, self._leg, self._retries, self._insisted = goal, None, None, 0, 0
            self._moved_s = self._turned_s = self._routed_s = time_s
            self._searched_s, self.obstruction = -math.inf, None
            self._lingered_s, self.goal_is_hidden = 0.0, False
        if not must_arrive:
            self._watch_lingering(time_s, position)
        self._watch_progress(time_s, lead, position, yaw_rad, sight)
        if self._route is None or time_s - self._routed_s >= _REROUTE_S:
            self._reroute(time_s, lead, position)
            self._leg = None
            if dash is not None and self._route is not None and time_s - self._stalled_s > _LANELESS_S:
                self._route = with_lane(self.field, self._route, goal, self._margin.route_m, self.box, dash)
            if self._route is not None and sight is not None:
                self._leg = self._ramps.leg(time_s, self.scene(sight), self._route, yaw_rad)
        else:
            self.catch_up(position)
        self.leads_gaze = self._leg is not None
        if self._leg is not None:
            self.gaze, self.goal_is_hidden = self._ramps.gaze, self._is_beside_unseen_goal(lead)
            return self._leg[self._index(self._leg, lead) :]
        if self._route is None:
            return None
        route = self._route[self._index(self._route, lead) :]
        if sight is None or not self._unseen_blocked:
            return route
        self.unshaped = route
        dip_z = self._ramps.dip_z(time_s, self.scene(sight))
        shaped, ahead = (
            within_sight(self._grid, route, self._margin, dip_z),
            route[min(_AHEAD_POINTS, len(route) - 1)],
        )
        turns = faces_away(lead, yaw_rad, ahead) and not (sight.all_round and ahead[2] > lead[2] + VOXEL_M)
        self._sets_off &= turns
        cramped = np.abs(shaped - route)[:_AHEAD_POINTS].max() > VOXEL_M
        cramped = cramped or (self._sets_off and needs_a_look(self._grid, route, self._margin, sight))
        turns = turns and (cramped or self._ramps.must_look(time_s, self.scene(sight), route))
        self._turning_since_s = min(self._turning_since_s, time_s) if turns else math.inf
        if 0 <= time_s - self._turning_since_s < _LONGEST_STALL_S:
            # Flying on sideways or backward would give height away, in space that it has not yet looked at.
            self.gaze, self.leads_gaze = ahead, True
            return np.array([lead, lead])
        return shaped

    def scene(self, sight: Sight) -> Scene:
        return Scene(
            self._grid, self.field, self.least_m, self.box, self._margin, sight, self._unseen_blocked
        )

    def _index(self, route: Array, lead: Array) -> int:
        """The lead point's place on a route that it has followed since the last reroute."""
        flown = 2 * math.dist(route[0], lead) / SPACING_M
        return nearest_index(route, lead, 0, max(_SEARCHED_POINTS, round(flown)))

    def _focus(self, way: Array | None, position: Array) -> Array | None:
        """A wide map would take too long to measure at once, so the part along the way comes first."""
        if not self._is_wide or way is None:
            return None
        in_sight_m = self._grid.reach_m - math.dist(way[0], position) - _FOCUS_SPARE_M
        part = way[: max(round(in_sight_m / SPACING_M), 1)]
        return part[min(round(_FOCUS_SPARE_M / SPACING_M), len(part) - 1) :]

    def _reroute(self, time_s: float, lead: Array, position: Array) -> None:
        if self._must_follow:
            self.field.follow(position)
        self._must_follow = True
        sets_out = self._route is None and time_s == self._routed_s
        way = resample(np.array([lead, self._goal])) if sets_out else self._route
        self.field.refresh(self._grid, self._focus(way, position))
        self._route = self._best_route(time_s, lead, self._goal)
        if self._route is not None:
            self._routed_s = time_s
        elif self._retries < _MOST_RETRIES and self._grid.clear_suspects():
            self._retries, self._routed_s = self._retries + 1, time_s
        elif time_s - self._routed_s > _GIVE_UP_S and self.obstruction is None:
            self.obstruction = self._cause(lead)

    def _cause(self, lead: Array) -> Obstruction:
        """Only what has been seen can block a goal."""
        self._grid.clear_suspects()
        self.field.allow_all()
        low, high = self.box[0] - _BEYOND_BOX_M, self.box[1] + _BEYOND_BOX_M
        low[2] = min(self.box[0][2], self._grid.lowest_level_m() + self.room_m)
        self._cover((low, high))
        self.field.refresh(self._grid)
        if self._search.goal_is_blocked(self._goal, self._margin.route_m):
            return Obstruction.GOAL_BLOCKED
        inside, outside = (
            self._search.find(lead, self._goal, self.least_m, box) is not None
            for box in (self.box, (low, high))
        )
        return Obstruction.BOXED_IN if outside and not inside else Obstruction.NO_ROUTE

    def _cover(self, box: tuple[Array, Array]) -> None:
        self.field.cover((box[0][2], box[1][2]))
        self._grid.touch_all()

    def _watch_lingering(self, time_s: float, position: Array) -> None:
        """While the position drifts, an obstacle beside the goal only grows, so waiting there cannot help."""
        step_s, self._asked_s = min(time_s - self._asked_s, _RECONSIDER_S), time_s
        growth_m = float(self._margin.stale_m(_LONGEST_LINGERING_S))
        room_m = clearance_at(self.field.values, self.field.origin, *self._goal) - self._margin.route_m
        # The field tells no more room than COMFORT_M from open space.
        is_closing = growth_m > VOXEL_M and room_m < min(growth_m, COMFORT_M - _ROUNDING_M)
        if is_closing and _AT_GOAL_M < math.dist(position, self._goal) < _NEAR_GOAL_M:
            self._lingered_s += step_s
        if self._lingered_s > _LONGEST_LINGERING_S:
            self.obstruction = self._why_held_off()

    def _why_held_off(self) -> Obstruction:
        return Obstruction.GOAL_UNSEEN if self.goal_is_hidden else Obstruction.GOAL_BLOCKED

    def _is_beside_unseen_goal(self, lead: Array) -> bool:
        """There a ramp only wanders round the room under the goal, which a look from farther back shows."""
        is_level = -VOXEL_M < lead[2] - self._goal[2] < _GOALS_OWN_M
        if not (self._unseen_blocked and is_level and math.dist(lead, self._goal) < _NEAR_GOAL_M):
            return False
        heights_m = self._grid.unseen_near(self._goal, self._margin.overhead_m)[:, 2] * VOXEL_M
        return len(heights_m) > 0 and heights_m.mean() < self._goal[2]

    def _best_route(self, time_s: float, lead: Array, goal: Array) -> Array | None:
        """Keep the old route unless it is blocked or a new one is clearly better: dithering costs more."""
        old, old_cost = self._route, math.inf
        if old is not None:
            old = np.vstack([lead, old[min(self._index(old, lead) + 2, len(old) - 1) :]])
            old = refine(self.field, old, self.least_m, self.box)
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
                else self._search.find(lead, goal, least_m, self.box)
            )
            if found is not None:
                was_strict, self.least_m = self.least_m == strict_m, least_m
                new = refine(self.field, found, least_m, self.box)
                ends_early = (
                    old is not None and np.any(old[-1] != goal) and len(old) * SPACING_M < _LONG_ROUTE_M
                )
                keep = was_strict and not ends_early and old_cost < self._cost(new, goal) + _BETTER_BY_M
                return old if keep and old_cost < math.inf else new
        return None

    def _cost(self, route: Array, goal: Array) -> float:
        return route_cost(self.field, route, self.least_m) + float(np.linalg.norm(goal - route[-1]))

    def _watch_progress(
        self, time_s: float, lead: Array, position: Array, yaw_rad: float, sight: Sight | None
    ) -> None:
        """When stalled, look at whatever unseen space is in the way. If that does not help, avoid it."""
        if (
            self._route is None
            or self.leads_gaze
            or np.linalg.norm(lead - self._anchor) > min(_PROGRESS_M, self.speed_m_s * _STALL_S / 2)
            or np.linalg.norm(lead - self._goal) < _AT_GOAL_M
        ):
            self._anchor, self._moved_s, self._turned_s, self.gaze = lead, time_s, time_s, None
            return
        if time_s - self._moved_s < _STALL_S:
            return
        index, self._stalled_s = self._index(self._route, lead), time_s
        ahead = self._route[min(index + 2, len(self._route) - 1)]
        unseen = self._grid.unseen_near(ahead, self._margin.route_m + VOXEL_M)[
            : None if self._unseen_blocked else 0
        ]
        lines = unseen * VOXEL_M - position
        points = unseen[:0] if sight is None else unseen[sight.is_tall_enough(lines)] * VOXEL_M
        if len(points):
            self.gaze = points[np.argmin(np.linalg.norm(points - ahead, axis=1))]
            bearing = self.gaze - position
            if abs(math.remainder(math.atan2(bearing[1], bearing[0]) - yaw_rad, math.tau)) > FACING_RAD:
                self._turned_s = time_s
        if (
            time_s - max(self._turned_s, self._moved_s + _STALL_S) < _LOOK_S
            and time_s - self._moved_s < _LONGEST_STALL_S
        ):
            return
        rise_m = self._route[min(index + _SEARCHED_POINTS // 2, len(self._route) - 1), 2] - lead[2]
        if len(unseen) and abs(rise_m) > _STEEP_STALL_M and self._insisted < _MOST_INSISTING:
            self._ramps.insist(time_s)
            self._insisted, self._moved_s = self._insisted + 1, time_s
            return
        closed = self._route[min(index + 3, len(self._route) - 1)]
        if math.dist(closed, self._goal) < _GOALS_OWN_M:
            # No other route avoids the goal's own room. Only a look from farther back can open it.
            self.goal_is_hidden = len(unseen) > 0
            if time_s - self._moved_s >= _LONGEST_STALL_S:
                self.obstruction = self._why_held_off()
            return
        self._insisted, self._gave_up = 0, True
        fresh = (
            self._grid.unseen_near(ahead, self._margin.route_m + _SUSPECT_DEPTH_M) if len(unseen) else unseen
        )
        if not (len(fresh) and self._grid.suspect(fresh)):
            self.field.forbid(closed)
        self._route, self._searched_s = None, -math.inf

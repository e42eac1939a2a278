"""One planning cycle: fuse the new frames, update the route, and grow the next free polytope."""

import math
from dataclasses import replace

import numpy as np

from constraints.kernel import Array
from constraints.polytope import Polytope
from constraints.stopping import BRISK_M_S
from mapping.alignment.aligner import MEMORY_S
from mapping.alignment.track import Track
from mapping.climbing.nodding import Nodder
from mapping.climbing.presumption import presume_floor, presume_walls
from mapping.corridor import Corridor
from mapping.failsafe.room import Swath
from mapping.free_polytope import free_polytope
from mapping.grid import OCCUPIED, PINNED, UNKNOWN, VOXEL_M, OccupancyGrid
from mapping.ground.burial import is_buried
from mapping.ground.goal_look import GoalLook
from mapping.ground.heights import HeightMap
from mapping.ground.overlook import Overlook
from mapping.ground.search import SEARCH_M, Moment, SiteSearch
from mapping.ground.sites import GROUND_LAYER_M, Needs, Site
from mapping.ground.way_down import WayDown, site_under
from mapping.intake import Conditions, Intake, map_again
from mapping.lanes.choice import Dash
from mapping.lanes.search import ROOMY_M
from mapping.looking import faces_away, needs_a_look, passes_unseen
from mapping.navigator import Navigator, Obstruction
from mapping.requests import Plan, PlannerSettings, Request, Task
from mapping.route import SPACING_M, resample
from mapping.sensing.sighting import Sighting
from mapping.sensing.view import Sight, View
from mapping.sliding import way_and_gaze

_GAZE_AHEAD_M = 1.2
_COLUMN_AHEAD_M = 3
"""The take-off column is marked clear up to this far above the vehicle."""
_STRUCK_RADIUS_M = 1.5
_BACKWARD_POINTS = 25
_OVERLOOK_M = 5.0
_OVERLOOK_S = 0.3
_WAY_DOWN_S = 0.25
_FAILSAFE_POINTS = 10
_FAILSAFE_STRIDE = 3
_SHOWN_S = 0.5
_FLOOR_S = 1.0
_OVER_GROUND_M = 1.0
_LOWER_GROUND_M = 1.0
"""Once it knows of ground that is lower by the second, routes may lead down to the first above it."""
_BELOW_GROUND_M = 3.0
"""A descent's polytope reaches this far below the ground, or below the vehicle if that is lower."""


class Planner:
    """Has no clock and no I/O: the same requests give the same plans."""

    def __init__(self, settings: PlannerSettings, grid: OccupancyGrid, known_ground: Array | None) -> None:
        """`known_ground` are the points of a map that is trusted for a landing, with no look at the site."""
        self._settings, self.grid, self._known_ground = settings, grid, known_ground
        self._heights = HeightMap()
        self._navigator = Navigator(grid, settings.margin, settings.box, settings.unseen_blocked)
        if settings.prowess is not None:
            self._navigator.field.widen(settings.margin.route_m + ROOMY_M, grid)
        self._search = SiteSearch(grid, self._heights, self._navigator, settings.measures_ground)
        self._goal_look = GoalLook(self._navigator)
        self._track = Track(2 * MEMORY_S)
        self._intakes = [Intake(sensor, grid, self._track) for sensor in settings.sensors]
        self._nodder = Nodder(grid) if settings.unseen_blocked and not settings.is_planar else None
        self._overlooked_s = self._floored_s = self._sought_s = -math.inf
        self._stood_at: Array | None = None
        self._task, self._leg, self._shown_s = Task.WATCH, 0, -math.inf

    def plan(self, request: Request) -> Plan:
        self._navigator.keep(request.margin, request.speed_m_s)
        if request.reach.leg != self._leg and request.reach.box is not None:
            self._leg = request.reach.leg
            self.grid.move_fences(request.reach.fences)
            self._navigator.begin_leg(request.reach.box, float(request.stopping_path[:, 2].min()))
        self._update_map(request)
        plan = Plan(request, tuple(intake.report for intake in self._intakes))
        if request.task is Task.WATCH:
            return plan
        route, gaze, obstruction = self._way(request)
        self._task, site = request.task, self._search.site
        if request.task is Task.DESCEND_BLIND:
            site = Site(request.target, measured=False)
        corridor = self._corridor(request, route, site, self._settings.seed_length_m)
        swath = self._swath(request, corridor)
        return replace(
            plan,
            corridor=corridor,
            route=route,
            gaze=gaze,
            obstruction=obstruction,
            site=site,
            aligned_s=self._heights.aligned_s,
            overlook=self._overlook(request),
            obstacles=self._obstacles(request),
            must_look=self._must_look(request, route, gaze),
            failsafe_is_clear=swath.is_clear(request.stopping_path[0], request.velocity),
            failsafe_speed_m_s=self._failsafe_speed_m_s(swath, request, route),
            way_down=self._way_down(request, corridor, site),
            why_aside=self._search.why_aside,
        )

    def _update_map(self, request: Request) -> None:
        settings, position = self._settings, request.stopping_path[0]
        if request.task is not Task.WATCH:
            self.grid.follow(position)
        self._track.extend(request.poses)
        for intake in self._intakes:
            intake.forget_before(request.time_s)
            if request.realign:
                intake.forget()
        if request.realign or any(map(Intake.is_outdated, self._intakes, request.mounts)):
            self._map_again(request)
        if request.task is Task.CLIMB:
            self._declare_column(request)
        for strike in request.strikes:
            self.grid.add_disc(strike.point, strike.normal, _STRUCK_RADIUS_M, PINNED, request.time_s)
        for sighting in request.sightings:
            self._take(sighting, request)
        if (
            settings.floor_sinks
            and request.task is Task.TRAVEL
            and request.time_s - self._floored_s > _FLOOR_S
        ):
            self._floored_s, ground_m = request.time_s, self.grid.lowest_level_m()
            if ground_m + _OVER_GROUND_M + _LOWER_GROUND_M < self._navigator.box[0][2] + VOXEL_M:
                self._navigator.reach_down_to(ground_m + _OVER_GROUND_M)

    def _map_again(self, request: Request) -> None:
        """Once PX4's heading, or a sensor's mount or mask, has been corrected, the map is wrong."""
        self._navigator.field.forget()
        self._heights.forget()
        sensors = [(own, request.mounts[n], _conditions(request, n)) for n, own in enumerate(self._intakes)]
        for sighting, hits in map_again(self.grid, request.stopping_path[0], sensors):
            self._add_surfaces(sighting, hits)

    def _take(self, sighting: Sighting, request: Request) -> None:
        index = sighting.frame.sensor
        if (hits := self._intakes[index].take(sighting, _conditions(request, index))) is not None:
            self._add_surfaces(sighting, hits)

    def _add_surfaces(self, sighting: Sighting, hits: Array) -> None:
        if not self._intakes[sighting.frame.sensor].settings.column_m:
            self._heights.add(sighting.frame.time_s, sighting.position, sighting.world_from_sensor, hits)
            if self._presumes():
                presume_walls(self.grid, sighting, hits)

    def _presumes(self) -> bool:
        return self._settings.measures_ground and self._navigator.heeds_suspects

    def _declare_column(self, request: Request) -> None:
        (radius_m, overhead_m), z = request.column, request.stopping_path[0, 2]
        if request.on_ground:
            stand = self._stood_at = np.append(request.target[:2], request.ground_m)
            self.grid.add_disc(stand, np.eye(3)[2], self._settings.body_radius_m, OCCUPIED, request.time_s)
        foot = np.append(request.target[:2], max(request.ground_m + VOXEL_M, z - radius_m))
        self.grid.declare_clear(foot, min(request.target[2], z + _COLUMN_AHEAD_M) + overhead_m, radius_m)

    def _way(self, request: Request) -> tuple[Array | None, Array | None, Obstruction | None]:
        """The route, a point to face, and why there is no route."""
        task, navigator = request.task, self._navigator
        if (
            task is Task.TRAVEL
            and self._leg
            and is_buried(self.grid, request.target, request.stopping_path[0], request.ground_m)
        ):
            return None, None, Obstruction.BURIED
        if task is Task.TRAVEL:
            return self._travel(request)
        if task is Task.APPROACH:
            return self._approach(request)
        navigator.pause()
        lead, target = request.stopping_path[-1], request.target
        if task is Task.STAY:
            return None, self._intakes[request.leading].health.missed, None
        if task is Task.GUARD:
            return *way_and_gaze(navigator, request, self._settings.seed_length_m), None
        if task is Task.CLIMB:
            navigator.catch_up(lead)
            return resample(np.array([lead, target])), None, None
        if task is Task.DESCEND:
            self._search.check(self._moment(request))
            if self._search.site is None:
                return None, None, None
            target = self._search.site.point
        return _down_to(target, lead), None, None

    def _travel(self, request: Request) -> tuple[Array | None, Array | None, Obstruction | None]:
        """A viewpoint that cannot be reached says nothing of the goal."""
        may_look = self._nodder is not None and request.sight is not None
        aim, faced = self._goal_look.aim(request) if may_look else (request.target, None)
        route, gaze = self._navigate(
            request, aim, may_nod=not self._goal_look.is_next(request.stopping_path[-1])
        )
        obstruction = self._navigator.obstruction if aim is request.target else None
        return route, gaze if faced is None else faced, obstruction

    def _approach(self, request: Request) -> tuple[Array | None, Array | None, Obstruction | None]:
        search, prior = self._search, self._known_ground
        if self._task is Task.DESCEND:
            search.give_up()
        if prior is not None:
            near = np.abs(prior[:, :2] - request.target[:2]).max(axis=1) < SEARCH_M + _STRUCK_RADIUS_M
            self._heights.add_known(prior[near & (prior[:, 2] < request.target[2])])
            self._known_ground = None
        goal, place, is_there = search.aim(self._moment(request), request.stopping_path[0])
        route, gaze = self._navigate(request, goal)
        if place is not None and (is_there or self._may_back_off(request, route)):
            gaze = place
        return route, gaze, Obstruction.NO_ROUTE if search.exhausted else None

    def _may_back_off(self, request: Request, route: Array | None) -> bool:
        """It need not face a short way through seen space."""
        if route is None or self._navigator.gaze is not None or len(route) > _BACKWARD_POINTS:
            return False
        return not passes_unseen(self.grid, route, request.margin)

    def _must_look(self, request: Request, way: Array | None, gaze: Array | None) -> bool:
        if request.task is not Task.GUARD or way is None or gaze is None or not self._settings.unseen_blocked:
            return False
        away = faces_away(way[0], request.yaw_rad, gaze)
        return away and needs_a_look(self.grid, way, request.margin, request.sight)

    def _navigate(
        self, request: Request, goal: Array, may_nod: bool = True
    ) -> tuple[Array | None, Array | None]:
        navigator, (position, *_, lead) = self._navigator, request.stopping_path
        if self._presumes() and goal[2] < position[2] - _OVER_GROUND_M:
            presume_floor(self.grid, position, float(goal[2]))
        route = navigator.route(
            request.time_s,
            lead,
            position,
            request.yaw_rad,
            goal,
            request.sight,
            request.task is Task.APPROACH,
            self._dash(request),
        )
        if route is None or navigator.leads_gaze:
            return route, navigator.gaze
        leading = self._intakes[request.leading]
        if may_nod and self._nodder is not None and leading.newest is not None and request.sight is not None:
            steady = replace(leading.newest, world_from_sensor=request.steady_view)
            view = View(steady, leading.settings.model, leading.mask)
            nod = self._nodder.route(
                request.time_s, lead, navigator.unshaped, request.margin, view, request.speed_m_s
            )
            if nod is not None:
                return nod, self._nodder.gaze
        ahead = route[min(round(_GAZE_AHEAD_M / SPACING_M), len(route) - 1)]
        return route, ahead if navigator.gaze is None else navigator.gaze

    def _dash(self, request: Request) -> Dash | None:
        settings = self._settings
        if settings.prowess is None or request.task is not Task.TRAVEL:
            return None
        range_m = settings.sensors[request.leading].range_m
        return Dash(settings.prowess, range_m, request.stopping_path, request.lead_velocity)

    def _moment(self, request: Request) -> Moment:
        needs = Needs.of(request.margin, request.wind_m_s2, self._settings.lowest_bump_m)
        lead, sight = request.stopping_path[-1], request.sight or Sight(0.0, 0.0)
        return Moment(request.time_s, request.target, lead, request.yaw_rad, needs, sight, request.ground_m)

    def _overlook(self, request: Request) -> Overlook | None:
        if request.time_s - self._overlooked_s < _OVERLOOK_S:
            return None
        self._overlooked_s = request.time_s
        return Overlook.of(self.grid, self._heights, request.stopping_path[-1], _OVERLOOK_M)

    def _swath(self, request: Request, corridor: Corridor | None) -> Swath:
        return Swath(
            grid=self.grid,
            blocked=UNKNOWN if self._settings.unseen_blocked else OCCUPIED,
            failsafe=self._settings.failsafe,
            body_m=request.margin.body_m,
            ground_m=-math.inf if corridor is None else corridor.ground_m,
            gust=request.gust,
        )

    def _failsafe_speed_m_s(self, swath: Swath, request: Request, route: Array | None) -> float:
        """The least along its present course, and along those on which the route is about to put it."""
        if not self._settings.slows_for_failsafe or route is None:
            return math.inf
        ahead = route[:_FAILSAFE_POINTS:_FAILSAFE_STRIDE]
        courses = [
            (request.stopping_path[0], request.velocity),
            *zip(ahead, np.diff(ahead, axis=0), strict=False),
        ]
        return min(
            (
                swath.fastest_m_s(position, direction, request.speed_m_s)
                for position, direction in courses
                if math.hypot(direction[0], direction[1]) > SPACING_M
            ),
            default=math.inf,
        )

    def _way_down(self, request: Request, corridor: Corridor | None, site: Site | None) -> WayDown | None:
        """In a climb or a descent, the corridor itself is one."""
        settings, lead = self._settings, request.stopping_path[-1]
        if not settings.seeks_ways_down or corridor is None or corridor.assumed:
            return None
        if request.task is Task.CLIMB and self._stood_at is not None:
            return WayDown(Site(self._stood_at), lead, corridor)
        if request.task is Task.DESCEND and site is not None:
            return WayDown(site, lead, corridor)
        if request.time_s - self._sought_s < _WAY_DOWN_S:
            return None
        self._sought_s = request.time_s
        needs = Needs.of(request.margin, request.wind_m_s2, settings.lowest_bump_m)
        level_ground_m = None if settings.measures_ground else request.ground_m
        if (site := site_under(self.grid, self._heights, corridor, lead, needs, level_ground_m)) is None:
            return None
        entry = np.append(site.point[:2], lead[2])
        descent = replace(request, task=Task.DESCEND, stopping_path=entry[None])
        down = self._corridor(
            descent, _down_to(site.point, entry), site, lead[2] - site.point[2] + _OVER_GROUND_M
        )
        is_clear = down is not None and down.faces.contains(entry) and down.faces.contains(site.point)
        return WayDown(site, entry, down) if down is not None and is_clear else None

    def _obstacles(self, request: Request) -> Array | None:
        if not self._settings.shows_map or request.time_s - self._shown_s < _SHOWN_S:
            return None
        self._shown_s = request.time_s
        return self.grid.occupied_points()

    def _braking_way(self, request: Request) -> Array | None:
        """A fast lead point needs metres to stop, and the polytope must leave it those."""
        prowess, lead, velocity = self._settings.prowess, request.stopping_path[-1], request.lead_velocity
        if prowess is None or (speed_m_s := float(np.linalg.norm(velocity))) <= BRISK_M_S:
            return None
        return resample(np.array([lead, lead + velocity * speed_m_s / prowess.acceleration]))

    def _corridor(
        self, request: Request, route: Array | None, site: Site | None, seed_length_m: float
    ) -> Corridor | None:
        """It is grown along so much of the route."""
        settings, seeds, ground_m = self._settings, request.stopping_path, -math.inf
        if request.task is Task.CLIMB:
            ground_m = request.ground_m + GROUND_LAYER_M
        if request.task in (Task.DESCEND, Task.DESCEND_BLIND):
            if site is None:
                return None
            needs = Needs.of(request.margin)
            ground_m = float(site.point[2]) + needs.layer + site.slope * (needs.column + 2 * VOXEL_M)
        if request.task is Task.STAY:
            route = self._braking_way(request)
        if route is not None:
            ahead = route[1 : round(seed_length_m / SPACING_M) + 1]
            seeds = np.vstack([seeds, ahead[:2], ahead[3::2]])
        free_space = free_polytope(
            self.grid,
            seeds,
            len(request.stopping_path),
            request.margin,
            settings.unseen_blocked and request.task is not Task.DESCEND_BLIND,
            ground_m,
            request.time_s,
        )
        low, high = self._navigator.box
        if ground_m > -math.inf:
            low = np.append(low[:2], -math.inf)
        elif request.task is Task.APPROACH:
            low = np.append(low[:2], min(low[2], seeds[0, 2] - _OVER_GROUND_M))
        return Corridor(
            faces=free_space.intersect(Polytope.box(low, high)),
            margin=request.margin,
            made_s=request.time_s,
            ground_m=ground_m,
            assumed=request.task is Task.DESCEND_BLIND,
        )


def _conditions(request: Request, sensor: int) -> Conditions:
    return Conditions(
        margin=request.margin,
        ground_m=request.ground_m,
        on_ground=request.on_ground,
        maps=not request.on_ground and request.task is not Task.WATCH,
        sure_m=request.sure_m[sensor],
    )


def _down_to(site: Array, start: Array) -> Array:
    """Level to a point above the site, and then down through the ground."""
    above, below = (np.append(site[:2], z) for z in (start[2], min(start[2], site[2]) - _BELOW_GROUND_M))
    return resample(np.array([start, above, below]))

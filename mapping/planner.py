"""One planning cycle: fuse the new frames, update the route, and grow the next free polytope."""

import math
from dataclasses import dataclass, replace
from enum import StrEnum

import numpy as np

from constraints.kernel import Array
from constraints.polytope import Polytope
from mapping.free_polytope import free_polytope
from mapping.fusion import Sighting, fuse
from mapping.grid import VOXEL_M, OccupancyGrid
from mapping.landing_site import GROUND_LAYER_M, find_landing_site, ground_height_m
from mapping.margin import Margin
from mapping.navigator import Navigator, Obstruction
from mapping.nodding import Nodder
from mapping.route import SPACING_M, resample
from mapping.sensing.health import SensorHealth
from mapping.sensing.models import SensorModel

_KEPT_AFTER_RESET_M = 1.5
_GAZE_AHEAD_M = 1.2
_COLUMN_AHEAD_M = 3
_COLUMN_SPARE_M = 0.3
"""The take-off column is marked clear up to the first above the vehicle, plus its margin and the second."""
_APPROACH_HEIGHT_M = 1.4
LANDING_S = 6.0
"""A landing allows for this much drift since the ground and the obstacles round it were seen."""
_AT_APPROACH_M = 0.3
_LOOK_ROUND_RAD = 0.8
_GLIDE_SLOPE = 0.5
"""A descent sinks this much for each metre that it still has to go sideways."""
BELOW_GROUND_M = 3.0
"""A descent aims this far below the ground, so that it ends by touching it."""


class Task(StrEnum):
    WATCH = "watch"
    """Only check the sensor."""
    CLIMB = "climb"
    """Straight up the declared column to the target."""
    TRAVEL = "travel"
    STAY = "stay"
    APPROACH = "approach"
    """Find a landing site and fly to a point above it. The target is the ground where it is expected."""
    DESCEND = "descend"
    """Straight down to the target, a point on the ground."""
    DESCEND_BLIND = "descend_blind"
    """The same through unseen space, when the sensor or the map has failed."""


@dataclass(frozen=True, slots=True)
class PlannerSettings:
    margin: Margin
    """The least that a request will ask for."""
    box: tuple[Array, Array]
    unseen_blocked: bool
    range_m: float
    body_radius_m: float
    column_m: float
    slope: float
    """The steepest climb that stays well inside the sensor's view."""
    seed_length_m: float
    model: SensorModel | None


@dataclass(frozen=True, slots=True)
class Request:
    time_s: float
    task: Task
    target: Array
    stopping_path: Array
    """The points that the polytope must hold: the vehicle first and the lead point last."""
    yaw_rad: float
    sightings: tuple[Sighting, ...]
    on_ground: bool
    ground_m: float
    """The height of the take-off point."""
    realign: bool
    """The heading has been reset, so that only the nearest part of the map still lines up."""
    margin: Margin
    clear_radius_m: float
    """Of the take-off column."""
    steady_view: Array
    """world_from_sensor as it would be with no acceleration, leaning only into the wind."""


@dataclass(frozen=True, slots=True)
class Plan:
    request: Request
    sensor_defect: str | None
    newest_frame_s: float
    """The stamp of the newest sound frame so far."""
    free_space: Polytope | None = None
    route: Array | None = None
    gaze: Array | None = None
    """A point to face."""
    obstruction: Obstruction | None = None
    landing_site: Array | None = None
    ground_m: float | None = None
    """In a descent: the ground's height as the newest frame shows it, whatever the drift."""


class Planner:
    """Has no clock and no I/O: the same requests give the same plans."""

    def __init__(self, settings: PlannerSettings, grid: OccupancyGrid) -> None:
        self._settings, self.grid = settings, grid
        slope = settings.slope if settings.unseen_blocked else math.inf
        self._navigator = Navigator(grid, settings.margin, settings.box, slope)
        self._health = SensorHealth(settings.range_m, settings.model)
        nods = settings.model is not None and settings.unseen_blocked
        self._nodder = Nodder(grid, settings.model) if settings.model and nods else None
        self._view: Sighting | None = None
        self._newest_frame_s = -math.inf
        self._defect: str | None = None
        self._site: Array | None = None
        self._approach: Array | None = None

    def plan(self, request: Request) -> Plan:
        self._navigator.keep(request.margin)
        ground_m = self._update_map(request)
        if request.task is Task.WATCH:
            return Plan(request, self._defect, self._newest_frame_s)
        navigating = request.task in (Task.TRAVEL, Task.APPROACH)
        route = self._route(request) if navigating else self._straight_line(request)
        gaze = self._navigator.gaze if navigating else None
        if gaze is None and navigating and route is not None:
            gaze = route[min(round(_GAZE_AHEAD_M / SPACING_M), len(route) - 1)]
        if navigating and route is not None and self._nodder is not None and self._view is not None:
            view = replace(self._view, world_from_sensor=request.steady_view)
            nod = self._nodder.route(request.time_s, request.stopping_path[-1], route, request.margin, view)
            route, gaze = (route, gaze) if nod is None else (nod, self._nodder.gaze)
        if request.task is Task.APPROACH and self._site is None:
            gaze = self._look_round(request, gaze)
        obstruction = self._navigator.obstruction if navigating else None
        free_space = self._free_space(request, route)
        return Plan(
            request,
            self._defect,
            self._newest_frame_s,
            free_space,
            route,
            gaze,
            obstruction,
            self._site,
            ground_m,
        )

    def _update_map(self, request: Request) -> float | None:
        """Returns `Plan.ground_m`."""
        settings, position = self._settings, request.stopping_path[0]
        if request.task is not Task.WATCH:
            self.grid.follow(position)
        if request.realign:
            self.grid.forget_beyond(position, _KEPT_AFTER_RESET_M)
            self._navigator.field.forget()
        if request.task is Task.CLIMB:
            radius_m = request.clear_radius_m
            foot = np.append(request.target[:2], max(request.ground_m + VOXEL_M, position[2] - radius_m))
            self.grid.declare_clear(
                foot,
                min(request.target[2], position[2] + _COLUMN_AHEAD_M)
                + request.margin.route_m
                + _COLUMN_SPARE_M,
                radius_m,
            )
        ground_m, doubt_m = None, 2 * float(request.margin.stale_m(LANDING_S))
        for sighting in request.sightings:
            self._defect = self._health.defect(sighting, request.on_ground)
            if self._defect is None:
                self._newest_frame_s, self._view = sighting.frame.time_s, sighting
                if not request.on_ground and request.task is not Task.WATCH:
                    hits = fuse(
                        self.grid,
                        sighting,
                        settings.range_m,
                        settings.body_radius_m,
                        settings.column_m,
                        settings.model,
                    )
                    if request.task is Task.DESCEND and doubt_m > 0:
                        points = hits @ sighting.world_from_sensor.T + sighting.position
                        ground_m = ground_height_m(points, request.target, doubt_m)
        return ground_m

    def _straight_line(self, request: Request) -> Array | None:
        self._navigator.pause()
        if request.task is Task.STAY:
            return None
        lead, target = request.stopping_path[-1], request.target
        if request.task is Task.CLIMB:
            return resample(np.array([lead, target]))
        above = np.append(target[:2], lead[2] - _GLIDE_SLOPE * math.dist(lead[:2], target[:2]))
        return resample(np.array([lead, above, target - [0, 0, BELOW_GROUND_M]]))

    def _route(self, request: Request) -> Array | None:
        position, lead = request.stopping_path[0], request.stopping_path[-1]
        goal = self._approach_point(request) if request.task is Task.APPROACH else request.target
        return self._navigator.route(
            request.time_s, lead, position, request.yaw_rad, goal, request.task is Task.APPROACH
        )

    def _approach_point(self, request: Request) -> Array:
        """Above the landing site; until one has been seen, low enough to see one."""
        settings, lead = self._settings, request.stopping_path[-1]
        if self._site is None:
            assumed_ground_m = None if settings.unseen_blocked and not settings.column_m else request.ground_m
            stale_m = float(request.margin.stale_m(LANDING_S))
            margin = replace(request.margin, body_m=request.margin.body_m + stale_m)
            self._site = find_landing_site(self.grid, lead, margin, assumed_ground_m)
            if self._site is not None:
                self._approach = np.append(self._site[:2], lead[2])
        if self._approach is None:
            self._approach = np.append(lead[:2], min(lead[2], request.target[2] + _APPROACH_HEIGHT_M))
        return self._approach

    def _look_round(self, request: Request, gaze: Array | None) -> Array | None:
        """With no landing site in the map, turn on the spot. In a wind it sees most of the ground upwind."""
        position = request.stopping_path[0]
        if self._approach is None or math.dist(position, self._approach) > _AT_APPROACH_M:
            return gaze
        yaw_rad = request.yaw_rad + _LOOK_ROUND_RAD
        return np.asarray(position + _GAZE_AHEAD_M * np.array([math.cos(yaw_rad), math.sin(yaw_rad), 0.0]))

    def _free_space(self, request: Request, route: Array | None) -> Polytope:
        settings, seeds = self._settings, request.stopping_path
        ground_m = request.ground_m if request.task is Task.CLIMB else None
        if request.task in (Task.DESCEND, Task.DESCEND_BLIND):
            ground_m = float(request.target[2] + 2 * request.margin.stale_m(LANDING_S))
        if route is not None:
            ahead = route[1 : round(settings.seed_length_m / SPACING_M) + 1]
            seeds = np.vstack([seeds, ahead[:2], ahead[3::2]])
        free_space = free_polytope(
            self.grid,
            seeds,
            len(request.stopping_path),
            request.margin,
            settings.unseen_blocked and request.task is not Task.DESCEND_BLIND,
            -math.inf if ground_m is None else ground_m + GROUND_LAYER_M,
            request.time_s,
        )
        low, high = settings.box
        return free_space.intersect(Polytope.box(low if ground_m is None else [*low[:2], -math.inf], high))

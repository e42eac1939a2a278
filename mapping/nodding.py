"""Shows a sensor with a low view the room above and below the route.

A vehicle that leans into a wind may not see enough of that room to enter it. It can only pitch by accelerating,
so it nods: it pulls back for a moment, and then goes on.
"""

import math

import numpy as np

from constraints.kernel import Array
from mapping.fusion import Sighting
from mapping.grid import VOXEL_M, OccupancyGrid
from mapping.margin import Margin
from mapping.route import SPACING_M, resample
from mapping.sensing.models import SensorModel
from mapping.sensing.view import within_view

_NEAREST_M = 2.0
_FARTHEST_M = 4.5
"""It nods at unseen room between these distances. From nearer, no nod is steep enough, so it backs off first."""
_HIDDEN_S = 0.25
_PULL_S = 0.7
_REST_S = 1.0
"""The room must stay out of view for the first time. It pulls back for the second, then goes on for the third."""
_LONGEST_RETREAT_S = 2.0
_PAUSE_S = 0.6
_STALLED_M_S = 0.5
_SAME_PLACE_M = 1.5
_MOST_TRIES = 3


class Nodder:
    def __init__(self, grid: OccupancyGrid, model: SensorModel) -> None:
        self._grid, self._model = grid, model
        self._hidden_since_s, self._began_s = math.inf, -math.inf
        self._lead, self._lead_s = np.zeros(3), -math.inf
        self._script: list[tuple[float, Array]] = []
        """Where to steer, and until when."""
        self._tries = 0
        self.gaze = np.full(3, math.inf)
        """The room that it last nodded at."""

    def route(self, time_s: float, lead: Array, route: Array, margin: Margin, view: Sighting) -> Array | None:
        """The way to go instead of `route`, while it nods."""
        speed = math.dist(lead, self._lead) / max(time_s - self._lead_s, 1e-3)
        self._lead, self._lead_s = lead, time_s
        ended_s = self._script[-1][0] if self._script else -math.inf
        if time_s > ended_s + _REST_S:
            self._watch(time_s, lead, speed, self._hidden_point(route, margin, view), view.position)
        return next(
            (resample(np.array([lead, point])) for until_s, point in self._script if time_s < until_s), None
        )

    def _watch(self, time_s: float, lead: Array, speed: float, hidden: Array | None, eye: Array) -> None:
        self._hidden_since_s = math.inf if hidden is None else min(self._hidden_since_s, time_s)
        if hidden is None or time_s - self._hidden_since_s < _HIDDEN_S:
            return
        distance_m = max(math.dist(hidden[:2], eye[:2]), VOXEL_M)
        tries = self._tries if math.dist(hidden, self.gaze) < _SAME_PLACE_M else 0
        if tries >= _MOST_TRIES or (distance_m < _NEAREST_M and speed > _STALLED_M_S):
            return
        self._tries, self.gaze, self._hidden_since_s = tries + 1, hidden, math.inf
        back = np.append(eye[:2] - hidden[:2], 0.0) / distance_m
        self._script = []
        if distance_m < _NEAREST_M:
            lead, time_s = lead + (_NEAREST_M - distance_m) * back, time_s + _LONGEST_RETREAT_S * 0.75
            self._script.append((time_s, lead))
        self._script.append((time_s + _PULL_S, lead + _FARTHEST_M * back))

    def _hidden_point(self, route: Array, margin: Margin, view: Sighting) -> Array | None:
        """The first unseen point over or under the route that the view is not tall enough for."""
        ahead = route[: round(_FARTHEST_M / SPACING_M)]
        room = np.array([0.0, 0.0, margin.route_m / margin.vertical_scale - VOXEL_M])
        points = np.stack([ahead + room, ahead - room], axis=1).reshape(-1, 3)
        wide, tall = within_view(view, self._model, points)
        near = np.linalg.norm(points - view.position, axis=1) < _FARTHEST_M
        hidden = points[self._grid.is_unseen(points) & near & wide & ~tall]
        return hidden[0] if len(hidden) else None

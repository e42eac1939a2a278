"""Shows a sensor with a low view the room above and below the route.

A vehicle that leans into a wind may not see enough of that room to enter it. It pitches only by
accelerating, so it nods: it pulls back for a moment, and then goes on.
"""

import math
from collections import deque

import numpy as np

from constraints.kernel import Array
from mapping.grid import VOXEL_M, OccupancyGrid
from mapping.margin import Margin
from mapping.route import SPACING_M, resample
from mapping.sensing.view import View

_NEAREST_M = 2.0
_FARTHEST_M = 4.5
"""It nods at room between these distances. From nearer no nod is steep enough, so it backs off first."""
_HIDDEN_S = 0.25
_RETREAT_S = 1.5
_PULL_S = 0.7
_REST_S = 1.0
"""The room must stay hidden for the first time. It backs off, pulls back and goes on for the other three."""
_STALLED_M_S = 0.4
_AT_END_M = 0.08
_SAME_PLACE_M = 1.5
_MOST_TRIES = 3
_PLACE_SPACING_M = 0.5
_KEPT_PLACES = 4
_STEEP_SHARE = 0.5


class Nodder:
    def __init__(self, grid: OccupancyGrid) -> None:
        self._grid = grid
        self._hidden_since_s = math.inf
        self._lead, self._lead_s = np.zeros(3), -math.inf
        self._script: list[tuple[float, Array]] = []
        """Until when to steer for each point."""
        self._tries = 0
        self._passed: deque[Array] = deque(maxlen=_KEPT_PLACES)
        self.gaze = np.full(3, math.inf)
        """The room that it last nodded at."""

    def route(
        self, time_s: float, lead: Array, route: Array, margin: Margin, view: View, speed_m_s: float
    ) -> Array | None:
        """The way to go instead of `route` while it nods. `view` is the sensor's in steady flight."""
        slow = math.dist(lead, self._lead) < min(_STALLED_M_S, speed_m_s / 3) * (time_s - self._lead_s)
        self._lead, self._lead_s = lead, time_s
        if not self._passed or (
            math.dist(lead, self._passed[-1]) > _PLACE_SPACING_M and time_s > self._resting_until_s()
        ):
            self._passed.append(lead)
        if time_s > self._resting_until_s():
            stalled = slow and math.dist(lead, route[-1]) > _AT_END_M
            hidden = self._in_the_way(route, margin, view) if stalled else self._ahead(route, margin, view)
            self._hidden_since_s = math.inf if hidden is None else min(self._hidden_since_s, time_s)
            if hidden is not None and time_s - self._hidden_since_s >= _HIDDEN_S:
                self._begin(time_s, lead, hidden, view)
        aim = next((point for until_s, point in self._script if time_s < until_s), None)
        return None if aim is None else resample(np.array([lead, aim]))

    def _resting_until_s(self) -> float:
        return self._script[-1][0] + _REST_S if self._script else -math.inf

    def _begin(self, time_s: float, lead: Array, hidden: Array, view: View) -> None:
        tries = self._tries if math.dist(hidden, self.gaze) < _SAME_PLACE_M else 0
        if tries >= _MOST_TRIES:
            return
        self._tries, self.gaze, self._hidden_since_s, self._script = tries + 1, hidden, math.inf, []
        distance_m = math.dist(hidden[:2], view.position[:2])
        # It backs out the way that it came, which is known to be free.
        back = view.position - hidden if distance_m >= _NEAREST_M else self._passed[0] - lead
        if math.hypot(*back[:2]) < _PLACE_SPACING_M:
            back = -view.sighting.world_from_sensor[:, 0]
        back = np.append(back[:2], 0.0) / max(math.hypot(*back[:2]), 1e-9)
        if distance_m < _NEAREST_M:
            lead, time_s = lead + (_NEAREST_M + back @ (hidden - lead)) * back, time_s + _RETREAT_S
            self._script.append((time_s, lead))
        self._script.append((time_s + _PULL_S, lead + _FARTHEST_M * back))

    def _ahead(self, route: Array, margin: Margin, view: View) -> Array | None:
        """The first unseen point over or under the route that the view is not tall enough for."""
        ahead = route[: round(_FARTHEST_M / SPACING_M)]
        room = np.array([0.0, 0.0, margin.overhead_m])
        points = np.stack([ahead + room, ahead - room], axis=1).reshape(-1, 3)
        wide, tall = view.covers(points)
        distances_m = np.linalg.norm((points - view.position)[:, :2], axis=1)
        in_reach = (distances_m >= _NEAREST_M) & (distances_m < _FARTHEST_M)
        hidden = points[self._grid.is_unseen(points) & in_reach & wide & ~tall]
        return hidden[0] if len(hidden) else None

    def _in_the_way(self, route: Array, margin: Margin, view: View) -> Array | None:
        """The unseen point that holds a stalled vehicle up, if turning would not bring it into view."""
        ahead = route[min(2, len(route) - 1)]
        points = self._grid.unseen_near(ahead, margin.route_m + VOXEL_M).astype(np.float64) * VOXEL_M
        points = points[self._grid.is_unseen(points)]
        gaps_m = np.linalg.norm((points - ahead) * [1, 1, margin.vertical_scale], axis=1)
        if not len(points) or gaps_m.min() > margin.route_m + VOXEL_M / 2:
            return None
        nearest = points[np.argmin(gaps_m)]
        wide, tall = view.covers(nearest[None])
        steep = abs(nearest[2] - view.position[2]) > _STEEP_SHARE * math.dist(nearest[:2], view.position[:2])
        return nearest if (not tall[0] if wide[0] else steep) else None

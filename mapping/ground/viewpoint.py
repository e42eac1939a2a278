"""From where a forward sensor sees a place on the ground well enough to land there."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from constraints.kernel import Array
from mapping.clearance_field import clearance_at
from mapping.grid import VOXEL_M
from mapping.ground.heights import FARTHEST_M
from mapping.scene import Scene

_BEARINGS = 16
_HEIGHTS_M = (1.3, 1.0, 1.9)
_SPARE_RAD = math.radians(3)
_STEEPEST_RAD = math.radians(50)
_FLATTEST_RAD = math.radians(8)
_SHARES = (1.0, 0.8, 0.6)
_DETOUR_PER_SHARE_M = 25.0
"""Where there is no room, it stands nearer by these shares, and sees only the ground beyond the place."""
_DETOUR_PER_RAD_M = 0.7
_DETOUR_IF_TRIED_M = 6.0
_SAME_VIEW_M = 1.2
_ROOM_M = 0.1
_SIGHT_LINE_M = 0.35
"""The view is free if it is so down to this height above the place."""


class Viewpoint(NamedTuple):
    position: Array
    place: Array


def find_viewpoint(
    scene: Scene, lead: Array, yaw_rad: float, place: Array, pad_m: float, tried: Sequence[Array]
) -> Viewpoint | None:
    """The one that is soonest reached from `lead`, with the whole pad round `place` in view."""
    (grid, field, least_m, box, _, sight, _), choices = scene, []
    for bearing in np.arange(_BEARINGS) * math.tau / _BEARINGS:
        down_rad = min(max(sight.limit_rad(bearing, -1) - _SPARE_RAD, _FLATTEST_RAD), _STEEPEST_RAD)
        turn_rad = abs(math.remainder(bearing - yaw_rad, math.tau))
        for height_m in _HEIGHTS_M:
            for share in _SHARES:
                away_m = share * (height_m / math.tan(down_rad) + pad_m)
                if math.hypot(away_m + pad_m, height_m) < FARTHEST_M:
                    x, y = place[0] - away_m * math.cos(bearing), place[1] - away_m * math.sin(bearing)
                    point = x, y, place[2] + height_m
                    cost = math.dist(point, lead) + away_m + _DETOUR_PER_RAD_M * turn_rad
                    cost += _DETOUR_IF_TRIED_M * sum(math.dist(point, old) < _SAME_VIEW_M for old in tried)
                    choices.append((cost + _DETOUR_PER_SHARE_M * (1 - share), point))
    for _, point in sorted(choices):
        position = np.array(point)
        inside = np.all(position[:2] >= box[0][:2]) and np.all(position <= box[1])
        if inside and clearance_at(field.values, field.origin, *point) >= least_m + _ROOM_M:
            line = np.linspace(
                position, np.append(place[:2], place[2] + _SIGHT_LINE_M), int(FARTHEST_M / VOXEL_M)
            )
            if not grid.is_occupied(line).any():
                return Viewpoint(position, place)
    return None

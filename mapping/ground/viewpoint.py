"""From where a forward sensor sees a place on the ground well enough to land there."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from constraints.kernel import Array
from mapping.clearance_field import clearance_at
from mapping.grid import VOXEL_M
from mapping.ground.heights import FARTHEST_M
from mapping.route import resample, route_cost
from mapping.route_search import step_length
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
_DETOUR_IF_HINDERED_M = 3.0
_DETOUR_IF_TRIED_M = 6.0 + 2 * _DETOUR_IF_HINDERED_M
"""A second look from the same place shows nothing new, so it costs more than any hindrance."""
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
    sight, choices = scene.sight, []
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
    best, least_cost = None, math.inf
    for cost, point in sorted(choices):
        if cost >= least_cost:
            break
        position = np.array(point)
        if not _shows(scene, position, place):
            continue
        whole_cost = cost + _hindrance_m(scene, lead, position)
        if whole_cost < least_cost:
            best, least_cost = Viewpoint(position, place), whole_cost
    return best


def _shows(scene: Scene, position: Array, place: Array) -> bool:
    """The vehicle may be there, and no known obstacle hides the place."""
    (low, high), field = scene.box, scene.field
    if np.any(position[:2] < low[:2]) or np.any(position > high):
        return False
    if clearance_at(field.values, field.origin, *position) < scene.least_m + _ROOM_M:
        return False
    line = np.linspace(position, np.append(place[:2], place[2] + _SIGHT_LINE_M), int(FARTHEST_M / VOXEL_M))
    return not scene.grid.is_occupied(line).any()


def _hindrance_m(scene: Scene, lead: Array, position: Array) -> float:
    """How much farther the viewpoint is than it seems, for narrows on the way and unseen space beside it.

    The field counts unseen space as open. But the shadow of a trunk holds the rest of that trunk, and a
    vehicle that squeezes in there may find no way out.
    """
    way_m = route_cost(scene.field, resample(np.array([lead, position])), scene.least_m)
    hindrance_m = min(way_m - step_length(*(position - lead)), _DETOUR_IF_HINDERED_M)
    unseen = scene.grid.unseen_near(position, scene.margin.route_m) * VOXEL_M
    is_level = np.abs(unseen[:, 2] - position[2]) < VOXEL_M
    if scene.unseen_blocked and is_level.any():
        hindrance_m += _DETOUR_IF_HINDERED_M
    return hindrance_m

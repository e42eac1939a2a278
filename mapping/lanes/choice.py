"""Decides when a lane replaces the near part of the shortest route."""

import numpy as np

from constraints.kernel import Array
from mapping.clearance_field import ClearanceField
from mapping.lanes.search import STEP_M, Prowess, quickest_way
from mapping.route import SPACING_M, resample

_MOST_WINDING = 1.12
"""It aims for the last point to which the route is at most this many times as long as the straight line."""
_MOST_DETOUR = 1.2
_SHORTEST_M = 4.0
_BEYOND_SIGHT_M = 2.0
_RUN_IN_M = 3.0
"""A lane ends this far before its aim."""


def with_lane(
    field: ClearanceField,
    route: Array,
    goal: Array,
    path: Array,
    velocity: Array,
    reach_m: float,
    least_m: float,
    box: tuple[Array, Array],
    prowess: Prowess,
) -> Array | None:
    """The route with a lane for its first `reach_m`. None if it winds or is steep, or no lane follows it."""
    straight_m = np.linalg.norm(route - route[0], axis=1)
    direct = np.arange(len(route)) * SPACING_M <= _MOST_WINDING * straight_m + SPACING_M
    gentle = np.abs(route[:, 2] - route[0, 2]) <= prowess.slope * straight_m
    last = int(np.flatnonzero(direct & gentle)[-1])
    length_m = min(reach_m + _BEYOND_SIGHT_M, straight_m[last] - _RUN_IN_M)
    if length_m < _SHORTEST_M:
        return None
    aim = route[last].copy()
    if last == len(route) - 1:
        aim[2] = goal[2]
    way = quickest_way(field, path, velocity, aim, length_m, least_m, box, prowess)
    if not len(way):
        return None
    if (len(way) - 1) * STEP_M + np.linalg.norm(route[last] - way[-1]) > _MOST_DETOUR * last * SPACING_M:
        return None
    return resample(np.vstack([way, route[last:]]))

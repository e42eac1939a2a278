"""Decides when a lane replaces the near part of the shortest route."""

from dataclasses import dataclass

import numpy as np

from constraints.kernel import Array
from mapping.clearance_field import ClearanceField
from mapping.lanes.search import quickest_way
from mapping.lanes.steps import STEP_M, Prowess
from mapping.route import SPACING_M, resample

_MOST_WINDING = 1.12
"""It aims for the last point to which the route is at most this many times as long as the straight line."""
_MOST_DETOUR = 1.2
"""A lane that is this many times as long as the route to that point has missed the way."""
_SHORTEST_M = 4.0
_BEYOND_SIGHT_M = 2.0
_RUN_IN_M = 3.0
"""A lane ends this far before its aim."""


@dataclass(frozen=True, slots=True)
class Dash:
    """A fast flight, as it stands in one planning cycle."""

    prowess: Prowess
    sight_m: float
    path: Array
    """From the vehicle to the lead point."""
    velocity: Array
    """The lead point's."""


def with_lane(
    field: ClearanceField, route: Array, goal: Array, least_m: float, box: tuple[Array, Array], dash: Dash
) -> Array:
    """The route with a lane as far as the sensor sees. One that winds or is steep stays as it is."""
    straight_m = np.linalg.norm(route - route[0], axis=1)
    direct = np.arange(len(route)) * SPACING_M <= _MOST_WINDING * straight_m + SPACING_M
    gentle = np.abs(route[:, 2] - route[0, 2]) <= dash.prowess.slope * straight_m
    last = int(np.flatnonzero(direct & gentle)[-1])
    length_m = min(dash.sight_m + _BEYOND_SIGHT_M, straight_m[last] - _RUN_IN_M)
    if length_m < _SHORTEST_M:
        return route
    aim = np.append(route[last, :2], goal[2] if last == len(route) - 1 else route[last, 2])
    way = quickest_way(field, dash.path, dash.velocity, aim, length_m, least_m, box, dash.prowess)
    if not len(way):
        return route
    way_m = (len(way) - 1) * STEP_M + np.linalg.norm(route[last] - way[-1])
    return route if way_m > _MOST_DETOUR * last * SPACING_M else resample(np.vstack([way, route[last:]]))

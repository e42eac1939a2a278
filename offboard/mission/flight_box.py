"""The box that the body's centre stays in."""

import numpy as np

from constraints.kernel import Array
from offboard.settings import FlightSettings

_SIDE_M = 25.0
_TOP_M = 3.0
_FLOOR_M = 0.7
"""The floor lies this far above the start, unless a waypoint is lower. It sinks as lower ground is seen."""
_UNDER_WAYPOINTS_M = 0.1


def flight_box(
    settings: FlightSettings, side_m: float = _SIDE_M, top_m: float = _TOP_M
) -> tuple[Array, Array]:
    """Its lower and upper corner: as in the limits, or else `side_m` round all and `top_m` above."""
    mission, limits = settings.mission, settings.limits
    points = np.array([mission.start, *mission.waypoints])
    low, high = points.min(axis=0) - side_m, points.max(axis=0) + side_m
    fences = np.reshape([corner for fence in (mission.fence, *mission.keep_out) for corner in fence], (-1, 2))
    low[:2] = np.minimum(low[:2], fences.min(axis=0, initial=np.inf) - side_m)
    high[:2] = np.maximum(high[:2], fences.max(axis=0, initial=-np.inf) + side_m)
    low[2] = min(mission.start[2] + _FLOOR_M, points[1:, 2].min() - _UNDER_WAYPOINTS_M)
    high[2] = max(points[:, 2].max(), mission.start[2] + settings.map.takeoff_height_m) + top_m
    return np.array(limits.box_min or low), np.array(limits.box_max or high)

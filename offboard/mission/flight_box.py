"""The box that the body's centre stays in, and the fences."""

from collections.abc import Sequence

import numpy as np
from matplotlib.path import Path as Polygon

from constraints.kernel import Array
from offboard.sensor_views import leading
from offboard.settings import FlightSettings, Mission
from offboard.table import Vector

FLOOR_M = 0.7
"""The floor lies this far above the start, unless a waypoint is lower. It sinks as lower ground is seen."""
_UNDER_WAYPOINTS_M = 0.1


def flight_box(settings: FlightSettings, goals: Sequence[Vector] = ()) -> tuple[Array, Array]:
    """Its lower and upper corner: as in the limits, or else the mission's room round it and `goals`."""
    mission, limits = settings.mission, settings.limits
    points, (side_m, top_m) = np.array([mission.start, *mission.waypoints, *goals]), mission.room_m
    low, high = points.min(axis=0) - side_m, points.max(axis=0) + side_m
    fences = np.reshape([corner for fence in mission.fences for corner in fence], (-1, 2))
    low[:2] = np.minimum(low[:2], fences.min(axis=0, initial=np.inf) - side_m)
    high[:2] = np.maximum(high[:2], fences.max(axis=0, initial=-np.inf) + side_m)
    low[2] = min(mission.start[2] + FLOOR_M, points[1:, 2].min(initial=np.inf) - _UNDER_WAYPOINTS_M)
    high[2] = max(points[:, 2].max(), mission.start[2] + settings.map.takeoff_height_m) + top_m
    return np.array(limits.box_min or low), np.array(limits.box_max or high)


def why_out_of_bounds(point: Vector, box: tuple[Array, Array], mission: Mission) -> str | None:
    """Words that follow the point's name."""
    if np.any(point < box[0]) or np.any(point > box[1]):
        return "is outside the flight box; move it, or widen limits.box_min and box_max"
    outside = mission.fence and not Polygon(mission.fence).contains_point(point[:2])
    if outside or any(Polygon(polygon).contains_point(point[:2]) for polygon in mission.keep_out):
        return "is on the wrong side of the plan's geofence; move it, or the fence"
    return None


def lowest_ground_m(settings: FlightSettings, prior_points: Array | None) -> float:
    """As far as is known. −inf with a sensor that sees in three dimensions, and so keeps off any ground."""
    if settings.has_sensor and not leading(settings.sensors).column_m:
        return -np.inf
    start_m = settings.mission.start[2]
    return start_m if prior_points is None else float(prior_points[:, 2].min(initial=start_m))

"""The column over the start that is declared clear, because the sensor cannot see it."""

import math
from collections.abc import Callable

import numpy as np

from constraints.kernel import Array
from mapping.grid import VOXEL_M
from mapping.ground.sites import GROUND_LAYER_M
from mapping.margin import Margin
from mapping.requests import Column
from offboard.errors import InputError
from offboard.mission.unseen_space import unseen_is_blocked
from offboard.sensor_views import leading, sight_of
from offboard.settings import FlightSettings

_LEAST_UPWARD_DEG = 20
LEAST_LIDAR_UPWARD_DEG = 10
"""A camera that sees less than the first turns and nods. A lidar that sees less than this is refused."""
_MOST_UPWARD_DEG = 52
_LOWEST_CLIMB_M = 0.9
"""It climbs this high even if the first waypoint is lower."""
_LEAVING_S = 10.0
"""The margin over the ground may grow by drift for this long before the vehicle has seen its way out."""
_SPARE_OVERHEAD_M = 0.22
_WIDEST_REFUSED_M = 1.4
"""A default column that is wider, for a large margin, is refused only for what stands this near."""
_GROUND_SLOPE = 0.2
_PROBE_M = 0.25


def climb_top_m(settings: FlightSettings, margin: Margin) -> float:
    """Too low a climb would wedge the vehicle between the ground and the unseen space over the column."""
    mission, lowest_m = settings.mission, _LOWEST_CLIMB_M
    if unseen_is_blocked(settings):
        lowest_m = max(lowest_m, margin.overhead_m + float(margin.stale_m(_LEAVING_S)))
    first_m = mission.waypoints[0][2] if mission.waypoints else math.inf
    first_height_m = max(first_m - mission.start[2], lowest_m)
    return mission.start[2] + min(settings.map.takeoff_height_m, first_height_m)


def column_of(settings: FlightSettings, margin: Margin) -> Column:
    """By default just wide enough for body and margin to enter the view."""
    sensor = leading(settings.sensors)
    overhead_m = margin.overhead_m
    if not unseen_is_blocked(settings):
        return Column(settings.map.clear_radius_m or margin.route_m, overhead_m)
    if sensor.traits is None:
        half_view = math.radians(min(sensor.horizontal_fov_deg, sensor.vertical_fov_deg)) / 2
        needed_m = margin.route_m / math.sin(half_view)
    else:
        # The climb sweeps the view over all that lies lower, so only the room overhead must come into it.
        upward_deg = math.degrees(sight_of(settings.sensors).up_rad)
        least_deg = LEAST_LIDAR_UPWARD_DEG if sensor.scans else _LEAST_UPWARD_DEG
        upward_rad = math.radians(min(max(upward_deg, least_deg), _MOST_UPWARD_DEG))
        needed_m = max(overhead_m / math.tan(upward_rad), margin.route_m) + VOXEL_M
    radius_m = settings.map.clear_radius_m or needed_m + math.hypot(*sensor.position[:2])
    return Column(radius_m, overhead_m + _SPARE_OVERHEAD_M)


def intruder(
    settings: FlightSettings, margin: Margin, column: Column, surface_near: Callable[[Array], Array]
) -> Array | None:
    """The point that lies deepest in the column. `surface_near` gives points of surfaces round probes."""
    start, top_m = np.array(settings.mission.start), climb_top_m(settings, margin) + column.overhead_m
    across = np.arange(-column.radius_m, column.radius_m + _PROBE_M / 2, _PROBE_M)
    heights = np.arange(GROUND_LAYER_M + _PROBE_M, top_m - start[2] + _PROBE_M / 2, _PROBE_M)
    points = surface_near(start + np.stack(np.meshgrid(across, across, heights), axis=-1).reshape(-1, 3))
    aside_m, z = np.linalg.norm(points[:, :2] - start[:2], axis=1), points[:, 2]
    inside = (
        (aside_m < column.radius_m) & (z < top_m) & (z > start[2] + GROUND_LAYER_M + _GROUND_SLOPE * aside_m)
    )
    return points[inside][aside_m[inside].argmin()] if inside.any() else None


def refuse_blocked_column(
    settings: FlightSettings, margin: Margin, surface_near: Callable[[Array], Array], shown_by: str
) -> None:
    radius_m, overhead_m = column_of(settings, margin)
    if settings.map.clear_radius_m is None:
        radius_m = min(radius_m, max(_WIDEST_REFUSED_M, margin.route_m))
    if (point := intruder(settings, margin, Column(radius_m, overhead_m), surface_near)) is not None:
        (x, y, z), top_m = point - settings.mission.start, climb_top_m(settings, margin) + overhead_m
        raise InputError(
            f"the take-off column is not clear: {shown_by} has something {math.hypot(x, y):.1f} m aside and "
            f"{z:.1f} m up, and the climb needs a radius of {radius_m:.1f} m up to "
            f"{top_m - settings.mission.start[2]:.1f} m; move the start, or lower map.takeoff_height_m or "
            "map.clear_radius_m"
        )

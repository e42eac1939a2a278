"""The column over the start that is declared clear, because the sensor cannot see it."""

import math

from mapping.grid import VOXEL_M
from mapping.margin import Margin
from offboard.settings import FlightSettings

_LEAST_UPWARD_DEG = 20
_MOST_UPWARD_DEG = 52


def clear_radius_m(settings: FlightSettings, margin: Margin) -> float:
    """By default just wide enough for body and margin to enter the view."""
    sensor, model = settings.sensor, settings.sensor.traits
    if model is None:
        half_view = math.radians(min(sensor.horizontal_fov_deg, sensor.vertical_fov_deg)) / 2
        needed_m = margin.route_m / math.sin(half_view)
    else:
        # The climb sweeps the view over all that lies lower, so only the room overhead must come into it.
        overhead_m = margin.route_m / margin.vertical_scale
        upward_deg = model.middle_deg + sensor.vertical_fov_deg / 2 - sensor.rotation_deg[1]
        upward_rad = math.radians(min(max(upward_deg, _LEAST_UPWARD_DEG), _MOST_UPWARD_DEG))
        needed_m = max(overhead_m / math.tan(upward_rad), margin.route_m) + VOXEL_M
    return settings.map.clear_radius_m or needed_m + math.hypot(*sensor.position[:2])

"""Where the sensors look, as they are mounted, and which of them the vehicle flies by."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from constraints.kernel import Array
from mapping.sensing.mount import Mount
from mapping.sensing.view import Sight
from offboard.sensor_settings import Sensor
from offboard.settings import GRAVITY

ENOUGH_RAD = math.radians(16)
"""This much view above and below the route is all that is needed."""
_STEEP_RAD = math.radians(75)
"""A camera that points up or down more steeply serves every heading."""


class _Window(NamedTuple):
    """One sensor's view from a level vehicle."""

    sight: Sight
    half_width_rad: float

    @property
    def sees_level(self) -> bool:
        return self.sight.up_rad > 0 and self.sight.down_rad > 0


def mount_of(sensor: Sensor) -> Mount:
    return Mount(sensor.position, sensor.rotation_deg, sensor.clock_offset_s)


def sees_level(sensor: Sensor) -> bool:
    """Only such a sensor can show the way."""
    return _window(sensor).sees_level


def leading(sensors: Sequence[Sensor]) -> Sensor:
    """The first that can show the way, or else the first."""
    return next(filter(sees_level, sensors), sensors[0])


def sight_of(sensors: Sequence[Sensor], gust: Array | None = None) -> Sight:
    """The leading sensor's, widened by those whose views adjoin it."""
    sight = _joined(tuple(sensors))
    if gust is None:
        return sight
    return replace(sight, lean=(-math.atan(gust[0] / GRAVITY), -math.atan(gust[1] / GRAVITY)))


@cache
def _joined(sensors: tuple[Sensor, ...]) -> Sight:
    sight, half_rad = _window(leading(sensors))
    windows = [_window(sensor) for sensor in sensors]
    if not sight.all_round:
        right_rad, left_rad = sight.bearing_rad - half_rad, sight.bearing_rad + half_rad
        for window in windows:
            turn_rad = math.remainder(window.sight.bearing_rad - sight.bearing_rad, math.tau)
            if (
                window.sees_level
                and not window.sight.all_round
                and abs(turn_rad) < half_rad + window.half_width_rad
            ):
                right_rad = min(right_rad, sight.bearing_rad + turn_rad - window.half_width_rad)
                left_rad = max(left_rad, sight.bearing_rad + turn_rad + window.half_width_rad)
        # Forward is as good as the middle of the joined view, if it is as far from the edges.
        middle_rad = min(max(0.0, right_rad + half_rad), left_rad - half_rad)
        sight = replace(sight, bearing_rad=middle_rad)
    for other, other_half_rad in windows:
        turn_rad = math.remainder(other.bearing_rad - sight.bearing_rad, math.tau)
        is_steep = abs(other.up_rad - other.down_rad) / 2 > _STEEP_RAD
        is_aligned = not (sight.all_round or other.all_round) and abs(turn_rad) < other_half_rad / 2
        if (is_steep or is_aligned) and other.up_rad >= -sight.down_rad and other.down_rad >= -sight.up_rad:
            up_rad, down_rad = max(sight.up_rad, other.up_rad), max(sight.down_rad, other.down_rad)
            sight = replace(sight, up_rad=min(up_rad, math.pi / 2), down_rad=min(down_rad, math.pi / 2))
    return sight


@cache
def _window(sensor: Sensor) -> _Window:
    ahead, left, up = mount_of(sensor).body_from_sensor.T
    wide_rad, high_rad = (
        math.radians(sensor.horizontal_fov_deg) / 2,
        math.radians(sensor.vertical_fov_deg) / 2,
    )
    bearing_rad, all_round = math.atan2(ahead[1], ahead[0]), sensor.horizontal_fov_deg == 360
    middle_rad = math.asin(np.clip(ahead[2], -1, 1))
    if (model := sensor.traits) is not None and model.scans:
        own_rad = math.copysign(1, up[2]) * math.radians(model.middle_deg)
        middle_rad += own_rad
        if (
            all_round
        ):  # The vehicle turns so that the lidar's tilt brings the middle of its view toward level.
            useful_rad = abs(own_rad) + max(high_rad - ENOUGH_RAD, 0.0)
            tilt_rad = min(math.acos(min(abs(up[2]), 1.0)), useful_rad)
            middle_rad, bearing_rad = own_rad - math.copysign(tilt_rad, own_rad), 0.0
    elif abs(left[2]) > abs(up[2]):  # A camera on its side.
        wide_rad, high_rad = high_rad, wide_rad
    x, y, z = sensor.position
    sight = Sight(
        up_rad=middle_rad + high_rad,
        down_rad=high_rad - middle_rad,
        all_round=all_round,
        bearing_rad=bearing_rad,
        ahead_m=x * math.cos(bearing_rad) + y * math.sin(bearing_rad),
        above_m=z,
    )
    return _Window(sight, wide_rad)

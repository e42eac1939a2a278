"""Which way to face so that a lidar that sees all round also sees above and below the route."""

import math

import numpy as np
from scipy.spatial.transform import Rotation

from constraints.kernel import Array
from offboard.rotations import attitude_from_axis, rotation_matrix
from offboard.sensor_settings import Sensor
from offboard.sensor_views import ENOUGH_RAD, mount_of
from offboard.settings import GRAVITY

_TURNS_RAD = np.radians(np.arange(-180, 180, 15))
_TURN_COST = 0.03
"""Radians of view that are given up to save one of turning, from the present heading or from the route's."""
_BANK_COST = 0.12
"""The same, for one of the lidar's tilt across the way, which hides the sides to which a lane may swing."""


def steady_attitude(gust: Array, yaw_rad: float) -> Array:
    """world_from_body for a vehicle that only leans into the gust."""
    up = np.append(-gust[:2], GRAVITY)
    return rotation_matrix(attitude_from_axis(up / np.linalg.norm(up), yaw_rad))


class Facing:
    """A tilted lidar looks lower ahead than behind, so turning can make up for the lean into a wind."""

    def __init__(self, sensor: Sensor, flies_lanes: bool = False) -> None:
        self._model, self._bank_cost = sensor.traits, _BANK_COST * flies_lanes
        axis = mount_of(sensor).body_from_sensor[:, 2]
        self._axes = Rotation.from_euler("z", _TURNS_RAD[:, None]).apply(axis)

    def heading_rad(
        self, bearing_rad: float, present_rad: float, gust: Array, rise_rad: float = 0.0
    ) -> float:
        """A camera simply faces `bearing_rad`. `rise_rad` is the slope of the way there."""
        if self._model is None or self._model.horizontal_fov_deg < 360:
            return bearing_rad
        leaning = steady_attitude(gust, bearing_rad)
        way = np.append(
            math.cos(rise_rad) * np.array([math.cos(bearing_rad), math.sin(bearing_rad)]), math.sin(rise_rad)
        )
        elevations = np.arcsin(np.clip(self._axes @ (way @ leaning), -1, 1))
        lowest_rad, highest_rad = self._model.elevations_rad
        room = np.minimum(np.minimum(elevations - lowest_rad, highest_rad - elevations), ENOUGH_RAD)
        turning = np.abs((bearing_rad + _TURNS_RAD - present_rad + math.pi) % math.tau - math.pi)
        bank = np.abs(self._axes @ (np.array([-math.sin(bearing_rad), math.cos(bearing_rad), 0.0]) @ leaning))
        best = np.argmax(room - self._bank_cost * bank - _TURN_COST * (np.abs(_TURNS_RAD) + turning / 2))
        return bearing_rad + float(_TURNS_RAD[best])

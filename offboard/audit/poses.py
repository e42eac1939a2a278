"""Where the sensor was at any moment of the flight, by PX4's logged states."""

import math
from typing import NamedTuple

import numpy as np

from offboard.audit.model import length, rotate
from offboard.audit.records import Array, Records
from offboard.sensor_settings import Sensor

_CLOSE_S = 0.1
"""No pose is interpolated between states that lie farther apart."""
_ANNOUNCED_TURN_RAD = math.radians(2.5)
_UNANNOUNCED_TURN_RAD = math.radians(15)
"""A little less than the jumps of the heading at which the pilot gives its map up."""


class Pose(NamedTuple):
    """The sensor's, in the mission frame. For a sweep, each part has one more dimension in front."""

    eye: Array
    axes: Array
    """Its three, as rows."""


def on_body(sensor: Sensor) -> Pose:
    """Its pose in the body's frame."""
    axes = np.eye(3)
    for axis, half_rad in zip(np.eye(3), np.radians(sensor.rotation_deg) / 2, strict=True):
        axes = rotate(np.append(math.cos(half_rad), math.sin(half_rad) * axis), axes)
    return Pose(np.array(sensor.position), axes)


class Poses:
    def __init__(self, records: Records) -> None:
        step, px4 = records.step, records.px4
        is_sound = np.isfinite(length(np.hstack([step.position, px4.attitude])))
        rows = np.flatnonzero(step.has_polytope & (px4.time_s == step.time_s) & is_sound)
        self._times_s, firsts = np.unique(step.time_s[rows], return_index=True)
        rows = rows[firsts]
        self._positions, self._attitudes = step.position[rows], px4.attitude[rows]

        heading = 2 * np.arctan2(self._attitudes[:, 3], self._attitudes[:, 0])
        jump = np.diff(heading) - px4.body_rates[rows[1:], 2] * np.diff(self._times_s)
        is_announced = np.diff(px4.reset_counter[rows]) != 0
        least = np.where(is_announced, _ANNOUNCED_TURN_RAD, _UNANNOUNCED_TURN_RAD)
        self.heading_resets_s: Array = self._times_s[1:][np.cos(jump) < np.cos(least)]

    def at(self, times_s: Array, mounted: Pose) -> Pose | None:
        """None unless states lie close round each time."""
        after = np.searchsorted(self._times_s, times_s)
        if not 0 < after.min() <= after.max() < len(self._times_s):
            return None
        span_s = self._times_s[after] - self._times_s[after - 1]
        if span_s.max() > _CLOSE_S:
            return None
        share = ((times_s - self._times_s[after - 1]) / span_s)[:, None]
        first, second = self._attitudes[after - 1], self._attitudes[after]
        attitudes = (1 - share) * first + share * second * np.sign(
            (first * second).sum(axis=1, keepdims=True)
        )
        bodies = (1 - share) * self._positions[after - 1] + share * self._positions[after]
        turned = rotate(attitudes[:, None], np.vstack([mounted.eye, mounted.axes]))
        return Pose(eye=bodies + turned[:, 0], axes=turned[:, 1:])

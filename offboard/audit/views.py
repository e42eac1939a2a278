"""How far one frame saw in each direction, so that later it can be asked about any point."""

import math
from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import NDArray

from offboard.audit.model import length
from offboard.audit.poses import Pose
from offboard.audit.records import Array, Mask
from offboard.sensor_settings import Sensor

_WIDEST_IMAGE = 160
_FARTHEST_M = 100.0
_BIN_RAD = math.radians(3)
COLUMNS = round(math.tau / _BIN_RAD)
_ROWS = COLUMNS // 2 + 1
BINS = _ROWS * COLUMNS
_COLUMN_ROUNDING_M = 0.2
"""The map rounds both a planar lidar's ray and its column to whole voxels."""


class View(ABC):
    """A small picture of ranges. The ideal sensor says nothing by its silence, and a real one may."""

    def __init__(self, sensor: Sensor, pose: Pose, ranges_m: Array) -> None:
        self._sensor, self._pose = sensor, pose
        if sensor.traits is None:
            ranges_m = np.where(ranges_m > 0, np.minimum(ranges_m, _FARTHEST_M), np.nan)
        else:
            ranges_m = np.where(ranges_m > 0, ranges_m, np.inf)
        self._ranges_m = ranges_m.astype(np.float16)

    def seen_past_m(self, points: Array) -> Array:
        """How far beyond each point it saw: +inf if nothing returned, and NaN if it did not look there."""
        return self._seen_past_m((points - self._pose.eye) @ self._pose.axes.T)

    @abstractmethod
    def _seen_past_m(self, local: Array) -> Array: ...


class ImageView(View):
    def __init__(self, sensor: Sensor, pose: Pose, depth_m: Array, pinhole: list[float]) -> None:
        self._pinhole, self._stride = pinhole, math.ceil(depth_m.shape[1] / _WIDEST_IMAGE)
        super().__init__(sensor, pose, depth_m[:: self._stride, :: self._stride])

    def _seen_past_m(self, local: Array) -> Array:
        (fx, fy, cx, cy), (x, y, z), (rows, columns) = self._pinhole, local.T, self._ranges_m.shape
        row, column = np.rint((cy - fy * z / x) / self._stride), np.rint((cx - fx * y / x) / self._stride)
        in_view = (x > 0) & (row >= 0) & (row < rows) & (column >= 0) & (column < columns)
        past_m = np.full(len(x), np.nan)
        past_m[in_view] = self._ranges_m[row[in_view].astype(int), column[in_view].astype(int)] - x[in_view]
        return past_m


class CloudView(View):
    def __init__(self, sensor: Sensor, pose: Pose, bins: NDArray[np.int64], ranges_m: Array) -> None:
        farthest_m = np.zeros(BINS, ranges_m.dtype)
        np.maximum.at(farthest_m, bins, ranges_m)
        super().__init__(sensor, pose, farthest_m)

    def _seen_past_m(self, local: Array) -> Array:
        sensor = self._sensor
        in_view: Mask | np.bool_ = np.True_
        if sensor.column_m:  # Each ray stands for an upright column, so take the point to the scan plane.
            vertical = self._pose.axes[:, 2]
            height_m = local[:, 2] / vertical[2]
            local = local - np.outer(height_m, vertical)
            in_view = np.abs(height_m) <= sensor.column_m + _COLUMN_ROUNDING_M
        elif sensor.traits is not None and sensor.traits.scans:
            elevation_deg = np.degrees(np.arcsin(local[:, 2] / length(local)))
            in_view = np.abs(elevation_deg - sensor.traits.middle_deg) <= sensor.vertical_fov_deg / 2
            in_view &= (
                np.abs(np.degrees(np.arctan2(local[:, 1], local[:, 0]))) <= sensor.horizontal_fov_deg / 2
            )
        elif sensor.traits is not None:
            half_rad = np.radians([sensor.horizontal_fov_deg, sensor.vertical_fov_deg]) / 2
            in_view = (np.abs(local[:, 1:]) <= local[:, :1] * np.tan(half_rad)).all(axis=1)
        return np.where(in_view, self._ranges_m[bins_of(local)] - length(local), np.nan)


def bins_of(local: Array) -> NDArray[np.int64]:
    """A number for each point's elevation and azimuth."""
    x, y, z = local.T
    row = np.rint(np.arctan2(z, np.sqrt(x * x + y * y)) / _BIN_RAD).astype(int) + _ROWS // 2
    return np.asarray(row * COLUMNS + np.rint(np.arctan2(y, x) / _BIN_RAD).astype(int) % COLUMNS)

"""Tells a working sensor from one that is frozen, blind, or reports open sky whatever it faces."""

import math
from collections import deque

import numpy as np

from constraints.kernel import Array
from mapping.frames import DepthImage, PointCloud
from mapping.grid import OccupancyGrid
from mapping.margin import Margin
from mapping.sensing.expectation import expected_surface, rays_over_view
from mapping.sensing.models import SensorModel
from mapping.sensing.sighting import Sighting

_SAMPLES = 4000
_SOLID_SHARE = 0.08
_NEAR_SHARE = 0.8
"""A surface is large and near if it fills the first share of the view, within the second of the range."""
_LEAST_READINGS_SHARE = 0.02
_STRAY_SHARE = 0.01
"""A real sensor that faces nothing may still return this share of its rays."""
_RAYS_A_SCAN = 20_000
_KEPT_SCANS = 20
_JUST_NOW_S = 2.0
_SUDDEN_DROP = 20.0
"""Within that time, the returns from what is in view do not fall by this factor."""
_TOO_NEAR_M = 0.5
"""Depth cameras are blind nearer than about this."""
_MOVED_M = 0.03
_TURNED_RAD = 0.01


class SensorHealth:
    def __init__(self, grid: OccupancyGrid, range_m: float, model: SensorModel | None) -> None:
        self._grid, self._range_m, self._model = grid, range_m, model
        self._last: tuple[Array, Sighting] | None = None
        self._scans: deque[Sighting] = deque(maxlen=_KEPT_SCANS)
        self._pressed_at = np.full(3, math.inf)
        self.missed: Array | None = None
        """A mapped surface that it has failed to show. Its empty frames prove nothing until it shows any."""
        self.is_pressed = False
        """A surface fills its view from within the blind range, as the ground does for a downward camera.
        Its empty frames are then sound, but show nothing."""

    def defect(self, sighting: Sighting, stands_on_m: float | None, margin: Margin) -> str | None:
        """What is wrong with this frame, if anything. A frame with a defect must not be fused.

        `stands_on_m` is the height of the ground, if the vehicle stands on it.
        """
        (ranges, weight), on_ground = self._ranges(sighting), stands_on_m is not None
        share = weight * np.count_nonzero((ranges > 0) & (ranges <= self._range_m))
        is_empty = bool(share <= (0.0 if self._model is None else _STRAY_SHARE))
        depths_m = np.empty(0) if stands_on_m is None else _depths_of_ground_m(sighting, stands_on_m)
        self.is_pressed = is_empty and self._is_too_near(sighting, depths_m)
        if self.is_pressed:
            return None
        if self._holds_no_readings(ranges):
            return "its frames hold no readings"
        if is_empty:
            if self.missed is None:
                reach_m = _NEAR_SHARE * self._range_m
                expected, point = expected_surface(self._grid, sighting, self._model, reach_m, margin)
                self.missed = point if expected > _SOLID_SHARE else self._just_seen(sighting, share)
            sees_ground = bool(np.any((depths_m > _TOO_NEAR_M) & (depths_m < _NEAR_SHARE * self._range_m)))
            return (
                "it sees nothing where something must be" if self.missed is not None or sees_ground else None
            )
        if self._last is not None and np.array_equal(ranges, self._last[0], equal_nan=True):
            before = self._last[1]
            moved = np.abs(sighting.position - before.position).max() > _MOVED_M
            if moved or np.abs(sighting.world_from_sensor - before.world_from_sensor).max() > _TURNED_RAD:
                return None if on_ground else "its picture is frozen"
        else:
            self._last = ranges, sighting
        if self._model is not None and self._model.scans and isinstance(sighting.frame, PointCloud):
            self._scans.append(sighting)
        self.missed = None
        return None

    def _is_too_near(self, sighting: Sighting, depths_of_ground_m: Array) -> bool:
        """It stays so until the sensor has moved by the blind range."""
        if len(depths_of_ground_m) and depths_of_ground_m.max() < _TOO_NEAR_M:
            self._pressed_at = sighting.position
        elif self._last is not None and isinstance(sighting.frame, DepthImage):
            ranges, before = self._last
            if np.mean((ranges > 0) & (ranges < _TOO_NEAR_M)) > _SOLID_SHARE > np.mean(ranges > _TOO_NEAR_M):
                self._pressed_at = before.position
        return math.dist(sighting.position, self._pressed_at) < _TOO_NEAR_M

    def _just_seen(self, sighting: Sighting, share: float) -> Array | None:
        """A return of a recent scan, if far more of those are well in view than this scan's `share`.

        In fast flight the map cannot tell, because it has hit the ground too few times to be sure of it.
        """
        for before in reversed(self._scans):
            assert self._model is not None and isinstance(before.frame, PointCloud)
            if sighting.frame.time_s - before.frame.time_s > _JUST_NOW_S:
                break
            ranges, weight = self._ranges(before)
            returns = before.frame.points_m[:: _stride(len(before.frame.points_m))][ranges > 0]
            points = before.position + returns @ before.world_from_sensor.T
            x, y, z = ((points - sighting.position) @ sighting.world_from_sensor).T
            now_m = np.sqrt(x * x + y * y + z * z)
            off_middle_deg = np.abs(np.degrees(np.arctan2(z, np.hypot(x, y))) - self._model.middle_deg)
            due = off_middle_deg < self._model.vertical_fov_deg / 2 - self._model.patch_deg
            due &= (now_m > self._model.blind_m) & (now_m <= _NEAR_SHARE * self._range_m)
            shrunk = np.minimum(ranges[ranges > 0][due] / now_m[due], 1.0) ** 2
            if weight * shrunk.sum() > max(_STRAY_SHARE, _SUDDEN_DROP * share):
                return np.asarray(points[due][len(shrunk) // 2], np.float64)
        return None

    def _holds_no_readings(self, ranges: Array) -> bool:
        """A real sensor says nothing of open sky either, so for it only a frame full of NaN is senseless."""
        if self._model is None:
            return int(np.count_nonzero(ranges > 0)) < max(_LEAST_READINGS_SHARE * len(ranges), 1)
        return len(ranges) > 0 and bool(np.isnan(ranges).all())

    def _ranges(self, sighting: Sighting) -> tuple[Array, float]:
        """Of an even sample of the rays, and the share of the view that each stands for."""
        frame = sighting.frame
        if isinstance(frame, DepthImage):
            depths = frame.depth_m.ravel()[:: _stride(frame.depth_m.size)].astype(np.float64)
            return depths, 1 / len(depths)
        count = len(frame.points_m)
        points = frame.points_m[:: _stride(count)].astype(np.float64)
        rays = max(count, 1 if self._model is None else _RAYS_A_SCAN)
        return np.linalg.norm(points, axis=1), _stride(count) / rays


def _depths_of_ground_m(sighting: Sighting, ground_m: float) -> Array:
    """Over a camera's view, and +inf where a ray does not come down. A lidar has none."""
    if not isinstance(sighting.frame, DepthImage):
        return np.empty(0)
    rays = rays_over_view(sighting, None)
    descents = -(rays @ sighting.world_from_sensor[2]) / rays[:, 0]
    return np.where(descents > 0, (sighting.position[2] - ground_m) / np.maximum(descents, 1e-9), np.inf)


def _stride(count: int) -> int:
    return count // _SAMPLES | 1

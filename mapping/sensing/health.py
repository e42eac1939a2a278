"""Tells a working sensor from one that is frozen, blind, or reports open sky whatever it faces."""

import numpy as np

from constraints.kernel import Array
from mapping.frames import DepthImage
from mapping.fusion import Sighting
from mapping.sensing.models import SensorModel
from mapping.sensing.view import within_view

_SAMPLES = 4000
_SOLID_SHARE = 0.05
_NEAR_SHARE = 0.8
"""A surface is large and near if it fills the first share of the view, within the second of the range."""
_LEAST_READINGS_SHARE = 0.02
_STRAY_SHARE = 0.01
"""A real sensor that faces nothing may still return this share of its rays."""
_RAYS_A_SCAN = 20_000
_MOVED_M = 0.03
_TURNED_RAD = 0.01


class SensorHealth:
    def __init__(self, range_m: float, model: SensorModel | None) -> None:
        self._range_m, self._model = range_m, model
        self._last: tuple[Array, Sighting] | None = None
        self._lost_a_surface = False

    def defect(self, sighting: Sighting, on_ground: bool) -> str | None:
        """What is wrong with this frame, if anything. A frame with a defect must not be fused."""
        ranges, weight = self._ranges(sighting)
        if self._holds_no_readings(ranges):
            return "its frames hold no readings"
        share = weight * np.count_nonzero((ranges > 0) & (ranges <= self._range_m))
        if share <= (0.0 if self._model is None else _STRAY_SHARE):
            self._lost_a_surface = self._lost_a_surface or self._must_see_a_surface(sighting)
            sees_ground = on_ground and isinstance(sighting.frame, DepthImage)
            return "it sees nothing where something must be" if self._lost_a_surface or sees_ground else None
        if self._last is not None and np.array_equal(ranges, self._last[0], equal_nan=True):
            before = self._last[1]
            moved = np.abs(sighting.position - before.position).max() > _MOVED_M
            if moved or np.abs(sighting.world_from_sensor - before.world_from_sensor).max() > _TURNED_RAD:
                return None if on_ground else "its picture is frozen"
        else:
            self._last = ranges, sighting
        self._lost_a_surface = False
        return None

    def _holds_no_readings(self, ranges: Array) -> bool:
        """A real sensor says nothing of open sky either, so for it only a frame full of NaN is senseless."""
        if self._model is None:
            return int(np.count_nonzero(ranges > 0)) < max(_LEAST_READINGS_SHARE * len(ranges), 1)
        return len(ranges) > 0 and bool(np.isnan(ranges).all())

    def _must_see_a_surface(self, sighting: Sighting) -> bool:
        """Whether a large, near surface of the last frame that showed anything lies in the present view."""
        if self._last is None:
            return False
        ranges, before = self._last
        near = (ranges > 0) & (ranges < _NEAR_SHARE * self._range_m)
        points = _points(before)[near] @ before.world_from_sensor.T + before.position
        in_view = np.logical_and(*within_view(sighting, self._model, points))
        return self._ranges(before)[1] * int(np.count_nonzero(in_view)) > _SOLID_SHARE

    def _ranges(self, sighting: Sighting) -> tuple[Array, float]:
        """Of an even sample of the rays, and the share of the view that each stands for."""
        frame = sighting.frame
        if isinstance(frame, DepthImage):
            depths = frame.depth_m.ravel()[:: _stride(frame.depth_m.size)].astype(np.float64)
            return depths, 1 / len(depths)
        points, count = _points(sighting), len(frame.points_m)
        rays = max(count, 1 if self._model is None else _RAYS_A_SCAN)
        return np.linalg.norm(points, axis=1), _stride(count) / rays


def _stride(count: int) -> int:
    return count // _SAMPLES | 1


def _points(sighting: Sighting) -> Array:
    """The same sample, in the sensor's frame."""
    frame = sighting.frame
    if not isinstance(frame, DepthImage):
        return frame.points_m[:: _stride(len(frame.points_m))].astype(np.float64)
    lens, depth = frame.pinhole, frame.depth_m
    v, u = np.divmod(np.arange(0, depth.size, _stride(depth.size)), depth.shape[1])
    rays = np.column_stack([np.ones(len(u)), (lens.cx - u) / lens.fx, (lens.cy - v) / lens.fy])
    return np.asarray(rays * np.where(np.isfinite(depth[v, u]), depth[v, u], 0.0)[:, None])

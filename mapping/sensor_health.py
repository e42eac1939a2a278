"""Tells a working sensor from one that is frozen, blind, or reports open sky whatever it faces."""

import numpy as np

from constraints.kernel import Array
from mapping.frames import DepthImage
from mapping.fusion import Sighting

_SAMPLES = 4000
_SOLID_SHARE = 0.05
_NEAR_SHARE = 0.8
"""A surface is large and near if it fills the first share of the view, within the second of the range."""
_LEAST_READINGS_SHARE = 0.02
_MOVED_M = 0.03
_TURNED_RAD = 0.01


class SensorHealth:
    def __init__(self, range_m: float) -> None:
        self._range_m = range_m
        self._last: tuple[Array, Sighting] | None = None
        self._expects_returns = False

    def defect(self, sighting: Sighting, on_ground: bool) -> str | None:
        """What is wrong with this frame, if anything. A frame with a defect must not be fused."""
        ranges = _ranges(sighting)
        returns = (ranges > 0) & (ranges <= self._range_m)
        if np.mean(ranges > 0) < _LEAST_READINGS_SHARE:
            return "its frames hold no readings"
        if not returns.any():
            sees_ground = on_ground and isinstance(sighting.frame, DepthImage)
            return "it sees nothing where something must be" if self._expects_returns or sees_ground else None
        if self._last is not None and np.array_equal(ranges, self._last[0], equal_nan=True):
            before = self._last[1]
            moved = np.abs(sighting.position - before.position).max() > _MOVED_M
            if moved or np.abs(sighting.world_from_sensor - before.world_from_sensor).max() > _TURNED_RAD:
                return None if on_ground else "its picture is frozen"
        else:
            self._last = ranges, sighting
        # A large, near surface cannot leave the view between two frames.
        self._expects_returns = bool(np.mean(returns & (ranges < _NEAR_SHARE * self._range_m)) > _SOLID_SHARE)
        return None


def _ranges(sighting: Sighting) -> Array:
    frame = sighting.frame
    if isinstance(frame, DepthImage):
        return frame.depth_m.ravel()[:: frame.depth_m.size // _SAMPLES | 1].astype(np.float64)
    points = frame.points_m[:: len(frame.points_m) // _SAMPLES + 1].astype(np.float64)
    return np.append(np.linalg.norm(points, axis=1), np.nan)

"""What a lidar's returns show of the directions in which it looks, in its own frame."""

from collections.abc import Sequence

import numpy as np

from constraints.kernel import Array
from mapping.frames import PointCloud
from offboard.preflight.returns import rays_of

LEAST_RETURNS = 20
"""Fewer in some direction may be strays."""
_NEAREST_M = 0.45
"""Beams leave a lidar a few centimetres from its origin, which bends the direction of nearer returns."""
_BIN_DEG = 0.1
_BEAMS_APART_DEG = 0.45
"""Beams that lie closer are taken for a view with no gaps."""
_THICKEST_BEAM_DEG = 1.0
_LEAST_BEAMS = 3
_STRAY_SHARE = 0.02
"""A bin with less than this share of the fullest one's returns belongs to no beam."""
_ON_BEAMS_SHARE = 0.8


class ScanPattern:
    def __init__(self, clouds: Sequence[PointCloud]) -> None:
        directions, ranges_m = map(np.concatenate, zip(*map(rays_of, clouds), strict=True))
        far_enough = ranges_m > _NEAREST_M
        x, y, z = directions[far_enough].T
        self.ranges_m: Array = ranges_m[far_enough]
        self.elevations_deg: Array = np.degrees(np.arctan2(z, np.hypot(x, y)))
        self.azimuths_deg: Array = np.degrees(np.arctan2(y, x))
        self.answered_deg: Array = np.degrees(np.arctan2(directions[:, 1], directions[:, 0]))
        """The azimuths of all returns, the nearest too."""
        self.beams_deg = _beams_deg(self.elevations_deg)
        """The elevations of the beams that met something. Empty unless it has fixed beams with gaps."""

    @property
    def is_empty(self) -> bool:
        return len(self.ranges_m) < 2 * LEAST_RETURNS

    @property
    def span_deg(self) -> tuple[float, float]:
        """Its lowest and its highest elevation."""
        rising = np.sort(self.elevations_deg)
        return float(rising[LEAST_RETURNS - 1]), float(rising[-LEAST_RETURNS])


def _beams_deg(elevations_deg: Array) -> Array:
    bins, counts = np.unique(np.round(elevations_deg / _BIN_DEG), return_counts=True)
    is_filled = counts >= _STRAY_SHARE * counts.max(initial=0)
    filled_deg = _BIN_DEG * bins[is_filled]
    starts = np.flatnonzero(np.diff(filled_deg) > _BEAMS_APART_DEG) + 1
    if len(starts) + 1 < _LEAST_BEAMS:
        return np.empty(0)
    beams = list(zip(np.split(filled_deg, starts), np.split(counts[is_filled], starts), strict=True))
    on_beams = sum(returns.sum() for beam_deg, returns in beams if np.ptp(beam_deg) <= _THICKEST_BEAM_DEG)
    if on_beams < _ON_BEAMS_SHARE * len(elevations_deg):
        return np.empty(0)
    return np.array([np.average(beam_deg, weights=returns) for beam_deg, returns in beams])

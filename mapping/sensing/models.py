"""What is known about each kind of real sensor, and so what its readings may be trusted to mean.

docs/sensors.md explains the rules that these numbers set, and docs/guarantee.md what they assume.
"""

import itertools
import math
from dataclasses import dataclass
from functools import cache
from typing import Literal

import numpy as np

from constraints.kernel import Array
from mapping.grid import Mask

SensorModelName = Literal["ideal", "d435", "mid360", "lidar"]


@dataclass(frozen=True, slots=True)
class SensorModel:
    """A sensor that reports nothing both for open space and for a surface that it failed to measure."""

    horizontal_fov_deg: float
    vertical_fov_deg: float
    middle_deg: float
    """The elevation of the middle of its view. Pitched down by as much, it sees as far below as above."""
    range_m: float
    blind_m: float
    """A surface nearer than this returns nothing."""
    precise_m: float
    """Within this, its noise is under half a voxel."""
    patch_deg: float
    """A surface in range is assumed to return something within this angle of each point of it."""
    resolution_deg: float
    """A pole that fills this angle gives returns that confirm each other."""
    frame_period_s: float
    latency_s: float
    """From a frame's capture, or the end of its scan, until it arrives."""
    scans: bool
    """It gathers a point cloud over the whole frame period."""
    beams_deg: tuple[float, ...] = ()
    """The elevations of a lidar whose beams keep theirs. Gaps between them are never scanned."""
    baseline_m: float = 0.0
    """A stereo camera's second imager sits this far to the right. What either cannot see returns nothing."""

    @property
    def elevations_rad(self) -> tuple[float, float]:
        """The lower and the upper edge of its view."""
        middle, half = math.radians(self.middle_deg), math.radians(self.vertical_fov_deg / 2)
        return middle - half, middle + half

    def scan_covers(self, x: Array, y: Array, z: Array) -> Mask:
        """Whether points in a scanning sensor's frame lie in its view."""
        (lowest_rad, highest_rad), elevation = self.elevations_rad, np.arctan2(z, np.hypot(x, y))
        is_ahead = np.abs(np.arctan2(y, x)) <= math.radians(self.horizontal_fov_deg / 2)
        return np.asarray(is_ahead & (elevation > lowest_rad) & (elevation < highest_rad))


SENSOR_MODELS: dict[str, SensorModel] = {
    "d435": SensorModel(
        horizontal_fov_deg=87.0,
        vertical_fov_deg=58.0,
        middle_deg=0.0,
        range_m=8.0,
        blind_m=0.28,
        precise_m=5.0,
        patch_deg=6.0,
        resolution_deg=0.55,
        frame_period_s=1 / 15,
        latency_s=0.06,
        scans=False,
        baseline_m=0.05,
    ),
    "mid360": SensorModel(
        horizontal_fov_deg=360.0,
        vertical_fov_deg=59.0,
        middle_deg=22.5,
        range_m=30.0,
        blind_m=0.1,
        precise_m=math.inf,
        patch_deg=6.0,
        resolution_deg=0.6,
        frame_period_s=0.1,
        latency_s=0.01,
        scans=True,
    ),
}


@cache
def lidar_model(beams_deg: tuple[float, ...], horizontal_fov_deg: float) -> SensorModel:
    """Any other lidar. `beams_deg` rise."""
    gap_deg = max(high - low for low, high in itertools.pairwise(beams_deg))
    return SensorModel(
        horizontal_fov_deg=horizontal_fov_deg,
        vertical_fov_deg=beams_deg[-1] - beams_deg[0],
        middle_deg=(beams_deg[0] + beams_deg[-1]) / 2,
        range_m=30.0,
        blind_m=0.4,
        precise_m=math.inf,
        patch_deg=6.0,
        resolution_deg=max(gap_deg, 0.6),
        frame_period_s=0.1,
        latency_s=0.01,
        scans=True,
        beams_deg=beams_deg,
    )

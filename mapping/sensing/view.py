"""What lies in a sensor's view."""

import math
from dataclasses import dataclass

import numpy as np

from constraints.kernel import Array
from mapping.frames import DepthImage
from mapping.grid import VOXEL_M, Mask
from mapping.sensing.body_mask import BodyMask
from mapping.sensing.models import SensorModel
from mapping.sensing.sighting import Sighting


@dataclass(frozen=True, slots=True)
class Sight:
    """How far above and below level the sensor sees in steady flight, when it is turned for the best."""

    up_rad: float
    down_rad: float
    all_round: bool = False
    lean: tuple[float, float] = (0.0, 0.0)
    """The body's tilt into the wind, toward east and north."""
    bearing_rad: float = 0.0
    """Where the view points, to the left of the nose. Headings in `mapping` are those of the view."""
    ahead_m: float = 0.0
    above_m: float = 0.0
    """Where the sensor sits, from the body's centre: along that bearing, and up."""

    def limit_rad(self, bearing_rad: float, sign: int) -> float:
        """Upward for a `sign` of 1, and downward for −1."""
        nose_down_rad = self.lean[0] * math.cos(bearing_rad) + self.lean[1] * math.sin(bearing_rad)
        return self.up_rad - nose_down_rad if sign > 0 else self.down_rad + nose_down_rad

    def run_m(self, level_m: Array | float) -> Array | float:
        """From the sensor to the near side of a voxel that lies so far from the body's centre, once faced."""
        return level_m - self.ahead_m - VOXEL_M / 2

    def is_tall_enough(self, lines: Array) -> Mask:
        """For the voxels at these offsets from the centre of a level body that faces them."""
        rises_rad = np.arctan2(lines[:, 2] - self.above_m, self.run_m(np.hypot(lines[:, 0], lines[:, 1])))
        return np.asarray((-self.down_rad < rises_rad) & (rises_rad < self.up_rad))


@dataclass(frozen=True, slots=True)
class View:
    """That of one frame."""

    sighting: Sighting
    model: SensorModel | None
    mask: BodyMask

    @property
    def position(self) -> Array:
        return self.sighting.position

    def covers(self, points: Array) -> tuple[Mask, Mask]:
        """For points in the world: whether the view is wide enough for each, and whether it is tall enough.

        The view of a lidar with no `model` is unknown, and is taken to hold everything.
        """
        sighting, model = self.sighting, self.model
        local = (points - sighting.position) @ sighting.world_from_sensor
        x, y, z = local.T
        frame, all_round = sighting.frame, np.ones(len(x), bool)
        if isinstance(frame, DepthImage):
            lens = frame.pinhole
            is_tall_enough = (np.abs(z) * lens.fy < x * lens.cy) & ~self.mask.hides(local)
            return np.abs(y) * lens.fx < x * lens.cx, is_tall_enough
        if model is None or not model.scans:
            return all_round, all_round
        is_ahead = np.abs(np.arctan2(y, x)) <= math.radians(model.horizontal_fov_deg / 2)
        return is_ahead, model.scan_covers(np.hypot(x, y), 0 * y, z)

"""What lies in a sensor's view."""

import math
from dataclasses import dataclass

import numpy as np

from constraints.kernel import Array
from mapping.frames import DepthImage
from mapping.fusion import Sighting
from mapping.grid import Mask
from mapping.sensing.models import SensorModel


@dataclass(frozen=True, slots=True)
class Sight:
    """How far above and below level the sensor sees in steady flight, when it is turned for the best."""

    up_rad: float
    down_rad: float
    all_round: bool = False
    lean: tuple[float, float] = (0.0, 0.0)
    """The body's tilt into the wind, toward east and north."""

    def limit_rad(self, bearing_rad: float, sign: int) -> float:
        """Upward for a `sign` of 1, and downward for −1."""
        nose_down_rad = self.lean[0] * math.cos(bearing_rad) + self.lean[1] * math.sin(bearing_rad)
        return self.up_rad - nose_down_rad if sign > 0 else self.down_rad + nose_down_rad


def within_view(sighting: Sighting, model: SensorModel | None, points: Array) -> tuple[Mask, Mask]:
    """For points in the world: whether the view is wide enough for each, and whether it is tall enough.

    The view of a lidar with no `model` is unknown, and is taken to hold everything.
    """
    x, y, z = ((points - sighting.position) @ sighting.world_from_sensor).T
    frame, all_round = sighting.frame, np.ones(len(x), bool)
    if isinstance(frame, DepthImage):
        lens = frame.pinhole
        return np.abs(y) * lens.fx < x * lens.cx, np.abs(z) * lens.fy < x * lens.cy
    if model is None or not model.scans:
        return all_round, all_round
    return all_round, model.scan_covers(x, y, z)

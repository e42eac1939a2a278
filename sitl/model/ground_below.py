"""The height of whatever the vehicle would land on. Casting a ray costs as much as 100 physics steps."""

import math
from collections.abc import Sequence

import numpy as np

from sitl.geometry.shapes import Primitive
from sitl.geometry.world import World

NEAR_M = 0.1
NEAR_STRIDE_M = 0.03
FAR_STRIDE_M = 0.3
STEP_UP_M = 0.05
"""A surface this far above the feet still counts as ground. Anything higher is an obstacle."""


class GroundBelow:
    """Casts no ray over a bare level plane, and elsewhere casts often only when about to touch."""

    def __init__(self, world: World, height_m: float, leg_height_m: float) -> None:
        self._world, self._height_m, self._leg_height_m = world, height_m, leg_height_m
        level = [
            s for s in world.shapes if isinstance(s, Primitive) and s.is_ground and s.rotation[2, 2] == 1
        ]
        self._plane_m = max((float(plane.position[2]) for plane in level), default=-math.inf)
        bounds = np.reshape([s.bounds for s in world.shapes if all(s is not p for p in level)], (-1, 2, 3))
        self._middles, self._half_sizes = bounds.mean(axis=1)[:, :2], (bounds[:, 1] - bounds[:, 0])[:, :2] / 2
        self._known_at: Sequence[float] = (0.0, 0.0, 0.0)
        self._valid_within_m = -1.0

    def height_m(self, position: Sequence[float]) -> float:
        if math.dist(position, self._known_at) <= self._valid_within_m:
            return self._height_m
        x, y, z = self._known_at = position
        feet_z = z - self._leg_height_m
        bare_m = (np.abs(self._middles - (x, y)) - self._half_sizes).max(axis=1).min(initial=math.inf)
        if bare_m > 0:
            self._height_m = self._plane_m
        else:
            # An overturned vehicle's centre lies lower than its legs are long.
            self._height_m = self._world.ground_height(x, y, max(feet_z, min(self._height_m, z)) + STEP_UP_M)
        self._valid_within_m = max(
            bare_m, NEAR_STRIDE_M if feet_z - self._height_m < NEAR_M else FAR_STRIDE_M
        )
        return self._height_m

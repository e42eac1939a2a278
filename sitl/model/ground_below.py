"""The plane of whatever the vehicle would land on. Casting a ray costs as much as 100 physics steps."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sitl.geometry.shapes import Primitive
from sitl.geometry.world import DOWN, World

NEAR_M = 0.1
NEAR_STRIDE_M = 0.03
FAR_STRIDE_M = 0.3
STEP_UP_M = 0.05
"""A surface this far above the feet still counts as ground. Anything higher is an obstacle."""
_LEAST_UPWARD = math.cos(math.radians(35))
"""A steeper surface would cut through the vehicle if it were extended, so it is taken as level."""


class Ground(NamedTuple):
    origin_z: float
    """The plane's height over the world's origin."""
    slope: tuple[float, float] = (0.0, 0.0)

    def height_m(self, x: float, y: float) -> float:
        return self.origin_z + self.slope[0] * x + self.slope[1] * y


class GroundBelow:
    """Casts no ray over a bare level plane, and elsewhere casts often only when about to touch."""

    def __init__(self, world: World, height_m: float, leg_height_m: float) -> None:
        self._world, self._ground, self._leg_height_m = world, Ground(height_m), leg_height_m
        level = [
            s for s in world.shapes if isinstance(s, Primitive) and s.is_ground and s.rotation[2, 2] == 1
        ]
        self._plane = Ground(max((float(plane.position[2]) for plane in level), default=-math.inf))
        bounds = np.reshape([s.bounds for s in world.shapes if all(s is not p for p in level)], (-1, 2, 3))
        self._middles, self._half_sizes = bounds.mean(axis=1)[:, :2], (bounds[:, 1] - bounds[:, 0])[:, :2] / 2
        self._known_at: Sequence[float] = (0.0, 0.0, 0.0)
        self._valid_within_m = -1.0

    def under(self, position: Sequence[float]) -> Ground:
        if math.dist(position, self._known_at) <= self._valid_within_m:
            return self._ground
        x, y, z = self._known_at = position
        feet_z = z - self._leg_height_m
        bare_m = (np.abs(self._middles - (x, y)) - self._half_sizes).max(axis=1).min(initial=math.inf)
        # An overturned vehicle's centre lies lower than its legs are long.
        from_z = max(feet_z, min(self._ground.height_m(x, y), z)) + STEP_UP_M
        self._ground = self._plane if bare_m > 0 else self._cast(x, y, from_z)
        near = feet_z - self._ground.height_m(x, y) < NEAR_M
        self._valid_within_m = max(bare_m, NEAR_STRIDE_M if near else FAR_STRIDE_M)
        return self._ground

    def _cast(self, x: float, y: float, from_z: float) -> Ground:
        (drop_m,), (normal,) = self._world.rays.hits(np.array([[x, y, from_z]]), DOWN)
        if abs(normal[2]) < _LEAST_UPWARD:
            return Ground(float(from_z - drop_m))
        east, north = (-normal[:2] / normal[2]).tolist()
        return Ground(float(from_z - drop_m) - east * x - north * y, (east, north))

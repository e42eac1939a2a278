"""Obstacles are solid: one that the vehicle runs into takes its speed toward it."""

import math
from collections.abc import Sequence

import numpy as np

from constraints.kernel import Array
from sitl.geometry.outline import Outline
from sitl.geometry.shapes import rotations_from_quaternions
from sitl.geometry.world import World
from sitl.referee.hull import hull_of

_RESTITUTION = 0.2
_GROUND_SHARE = 0.8
"""A surface that lies this squarely under the vehicle is the ground, which the airframe models itself."""
_BACK_S = 0.03
"""The surface's direction is taken from where the body was this long ago, since it may be inside by now."""


class Strikes:
    """Looks at the world only when the body could have reached something since it last did."""

    def __init__(self, world: World, outline: Outline) -> None:
        self._world, self._hull = world.obstacles, hull_of(outline)
        self._known_at: Sequence[float] = (0.0, 0.0, 0.0)
        self._free_m = -1.0 if self._world.shapes else math.inf

    def kick(self, motion: Sequence[float]) -> Array | None:
        """The change of velocity, if any. `motion` begins with position, velocity and attitude."""
        if math.dist(motion[:3], self._known_at) < self._free_m:
            return None
        self._known_at, tree = motion[:3], self._world.tree
        position, velocity = np.array([motion[:3]]), np.array(motion[3:6])
        self._free_m = float(tree.nearest_to_points(position).gap_m[0]) - self._hull.reach_m
        if self._free_m > 0 or not velocity.any():
            return None
        rotations = rotations_from_quaternions([motion[6:10]] * 2)
        poses = np.vstack([position, position - _BACK_S * velocity])
        nearest = tree.nearest(self._hull.whole, poses, rotations, None, 1.0)
        if nearest.gap_m[0] > 0:
            return None
        toward = nearest.offset[1] if nearest.gap_m[1] > 0 else self._world.nearest(poses[1]) - poses[1]
        toward = toward / max(float(np.linalg.norm(toward)), 1e-9)
        if toward[2] < -_GROUND_SHARE:
            return None
        return np.asarray(-(1 + _RESTITUTION) * max(float(velocity @ toward), 0.0) * toward)

"""A convex set given by half-spaces."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from constraints.kernel import Array


@dataclass(frozen=True, slots=True)
class Polytope:
    """The points x with `normals @ x <= offsets`, one row for each face."""

    normals: Array
    offsets: Array

    @staticmethod
    def box(lower: ArrayLike, upper: ArrayLike) -> "Polytope":
        """The box between two corners. An infinite bound gives no face."""
        low, high = np.broadcast_arrays(np.atleast_1d(lower).astype(float), np.asarray(upper, float))
        identity = np.eye(len(low))
        offsets = np.concatenate([high, -low])
        bounded = offsets != np.inf
        return Polytope(np.vstack([identity, -identity])[bounded], offsets[bounded])

    def slack(self, point: Array) -> Array:
        """How far inside each face the point lies, in units of that face's normal."""
        return self.offsets - self.normals @ point

    def contains(self, point: Array, tolerance: float = 0.0) -> bool:
        return bool(np.all(self.slack(point) >= -tolerance))

    def intersect(self, other: "Polytope") -> "Polytope":
        return Polytope(
            np.concatenate([self.normals, other.normals]), np.concatenate([self.offsets, other.offsets])
        )

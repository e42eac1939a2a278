"""The one model of how the vehicle stops. The shield, the planner and the speed limits all use it."""

import math
from dataclasses import dataclass

import numpy as np

from constraints.kernel import Array, kernel
from constraints.lifted_barrier import Motion
from constraints.polytope import Polytope

BRISK_M_S = 3.5
"""Up to this speed the lags spread a bend or a stop over more time than it takes, and so soften it."""


@dataclass(frozen=True, slots=True)
class Stopping:
    lookahead_s: float
    """T, of the lifted barrier."""
    delay_s: float
    """The rate loop's."""
    braking_m_s2: float
    """All that the vehicle has left in the envelope's largest gust."""

    @property
    def trailing_s(self) -> float:
        """By this time the vehicle trails its lifted point."""
        return 2 * self.lookahead_s + self.delay_s

    def path(self, motion: Motion) -> Array:
        """Three points whose hull holds the position from now on, if the last one stands still."""
        (p, v, a), lookahead_s = motion, self.lookahead_s
        return np.array([p, p + lookahead_s * v, p + 2 * lookahead_s * v + lookahead_s**2 * a])

    def can_brake(self, faces: Polytope, lifted: Array, velocity: Array) -> bool:
        """Whether each face leaves a lifted point the room to slow down to a speed that it can stop from."""
        toward = np.maximum(faces.normals @ velocity, BRISK_M_S)
        room_m = np.maximum(faces.offsets - faces.normals @ lifted, 0.0)
        return bool(np.all((toward**2 - BRISK_M_S**2) / (2 * self.braking_m_s2) <= room_m))


def distance_to_stop_m(speed_m_s: float, braking_m_s2: float, reaction_s: float) -> float:
    return reaction_s * speed_m_s + speed_m_s**2 / (2 * braking_m_s2)


@kernel
def speed_to_stop_m_s(distance_m: float, braking_m_s2: float, reaction_s: float) -> float:
    """The speed from which it stops within that distance."""
    return braking_m_s2 * (math.sqrt(reaction_s**2 + 2 * distance_m / braking_m_s2) - reaction_s)

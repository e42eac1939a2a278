"""The one model of how the vehicle stops. The shield, the planner and the speed limits all use it."""

import math
from typing import NamedTuple

import numpy as np

from constraints.kernel import Array, kernel
from constraints.lifted_barrier import Motion

BRISK_M_S = 3.5
"""Up to this speed the lags spread a bend or a stop over more time than it takes, and so soften it."""
SILENCE_S = 0.05
"""After this long with no setpoint the guardian begins to stop the vehicle, and the next one is late."""


class Stopping(NamedTuple):
    lookahead_s: float
    """T, of the lifted barrier."""
    delay_s: float
    """The rate loop's."""
    braking_m_s2: float
    """All that the vehicle has left in the envelope's largest gust."""
    swing_s: float
    """What it loses while the thrust swings from steady flight to that braking."""

    @property
    def trailing_s(self) -> float:
        """By this time the vehicle trails its lifted point."""
        return 2 * self.lookahead_s + self.delay_s

    def path(self, motion: Motion) -> Array:
        """Three points whose hull holds the position from now on, if the last one stands still."""
        (p, v, a), lookahead_s = motion, self.lookahead_s
        return np.array([p, p + lookahead_s * v, p + 2 * lookahead_s * v + lookahead_s**2 * a])


@kernel
def braking_room_m(speed_m_s: float, acceleration: float, braking_m_s2: float, swing_s: float) -> float:
    """What a stop needs before a face, given the motion toward that face.

    From a brisk speed it needs nothing but the room for its lifted point.
    """
    if speed_m_s <= BRISK_M_S:
        return -math.inf
    swing_share = max(braking_m_s2 + acceleration, 0.0) / braking_m_s2
    return distance_to_stop_m(speed_m_s, braking_m_s2, SILENCE_S + swing_share * swing_s)


@kernel
def distance_to_stop_m(speed_m_s: float, braking_m_s2: float, reaction_s: float) -> float:
    return reaction_s * speed_m_s + speed_m_s**2 / (2 * braking_m_s2)


@kernel
def speed_to_stop_m_s(distance_m: float, braking_m_s2: float, reaction_s: float) -> float:
    """The speed from which it stops within that distance."""
    return braking_m_s2 * (math.sqrt(reaction_s**2 + 2 * distance_m / braking_m_s2) - reaction_s)

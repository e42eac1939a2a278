"""When take-off ends for a client that does not say so. Gazebo's Python runs it: no project imports."""

from __future__ import annotations

import math
from collections.abc import Sequence

HEIGHT_M = 0.5
SPEED_M_S = 0.2
STEADY_S = 0.5


class FirstHover:
    def __init__(self) -> None:
        self._lowest_z = self._steady_since_s = math.inf

    def reached(self, time_s: float, z: float, velocity: Sequence[float]) -> bool:
        """Whether the vehicle has hung still, clear of where it stood, for long enough."""
        self._lowest_z = min(self._lowest_z, z)
        steady = z > self._lowest_z + HEIGHT_M and math.hypot(*velocity) < SPEED_M_S
        self._steady_since_s = min(self._steady_since_s, time_s) if steady else math.inf
        return time_s - self._steady_since_s >= STEADY_S

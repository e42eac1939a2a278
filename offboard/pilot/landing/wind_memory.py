"""Where the wind has lately blown, and so which way from a landing site the air is steadiest.

Settling in a wind carries the vehicle upwind, and goes wrong if the wind changes meanwhile.
"""

import math
from collections import deque

import numpy as np

from constraints.kernel import Array

_WINDY_M_S2 = 1.5
_PERIOD_S = 0.05
_MEMORY_S = 4.0
_NEAR_M = 1.5
_DOWNWIND_M = 0.3
_INTO_CALM_M = 0.45
_LEAST_APART_M = 0.1
"""Windy and calm places that lie closer than this differ in time, not across an edge."""


class WindMemory:
    def __init__(self) -> None:
        self._samples: deque[list[float]] = deque(maxlen=round(_MEMORY_S / _PERIOD_S))
        """Time, east and north, and the gust's east and north."""

    def feel(self, time_s: float, position: Array, gust: Array) -> None:
        if not self._samples or time_s >= self._samples[-1][0] + _PERIOD_S - 1e-6:
            self._samples.append([time_s, *position[:2].tolist(), *gust[:2].tolist()])

    def last_wind(self) -> Array | None:
        windy = (np.array(row[3:]) for row in reversed(self._samples) if math.hypot(*row[3:]) > _WINDY_M_S2)
        return next(windy, None)

    def way_to_calm(self, site: Array) -> Array | None:
        """A step from `site` away from a gust's edge, if it has crossed one nearby."""
        rows = np.reshape(self._samples, (-1, 5))
        rows = rows[np.linalg.norm(rows[:, 1:3] - site[:2], axis=1) < _NEAR_M]
        windy = np.linalg.norm(rows[:, 3:], axis=1) > _WINDY_M_S2
        if windy.all() or not windy.any():
            return None
        across = rows[~windy, 1:3].mean(axis=0) - rows[windy, 1:3].mean(axis=0)
        return None if math.hypot(*across) < _LEAST_APART_M else across * _INTO_CALM_M / math.hypot(*across)

    @staticmethod
    def way_downwind(wind: Array) -> Array:
        """A little downwind of an edge that it has not met, the air is either calm or steady."""
        return wind * _DOWNWIND_M / math.hypot(*wind)

"""Sets the time constants of the force estimate from the noise that it measures."""

import math

import numpy as np

from constraints.kernel import Array, kernel

LONGEST_FILTER_S = 0.12
_WANTED_NOISE_M_S2 = 0.15
_LEAST_NOISE_M_S2 = 0.1
_FOLLOWING_S = 0.8
"""The measure changes by a factor of e in no less than this, so a gust's own step hardly moves it."""
_NOISE_PER_MEDIAN = 1.6
"""The rms of the noise, over the median size of the part that a second filter takes out."""
_MOST_NOISE_PER_VIBRATION = 0.35
"""What white noise would leave. Anything more is turbulence, which calls for no slower estimate."""
_STEADYING_S = 0.1

# One array holds all the numbers, so that the estimator's kernel can take them along. These are its rows.
_ONCE, _TWICE, _NOISE, TIMES, _BOUNDS = range(5)
"""The times are the two filters' and the steadying's. The bounds are those of a filter, and of the noise."""


class Bandwidth:
    def __init__(self, shortest_s: float) -> None:
        self.rows = np.zeros((5, 3))
        self.rows[_NOISE] = _LEAST_NOISE_M_S2
        self.rows[TIMES, :2] = shortest_s
        self.rows[_BOUNDS, :2] = shortest_s, max(shortest_s, LONGEST_FILTER_S)

    @property
    def filters_s(self) -> tuple[float, float]:
        """Sideways and vertically."""
        level_s, vertical_s, _ = self.rows[TIMES].tolist()
        return level_s, vertical_s

    def feel_vibration(self, vibration_m_s2: float) -> None:
        self.rows[_BOUNDS, 2] = _MOST_NOISE_PER_VIBRATION * vibration_m_s2

    def resume(self, filters_s: tuple[float, float], gust: Array) -> None:
        """From the noise that would have led to these time constants."""
        level_s, vertical_s = self.rows[TIMES, :2] = filters_s
        self.rows[_NOISE] = (
            _WANTED_NOISE_M_S2 * np.array([level_s, level_s, vertical_s]) / self.rows[_BOUNDS, 0]
        )
        self.rows[_ONCE] = self.rows[_TWICE] = gust


@kernel
def follow_noise(rows: Array, residual: Array, dt_s: float) -> None:
    """Steps toward the median, on each axis, of what the quickest estimate would jitter by.

    The steadying is how much more smoothing the estimate needs before it is compared with the envelope.
    """
    shortest_s, longest_s, most_noise = rows[_BOUNDS, 0], rows[_BOUNDS, 1], rows[_BOUNDS, 2]
    blend = 1 - math.exp(-dt_s / shortest_s)
    for axis in range(3):
        rows[_ONCE, axis] += blend * (residual[axis] - rows[_ONCE, axis])
        jitter = _NOISE_PER_MEDIAN * abs(rows[_ONCE, axis] - rows[_TWICE, axis])
        rows[_TWICE, axis] += blend * (rows[_ONCE, axis] - rows[_TWICE, axis])
        step = math.copysign(dt_s / _FOLLOWING_S, jitter - rows[_NOISE, axis])
        rows[_NOISE, axis] = max(rows[_NOISE, axis] * math.exp(step), _LEAST_NOISE_M_S2)
    level = min(max(rows[_NOISE, 0], rows[_NOISE, 1]), most_noise) / _WANTED_NOISE_M_S2
    vertical = min(rows[_NOISE, 2], most_noise) / _WANTED_NOISE_M_S2
    rows[TIMES, 0] = min(shortest_s * max(level, 1.0), longest_s)
    rows[TIMES, 1] = min(shortest_s * max(vertical, 1.0), longest_s)
    rows[TIMES, 2] = _STEADYING_S * min(max(level, vertical), 1.0) ** 2

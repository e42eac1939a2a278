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

_ONCE, _TWICE, _NOISE = range(3)


class Bandwidth:
    def __init__(self, shortest_s: float) -> None:
        self._shortest_s, self._longest_s = shortest_s, max(shortest_s, LONGEST_FILTER_S)
        self._rows = np.zeros((3, 3))
        self._rows[_NOISE] = _LEAST_NOISE_M_S2
        self._most_noise_m_s2 = 0.0
        self.filters_s = shortest_s, shortest_s
        """Sideways and vertically."""
        self.steadying_s = 0.0
        """How much more smoothing the estimate needs before it is compared with the envelope."""

    def feel_vibration(self, vibration_m_s2: float) -> None:
        self._most_noise_m_s2 = _MOST_NOISE_PER_VIBRATION * vibration_m_s2

    def measure(self, residual: Array, dt_s: float) -> None:
        """`residual` is the unfiltered gust."""
        noises = _follow_noise(self._rows, residual, dt_s, self._shortest_s)
        level, vertical = (min(noise, self._most_noise_m_s2) / _WANTED_NOISE_M_S2 for noise in noises)
        self.filters_s = self._filter_s(level), self._filter_s(vertical)
        self.steadying_s = _STEADYING_S * min(max(level, vertical), 1.0) ** 2

    def _filter_s(self, excess: float) -> float:
        return min(self._shortest_s * max(excess, 1.0), self._longest_s)


@kernel
def _follow_noise(rows: Array, residual: Array, dt_s: float, filter_s: float) -> tuple[float, float]:
    """Steps toward the median, on each axis, of what an estimate with `filter_s` would jitter by."""
    blend = 1 - math.exp(-dt_s / filter_s)
    for axis in range(3):
        rows[_ONCE, axis] += blend * (residual[axis] - rows[_ONCE, axis])
        jitter = _NOISE_PER_MEDIAN * abs(rows[_ONCE, axis] - rows[_TWICE, axis])
        rows[_TWICE, axis] += blend * (rows[_ONCE, axis] - rows[_TWICE, axis])
        step = math.copysign(dt_s / _FOLLOWING_S, jitter - rows[_NOISE, axis])
        rows[_NOISE, axis] = max(rows[_NOISE, axis] * math.exp(step), _LEAST_NOISE_M_S2)
    return max(rows[_NOISE, 0], rows[_NOISE, 1]), rows[_NOISE, 2]

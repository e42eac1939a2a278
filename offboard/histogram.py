"""Quantiles of durations, in memory that does not grow with the flight."""

import math
from collections import Counter

_BINS_PER_E = 50


class Histogram:
    def __init__(self) -> None:
        self._counts: Counter[int] = Counter()

    def add(self, seconds: float) -> None:
        self._counts[round(_BINS_PER_E * math.log(max(seconds, 1e-9)))] += 1

    def quantile_ms(self, quantile: float) -> float:
        """To within 1 %. Zero if nothing was added."""
        remaining = quantile * self._counts.total()
        for level, count in sorted(self._counts.items()):
            remaining -= count
            if remaining <= 0:
                return 1e3 * math.exp(level / _BINS_PER_E)
        return 0.0

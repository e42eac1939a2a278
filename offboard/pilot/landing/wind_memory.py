"""What the wind has lately done: which way it blows, where it ends, and whether it comes in a rhythm."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from constraints.kernel import Array

WINDY_M_S2 = 1.5
_PERIOD_S = 0.05
_MEMORY_S = 12.0
_FADING_M_S3 = 0.1
_EDGE_MEMORY_S = 4.0
_NEAR_M = 1.5
_LEAST_APART_M = 0.1
"""Windy and calm places that lie closer than this differ in time, not across an edge."""
_AT_EDGE_M = 0.35
_SORTED_SHARE = 0.8
"""An edge matters if every change of wind came that near the site, and it parts that share of the samples."""
_BEFORE_CHANGE = np.array([5, 2])
_CROSSING_M = 0.008
"""The vehicle must have moved that far across the edge, between these samples before each change."""
_LIKELY_RHYTHM_S = 3.5
_SHORTEST_RHYTHM_S = 1.5
_MATCHED_S = 3.0
_MOST_MISMATCH = 0.2
_LEAST_SWING_M_S2 = 0.6
"""A wind with a rhythm swings that much, and its last seconds repeat all but that share of the swing."""
_SETTLING_S = 0.35
"""A change of wind upsets a touchdown until this long after the touch."""
_RISK_OF_STEADY_WIND = 0.25
_RISK_OF_LULL = 0.5
_NEARLY_AS_GOOD_M_S2 = 0.3


class Forecast(NamedTuple):
    good_moment: bool
    gust: Array
    """At a touchdown in such a moment."""


class WindMemory:
    def __init__(self) -> None:
        self._samples: deque[list[float]] = deque(maxlen=round(_MEMORY_S / _PERIOD_S))
        """Time, east and north, and the gust's east and north."""
        self.strongest_m_s2 = 0.0

    def feel(self, time_s: float, position: Array, gust: Array) -> bool:
        """Whether it took a new sample."""
        if self._samples and time_s < self._samples[-1][0] + _PERIOD_S - 1e-6:
            return False
        self._samples.append([time_s, *position[:2].tolist(), *gust[:2].tolist()])
        self.strongest_m_s2 = max(
            math.hypot(*gust[:2].tolist()), self.strongest_m_s2 - _FADING_M_S3 * _PERIOD_S
        )
        return True

    def axis_rad(self) -> float | None:
        """The line along which it has mostly blown, if it has. Newer samples count for more."""
        gusts = self._rows()[:, 3:] @ [1, 1j]
        weights = np.linspace(0, 1, len(gusts)) ** 2 * (np.abs(gusts) > WINDY_M_S2)
        return float(np.angle(weights @ gusts**2)) / 2 if weights.any() else None

    def way_to_calm(self, site: Array) -> Array | None:
        """The direction from `site` away from a gust's edge, if it has crossed one nearby."""
        rows = self._rows()[-round(_EDGE_MEMORY_S / _PERIOD_S) :]
        rows = rows[np.linalg.norm(rows[:, 1:3] - site[:2], axis=1) < _NEAR_M]
        windy = np.linalg.norm(rows[:, 3:], axis=1) > WINDY_M_S2
        if windy.all() or not windy.any():
            return None
        across = rows[~windy, 1:3].mean(axis=0) - rows[windy, 1:3].mean(axis=0)
        if math.hypot(*across) < _LEAST_APART_M:
            return None
        across /= math.hypot(*across)
        along_m = (rows[:, 1:3] - site[:2]) @ across
        changes = np.flatnonzero(windy[1:] != windy[:-1]) + 1
        sorted_share = np.mean((along_m < along_m[changes].mean()) == windy)
        # A wind that begins by itself pushes the vehicle only afterwards.
        before_m = np.diff(along_m[np.maximum(changes[:, None] - _BEFORE_CHANGE, 0)])[:, 0]
        crossed = np.all(np.where(windy[changes], -before_m, before_m) > _CROSSING_M)
        at_edge = crossed and np.abs(along_m[changes]).max() < _AT_EDGE_M and sorted_share > _SORTED_SHARE
        return across if at_edge else None

    def may_have_rhythm(self) -> bool:
        """It swings, but has not blown for long enough to show whether it repeats. Or it may be a lull."""
        rows = self._rows()
        if rows[-1, 0] - rows[0, 0] < _LIKELY_RHYTHM_S:
            return True
        gusts = rows[:, 3:] @ [1, 1j]
        windy = np.flatnonzero(np.abs(gusts) > WINDY_M_S2)
        young = len(windy) > 0 and rows[-1, 0] - rows[windy[0], 0] < _MATCHED_S + _LIKELY_RHYTHM_S
        return bool(young and gusts[-round(_MATCHED_S / _PERIOD_S) :].var() > _LEAST_SWING_M_S2**2)

    def forecast(self, ahead_s: float, exposed_s: float) -> Forecast | None:
        """For a touch that far ahead, if the wind has a rhythm. It is exposed for so long before."""
        if (cycle := self._cycle()) is None:
            return None
        before, after = (round(span_s / _PERIOD_S) for span_s in (exposed_s, _SETTLING_S))
        steps = np.arange(len(cycle))[:, None] + round(ahead_s / _PERIOD_S) + np.arange(-before, after + 1)
        exposed = cycle[steps % len(cycle)]
        sizes, change = np.abs(exposed), np.abs(exposed - exposed[:, :1]).max(axis=1)
        rise = (sizes - np.minimum.accumulate(sizes, axis=1)).max(axis=1)
        risk = np.maximum(rise, _RISK_OF_LULL * change) + _RISK_OF_STEADY_WIND * sizes[:, before:].max(axis=1)
        best = exposed[risk.argmin(), before]
        return Forecast(bool(risk[0] <= risk.min() + _NEARLY_AS_GOOD_M_S2), np.array([best.real, best.imag]))

    def _cycle(self) -> Array | None:
        """The samples of its last period, as complex numbers."""
        gusts, matched = self._rows()[:, 3:] @ [1, 1j], round(_MATCHED_S / _PERIOD_S)
        shortest = round(_SHORTEST_RHYTHM_S / _PERIOD_S)
        if len(gusts) < matched + shortest or (swing := gusts[-matched:].var()) < _LEAST_SWING_M_S2**2:
            return None
        earlier = np.lib.stride_tricks.sliding_window_view(gusts[:-shortest], matched)[::-1]
        mismatch = (np.abs(earlier - gusts[-matched:]) ** 2).mean(axis=1)
        return gusts[-shortest - mismatch.argmin() :] if mismatch.min() < _MOST_MISMATCH * swing else None

    def _rows(self) -> Array:
        return np.reshape(self._samples, (-1, 5))

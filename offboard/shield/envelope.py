"""Whether the declared envelope holds."""

import math
from collections import deque

import numpy as np

from constraints.kernel import Array
from offboard.settings import Envelope

_WINDOW_S = 1.5
_SLICE_S = 0.1
_SWING_S = 0.04
"""An IMU above or below the centre of mass swings sideways as a turn starts and stops, which is no gust.

Smoothing for this long lets the two cancel. PX4's x500 with its lidar has 14 mm, and feels up to 0.7 m/s².
"""


def vertical_step(envelope: Envelope) -> float:
    declared = envelope.vertical_gust_step
    return min(envelope.gust, envelope.gust_step) if declared is None else declared


class EnvelopeMonitor:
    """Compares the force estimate and PX4's accuracy with what was declared."""

    def __init__(self, envelope: Envelope) -> None:
        self._most = envelope.gust + envelope.residual
        self._most_step = envelope.gust_step + 2 * envelope.residual
        self._most_vertical_step = vertical_step(envelope) + 2 * envelope.residual
        self._worst_accuracy_m = envelope.position_accuracy_m
        self._recent: deque[tuple[float, float, float]] = deque(maxlen=round(_WINDOW_S / _SLICE_S))
        self._sampled_s = self._smoothed_s = -math.inf
        self._east = self._north = 0.0
        self._stepped_too_far = False
        self.largest_gust = 0.0
        self.held = True

    def note_breach(self) -> None:
        """For a breach that the force estimate cannot show, such as an upset touchdown."""
        self.held = False

    def holds(self, time_s: float, gust: Array, accuracy_m: float = 0.0) -> bool:
        x, y, z = self._without_swing(time_s, gust)
        size = math.hypot(x, y, z)
        if time_s - self._sampled_s >= _SLICE_S - 1e-6:
            self._sampled_s = time_s
            self._recent.append((x, y, z))
            change = np.array(self._recent) - (x, y, z)
            self._stepped_too_far = bool(
                np.hypot(change[:, 0], change[:, 1]).max() > self._most_step
                or np.abs(change[:, 2]).max() > self._most_vertical_step
            )
        self.largest_gust = max(self.largest_gust, size)
        inside = size <= self._most and not self._stepped_too_far and accuracy_m <= self._worst_accuracy_m
        self.held &= inside
        return inside

    def _without_swing(self, time_s: float, gust: Array) -> tuple[float, float, float]:
        east, north, up = gust.tolist()
        if time_s > self._smoothed_s:
            blend, self._smoothed_s = 1 - math.exp((self._smoothed_s - time_s) / _SWING_S), time_s
            self._east += blend * (east - self._east)
            self._north += blend * (north - self._north)
        return self._east, self._north, up

"""Whether the declared envelope holds."""

import math
from collections import deque

import numpy as np

from constraints.kernel import Array
from offboard.causes import Cause
from offboard.messages import State
from offboard.settings import Envelope
from offboard.shield.estimate.forces import ForceEstimator

_WINDOW_S = 1.5
_SLICE_S = 0.1
_SWING_S = 0.04
"""An IMU above or below the centre of mass swings sideways as a turn starts and stops, which is no gust.

Smoothing for this long lets the two cancel. PX4's x500 with its lidar has 14 mm, and feels up to 0.7 m/s².
"""


def vertical_step(envelope: Envelope) -> float:
    declared = envelope.vertical_gust_step
    return min(envelope.gust, envelope.gust_step) if declared is None else declared


class EnvelopeWatch:
    """Compares the force estimate and PX4's accuracy with what was declared."""

    def __init__(self, envelope: Envelope) -> None:
        self._gust, self._with_lost_thrust = GustMonitor(envelope), GustMonitor(envelope)
        self._worst_accuracy_m = envelope.position_accuracy_m

    @property
    def largest_gust(self) -> float:
        return self._gust.largest_gust

    def check(self, state: State, estimator: ForceEstimator) -> Cause:
        """Thrust that the mixer gives up is no gust. Yet the margin allows for only so much of both."""
        as_declared = self._gust.holds(state.time_s, estimator.without_loss(estimator.steady_gust))
        within_margin = self._with_lost_thrust.holds(state.time_s, estimator.steady_gust)
        causes = Cause.NONE
        if not as_declared:
            causes = Cause.GUST
        elif not within_margin:
            causes = Cause.THRUST_LOST
        if state.accuracy_m > self._worst_accuracy_m:
            causes |= Cause.POSITION_ACCURACY
        return causes


class GustMonitor:
    def __init__(self, envelope: Envelope) -> None:
        self._most = envelope.gust + envelope.residual
        self._most_step = envelope.gust_step + 2 * envelope.residual
        self._most_vertical_step = vertical_step(envelope) + 2 * envelope.residual
        self._recent: deque[tuple[float, float, float]] = deque(maxlen=round(_WINDOW_S / _SLICE_S))
        self._sampled_s = self._smoothed_s = -math.inf
        self._east = self._north = 0.0
        self._stepped_too_far = False
        self.largest_gust = self.largest_step = self.largest_vertical_step = 0.0

    def holds(self, time_s: float, gust: Array) -> bool:
        x, y, z = self._without_swing(time_s, gust)
        size = math.hypot(x, y, z)
        if time_s - self._sampled_s >= _SLICE_S - 1e-6:
            self._sampled_s = time_s
            self._recent.append((x, y, z))
            change = np.array(self._recent) - (x, y, z)
            step = float(np.hypot(change[:, 0], change[:, 1]).max())
            vertical = float(np.abs(change[:, 2]).max())
            self._stepped_too_far = step > self._most_step or vertical > self._most_vertical_step
            self.largest_step = max(self.largest_step, step)
            self.largest_vertical_step = max(self.largest_vertical_step, vertical)
        self.largest_gust = max(self.largest_gust, size)
        return size <= self._most and not self._stepped_too_far

    def _without_swing(self, time_s: float, gust: Array) -> tuple[float, float, float]:
        east, north, up = gust.tolist()
        if time_s > self._smoothed_s:
            blend, self._smoothed_s = 1 - math.exp((self._smoothed_s - time_s) / _SWING_S), time_s
            self._east += blend * (east - self._east)
            self._north += blend * (north - self._north)
        return self._east, self._north, up

"""What a flight did, as time series, and the filters that the fits share."""

import math
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from constraints.kernel import Array

Mask: TypeAlias = NDArray[np.bool_]

STEP_S = 0.005
LONGEST_GAP_S = 0.2
SETTLING_S = 0.5
"""Left out after each gap, while the model forgets its start."""
OFFBOARD_PATH_S = 0.02
"""A profile counts lag from the state that an offboard setpoint answers. Setpoints that PX4 makes for itself
skip the way out and back, for which this is the usual allowance: `Envelope.latency_s`'s default."""


@dataclass(frozen=True, slots=True)
class Series:
    time_s: Array
    values: Array
    """One row for each time."""

    def usable(self) -> "Series":
        """In columns, finite, and in order of time."""
        values = self.values[:, None] if self.values.ndim == 1 else self.values
        finite = np.isfinite(values).all(axis=1) & np.isfinite(self.time_s)
        time_s, first = np.unique(self.time_s[finite], return_index=True)
        return Series(time_s, values[finite][first])

    def where(self, kept: Mask) -> "Series":
        return Series(self.time_s[kept], self.values[kept])

    def at(self, time_s: Array) -> Array:
        return np.column_stack([np.interp(time_s, self.time_s, column) for column in self.values.T])

    def covers(self, time_s: Array, longest_gap_s: float = LONGEST_GAP_S) -> Mask:
        edges_s = np.r_[-np.inf, self.time_s, np.inf]
        return np.asarray(np.diff(edges_s)[np.searchsorted(self.time_s, time_s)] <= longest_gap_s)


@dataclass(frozen=True, slots=True)
class Samples:
    """A flight, in the air only. Quaternions are w first, both in the same frames: NED or ENU will do."""

    attitude: Series
    attitude_setpoint: Series
    thrust: Series
    """PX4's normalised command."""
    thrust_m_s2: Series
    """Specific force along the body's upward axis, m/s²."""
    unseen_delay_s: float = 0.0
    """Added to the fitted delay: OFFBOARD_PATH_S if the setpoints were stamped inside PX4."""
    velocity: Series | None = None
    """m/s, with the vertical last. Where it is known, fast flight does not count as a hover."""


def common_times(*series: Series, longest_gap_s: float = LONGEST_GAP_S) -> tuple[Array, Mask]:
    """Even times through the stretches that every series covers, and which of them count in a fit."""
    stamps_s = series[0].time_s
    cuts = np.flatnonzero(np.diff(stamps_s) > longest_gap_s) + 1
    stretches = [np.arange(part[0], part[-1], STEP_S) for part in np.split(stamps_s, cuts) if len(part)]
    time_s = np.concatenate([np.empty(0), *stretches])
    for one in series[1:]:
        time_s = time_s[one.covers(time_s, longest_gap_s)]
    starts = np.diff(time_s, prepend=-np.inf) > 2 * STEP_S
    return time_s, time_s - np.maximum.accumulate(np.where(starts, time_s, -np.inf)) > SETTLING_S


def duration_s(kept: Mask) -> float:
    """Rounded down to a tenth, so that a message never shows too short a time as enough."""
    return math.floor(int(kept.sum()) * STEP_S * 10) / 10


def lagged(values: Array, lag_s: float) -> Array:
    """A first-order lag, by the trapezoid rule, so that it adds no delay of its own."""
    from scipy.signal import lfilter

    k = STEP_S / (2 * lag_s + STEP_S)
    return np.asarray(values[0] + lfilter([k, k], [1, 2 * k - 1], values - values[0], axis=0))


def averaged(values: Array, window_s: float) -> Array:
    """A moving average, centred on each time."""
    from scipy.ndimage import uniform_filter1d

    return np.asarray(uniform_filter1d(values, round(window_s / STEP_S), axis=0))


def rms(values: Array) -> float:
    return math.sqrt(np.sum(values**2) / len(values))

"""Positions and gusts against time."""

from typing import NamedTuple

import numpy as np

from constraints.kernel import Array


class TrueTrack(NamedTuple):
    time_s: Array
    position: Array
    gust: Array
    speed_m_s: Array
    tilt_deg: Array
    delay_s: float
    """What to add to a time of the referee's to get the log's. 0 unless take-off never ended."""


def sample(times_s: Array, values: Array, at_s: Array) -> Array:
    """Rows of `values`, interpolated."""
    return np.column_stack([np.interp(at_s, times_s, column) for column in values.T])


def during(times_s: Array, values: Array, span_s: tuple[float, float]) -> Array:
    """The rows of `values` in that time, with one interpolated at each end."""
    start_s, end_s = span_s
    inside_s = times_s[(times_s > start_s) & (times_s < end_s)]
    return sample(times_s, values, np.concatenate([[start_s], inside_s, [end_s]]))

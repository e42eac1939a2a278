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

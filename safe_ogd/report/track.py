"""Positions and gusts against time."""

from typing import NamedTuple

import numpy as np

from constraints.kernel import Array


class TrueTrack(NamedTuple):
    time_s: Array
    position: Array
    gust: Array


def sample(times_s: Array, values: Array, at_s: Array) -> Array:
    """Rows of `values`, interpolated."""
    return np.column_stack([np.interp(at_s, times_s, column) for column in values.T])

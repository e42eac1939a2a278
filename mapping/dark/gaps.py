"""Gaps in level ground that reach down to the edge of the view. What hides the ground there stands nearer."""

import numpy as np

from constraints.kernel import Array, kernel
from mapping.dark.bearings import BEARINGS, LEAST_DROP_M, Bearings, point_on
from mapping.dark.lens import is_inside, seen_at
from mapping.grid import Index
from mapping.sensing.evidence import Floats
from mapping.sensing.picture import Picture

_NARROWEST, _WIDEST = 2, 60
_BESIDE = 3
"""A gap is so many bearings wide, and the ground shows within so many on each side of it."""
_LEVEL_M = 0.2
_LEAST_SPAN_M = 0.5
"""Returns are ground if they lie within the first of their bearing's lowest, and spread over the second."""


def owed_by_ground_m(picture: Picture, bearings: Bearings) -> Floats:
    """For some silent cells in each gap, the reading that the ground would give. Elsewhere +inf."""
    sighting, ground = picture.sighting, _ground(*bearings[:4])
    return _owed_m(
        picture.nearest, picture.lens, sighting.position, sighting.world_from_sensor, ground, bearings.ends
    )


@kernel
def _ground(runs_m: Array, heights_m: Array, newest: Index, earlier: Index) -> Array:
    """For each bearing its height, and where it begins and ends. NaN where none shows."""
    ground = np.full((BEARINGS, 3), np.nan)
    for bearing in range(BEARINGS):
        lowest_m, near_m, far_m, n = 0.0, np.inf, 0.0, newest[bearing]
        while n >= 0:
            lowest_m, n = min(lowest_m, heights_m[n]), earlier[n]
        n = newest[bearing]
        while n >= 0:
            if heights_m[n] < lowest_m + _LEVEL_M:
                near_m, far_m = min(near_m, runs_m[n]), max(far_m, runs_m[n])
            n = earlier[n]
        if lowest_m < -LEAST_DROP_M and far_m - near_m > _LEAST_SPAN_M:
            ground[bearing, 0], ground[bearing, 1], ground[bearing, 2] = lowest_m, near_m, far_m
    return ground


@kernel
def _ground_beside(ground: Array, bearing: int, side: int) -> Array:
    step = 1
    while step < _BESIDE and np.isnan(ground[(bearing + side * step) % BEARINGS, 0]):
        step += 1
    return np.asarray(ground[(bearing + side * step) % BEARINGS])


@kernel
def _owed_m(nearest: Floats, lens: Array, eye: Array, r: Array, ground: Array, ends: Index) -> Floats:
    owed_m = np.full(nearest.shape, np.inf, np.float32)
    for first in range(BEARINGS):
        if ends[first] >= 0 or ends[first - 1] < 0:
            continue
        width = 1
        while ends[(first + width) % BEARINGS] < 0:
            width += 1
        right, left = _ground_beside(ground, first, -1), _ground_beside(ground, first + width - 1, 1)
        if not (_NARROWEST <= width <= _WIDEST and abs(right[0] - left[0]) < 2 * _LEVEL_M):
            continue
        near_m, far_m = max(right[1], left[1]), min(right[2], left[2])
        if near_m >= far_m:
            continue
        for bearing in range(first, first + width):
            point = point_on(eye, bearing, (near_m + far_m) / 2, (right[0] + left[0]) / 2)
            v, u, reading_m = seen_at(lens, eye, r, point)
            if is_inside(nearest, v, u) and np.isnan(nearest[int(v), int(u)]):
                owed_m[int(v), int(u)] = reading_m
    return owed_m

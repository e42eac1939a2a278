"""A route is a chain of points about 0.2 m apart. This module straightens, rounds and prices one."""

import math

import numpy as np

from constraints.kernel import Array, kernel
from mapping.clearance_field import ClearanceField, Clearances, clearance_at
from mapping.grid import Index
from mapping.route_search import COMFORT_M, cost_per_metre, step_length

SPACING_M = 0.2
_LATTICE_ERROR_M = 0.05
"""Between nodes the interpolated clearance may fall this far short of the truth."""
_ESCAPE_POINTS = 4
_RELAXED_POINTS = 50
_SAMPLE_M = 0.15
_RELAXING_ROUNDS = 20
_PROBE_M = 0.1
_PUSH_SHARE = 0.1
"""A point moves by at most this share of the difference in clearance between two probes beside it."""
_KEPT_SPARE_M = 0.15
"""Straightening may use up clearance, but only down to this much above the least allowed."""


def resample(points: Array) -> Array:
    along = np.append(0.0, np.cumsum(np.linalg.norm(np.diff(points, axis=0), axis=1)))
    marks = np.linspace(0.0, along[-1], math.ceil(along[-1] / SPACING_M) + 1 if along[-1] > 0 else 2)
    return np.column_stack([np.interp(marks, along, points[:, axis]) for axis in range(3)])


def refine(field: ClearanceField, points: Array, least_m: float, box: tuple[Array, Array]) -> Array:
    """Cut corners wherever that costs no more, then round the near part and ease it off obstacles."""
    route = resample(_shortcut(field.values, field.origin, points, least_m))
    _relax(field.values, field.origin, route[:_RELAXED_POINTS], least_m, *box)
    return route


def route_cost(field: ClearanceField, route: Array, least_m: float) -> float:
    """Infinite if an obstacle has turned up on it."""
    return _cost(field.values, field.origin, route, least_m)


@kernel
def nearest_index(route: Array, point: Array, first: int, count: int) -> int:
    """The route's point nearest to `point`, among `count` from `first`."""
    least, nearest = np.inf, first
    for n in range(first, min(len(route), first + count)):
        distance = (
            (route[n, 0] - point[0]) ** 2 + (route[n, 1] - point[1]) ** 2 + (route[n, 2] - point[2]) ** 2
        )
        if distance <= least:
            least, nearest = distance, n
    return nearest


@kernel
def _cost(values: Clearances, origin: Index, route: Array, least_m: float) -> float:
    total = 0.0
    for n in range(1, len(route)):
        cost, clearance = _segment(values, origin, route[n - 1], route[n], least_m)
        if clearance < least_m - _LATTICE_ERROR_M and _ESCAPE_POINTS <= n < len(route) - 2:
            return np.inf
        total += cost
    return total


@kernel
def _segment(
    values: Clearances, origin: Index, start: Array, end: Array, least_m: float
) -> tuple[float, float]:
    """The cost of a straight line, and its least clearance."""
    dx, dy, dz = end[0] - start[0], end[1] - start[1], end[2] - start[2]
    length = step_length(dx, dy, dz)
    samples = int(length / _SAMPLE_M) + 1
    total, least = 0.0, np.inf
    for n in range(samples):
        share = (n + 0.5) / samples
        clearance = clearance_at(
            values, origin, start[0] + share * dx, start[1] + share * dy, start[2] + share * dz
        )
        total += cost_per_metre(clearance, least_m)
        least = min(least, clearance)
    return total * length / samples, least


@kernel
def _shortcut(values: Clearances, origin: Index, points: Array, least_m: float) -> Array:
    so_far = np.zeros(len(points))
    for n in range(1, len(points)):
        so_far[n] = so_far[n - 1] + _segment(values, origin, points[n - 1], points[n], least_m)[0]
    kept = points.copy()
    count, here = 1, 0
    while here < len(points) - 1:
        jump = len(points) - 1 - here
        while jump > 1:
            cost, clearance = _segment(values, origin, points[here], points[here + jump], least_m)
            if clearance >= least_m and cost <= so_far[here + jump] - so_far[here] + 1e-6:
                break
            jump = jump * 3 // 4
        here += jump
        for axis in range(3):
            kept[count, axis] = points[here, axis]
        count += 1
    return kept[:count]


@kernel
def _relax(values: Clearances, origin: Index, route: Array, least_m: float, low: Array, high: Array) -> None:
    """An elastic band: neighbours pull each point straight while obstacles push it away."""
    moved = np.empty(3)
    for _ in range(_RELAXING_ROUNDS):
        for n in range(1, len(route) - 1):
            x, y, z = route[n, 0], route[n, 1], route[n, 2]
            clearance = clearance_at(values, origin, x, y, z)
            push = _PUSH_SHARE * max(0.0, 1.0 - (clearance - least_m) / COMFORT_M)
            for axis in range(3):
                moved[axis] = 0.5 * route[n, axis] + 0.25 * (route[n - 1, axis] + route[n + 1, axis])
                if push > 0:
                    dx, dy, dz = _PROBE_M * (axis == 0), _PROBE_M * (axis == 1), _PROBE_M * (axis == 2)
                    ahead = clearance_at(values, origin, x + dx, y + dy, z + dz)
                    moved[axis] += push * (ahead - clearance_at(values, origin, x - dx, y - dy, z - dz))
                moved[axis] = min(
                    max(moved[axis], min(low[axis], route[n, axis])), max(high[axis], route[n, axis])
                )
            if clearance_at(values, origin, moved[0], moved[1], moved[2]) >= min(
                clearance, least_m + _KEPT_SPARE_M
            ):
                route[n, 0], route[n, 1], route[n, 2] = moved[0], moved[1], moved[2]

"""The way that guarded flight is likely to take: along its course, and sliding off whatever is mapped.

Nothing follows this way. It only says where the polytope should reach, and where to look.
"""

import math

import numpy as np

from constraints.kernel import Array, kernel, length
from mapping.clearance_field import ClearanceField, Clearances, clearance_at
from mapping.grid import Index
from mapping.navigator import Navigator
from mapping.requests import Request
from mapping.route import SPACING_M, resample

_STILL_M_S = 0.02
_AHEAD_S = 1.0
_SHORTEST_M = 1.2
_GAZE_BEYOND_M = 0.6
_SPARE_M = 0.05
_PROBE_M = 0.2
_PUSHES = 3
_STUCK_M = 0.02
_STEPS_FOR_EACH_POINT = 4
"""A step that slides is shorter than a free one."""


def way_and_gaze(
    navigator: Navigator, request: Request, longest_m: float
) -> tuple[Array | None, Array | None]:
    course, start = request.reach.course, request.stopping_path[-1]
    if course is None or (speed_m_s := float(np.linalg.norm(course))) < _STILL_M_S:
        return None, None
    direction, length_m = course / speed_m_s, min(max(_AHEAD_S * speed_m_s, _SHORTEST_M), longest_m)
    navigator.refresh(start, math.inf, resample(np.array([start, start + length_m * direction])))
    way = slide(navigator.field, start, direction, length_m, request.margin.route_m + _SPARE_M, navigator.box)
    return way, way[-1] + _GAZE_BEYOND_M * direction


def slide(
    field: ClearanceField,
    start: Array,
    direction: Array,
    length_m: float,
    clearance_m: float,
    box: tuple[Array, Array],
) -> Array:
    return resample(_slide(field.values, field.origin, start, direction, length_m, clearance_m, *box))


@kernel
def _slide(
    values: Clearances,
    origin: Index,
    start: Array,
    direction: Array,
    length_m: float,
    clearance_m: float,
    low: Array,
    high: Array,
) -> Array:
    points = np.empty((2 + _STEPS_FOR_EACH_POINT * int(length_m / SPACING_M), 3))
    points[0], count, along_m = start, 1, 0.0
    while count < len(points) and along_m < length_m:
        point = points[count - 1] + SPACING_M * direction
        for _ in range(_PUSHES):
            _push_out(values, origin, point, clearance_m)
        point = np.minimum(np.maximum(point, low), high)
        step_m = length(point - points[count - 1])
        if step_m < _STUCK_M:
            break
        points[count], count, along_m = point, count + 1, along_m + step_m
    return points[:count]


@kernel
def _push_out(values: Clearances, origin: Index, point: Array, clearance_m: float) -> None:
    x, y, z = point[0], point[1], point[2]
    lacking_m, away = clearance_m - clearance_at(values, origin, x, y, z), np.empty(3)
    if lacking_m <= 0:
        return
    for axis in range(3):
        dx, dy, dz = _PROBE_M * (axis == 0), _PROBE_M * (axis == 1), _PROBE_M * (axis == 2)
        ahead = clearance_at(values, origin, x + dx, y + dy, z + dz)
        away[axis] = ahead - clearance_at(values, origin, x - dx, y - dy, z - dz)
    point += away * (min(lacking_m, SPACING_M) / max(length(away), _PROBE_M))

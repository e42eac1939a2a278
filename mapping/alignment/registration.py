"""How a sensor has moved between two frames, by the frames alone: point-to-plane ICP on their patches."""

import math
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from constraints.kernel import Array, kernel
from mapping.alignment.patches import COLUMNS, ROWS, Patches, cell_of
from mapping.grid import Index

_LENIENCIES_M = (0.4, 0.2, 0.1, 0.04, 0.015, 0.0, 0.0)
"""In each round, a gap of this size is still no outlier."""
_OUTLIER_DEVIATIONS = 2.5
_LEAST_COSINE = math.cos(math.radians(30))
_APART_M = 0.2
_APART_SHARE = 0.12
"""Two patches can be one surface if they lie within this of each other."""
_NORMAL_ERROR_RAD = 0.06
_GUESS_INFORMATION = np.diag([1 / 0.3**2] * 3 + [1 / 0.15**2] * 3)
_LEAST_MATCHES = 12
_TYPICAL_RANGE_M = 3.0
_LEAST_SHARE = 0.015
"""Noisy normals seem to tell of every direction. One that has less of the information is not told at all."""


class Registration(NamedTuple):
    """The newer frame's pose in the older one's frame."""

    shift: Array
    turn: Array
    information: Array
    """Of small changes to both, shift first. It is singular where the scene is, as over bare ground."""


def register(older: Patches, newer: Patches, shift: Array, turn: Array) -> Registration | None:
    """From a guess. None if the two have too little in common."""
    for leniency_m in _LENIENCIES_M:
        information, gradient, matches = _normal_equations(*older, *newer[:3], shift, turn, leniency_m)
        if matches < _LEAST_MATCHES:
            return None
        step = np.linalg.solve(information + _GUESS_INFORMATION, -gradient)
        shift, turn = shift + step[:3], Rotation.from_rotvec(step[3:]).as_matrix() @ turn
    scales = np.repeat([1.0, _TYPICAL_RANGE_M], 3)
    sizes, directions = np.linalg.eigh(information / np.outer(scales, scales))
    sizes = np.where(sizes > _LEAST_SHARE * sizes.max(), sizes, 0.0)
    return Registration(shift, turn, (directions * sizes) @ directions.T * np.outer(scales, scales))


@kernel
def _normal_equations(
    old_centres: Array,
    old_normals: Array,
    old_variances: Array,
    of_cell: Index,
    centres: Array,
    normals: Array,
    variances: Array,
    shift: Array,
    turn: Array,
    leniency_m: float,
) -> tuple[Array, Array, float]:
    """Gaps are measured along the mean of both normals, which is right for a round trunk too."""
    information, gradient, matches = np.zeros((6, 6)), np.zeros(6), 0.0
    arm, normal, row_of = np.empty(3), np.empty(3), np.empty(6)
    for n in range(len(centres)):
        for axis in range(3):
            arm[axis] = normal[axis] = 0.0
            for part in range(3):
                arm[axis] += turn[axis, part] * centres[n, part]
                normal[axis] += turn[axis, part] * normals[n, part]
        x, y, z = arm[0] + shift[0], arm[1] + shift[1], arm[2] + shift[2]
        row, column = cell_of(x, y, z)
        best, best_m2 = -1, (_APART_M + leniency_m + _APART_SHARE * math.sqrt(x * x + y * y + z * z)) ** 2
        for v in range(max(row - 1, 0), min(row + 2, ROWS)):
            for u in range(column - 1, column + 2):
                other = of_cell[v, u % COLUMNS]
                if other >= 0:
                    centre, facing = old_centres[other], old_normals[other]
                    apart_m2 = (x - centre[0]) ** 2 + (y - centre[1]) ** 2 + (z - centre[2]) ** 2
                    cosine = normal[0] * facing[0] + normal[1] * facing[1] + normal[2] * facing[2]
                    if apart_m2 < best_m2 and cosine > _LEAST_COSINE:
                        best, best_m2 = other, apart_m2
        if best < 0:
            continue
        centre, facing = old_centres[best], old_normals[best]
        a, b, c = normal[0] + facing[0], normal[1] + facing[1], normal[2] + facing[2]
        size = math.sqrt(a * a + b * b + c * c)
        a, b, c = a / size, b / size, c / size
        gap_m = a * (x - centre[0]) + b * (y - centre[1]) + c * (z - centre[2])
        variance = variances[n] + old_variances[best] + _NORMAL_ERROR_RAD**2 * best_m2 + leniency_m**2
        trust = 1 / (1 + gap_m * gap_m / (_OUTLIER_DEVIATIONS**2 * variance))
        row_of[0], row_of[1], row_of[2] = a, b, c
        row_of[3], row_of[4], row_of[5] = (
            arm[1] * c - arm[2] * b,
            arm[2] * a - arm[0] * c,
            arm[0] * b - arm[1] * a,
        )
        matches += trust
        for i in range(6):
            gradient[i] += trust / variance * gap_m * row_of[i]
            for j in range(6):
                information[i, j] += trust / variance * row_of[i] * row_of[j]
    return information, gradient, matches

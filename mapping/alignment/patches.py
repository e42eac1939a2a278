"""Reduces a frame's returns to small flat patches, one for each cell of elevation and azimuth."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from constraints.kernel import Array, kernel
from mapping.grid import Index
from mapping.sensing.scan import angle_of

CELL_RAD = math.radians(6)
ROWS, COLUMNS = 30, 60
_LEAST_RETURNS = 10
_LEAST_SPREAD = 0.12
"""The returns' standard deviation across a cell, in every direction, as a share of its width."""
_ROUGH_M = 0.03
_ROUGH_SHARE = 0.008
"""A cell whose ranges scatter by more than this holds an edge."""
_RETURNS_A_SAMPLE = 4
"""Neighbouring pixels share their noise."""
_BIAS_M = 0.004
_BIAS_SHARE = 0.002


class Patches(NamedTuple):
    """In the sensor's frame."""

    centres: Array
    normals: Array
    variances: Array
    """Of each centre, along its normal."""
    of_cell: Index
    """Each cell's patch, or −1."""


def patches_of(hits: Array, range_m: float) -> Patches:
    return Patches(*_fit(_moments(hits, _axes()), _axes(), range_m))


@kernel
def cell_of(x: float, y: float, z: float) -> tuple[int, int]:
    row = int((angle_of(z, math.sqrt(x * x + y * y)) + math.pi / 2) / CELL_RAD)
    return min(row, ROWS - 1), int((angle_of(y, x) + math.pi) / CELL_RAD) % COLUMNS


@cache
def _axes() -> Array:
    """For each cell: through its middle, to the left, and up."""
    ahead = (np.moveaxis(np.indices((ROWS, COLUMNS)), 0, -1) + 0.5) * CELL_RAD - [math.pi / 2, math.pi]
    turns = Rotation.from_euler("yz", ahead.reshape(-1, 2) * [-1, 1])
    return np.ascontiguousarray(turns.inv().as_matrix().reshape(ROWS, COLUMNS, 3, 3))


@kernel
def _moments(hits: Array, axes: Array) -> Array:
    """Of each cell's returns: where they lie across it, as a and b, and their inverse depth w."""
    sums = np.zeros((ROWS, COLUMNS, 10))
    for x, y, z in hits:
        row, column = cell_of(x, y, z)
        cell, total = axes[row, column], sums[row, column]
        w = 1 / (cell[0, 0] * x + cell[0, 1] * y + cell[0, 2] * z)
        a, b = (cell[1, 0] * x + cell[1, 1] * y) * w, (cell[2, 0] * x + cell[2, 1] * y + cell[2, 2] * z) * w
        for place, term in enumerate((1.0, a, b, w, a * a, a * b, b * b, a * w, b * w, w * w)):
            total[place] += term
    return sums


@kernel
def _fit(sums: Array, axes: Array, range_m: float) -> tuple[Array, Array, Array, Index]:
    """A plane's inverse depth is linear across a cell. Noise lies along the rays, so that fit has no bias."""
    centres, normals = np.empty((ROWS * COLUMNS, 3)), np.empty((ROWS * COLUMNS, 3))
    variances, of_cell, count = np.empty(ROWS * COLUMNS), np.full((ROWS, COLUMNS), -1), 0
    for row in range(ROWS):
        for column in range(COLUMNS):
            total, cell = sums[row, column], axes[row, column]
            n = total[0]
            if n < _LEAST_RETURNS:
                continue
            a, b, w = total[1] / n, total[2] / n, total[3] / n
            aa, ab, bb = total[4] / n - a * a, total[5] / n - a * b, total[6] / n - b * b
            aw, bw, ww = total[7] / n - a * w, total[8] / n - b * w, total[9] / n - w * w
            area = aa * bb - ab * ab
            if area < (_LEAST_SPREAD * CELL_RAD) ** 2 * (aa + bb) or 1 / w > range_m:
                continue
            left, up = (aw * bb - bw * ab) / area, (bw * aa - aw * ab) / area
            scatter_m = math.sqrt(max(ww - left * aw - up * bw, 0.0)) / (w * w)
            if scatter_m > _ROUGH_M + _ROUGH_SHARE / w:
                continue
            ahead = w - left * a - up * b
            size = math.sqrt(ahead * ahead + left * left + up * up)
            for axis in range(3):
                centres[count, axis] = (cell[0, axis] + a * cell[1, axis] + b * cell[2, axis]) / w
                normals[count, axis] = (
                    ahead * cell[0, axis] + left * cell[1, axis] + up * cell[2, axis]
                ) / size
            noise_m = scatter_m * w / size * math.sqrt(_RETURNS_A_SAMPLE / n)
            variances[count] = noise_m**2 + (_BIAS_M + _BIAS_SHARE / w) ** 2
            of_cell[row, column], count = count, count + 1
    return centres[:count].copy(), normals[:count].copy(), variances[:count].copy(), of_cell

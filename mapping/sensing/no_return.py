"""Decides how far a direction that returned nothing may be taken as clear.

It works on a picture of nearest returns, in m: NaN where nothing returned, and 0 where the view is blocked.
"""

import math

import numpy as np

from constraints.kernel import Array, kernel
from mapping.grid import Index
from mapping.sensing.evidence import Floats

_ALMOST_BLIND = 1.5
"""A surface within this many times the blind range may well go on into it."""
DUST_RANGE_M = 5.0
"""Specks in the air scatter too little light back to answer from farther away."""
BALL_M = 0.1
"""The radius of the smallest dark thing that is looked for."""
_ONE_SURFACE = 1.4
"""Round a thing before a wall, the returns differ by less than this factor. A door shows ground beyond."""
_LEAST_THING_RAD = math.radians(3)
_AGREEING_M = 0.03
_AGREEING_SHARE = 0.06


@kernel
def tolerance_m(range_m: float) -> float:
    """Neighbouring returns that differ by less than this lie on one surface, and so confirm each other."""
    return _AGREEING_M + _AGREEING_SHARE * range_m


@kernel
def _silent_regions(nearest: Floats, wraps: bool) -> tuple[Index, Array]:
    """Each silent cell's region, or −1. For each region: its nearest and its farthest neighbouring return,
    how many cells it has, and 1 if returns enclose it. `wraps` joins the picture's left and right edges.
    """
    rows, columns = nearest.shape
    regions, queue = np.full((rows, columns), -1), np.empty(nearest.size, np.int64)
    facts, count = np.empty((nearest.size // 2 + 1, 4)), 0
    for start in range(nearest.size):
        if regions[start // columns, start % columns] >= 0 or not np.isnan(
            nearest[start // columns, start % columns]
        ):
            continue
        queue[0], size, done, nearest_m, farthest_m, enclosed = start, 1, 0, np.inf, 0.0, True
        regions[start // columns, start % columns] = count
        while done < size:
            row, column = queue[done] // columns, queue[done] % columns
            done += 1
            for down, right in ((0, 1), (0, -1), (1, 0), (-1, 0)):
                v, u = row + down, (column + right) % columns if wraps else column + right
                if not (0 <= v < rows and 0 <= u < columns) or nearest[v, u] == 0:
                    enclosed = False
                elif nearest[v, u] > 0:
                    nearest_m, farthest_m = min(nearest_m, nearest[v, u]), max(farthest_m, nearest[v, u])
                elif regions[v, u] < 0:
                    regions[v, u], queue[size] = count, v * columns + u
                    size += 1
        facts[count, 0], facts[count, 1], facts[count, 2], facts[count, 3] = (
            nearest_m,
            farthest_m,
            size,
            enclosed,
        )
        count += 1
    return regions, facts[:count]


def fill_silence(nearest: Floats, nearby: Floats, blind_m: float, cell_rad: float, wraps: bool) -> Floats:
    """How far each direction is clear.

    A silent region that returns enclose is clear at most up to the nearest of them. If they all lie on one
    surface, it may be a dark thing before that, and is clear only as far as it is too narrow to hold one.
    A region that adjoins a surface at the edge of the blind range is not clear at all. Any other is open, but
    only as far as `nearby`, the nearest return whose surface may reach that direction.
    """
    regions, facts = _silent_regions(nearest, wraps)
    nearest_m, farthest_m, cells, is_enclosed = facts.T
    radii_rad = cell_rad * np.sqrt(cells / np.pi)
    may_be_a_thing = (farthest_m < _ONE_SURFACE * nearest_m) & (radii_rad > _LEAST_THING_RAD)
    limits_m = np.where(may_be_a_thing, np.minimum(nearest_m, BALL_M / radii_rad), nearest_m)
    limits_m = np.where(nearest_m < _ALMOST_BLIND * blind_m, 0.0, np.where(is_enclosed, limits_m, np.inf))
    return np.where(
        regions < 0, nearest, np.minimum(np.append(limits_m, 0).astype(np.float32)[regions], nearby)
    )


@kernel
def least_within(nearest: Floats, patch: int, wraps: bool) -> Floats:
    """The nearest return within `patch` pixels of each, or +inf."""
    rows, columns = nearest.shape
    padded = np.full((rows, columns + 2 * patch), np.inf, np.float32)
    for row in range(rows):
        for column in range(-patch * wraps, columns + patch * wraps):
            if nearest[row, column % columns] > 0:
                padded[row, column + patch] = nearest[row, column % columns]
    across, least = np.full_like(nearest, np.inf), np.full_like(nearest, np.inf)
    for row in range(rows):
        for shift in range(2 * patch + 1):
            for column in range(columns):
                across[row, column] = min(across[row, column], padded[row, column + shift])
    for row in range(rows):
        for other in range(max(row - patch, 0), min(row + patch + 1, rows)):
            for column in range(columns):
                least[row, column] = min(least[row, column], across[other, column])
    return least

"""Reduces a depth image to blocks of pixels: the nearest return in each, as a depth and as a point."""

import math

import numpy as np

from constraints.kernel import Array, kernel
from mapping.grid import Mask
from mapping.sensing.evidence import Floats
from mapping.sensing.no_return import tolerance_m

_CONFIRMING = 2
"""Of a pixel's eight neighbours. A line one pixel wide has as many."""


@kernel
def confirmed_only(depth: Floats) -> Floats:
    """NaN in place of each return that its neighbours do not confirm, or that hangs between two surfaces."""
    rows, columns = depth.shape
    kept = np.full_like(depth, np.nan)
    for v in range(rows):
        above, below = max(v - 1, 0), min(v + 1, rows - 1)
        for u in range(columns):
            x = depth[v, u]
            if not 0 < x < np.inf:
                continue
            left, right, tolerance = max(u - 1, 0), min(u + 1, columns - 1), tolerance_m(x)
            if _between(x, depth[v, left], depth[v, right], tolerance):
                continue
            agreeing = -1
            for row in range(above, below + 1):
                for column in range(left, right + 1):
                    agreeing += abs(depth[row, column] - x) < tolerance
            if agreeing >= _CONFIRMING:
                kept[v, u] = x
    return kept


@kernel
def _between(x: float, a: float, b: float, tolerance: float) -> bool:
    return 0 < min(a, b) < x - tolerance and max(a, b) > x + tolerance


@kernel
def pool_pixels(
    depth: Floats, lens: Array, pool: int, range_m: float, body: Array, body_m: float, needs_all: bool
) -> tuple[Floats, Array, Mask]:
    """Also the blocks that show the vehicle's own body. They are clear to 0.

    With `needs_all`, so is one that lacks a pixel. Without it, a block that has no return at all is NaN.
    """
    rows, columns = depth.shape[0] // pool, depth.shape[1] // pool
    clear_to = np.zeros((rows, columns), np.float32)
    points, own = np.empty((rows * columns, 3)), np.zeros((rows, columns), np.bool_)
    count = 0
    near_body = body_m + math.sqrt(body[0] ** 2 + body[1] ** 2 + body[2] ** 2)
    for row in range(rows):
        for column in range(columns):
            nearest, at_row, at_column, blocked = np.inf, 0, 0, False
            for v in range(row * pool, (row + 1) * pool):
                for u in range(column * pool, (column + 1) * pool):
                    x = depth[v, u]
                    if not x > 0:
                        blocked |= needs_all
                    elif x < near_body and _distance_squared(x, u, v, lens, body) <= body_m**2:
                        blocked = own[row, column] = True
                    elif x < nearest:
                        nearest, at_row, at_column = x, v, u
            if not blocked:
                clear_to[row, column] = nearest if needs_all or nearest < np.inf else np.nan
            if nearest <= range_m:
                points[count, 0] = nearest
                points[count, 1] = (lens[2] - at_column) / lens[0] * nearest
                points[count, 2] = (lens[3] - at_row) / lens[1] * nearest
                count += 1
    return clear_to, points[:count], own


@kernel
def _distance_squared(x: float, u: int, v: int, lens: Array, point: Array) -> float:
    y, z = (lens[2] - u) / lens[0] * x, (lens[3] - v) / lens[1] * x
    return float((x - point[0]) ** 2 + (y - point[1]) ** 2 + (z - point[2]) ** 2)

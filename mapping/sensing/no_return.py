"""Decides how far a direction that returned nothing may be taken as clear.

It works on a picture of nearest returns, in m: NaN where nothing returned, and 0 where the view is blocked.
"""

import numpy as np

from constraints.kernel import kernel
from mapping.sensing.evidence import Floats

_ALMOST_BLIND = 1.5
"""A surface within this many times the blind range may well go on into it."""
DUST_RANGE_M = 5.0
"""Specks in the air scatter too little light back to answer from farther away."""
_AGREEING_M = 0.03
_AGREEING_SHARE = 0.06


@kernel
def tolerance_m(range_m: float) -> float:
    """Neighbouring returns that differ by less than this lie on one surface, and so confirm each other."""
    return _AGREEING_M + _AGREEING_SHARE * range_m


@kernel
def fill_silence(nearest: Floats, nearby: Floats, blind_m: float, wraps: bool) -> Floats:
    """How far each direction is clear. `wraps` joins the picture's left and right edges.

    A silent region that returns enclose is a hole in a surface, and is clear only up to the nearest of them.
    One that adjoins a surface at the edge of the blind range is not clear at all. Any other is open, but
    only as far as `nearby`, the nearest return whose surface may reach that direction.
    """
    rows, columns = nearest.shape
    clear_to, region = nearest.copy(), np.empty(nearest.size, np.int64)
    for start in range(nearest.size):
        if not np.isnan(clear_to[start // columns, start % columns]):
            continue
        region[0], size, done, rim_m, enclosed = start, 1, 0, np.inf, True
        clear_to[start // columns, start % columns] = np.inf
        while done < size:
            row, column = region[done] // columns, region[done] % columns
            done += 1
            for down, right in ((0, 1), (0, -1), (1, 0), (-1, 0)):
                v, u = row + down, (column + right) % columns if wraps else column + right
                if not (0 <= v < rows and 0 <= u < columns) or nearest[v, u] == 0:
                    enclosed = False
                elif nearest[v, u] > 0:
                    rim_m = min(rim_m, nearest[v, u])
                elif np.isnan(clear_to[v, u]):
                    clear_to[v, u], region[size] = np.inf, v * columns + u
                    size += 1
        limit_m = 0.0 if rim_m < _ALMOST_BLIND * blind_m else rim_m if enclosed else np.inf
        for index in region[:size]:
            clear_to[index // columns, index % columns] = min(
                limit_m, nearby[index // columns, index % columns]
            )
    return clear_to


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

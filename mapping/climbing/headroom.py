"""Keeps a climb under the edge of what has been seen, and a descent above it. `sign` is 1 up and −1 down."""

import math

from constraints.kernel import Array, kernel
from mapping.grid import OCCUPIED, UNKNOWN, VOXEL_M, Cells, Index, OccupancyGrid
from mapping.margin import Margin
from mapping.route import SPACING_M

_SPARE_M = 0.06
_SHAPED_POINTS = 25
_LEAST_CHANGE_M = (0.8, 0.3)
_SOUGHT_M = 0.4


def room_of(margin: Margin) -> tuple[float, float]:
    """The half axes of the ellipsoid that must have been seen: level and upright."""
    return margin.route_m + _SPARE_M / 2, margin.overhead_m + _SPARE_M


def within_sight(grid: OccupancyGrid, route: Array, margin: Margin, dip_z: float | None) -> Array:
    """The same route, but where it changes height it does so no sooner than the seen space allows.

    With `dip_z`, it may even give height away, as far as that.
    """
    count = min(len(route) - 1, _SHAPED_POINTS)
    change_m = route[count, 2] - route[0, 2]
    if abs(change_m) < _LEAST_CHANGE_M[dip_z is not None]:
        return route
    shaped, sign = route.copy(), 1 if change_m > 0 else -1
    _shape(
        grid.cells,
        grid.origin,
        shaped[:count],
        sign,
        route[0, 2] if dip_z is None else dip_z,
        *room_of(margin),
    )
    return shaped


@kernel
def headroom_m(
    cells: Cells, origin: Index, x: float, y: float, z: float, sign: int, wide_m: float, tall_m: float
) -> tuple[float, bool]:
    """How much farther the body may go from (x, y, z), and whether its own level there has been seen.

    A column that is unseen at that level will come into view on the way, so it sets no limit.
    """
    room, seen, span = _SOUGHT_M, True, int(wide_m / VOXEL_M) + 1
    i, j, k = round(x / VOXEL_M) - origin[0], round(y / VOXEL_M) - origin[1], round(z / VOXEL_M) - origin[2]
    reach = int((tall_m + _SOUGHT_M) / VOXEL_M) + 1
    if min(i, j) < span or max(i, j) + span >= len(cells) or not reach <= k < cells.shape[2] - reach:
        return room, False
    for a in range(i - span, i + span + 1):
        for b in range(j - span, j + span + 1):
            aside = (((a + origin[0]) * VOXEL_M - x) ** 2 + ((b + origin[1]) * VOXEL_M - y) ** 2) / wide_m**2
            if aside >= 1:
                continue
            for step in range(-1, reach + 1):
                value = cells[a, b, k + sign * step]
                if value >= OCCUPIED:
                    break
                if value >= UNKNOWN:
                    if step <= 0:
                        seen &= aside > 0.25
                    else:
                        gap = sign * ((k + sign * step + origin[2]) * VOXEL_M - z)
                        room = min(room, gap - tall_m * math.sqrt(1 - aside))
                    break
    return room, seen


@kernel
def ease(points: Array, sign: int) -> None:
    """Begin each dip early enough, and smooth the steps that voxels leave."""
    for n in range(len(points) - 2, 0, -1):
        points[n, 2] = sign * min(sign * points[n, 2], sign * points[n + 1, 2] + SPACING_M / 2)
    for _ in range(3):
        for n in range(1, len(points) - 1):
            between = (points[n - 1, 2] + points[n + 1, 2]) / 2
            points[n, 2] = sign * min(sign * points[n, 2], sign * between)


@kernel
def limited_m(z: float, wanted_z: float, room_m: float, sign: int, dip_z: float) -> float:
    """The next height after `z`."""
    return sign * min(sign * wanted_z, max(sign * z + room_m, min(sign * z, sign * dip_z)))


@kernel
def _shape(
    cells: Cells, origin: Index, points: Array, sign: int, dip_z: float, wide_m: float, tall_m: float
) -> None:
    shaped = False
    for n in range(1, len(points)):
        z = points[n - 1, 2]
        room, _ = headroom_m(cells, origin, points[n, 0], points[n, 1], z, sign, wide_m, tall_m)
        limited = limited_m(z, points[n, 2], room, sign, dip_z)
        shaped, points[n, 2] = shaped or limited != points[n, 2], limited
    if shaped:
        ease(points, sign)

"""How hits and misses change a voxel's count of evidence."""

import math

import numpy as np
from numpy.typing import NDArray

from constraints.kernel import Array, kernel
from mapping.grid import BLOCK, OCCUPIED, PINNED, SUSPECT, VOXEL_M, Cells, Index, OccupancyGrid

Floats = NDArray[np.float32]

HIT = 8
MOST_OCCUPIED = 16
"""A hit adds the first of these to a voxel's count of evidence, up to the second."""
MISS_RESOLVED = 4
MISS_DISTANT = 1
"""A thin obstacle can slip between distant rays, so a distant miss counts for little."""
FREE = -1
HALF_WIDTH_VOXELS = 0.7
HALF_DEPTH_VOXELS = 0.9
"""How far a voxel, turned any way, reaches from its centre: across the view and toward the eye."""


@kernel
def miss_weight(value: int, measured: bool, resolved: bool) -> int:
    """A dark surface and a far, thin one return nothing, so such a miss never clears repeated hits."""
    if not measured:
        return MISS_DISTANT if value < MOST_OCCUPIED else 0
    return MISS_RESOLVED if resolved else MISS_DISTANT


@kernel
def count_miss(cells: Cells, changed: Index, origin: Index, i: int, j: int, k: int, weight: int) -> None:
    value = cells[i, j, k]
    if value - weight >= OCCUPIED:
        cells[i, j, k] = value - weight
        return
    cells[i, j, k] = FREE
    if value >= SUSPECT:
        note_change(changed, origin, i, j, k)


def doubt_hits(grid: OccupancyGrid, points: Array) -> None:
    """The voxels of these points count as hit only once, so that silence may clear them."""
    inside = tuple(grid.indices_of(points).T)
    counts = grid.cells[inside]
    grid.cells[inside] = np.where(counts == PINNED, counts, np.minimum(counts, HIT))


def mark_hits(
    grid: OccupancyGrid,
    points: Array,
    *,
    position: Array,
    rotation: Array,
    time_s: float,
    column: int = 0,
    precise_m: float = math.inf,
    once: bool = False,
) -> None:
    """One return is enough to make a voxel occupied, however often it was seen free.

    The points are in the frame of a sensor with that position and rotation. With `once`, all the returns in a
    voxel count as one hit, since a false patch of pixels has many. Returns from beyond `precise_m` scatter
    over several voxels, so they never add up. Nor does the part of a `column` above its return quite reach
    the most, since the obstacle may end lower.
    """
    eye = position / VOXEL_M - grid.origin
    _mark_hits(
        grid.cells, grid.changed, grid.origin, grid.seen_s, time_s, eye, rotation, points, column, precise_m,
        once,
    )  # fmt: skip


@kernel
def _mark_hits(
    cells: Cells,
    changed: Index,
    origin: Index,
    seen_s: Floats,
    time_s: float,
    eye: Array,
    r: Array,
    points: Array,
    column: int,
    precise_m: float,
    once: bool,
) -> None:
    places, before = np.empty((len(points), 3), np.int64), np.zeros(len(points), np.int8)
    for n in range(len(points)):
        x, y, z = points[n, 0] / VOXEL_M, points[n, 1] / VOXEL_M, points[n, 2] / VOXEL_M
        for axis in range(3):
            places[n, axis] = math.floor(eye[axis] + r[axis, 0] * x + r[axis, 1] * y + r[axis, 2] * z + 0.5)
        i, j, k = places[n, 0], places[n, 1], places[n, 2]
        if once and 0 <= i < cells.shape[0] and 0 <= j < cells.shape[1] and 0 <= k < cells.shape[2]:
            before[n] = max(cells[i, j, k], 0)
    for n in range(len(points)):
        i, j, middle = places[n, 0], places[n, 1], places[n, 2]
        if not (0 <= i < cells.shape[0] and 0 <= j < cells.shape[1]):
            continue
        for k in range(max(0, middle - column), min(cells.shape[2], middle + column + 1)):
            most = MOST_OCCUPIED - (k > middle) if points[n, 0] < precise_m else HIT
            value = cells[i, j, k]
            if value < SUSPECT:
                note_change(changed, origin, i, j, k)
            if value < most:
                cells[i, j, k] = max(value, min((before[n] if once else max(value, 0)) + HIT, most))
            seen_s[i // BLOCK, j // BLOCK, k // BLOCK] = time_s


@kernel
def note_change(changed: Index, origin: Index, i: int, j: int, k: int) -> None:
    for axis, index in enumerate((i, j, k)):
        changed[0, axis] = min(changed[0, axis], origin[axis] + index)
        changed[1, axis] = max(changed[1, axis], origin[axis] + index)

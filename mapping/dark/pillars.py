"""The columns of voxels that stand for upright dark things.

No ray will ever return from behind their tops, which stand against the sky. So a column falls as a whole,
once rays have passed its base.
"""

import numpy as np

from constraints.kernel import Array
from mapping.grid import VOXEL_M, OccupancyGrid, voxel_of
from mapping.sensing.evidence import doubt_hits

_MOST_COLUMNS = 2000


class Pillars:
    def __init__(self, grid: OccupancyGrid) -> None:
        self._grid = grid
        self._columns: dict[tuple[int, int], tuple[int, int]] = {}
        """For each, its lowest and its highest voxel."""

    def add(self, bases: Array, tops_m: Array) -> Array:
        """Gives the points that must be marked."""
        tops, points = voxel_of(tops_m).tolist(), [np.empty((0, 3))]
        for (i, j, base), top in zip(voxel_of(bases).tolist(), tops, strict=True):
            points.append(_points(i, j, base, top))
            low, high = self._columns.pop((i, j), (base, top))
            self._columns[i, j] = min(low, base), max(high, top)
        while len(self._columns) > _MOST_COLUMNS:
            del self._columns[next(iter(self._columns))]
        return np.concatenate(points)

    def fell(self) -> None:
        bases = np.array([(*column, low) for column, (low, _) in self._columns.items()]).reshape(-1, 3)
        for i, j, _ in bases[~self._grid.is_occupied(bases * VOXEL_M)].tolist():
            doubt_hits(self._grid, _points(i, j, *self._columns.pop((i, j))))


def _points(i: int, j: int, low: int, high: int) -> Array:
    levels = np.arange(low, high + 1)
    return np.asarray(np.column_stack(np.broadcast_arrays(i, j, levels)) * VOXEL_M)

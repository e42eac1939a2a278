"""Distance to the nearest known obstacle on a 0.2 m lattice: what routes are planned on.

It reaches much farther than the grid, so that a route does not lead back into a dead end.
"""

import math

import numpy as np
from numpy.typing import NDArray

from constraints.kernel import Array, kernel
from mapping.distance_transform import lower_to_distances
from mapping.grid import VOXEL_M, Index, OccupancyGrid, no_change, overlap, scroll

Clearances = NDArray[np.uint8]

NODE_M = 2 * VOXEL_M
UNIT_M = 0.02
"""One count of a stored clearance."""
_MOST_FORBIDDEN = 256
_WIDENING_SPARE_M = 0.06

_SHAPE = np.array([448, 448, 96])
_SLACK = np.array([48, 48, 12])
_SQUARE_SCALE = 4
_FOCUS_M = 4.0
_STRIP = 24
"""A refresh with a focus covers the first round it, and catching up covers as many rows as the second."""


def _levels_round(heights_m: tuple[float, float]) -> tuple[int, int]:
    return math.floor(heights_m[0] / NODE_M) - 1, math.ceil(heights_m[1] / NODE_M) + 2


class ClearanceField:
    """90 m by 90 m by 19 m round the vehicle. Unseen space counts as open."""

    def __init__(self, far_m: float, vertical_scale: float, heights_m: tuple[float, float]) -> None:
        """Only nodes between `heights_m` are kept up to date, and none reads more than `far_m`."""
        self.cover(heights_m)
        self._vertical_scale = vertical_scale
        self._measure_up_to(far_m)
        self.values: Clearances = np.full(_SHAPE, self._far, np.uint8)
        self.origin: Index = -_SHAPE // 2
        self._forbidden: list[Index] = []
        self._owed, self._strip = no_change(), 0

    def cover(self, heights_m: tuple[float, float]) -> None:
        """Keep these heights up to date from now on."""
        self._levels = _levels_round(heights_m)

    def covers(self, heights_m: tuple[float, float]) -> bool:
        low, high = _levels_round(heights_m)
        return self._levels[0] <= low and high <= self._levels[1]

    def widen(self, far_m: float, grid: OccupancyGrid) -> None:
        """Tell distances apart up to at least `far_m` from now on."""
        if (old_far := self._far) < math.ceil(far_m / UNIT_M):
            self._measure_up_to(far_m + _WIDENING_SPARE_M)
            np.putmask(self.values, self.values == old_far, self._far)
            grid.touch_all()

    def follow(self, position: Array) -> None:
        by = np.rint(position / NODE_M).astype(np.int64) - _SHAPE // 2 - self.origin
        by[np.abs(by) <= _SLACK] = 0
        if by.any():
            scroll(self.values, by, self._far)
            self.origin = self.origin + by

    def refresh(self, grid: OccupancyGrid, focus: Array | None = None) -> None:
        """Recompute the nodes near whatever has changed in the grid.

        With `focus`, only those near these points are done. The rest are left to `catch_up` or a later call.
        """
        low, high = self._stale_nodes(grid)
        if focus is None:
            self._owed = no_change()
        else:
            low[:2] = np.maximum(low[:2], (focus[:, :2].min(axis=0) - _FOCUS_M) // NODE_M)
            high[:2] = np.minimum(high[:2], (focus[:, :2].max(axis=0) + _FOCUS_M) // NODE_M)
        self._recompute(grid, low, high)

    def catch_up(self, grid: OccupancyGrid) -> None:
        """Recompute the next strip of what a focus may have left out."""
        low, high = self._stale_nodes(grid)
        self._strip = self._strip + _STRIP if low[0] <= self._strip + _STRIP < high[0] else int(low[0])
        low[0], high[0] = self._strip, min(high[0], self._strip + _STRIP)
        self._recompute(grid, low, high)

    def forbid(self, point: Array) -> None:
        """Keep routes from a place that looks wide enough on the lattice but is not."""
        node = np.rint(point / NODE_M).astype(np.int64)
        self._forbidden = [*self._forbidden, node][-_MOST_FORBIDDEN:]
        self._nodes(node - 1, node + 2)[:] = 0

    def forget(self) -> None:
        self.values[:] = self._far
        self.allow_all()

    def allow_all(self) -> None:
        """The forbidden places open again when they are next refreshed."""
        self._forbidden = []

    def _stale_nodes(self, grid: OccupancyGrid) -> tuple[Index, Index]:
        if (changes := grid.take_changes()) is not None:
            self._owed = np.array(
                [np.minimum(self._owed[0], changes[0]), np.maximum(self._owed[1], changes[1])]
            )
        low = np.maximum(self._owed[0] - self._reach, grid.origin) // 2
        high = np.minimum(self._owed[1] + self._reach + 2, grid.origin + grid.cells.shape) // 2
        low[2], high[2] = max(low[2], self._levels[0]), min(high[2], self._levels[1])
        return low, high

    def _recompute(self, grid: OccupancyGrid, low: Index, high: Index) -> None:
        low, high = np.maximum(low, self.origin), np.minimum(high, self.origin + _SHAPE)
        if np.any(low >= high):
            return
        # Nodes near the grid's edge keep their old values if those are less: obstacles lie beyond it.
        inner_low, inner_high = grid.origin + self._reach, grid.origin + grid.cells.shape - self._reach
        self._nodes(np.maximum(low, inner_low // 2), np.minimum(high, inner_high // 2))[:] = self._far
        lower_to_distances(
            grid.cells, 2 * low - grid.origin, high - low, self._costs, self._from_square, self.values,
            low - self.origin,
        )  # fmt: skip
        for node in self._forbidden:
            self._nodes(node - 1, node + 2)[:] = 0

    def _measure_up_to(self, far_m: float) -> None:
        vertical_scale = self._vertical_scale
        self._far = math.ceil(far_m / UNIT_M)
        self._reach = 2 * math.ceil(far_m * max(1.0, 1 / vertical_scale) / NODE_M)
        steps = np.arange(self._reach + 1)
        self._costs = np.rint(_SQUARE_SCALE * np.outer([1, vertical_scale], steps) ** 2).astype(np.int16)
        squares = np.arange(_SQUARE_SCALE * self._reach**2 + 1)
        metres = np.sqrt(squares / _SQUARE_SCALE) * VOXEL_M
        self._from_square = np.minimum(np.rint(metres / UNIT_M), self._far).astype(np.uint8)
        self._from_square[-1] = self._far

    def _nodes(self, low: Index, high: Index) -> Clearances:
        return self.values[overlap(self.origin, self.values.shape, low, high)]


@kernel
def clearance_at(values: Clearances, origin: Index, x: float, y: float, z: float) -> float:
    """The clearance in metres, interpolated. Beyond the field it is that of the field's edge."""
    x = min(max(x / NODE_M - origin[0], 0.0), values.shape[0] - 1.001)
    y = min(max(y / NODE_M - origin[1], 0.0), values.shape[1] - 1.001)
    z = min(max(z / NODE_M - origin[2], 0.0), values.shape[2] - 1.001)
    i, j, k = int(x), int(y), int(z)
    total = 0.0
    for a in range(2):
        for b in range(2):
            weight = (1 - abs(x - i - a)) * (1 - abs(y - j - b))
            total += weight * (values[i + a, j + b, k] * (1 - z + k) + values[i + a, j + b, k + 1] * (z - k))
    return total * UNIT_M

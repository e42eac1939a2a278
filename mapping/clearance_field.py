"""Distance to the nearest known obstacle on a 0.2 m lattice: what routes are planned on.

It reaches much farther than the grid, so that a route does not lead back into a dead end.
"""

import math

import numpy as np
from numpy.typing import NDArray

from constraints.kernel import Array, kernel
from mapping.grid import SUSPECT, VOXEL_M, Cells, Index, OccupancyGrid, overlap, shifted

Clearances = NDArray[np.uint8]
Squares = NDArray[np.int16]

NODE_M = 2 * VOXEL_M
UNIT_M = 0.02
"""One count of a stored clearance."""
_MOST_FORBIDDEN = 256
_WIDENING_SPARE_M = 0.06

_SHAPE = np.array([448, 448, 96])
_SLACK = np.array([48, 48, 12])
_SQUARE_SCALE = 4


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
        origin = np.rint(position / NODE_M).astype(np.int64) - _SHAPE // 2
        if np.any(np.abs(origin - self.origin) > _SLACK):
            values = np.full_like(self.values, self._far)
            shifted(self.values, self.origin, origin, values)
            self.values, self.origin = values, origin

    def refresh(self, grid: OccupancyGrid) -> None:
        """Recompute the nodes near whatever has changed in the grid."""
        changes = grid.take_changes()
        if changes is None:
            return
        end = grid.origin + grid.cells.shape
        low = np.maximum(changes[0] - self._reach, grid.origin) // 2
        high = np.minimum(changes[1] + self._reach + 2, end) // 2
        low[2], high[2] = max(low[2], self._levels[0]), min(high[2], self._levels[1])
        if np.any(low >= high):
            return
        first, last = 2 * low - self._reach, 2 * high + self._reach
        last[2] += (first[2] - last[2]) % 16  # Whole vectors.
        cells, first = grid.view(first, last)
        skip, count = (2 * low - first).tolist(), (high - low).tolist()
        squares = _sweep(np.ascontiguousarray(cells).reshape(len(cells), -1), skip[0], count[0], self._reach)
        squares = _spread(squares.reshape(count[0], *cells.shape[1:]), skip[1], count[1], self._costs[0])
        levels = np.ascontiguousarray(squares.reshape(-1, cells.shape[2]).T)[None]
        counts = self._from_square.take(_spread(levels, skip[2], count[2], self._costs[1]), mode="clip")
        fresh = np.moveaxis(counts.reshape(count[2], count[0], count[1]), 0, 2)
        # Nodes near the grid's edge keep their old values if those are less: obstacles lie beyond it.
        inner_low, inner_high = (grid.origin + self._reach) // 2, (end - self._reach) // 2
        self._nodes(np.maximum(low, inner_low), np.minimum(high, inner_high))[:] = self._far
        target = self._nodes(low, high)
        np.minimum(target, fresh[overlap(low, fresh.shape, self.origin, self.origin + _SHAPE)], out=target)
        for node in self._forbidden:
            self._nodes(node - 1, node + 2)[:] = 0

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

    def _measure_up_to(self, far_m: float) -> None:
        vertical_scale = self._vertical_scale
        self._far = math.ceil(far_m / UNIT_M)
        self._reach = 2 * math.ceil(far_m * max(1.0, 1 / vertical_scale) / NODE_M)
        steps = np.arange(self._reach + 1)
        self._costs = [
            np.rint(_SQUARE_SCALE * (scale * steps) ** 2).astype(np.int16) for scale in (1, vertical_scale)
        ]
        squares = np.arange(_SQUARE_SCALE * self._reach**2 + 1)
        metres = np.sqrt(squares / _SQUARE_SCALE) * VOXEL_M
        self._from_square = np.minimum(np.rint(metres / UNIT_M), self._far).astype(np.uint8)
        self._from_square[-1] = self._far

    def _nodes(self, low: Index, high: Index) -> Clearances:
        return self.values[overlap(self.origin, self.values.shape, low, high)]


@kernel
def _sweep(cells: Cells, skip: int, count: int, reach: int) -> Squares:
    """Squared distance to the nearest obstacle along the first axis, for every second row from `skip`."""
    result = np.full((count, cells.shape[1]), _SQUARE_SCALE * reach**2, np.int16)
    for direction in (1, -1):
        run = np.full(cells.shape[1], reach, np.uint8)
        for step in range(len(cells)):
            row = step if direction > 0 else len(cells) - 1 - step
            _lengthen(run, cells[row], np.uint8(reach))
            if (row - skip) % 2 == 0 and 0 <= row - skip < 2 * count:
                _lower_to_squares(result[(row - skip) // 2], run)
    return result


@kernel
def _lengthen(run: Clearances, cells: Cells, most: np.uint8) -> None:
    for i in range(len(run)):
        run[i] = min(np.uint8(run[i] + 1), most) & np.uint8(0 if cells[i] >= SUSPECT else 255)


@kernel
def _lower_to_squares(squares: Squares, run: Clearances) -> None:
    for i in range(len(run)):
        squares[i] = min(squares[i], np.int16(_SQUARE_SCALE * np.int16(run[i]) * np.int16(run[i])))


@kernel
def _spread(squares: Squares, skip: int, count: int, costs: Squares) -> Squares:
    """A distance transform along the middle axis, for every second row."""
    blocks, rows, width = squares.shape
    result = np.full(blocks * count * width, 2**14, np.int16)
    flat = squares.ravel()
    for block in range(blocks):
        for n in range(count):
            centre, out = skip + 2 * n, np.uint64((block * count + n) * width)
            for row in range(max(0, centre - len(costs) + 1), min(rows, centre + len(costs))):
                cost, source = costs[abs(row - centre)], np.uint64((block * rows + row) * width)
                for i in range(np.uint64(width)):  # Unsigned indices let the compiler vectorise this.
                    result[out + i] = min(result[out + i], np.int16(flat[source + i] + cost))
    return result.reshape(blocks, count, width)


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

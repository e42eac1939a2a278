"""Exact squared distances from every second voxel to the nearest obstacle, up to a reach.

It goes up each column, then along y, then along x, one row at a time, so that its work stays in the cache.
"""

import numpy as np
from numpy.typing import NDArray

from constraints.kernel import kernel
from mapping.grid import Cells, Index
from mapping.sensing.octets import obstacles_in, place_of

Counts = NDArray[np.uint8]
Squares = NDArray[np.int16]

_NONE = np.int16(2**14)


@kernel
def lower_to_distances(
    cells: Cells,
    first: Index,
    shape: Index,
    costs: Squares,
    from_square: Counts,
    nodes: Counts,
    corner: Index,
) -> None:
    """Lowers `shape` of the `nodes`, from index `corner` on. The first lies on the voxel `first` of `cells`.

    `costs` holds the squares of level and of upright steps, up to a reach that is even.
    """
    reach, levels = costs.shape[1] - 1, shape[2]
    size, kept = shape[1] * levels, 2 * reach + 1
    columns = np.empty((2, (shape[1] + reach + 1) * levels), np.int16)
    rows, squares = np.full((kept, size), _NONE, np.int16), np.empty(size, np.int16)
    for n in range(2 * shape[0] + 2 * reach - 1):
        _up_columns(cells, first[0] - reach + n, first[1] - reach, first[2], levels, costs[1], columns)
        _empty(rows[n % kept])
        for step in range(reach + 1):
            before, after = (reach - step) // 2 * levels, (reach + step) // 2 * levels
            side = columns[step % 2]
            _lower(rows[n % kept], side[before : before + size], side[after : after + size], costs[0, step])
        middle = n - reach
        if middle >= reach and n % 2 == 0:
            _empty(squares)
            for step in range(reach + 1):
                _lower(squares, rows[(middle - step) % kept], rows[(middle + step) % kept], costs[0, step])
            _store(
                squares, levels, from_square, nodes[corner[0] + (middle - reach) // 2], corner[1], corner[2]
            )


@kernel
def _up_columns(
    cells: Cells, i: int, first_j: int, first_k: int, levels: int, costs: Squares, columns: Squares
) -> None:
    """The even columns of one row go to `columns[0]`, and the odd ones to `columns[1]`."""
    flat, width = columns.reshape(-1), columns.shape[1]
    _empty(flat)
    if not 0 <= i < len(cells):
        return
    row, reach = cells[i], len(costs) - 1
    octets = row.view(np.uint64)
    low, high = max(first_k - reach, 0) >> 3, min(first_k + 2 * levels + reach, row.shape[1] - 1) >> 3
    for j in range(max(first_j, 0), min(first_j + 2 * (width // levels), len(row))):
        start = ((j - first_j) & 1) * width + ((j - first_j) >> 1) * levels
        for octet in range(low, high + 1):
            found = obstacles_in(octets[np.uint64(j), np.uint64(octet)])
            # Of obstacles that stand on each other, only the ends reach farther than their own level.
            on_another, under_another = found << np.uint64(8), found >> np.uint64(8)
            while found:
                bit = found & (~found + np.uint64(1))
                found ^= bit
                height = 8 * octet + place_of(bit) - first_k
                down, up = 1 if bit & on_another else reach, 1 if bit & under_another else reach
                for level in range(max((height - down + 1) >> 1, 0), min((height + up >> 1) + 1, levels)):
                    place = np.uint64(start + level)
                    flat[place] = min(flat[place], costs[np.uint64(abs(2 * level - height))])


@kernel
def _empty(squares: Squares) -> None:
    for n in range(len(squares)):  # Assigning to a slice is not vectorised.
        squares[n] = _NONE


@kernel
def _lower(squares: Squares, before: Squares, after: Squares, cost: np.int16) -> None:
    for n in range(len(squares)):
        squares[n] = min(squares[n], np.int16(min(before[n], after[n]) + cost))


@kernel
def _store(squares: Squares, levels: int, from_square: Counts, nodes: Counts, j: int, k: int) -> None:
    last = np.uint64(len(from_square) - 1)
    for column in range(len(squares) // levels):
        source, row = np.uint64(column * levels), np.uint64(j + column)
        for level in range(np.uint64(levels)):  # Unsigned indices need no test for a negative value.
            place = np.uint64(k) + level
            nodes[row, place] = min(
                nodes[row, place], from_square[min(np.uint64(squares[source + level]), last)]
            )

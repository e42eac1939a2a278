"""A bounding volume hierarchy for rays, split by the surface area heuristic."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from constraints.kernel import Array, kernel

Indices = NDArray[np.int64]

_BINS = 12
"""A node may be split between any two of this many slices."""
_LEAF_ITEMS = 4


class BoxTree(NamedTuple):
    """Node 0 is the root. A leaf holds `counts` items from `firsts` on, counted in `order`.

    Any other node has a count of 0, and its children are the nodes `firsts` and `firsts + 1`.
    """

    boxes: Array
    """Each node's lower and upper corner, (N, 2, 3)."""
    firsts: Indices
    counts: Indices
    order: Indices
    depth: int


def box_tree(item_boxes: Array) -> BoxTree:
    """From the items' lower and upper corners, (N, 2, 3). With no items, the root's box is empty."""
    count = len(item_boxes)
    boxes = np.empty((2 * count + 1, 2, 3))
    firsts, counts, depths = np.zeros((3, len(boxes)), np.int64)
    counts[0] = count
    order = np.arange(count)
    nodes = _grow(np.array(item_boxes, np.float64, order="C"), order, boxes, firsts, counts, depths)
    return BoxTree(
        boxes=boxes[:nodes].copy(),
        firsts=firsts[:nodes].copy(),
        counts=counts[:nodes].copy(),
        order=order,
        depth=int(depths[nodes - 1]),
    )


@kernel
def _empty(boxes: Array, index: int) -> None:
    for axis in range(3):
        boxes[index, 0, axis], boxes[index, 1, axis] = math.inf, -math.inf


@kernel
def _widen(boxes: Array, index: int, others: Array, other: int) -> None:
    for axis in range(3):
        boxes[index, 0, axis] = min(boxes[index, 0, axis], others[other, 0, axis])
        boxes[index, 1, axis] = max(boxes[index, 1, axis], others[other, 1, axis])


@kernel
def _half_area(boxes: Array, index: int) -> float:
    x = boxes[index, 1, 0] - boxes[index, 0, 0]
    y = boxes[index, 1, 1] - boxes[index, 0, 1]
    z = boxes[index, 1, 2] - boxes[index, 0, 2]
    return float(x * y + y * z + z * x)


@kernel
def _sort_into_bins(items: Array, bins: Indices) -> bool:
    """By their centres, along the axis on which those spread most. False if all have the same centre."""
    axis, start, spread = 0, 0.0, 0.0
    for other in range(3):
        low, high = math.inf, -math.inf
        for item in range(len(items)):
            centre = (items[item, 0, other] + items[item, 1, other]) / 2
            low, high = min(low, centre), max(high, centre)
        if high - low > spread:
            axis, start, spread = other, low, high - low
    if spread == 0.0:
        return False
    for item in range(len(items)):
        centre = (items[item, 0, axis] + items[item, 1, axis]) / 2
        bins[item] = min(int((centre - start) / spread * _BINS), _BINS - 1)
    return True


@kernel
def _cheapest_cut(items: Array, bins: Indices) -> int:
    """The first bin of the upper child. A child costs its area, the chance of a visit, times its items."""
    boxes, counts, costs = np.empty((_BINS + 2, 2, 3)), np.empty(_BINS), np.empty(_BINS)
    lower, upper = _BINS, _BINS + 1
    for index in range(_BINS + 2):
        _empty(boxes, index)
    for index in range(_BINS):
        counts[index] = 0.0
    for item in range(len(items)):
        _widen(boxes, bins[item], items, item)
        counts[bins[item]] += 1.0
    held = 0.0
    for cut in range(1, _BINS):
        _widen(boxes, lower, boxes, cut - 1)
        held += counts[cut - 1]
        costs[cut] = held * _half_area(boxes, lower)
    best, held = _BINS - 1, 0.0
    for cut in range(_BINS - 1, 0, -1):
        _widen(boxes, upper, boxes, cut)
        held += counts[cut]
        costs[cut] += held * _half_area(boxes, upper)
        if costs[cut] < costs[best]:
            best = cut
    return best


@kernel
def _split(items: Array, order: Indices, bins: Indices) -> int:
    """Move the lower child's items to the front, and count them. Neither child is empty."""
    if not _sort_into_bins(items, bins):
        return len(items) // 2
    cut, front = _cheapest_cut(items, bins), 0
    for item in range(len(items)):
        if bins[item] < cut:
            order[front], order[item] = order[item], order[front]
            for side in range(2):
                for axis in range(3):
                    moved = items[item, side, axis]
                    items[item, side, axis] = items[front, side, axis]
                    items[front, side, axis] = moved
            front += 1
    return front


@kernel
def _grow(
    items: Array, order: Indices, boxes: Array, firsts: Indices, counts: Indices, depths: Indices
) -> int:
    """Split the root level by level, sorting `items` and `order` alike. Returns the number of nodes."""
    bins = np.empty(len(items), np.int64)
    node, nodes = 0, 1
    while node < nodes:
        first, end = firsts[node], firsts[node] + counts[node]
        _empty(boxes, node)
        for item in range(first, end):
            _widen(boxes, node, items, item)
        if counts[node] > _LEAF_ITEMS:
            middle = first + _split(items[first:end], order[first:end], bins)
            firsts[nodes], counts[nodes] = first, middle - first
            firsts[nodes + 1], counts[nodes + 1] = middle, end - middle
            depths[nodes] = depths[nodes + 1] = depths[node] + 1
            firsts[node], counts[node] = nodes, 0
            nodes += 2
        node += 1
    return nodes

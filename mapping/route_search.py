"""A* over the clearance field: fine steps near obstacles and long strides in the open."""

import heapq
import math

import numpy as np
from numpy.typing import NDArray

from constraints.kernel import Array, kernel
from mapping.clearance_field import NODE_M, UNIT_M, ClearanceField, Clearances
from mapping.grid import Index

COMFORT_M = 0.45
"""Clearance beyond the least allowed, above which a route costs only its length."""
_NARROW_COST = 2.5
_CLIMB_COST = 1.7
_GREED = 1.25
_STRIDE = 3
_ARRIVAL_M = 0.36
_SLOTS = 1 << 19
_MOST_FILLED_SHARE = 0.7


@kernel
def cost_per_metre(clearance_m: float, least_m: float) -> float:
    return 1.0 + _NARROW_COST * max(0.0, 1.0 - (clearance_m - least_m) / COMFORT_M) ** 2


@kernel
def step_length(dx: float, dy: float, dz: float) -> float:
    """Height counts for more than distance: the camera sees little above and below."""
    return math.sqrt(dx * dx + dy * dy + (_CLIMB_COST * dz) ** 2)


class RouteSearch:
    """Holds the search's tables, so that a search allocates nothing large."""

    def __init__(self, field: ClearanceField) -> None:
        self._field = field
        self._slots = np.full((_SLOTS, 3), -1, np.int32)  # Node, parent slot, number of the search.
        self._costs = np.zeros(_SLOTS, np.float32)
        self._searches = 0

    def goal_is_blocked(self, goal: Array, least_m: float) -> bool:
        """Whether known obstacles leave no room anywhere close enough to the goal."""
        nodes = np.rint(goal / NODE_M).astype(np.int64) + np.indices((5, 5, 5)).reshape(3, -1).T - 2
        nodes = nodes[np.linalg.norm(nodes * NODE_M - goal, axis=1) <= _ARRIVAL_M] - self._field.origin
        if np.any((nodes < 0) | (nodes >= self._field.values.shape)):
            return False
        return bool(self._field.values[tuple(nodes.T)].max() * UNIT_M < least_m)

    def find(self, start: Array, goal: Array, least_m: float, box: tuple[Array, Array]) -> Array | None:
        """Points from `start` to `goal`, or toward it as far as the field reaches. None if no way leads."""
        field, edge = self._field, np.array(self._field.values.shape) - 1
        first, last = start / NODE_M - field.origin, goal / NODE_M - field.origin
        node = np.rint(first).astype(np.int64)
        low = np.minimum(np.maximum(np.ceil(box[0] / NODE_M - 1e-6).astype(np.int64) - field.origin, 0), node)
        high = np.maximum(
            np.minimum(np.floor(box[1] / NODE_M + 1e-6).astype(np.int64) - field.origin, edge), node
        )
        beyond = np.abs(last - np.clip(last, 4, edge - 4)) / np.maximum(np.abs(last - first), 1e-9)
        arrival = max(_ARRIVAL_M / NODE_M, beyond.max() * step_length(*(last - first)))
        self._searches += 1
        nodes = _search(
            field.values, node, last, arrival, low, high, least_m, self._slots, self._costs, self._searches
        )
        if len(nodes) == 0:
            return None
        points = (nodes[1:] + field.origin) * NODE_M
        return np.vstack([start, points] if beyond.any() else [start, points[:-1], goal])


@kernel
def _search(
    values: Clearances,
    start: Index,
    goal: Array,
    arrival: float,
    low: Index,
    high: Index,
    least_m: float,
    slots: NDArray[np.int32],
    costs: NDArray[np.float32],
    search: int,
) -> Array:
    """Distances are in nodes. A cost of −1 marks a node as closed."""
    first = _slot(slots, costs, search, (start[0] << 20) | (start[1] << 10) | start[2])
    slots[first, 1], costs[first] = -1, 0.0
    frontier = [(0.0, first)]
    while frontier and len(frontier) < _SLOTS // 2 and slots[0, 0] < _MOST_FILLED_SHARE * _SLOTS:
        slot = heapq.heappop(frontier)[1]
        cost = costs[slot]
        if cost < 0:
            continue
        costs[slot] = -1.0
        i, j, k = slots[slot, 0] >> 20, (slots[slot, 0] >> 10) & 1023, slots[slot, 0] & 1023
        here = values[i, j, k] * UNIT_M
        offset = math.sqrt((goal[0] - i) ** 2 + (goal[1] - j) ** 2 + (goal[2] - k) ** 2)
        if offset <= _ARRIVAL_M / NODE_M or step_length(goal[0] - i, goal[1] - j, goal[2] - k) <= arrival:
            return _trace(slots, slot)
        stride = _STRIDE if here >= least_m + COMFORT_M and offset > 2 * _STRIDE else 1
        for move in range(27):
            a = min(max((i + stride // 2) // stride * stride + (move // 9 - 1) * stride, low[0]), high[0])
            b = min(max((j + stride // 2) // stride * stride + (move // 3 % 3 - 1) * stride, low[1]), high[1])
            c = min(max((k + stride // 2) // stride * stride + (move % 3 - 1) * stride, low[2]), high[2])
            there = values[a, b, c] * UNIT_M
            if stride > 1:
                there = min(there, values[(a + i) // 2, (b + j) // 2, (c + k) // 2] * UNIT_M)
            if there < least_m and not (there > here or (slot == first and there == here)):
                continue  # Inside the margin, only moves away from the obstacle are allowed.
            reached = cost + step_length(a - i, b - j, c - k) * cost_per_metre(there, least_m)
            other = _slot(slots, costs, search, (a << 20) | (b << 10) | c)
            if reached < costs[other]:
                costs[other], slots[other, 1] = reached, slot
                heapq.heappush(
                    frontier, (reached + _GREED * step_length(goal[0] - a, goal[1] - b, goal[2] - c), other)
                )
    return np.empty((0, 3))


@kernel
def _slot(slots: NDArray[np.int32], costs: NDArray[np.float32], search: int, node: int) -> int:
    """The node's place in an open-addressed table. Slot 0 counts the places that this search has taken."""
    if slots[0, 2] != search:
        slots[0, 0], slots[0, 2] = 0, search
    slot = (((node >> 3) * 2654435761 >> 7 << 3) + (node & 7)) & (_SLOTS - 1)
    while slots[slot, 2] == search:
        if slot > 0 and slots[slot, 0] == node:
            return slot
        slot = (slot + 1) & (_SLOTS - 1)
    slots[slot, 0], slots[slot, 2], costs[slot] = node, search, np.inf
    slots[0, 0] += 1
    return slot


@kernel
def _trace(slots: NDArray[np.int32], last: int) -> Array:
    count, slot = 0, last
    while slot >= 0:
        count, slot = count + 1, slots[slot, 1]
    nodes, slot = np.empty((count, 3)), last
    for n in range(count - 1, -1, -1):
        nodes[n, 0], nodes[n, 1], nodes[n, 2] = (
            slots[slot, 0] >> 20,
            (slots[slot, 0] >> 10) & 1023,
            slots[slot, 0] & 1023,
        )
        slot = slots[slot, 1]
    return nodes

"""A beam search for the quickest smooth way ahead, which begins with the lead point's own velocity.

A way is as fast as its bends, its clearance and its line of sight allow. The last counts because one convex
polytope must hold the vehicle, the lead point and the way to a stop.
"""

import math

import numpy as np

from constraints.kernel import Array, kernel
from mapping.clearance_field import ClearanceField, Clearances, clearance_at
from mapping.grid import Index
from mapping.lanes.steps import (
    HEADING,
    KEYS,
    MOVES,
    PARENT,
    RANK,
    SEEN_FROM,
    SLOPE,
    SLOWEST_M_S,
    SPEED,
    STEP_M,
    Prowess,
    X,
    Y,
    Z,
    rank_step,
    stops_within,
    take_step,
)
from mapping.route_search import COMFORT_M

ROOMY_M = 1.25
"""With this much clearance to spare it sees past an obstacle in time, and need not slow down."""
_NARROW_SHARE = 0.3
"""Of the full speed, with no clearance to spare."""
_BEAM = 32
_FAN_RAD = np.linspace(-1.0, 1.0, 21)
"""From rest it may set off in any of these directions about the aim."""
_CHORD_SPARE_M = 0.05
_SHORTEST_PROBE_M = 0.2
_CELL_M, _CELL_RAD, _CELLS = 0.5, 0.12, 1021
"""Only the best way into each such cell goes on, so that the beam does not crowd into one gap."""


def quickest_way(
    field: ClearanceField,
    path: Array,
    velocity: Array,
    aim: Array,
    length_m: float,
    least_m: float,
    box: tuple[Array, Array],
    prowess: Prowess,
) -> Array:
    """Points from the lead point toward `aim`, or none. `path` runs from the vehicle to the lead point."""
    roots, count = _roots(path, velocity, aim, prowess), max(int(length_m / STEP_M), 1)
    steps = np.vstack([roots, np.zeros((count * _BEAM, KEYS))])
    row = _search(field.values, field.origin, steps, len(roots), aim, least_m, *box, prowess)
    rows = []
    while row > 0:
        rows.append(row)
        row = int(steps[row, PARENT])
    return steps[rows[::-1], : Z + 1]


def _roots(path: Array, velocity: Array, aim: Array, prowess: Prowess) -> Array:
    """The vehicle, and then the lead point once for each way in which it may set off."""
    lead, speed_m_s = path[-1], math.hypot(velocity[0], velocity[1])
    moves = speed_m_s >= SLOWEST_M_S
    east, north = velocity[:2] if moves else aim[:2] - lead[:2]
    headings_rad = math.atan2(north, east) + (np.zeros(1) if moves else _FAN_RAD)
    roots = np.zeros((1 + len(headings_rad), KEYS))
    roots[0, : Z + 1], roots[1:, : Z + 1], roots[1:, HEADING] = path[0], lead, headings_rad
    roots[1:, SPEED] = max(speed_m_s, SLOWEST_M_S)
    roots[1:, SLOPE] = np.clip(velocity[2] / speed_m_s, -prowess.slope, prowess.slope) if moves else 0.0
    return roots


@kernel
def _search(
    values: Clearances,
    origin: Index,
    steps: Array,
    roots: int,
    aim: Array,
    least_m: float,
    low: Array,
    high: Array,
    prowess: Prowess,
) -> int:
    """Fills `steps` after the roots. Gives the row at which the best way ends, or 0."""
    first, count, winner = 1, roots, 0
    children, taken = np.empty((_BEAM * MOVES, KEYS)), np.full(_CELLS, -1)
    for depth in range((len(steps) - roots) // _BEAM):
        born = 0
        for row in range(first, count):
            parent = steps[row]
            for move in range(MOVES):
                child = children[born]
                take_step(parent, child, move, prowess)
                spare_m = _least_clearance(values, origin, parent, child, least_m) - least_m
                if spare_m >= 0 and _is_inside(child, parent, low, high):
                    share = min(_NARROW_SHARE + (1 - _NARROW_SHARE) * spare_m / ROOMY_M, 1.0)
                    rank_step(parent, child, share * prowess.speed_m_s, aim, prowess)
                    child[PARENT], born = row, born + 1
        first, winner = count, 0
        for best in np.argsort(children[:born, RANK]):
            if count - first < _BEAM and taken[_cell(children[best])] != depth:
                taken[_cell(children[best])], step = depth, steps[count]
                for key in range(KEYS):
                    step[key] = children[best, key]
                sight_m = _look_back(values, origin, steps, step, least_m + _CHORD_SPARE_M)
                rank_step(steps[int(step[PARENT])], step, stops_within(sight_m, prowess), aim, prowess)
                winner = count if winner == 0 or step[RANK] < steps[winner, RANK] else winner
                count += 1
    return winner


@kernel
def _is_inside(child: Array, parent: Array, low: Array, high: Array) -> bool:
    """Well inside the box, or on its way there."""
    inside = True
    for axis in range(3):
        inside &= child[axis] >= min(low[axis] + COMFORT_M, parent[axis])
        inside &= child[axis] <= max(high[axis] - COMFORT_M / 2, parent[axis])
    return inside


@kernel
def _cell(step: Array) -> int:
    x, y, z = int(step[X] // _CELL_M), int(step[Y] // _CELL_M), int(step[Z] // _CELL_M)
    heading, slope = int(step[HEADING] // _CELL_RAD), int((step[SLOPE] + _CELL_RAD / 2) // _CELL_RAD)
    return (x + 31 * y + 277 * z + 613 * heading + 811 * slope) % _CELLS


@kernel
def _look_back(values: Clearances, origin: Index, steps: Array, step: Array, least_m: float) -> float:
    """How far back along its way the step has a clear line to. Infinite if that is to the vehicle."""
    oldest, parent = int(step[SEEN_FROM]), int(step[PARENT])
    while oldest != parent and _least_clearance(values, origin, steps[oldest], step, least_m) < least_m:
        younger = parent
        while int(steps[younger, PARENT]) != oldest:
            younger = int(steps[younger, PARENT])
        oldest = younger
    step[SEEN_FROM] = oldest
    return np.inf if oldest == 0 else math.hypot(step[X] - steps[oldest, X], step[Y] - steps[oldest, Y])


@kernel
def _least_clearance(values: Clearances, origin: Index, start: Array, end: Array, least_m: float) -> float:
    """From `end` back toward `start`, in strides that cannot pass anything nearer than `least_m`."""
    dx, dy, dz = start[0] - end[0], start[1] - end[1], start[2] - end[2]
    length_m, share, least = math.sqrt(dx * dx + dy * dy + dz * dz), 0.0, np.inf
    while share * length_m < length_m - 2 * _SHORTEST_PROBE_M:
        room_m = clearance_at(values, origin, end[0] + share * dx, end[1] + share * dy, end[2] + share * dz)
        least = min(least, room_m)
        if room_m < least_m:
            break
        share += max(math.sqrt(room_m**2 - least_m**2), _SHORTEST_PROBE_M) / length_m
    return least

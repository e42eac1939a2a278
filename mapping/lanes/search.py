"""A beam search for the quickest smooth way ahead, which begins with the lead point's own velocity.

A way is as fast as its bends, its clearance and its line of sight allow. The last counts because one convex
polytope must hold the vehicle, the lead point and the way to a stop.
"""

import math
from typing import NamedTuple

import numpy as np

from constraints.kernel import Array, kernel
from mapping.clearance_field import ClearanceField, Clearances, clearance_at
from mapping.grid import Index
from mapping.route_search import COMFORT_M

STEP_M = 1.6
MOST_SLOPE = 0.15
ROOMY_M = 1.4
"""With this much clearance to spare it can see past an obstacle in time, and need not slow down."""
_BEAM = 40
_TURNS = np.array([0.0, 0.25, -0.25, 0.6, -0.6, 1.5, -1.5, 0.0, 0.25, -0.25, 0.0, 0.25, -0.25])
_PITCHES = np.array([0.0] * 7 + [0.07] * 3 + [-0.07] * 3)
"""A step turns with a share of the acceleration from the first, and changes its slope by the second."""
_CORNERING_SHARE = 0.6
_SHARPEST_RAD = 0.6
_STILL_M_S = 2.0
_FAN_RAD = np.linspace(-1.0, 1.0, 21)
"""Under this speed it may set off in any of these directions about the aim."""
_NARROW_SHARE = 0.3
"""Of the full speed, with no clearance to spare."""
_LOW_FLYING_S_PER_M = 0.25
_SETTLING_M = 8.0
"""Low flight sees less, because rays graze the ground. So each metre under the aim counts as the first, at the
height to which the slope leads within the second."""
_CHORD_SPARE_M = 0.05
_SHORTEST_PROBE_M = 0.2
_CELL_M, _CELL_RAD, _CELLS = 0.5, 0.12, 1021
"""Only the best way into each such cell goes on, so that the beam does not crowd into one gap."""
_X, _Y, _Z, _HEADING, _SLOPE, _SPEED, _TIME, _RANK, _PARENT, _SEEN_FROM, _SIGHT = range(11)


class Prowess(NamedTuple):
    """How fast the vehicle may go, and what that takes."""

    speed_m_s: float
    acceleration: float
    slope: float
    trailing_s: float
    """By this time the vehicle and the polytope in force trail the lead point."""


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
    steps = max(int(length_m / STEP_M), 1)
    return _search(field.values, field.origin, path[0], path[-1], velocity, aim, steps, least_m, *box, prowess)


@kernel
def _search(
    values: Clearances,
    origin: Index,
    vehicle: Array,
    lead: Array,
    velocity: Array,
    aim: Array,
    steps: int,
    least_m: float,
    low: Array,
    high: Array,
    prowess: Prowess,
) -> Array:
    """Row 0 of the nodes is the vehicle, and the roots follow it."""
    nodes = np.zeros((1 + len(_FAN_RAD) + steps * _BEAM, _SIGHT + 1))
    first, count = 1, _plant_roots(nodes, vehicle, lead, velocity, aim, prowess)
    children, taken = np.empty((_BEAM * len(_TURNS), _SIGHT + 1)), np.full(_CELLS, -1)
    for step in range(steps):
        born = 0
        for parent in range(first, count):
            for move in range(len(_TURNS)):
                child = children[born]
                _move(nodes[parent], child, _TURNS[move], _PITCHES[move], prowess)
                if _is_inside(child, nodes[parent], low, high):
                    room_m = _least_clearance(values, origin, nodes[parent], child, least_m)
                    share = min(_NARROW_SHARE + (1 - _NARROW_SHARE) * (room_m - least_m) / ROOMY_M, 1.0)
                    child[_PARENT] = parent
                    _time(nodes[parent], child, share * prowess.speed_m_s, aim, prowess)
                    born += room_m >= least_m
        first = count
        for best in np.argsort(children[:born, _RANK]):
            cell = _cell(children[best])
            if taken[cell] != step and count - first < _BEAM:
                taken[cell] = step
                for key in range(_SIGHT + 1):
                    nodes[count, key] = children[best, key]
                sight_m = _look_back(values, origin, nodes, count, least_m + _CHORD_SPARE_M)
                parent = int(nodes[count, _PARENT])
                _time(nodes[parent], nodes[count], _stops_within(sight_m, prowess), aim, prowess)
                count += 1
        if count == first:
            return np.empty((0, 3))
    way, node = np.empty((steps + 1, 3)), first + np.argmin(nodes[first:count, _RANK])
    for n in range(steps, -1, -1):
        way[n, 0], way[n, 1], way[n, 2] = nodes[node, _X], nodes[node, _Y], nodes[node, _Z]
        node = int(nodes[node, _PARENT])
    return way


@kernel
def _plant_roots(nodes: Array, vehicle: Array, lead: Array, velocity: Array, aim: Array, prowess: Prowess) -> int:
    speed = math.hypot(velocity[0], velocity[1])
    roots = len(_FAN_RAD) if speed < _STILL_M_S else 1
    for n in range(1 + roots):
        for axis in range(3):
            nodes[n, axis] = lead[axis] if n else vehicle[axis]
        nodes[n, _SPEED], nodes[n, _SIGHT] = max(speed, _STILL_M_S), np.inf
        if speed < _STILL_M_S:
            nodes[n, _HEADING] = math.atan2(aim[1] - lead[1], aim[0] - lead[0]) + _FAN_RAD[n - 1]
        else:
            nodes[n, _HEADING] = math.atan2(velocity[1], velocity[0])
            nodes[n, _SLOPE] = min(max(velocity[2] / speed, -prowess.slope), prowess.slope)
    return 1 + roots


@kernel
def _move(parent: Array, child: Array, turn: float, pitch: float, prowess: Prowess) -> None:
    """Places the child, and gives it the speed that it could reach there in the open."""
    speed, gain = parent[_SPEED], prowess.acceleration * STEP_M
    turn_rad = turn * min(gain / speed**2, _SHARPEST_RAD / _TURNS.max())
    middle_rad = parent[_HEADING] + turn_rad / 2
    child[_HEADING] = parent[_HEADING] + turn_rad
    child[_SLOPE] = min(max(parent[_SLOPE] + pitch, -prowess.slope), prowess.slope)
    child[_X] = parent[_X] + STEP_M * math.cos(middle_rad)
    child[_Y] = parent[_Y] + STEP_M * math.sin(middle_rad)
    child[_Z] = parent[_Z] + STEP_M * (parent[_SLOPE] + child[_SLOPE]) / 2
    bend_rad = abs(turn_rad) + abs(child[_SLOPE] - parent[_SLOPE]) / 4
    child[_SPEED] = math.sqrt(min(speed**2 + gain, _CORNERING_SHARE * gain / max(bend_rad, 1e-9)))
    child[_SEEN_FROM], child[_SIGHT] = parent[_SEEN_FROM], bend_rad


@kernel
def _is_inside(child: Array, parent: Array, low: Array, high: Array) -> bool:
    """Or on its way in."""
    inside = True
    for axis in range(3):
        inside &= min(low[axis] + COMFORT_M, parent[axis]) <= child[axis] <= max(high[axis] - COMFORT_M / 2, parent[axis])
    return inside


@kernel
def _time(parent: Array, child: Array, most_m_s: float, aim: Array, prowess: Prowess) -> None:
    """Its rank is the time so far, plus that to the aim, plus what speeding up and turning to it lose."""
    top, acceleration = prowess.speed_m_s, prowess.acceleration
    speed = child[_SPEED] = max(min(child[_SPEED], most_m_s, top), _STILL_M_S)
    braking_s = max(parent[_SPEED] - speed, 0.0) ** 2 / (2 * acceleration * parent[_SPEED])
    child[_TIME] = parent[_TIME] + STEP_M / speed + braking_s + 0.05 * child[_SIGHT]
    dx, dy, dz = aim[0] - child[_X], aim[1] - child[_Y], aim[2] - child[_Z]
    level_m = math.sqrt(dx * dx + dy * dy) + 1e-9
    left_m = max(math.sqrt(level_m**2 + dz * dz), abs(dz) / (0.7 * prowess.slope))
    ahead = (dx * math.cos(child[_HEADING]) + dy * math.sin(child[_HEADING])) / level_m
    lost_s = (top * top + speed * speed - 2 * top * speed * ahead) / (acceleration * top)
    off_m = dz - min(_SETTLING_M, level_m) * child[_SLOPE]
    child[_TIME] += _LOW_FLYING_S_PER_M * max(dz, 0.0) * STEP_M / (2 * _SETTLING_M)
    child[_RANK] = child[_TIME] + left_m / top + lost_s + _LOW_FLYING_S_PER_M * max(off_m, 0.0)


@kernel
def _cell(node: Array) -> int:
    x, y, z = int(node[_X] // _CELL_M), int(node[_Y] // _CELL_M), int(node[_Z] // _CELL_M)
    heading, slope = int(node[_HEADING] // _CELL_RAD), round(node[_SLOPE] / _CELL_RAD)
    return (x + 31 * y + 277 * z + 613 * heading + 811 * slope) % _CELLS


@kernel
def _look_back(values: Clearances, origin: Index, nodes: Array, node: int, least_m: float) -> float:
    """How far back along its way the node has a clear line to. Infinite if that is all the way."""
    oldest, parent = int(nodes[node, _SEEN_FROM]), int(nodes[node, _PARENT])
    while oldest != parent and _least_clearance(values, origin, nodes[oldest], nodes[node], least_m) < least_m:
        younger = parent
        while int(nodes[younger, _PARENT]) != oldest:
            younger = int(nodes[younger, _PARENT])
        oldest = younger
    nodes[node, _SEEN_FROM] = oldest
    return np.inf if oldest == 0 else math.hypot(nodes[node, _X] - nodes[oldest, _X], nodes[node, _Y] - nodes[oldest, _Y])


@kernel
def _stops_within(sight_m: float, prowess: Prowess) -> float:
    braking, trailing_s = prowess.acceleration, prowess.trailing_s
    return braking * (math.sqrt(trailing_s**2 + 2 * sight_m / braking) - trailing_s)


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

"""One step of a lane: where it leads, how long it takes, and how good a start it makes toward the aim."""

import math
from typing import NamedTuple

import numpy as np

from constraints.kernel import Array, kernel
from constraints.stopping import speed_to_stop_m_s

STEP_M = 1.6
MOST_SLOPE = 0.15
SLOWEST_M_S = 2.0
KEYS = 11
X, Y, Z, HEADING, SLOPE, SPEED, BEND, TIME, RANK, PARENT, SEEN_FROM = range(KEYS)
"""A step is a row of numbers. The last two are the rows of the step before it, and of the earliest one
that has a clear line to it."""

_TURNS = np.array([0.0, 0.25, -0.25, 0.6, -0.6, 1.5, -1.5, 0.0, 0.25, -0.25, 0.0, 0.25, -0.25])
_PITCHES = np.array([0.0] * 7 + [0.07] * 3 + [-0.07] * 3)
MOVES = len(_TURNS)
"""A move turns with a share of the acceleration from the first, and changes its slope by the second."""
_CORNERING_SHARE = 0.6
"""A turn that needs more of the acceleration than this must be taken more slowly."""
_SHARPEST_RAD = 0.4
"""For each share of the acceleration."""
_PITCH_WEIGHT = 0.25
"""Thrust answers sooner than tilt, so a change of slope counts for this much of a turn."""
_BEND_S_PER_RAD = 0.05
_SLOPE_SHARE = 0.7
"""The height that is left to the aim is expected to take this share of the steepest slope."""
_LOW_FLYING_S_PER_M = 0.25
_SETTLING_M = 8.0
"""Low flight sees less, because rays graze the ground. So each metre under the aim counts as the first, at
the height to which the slope leads within the second."""


class Prowess(NamedTuple):
    """How fast the vehicle may go, and what that takes."""

    speed_m_s: float
    acceleration: float
    slope: float
    trailing_s: float
    """By this time the vehicle and the polytope in force trail the lead point."""


@kernel
def take_step(parent: Array, child: Array, move: int, prowess: Prowess) -> None:
    """Places the child, and gives it the speed that it could reach there in the open."""
    speed, gain = parent[SPEED], prowess.acceleration * STEP_M
    turn_rad = _TURNS[move] * min(gain / speed**2, _SHARPEST_RAD)
    middle_rad = parent[HEADING] + turn_rad / 2
    child[HEADING] = parent[HEADING] + turn_rad
    child[SLOPE] = min(max(parent[SLOPE] + _PITCHES[move], -prowess.slope), prowess.slope)
    child[X] = parent[X] + STEP_M * math.cos(middle_rad)
    child[Y] = parent[Y] + STEP_M * math.sin(middle_rad)
    child[Z] = parent[Z] + STEP_M * (parent[SLOPE] + child[SLOPE]) / 2
    child[BEND] = abs(turn_rad) + _PITCH_WEIGHT * abs(child[SLOPE] - parent[SLOPE])
    child[SPEED] = math.sqrt(min(speed**2 + gain, _CORNERING_SHARE * gain / max(child[BEND], 1e-9)))
    child[SEEN_FROM] = parent[SEEN_FROM]


@kernel
def rank_step(parent: Array, child: Array, most_m_s: float, aim: Array, prowess: Prowess) -> None:
    """Its rank is the time so far, plus that to the aim, plus what speeding up and turning to it lose."""
    top, acceleration = prowess.speed_m_s, prowess.acceleration
    speed = child[SPEED] = max(min(child[SPEED], most_m_s, top), SLOWEST_M_S)
    dx, dy, dz = aim[0] - child[X], aim[1] - child[Y], aim[2] - child[Z]
    braking_s = max(parent[SPEED] - speed, 0.0) ** 2 / (2 * acceleration * parent[SPEED])
    low_s = _LOW_FLYING_S_PER_M * max(dz, 0.0) * STEP_M / (2 * _SETTLING_M)
    child[TIME] = parent[TIME] + STEP_M / speed + braking_s + _BEND_S_PER_RAD * child[BEND] + low_s
    level_m = math.sqrt(dx * dx + dy * dy) + 1e-9
    left_m = max(math.sqrt(level_m**2 + dz * dz), abs(dz) / (_SLOPE_SHARE * prowess.slope))
    ahead = (dx * math.cos(child[HEADING]) + dy * math.sin(child[HEADING])) / level_m
    lost_s = (top * top + speed * speed - 2 * top * speed * ahead) / (acceleration * top)
    under_m = max(dz - min(_SETTLING_M, level_m) * child[SLOPE], 0.0)
    child[RANK] = child[TIME] + left_m / top + lost_s + _LOW_FLYING_S_PER_M * under_m


@kernel
def stops_within(sight_m: float, prowess: Prowess) -> float:
    """The speed from which it does."""
    return speed_to_stop_m_s(sight_m, prowess.acceleration, prowess.trailing_s)

"""Holds the polytope in force, and decides when a newer one may replace it."""

import math

import numpy as np

from constraints.kernel import Array, kernel
from constraints.lifted_barrier import Motion
from constraints.polytope import Polytope
from constraints.stopping import Stopping
from mapping.margin import Margin

_FIRST_BOX_M = 0.3
"""Half the side of the cube that holds the vehicle until the first plan comes."""
_PATIENCE_S = 0.35
_ROUNDING_M = 0.005


class ActivePolytope:
    def __init__(self, margin: Margin, around: Array, stopping: Stopping) -> None:
        self._margin, self._stopping = margin, stopping
        self._refused_s = math.inf
        self._backing_out = False
        self._take(Polytope.box(around - _FIRST_BOX_M, around + _FIRST_BOX_M))

    def offer(
        self,
        time_s: float,
        free_space: Polytope,
        margin: Margin,
        motion: Motion,
        at_once: bool = False,
        too_fast: bool = False,
    ) -> bool:
        """Take it if the state meets its barriers, or meets them no worse than the present ones.

        The present polytope stays safe only as long as the map that it came from is right. So one that
        the state lies outside is taken too, if it is far outside or no better one comes: the vehicle
        then backs out, and those steps are not certified. One for whose faces it is `too_fast` waits as long.
        """
        path = self._stopping.path(motion).T
        slack = float((free_space.offsets[:, None] - free_space.normals @ path).min())
        present = float((self.free_space.offsets[:, None] - self.free_space.normals @ path).min())
        outside = slack < min(present, 0.0) - _ROUNDING_M
        if (outside or too_fast) and not at_once:
            self._refused_s = min(self._refused_s, time_s)
            if slack > -self._margin.gust_m and time_s - self._refused_s < _PATIENCE_S:
                return False
            self._backing_out |= outside
        self._refused_s, self._margin = math.inf, margin
        self._take(free_space)
        return True

    def open_way_down(self, start: Array, end: Array) -> None:
        """For a landing with no planner: a box with no floor round a way that is taken to be free."""
        low, high = np.minimum(start, end) - _FIRST_BOX_M, np.maximum(start, end) + _FIRST_BOX_M
        self._take(Polytope.box([*low[:2], -math.inf], high))

    def assess(self, position: Array, state: Array) -> tuple[float, bool]:
        """The least barrier value, and whether the vehicle is where the guarantee says it must be."""
        barrier_m, room_m = _least_slack(
            self.free_space.normals,
            self.free_space.offsets,
            self._allowance,
            position,
            state,
            self._stopping.lookahead_s,
        )
        self._backing_out &= barrier_m < 0
        return barrier_m, room_m >= 0 and not self._backing_out

    def _take(self, free_space: Polytope) -> None:
        self.free_space = free_space
        self._allowance = self._margin.gust_allowance(free_space.normals)


@kernel
def _least_slack(
    normals: Array, offsets: Array, allowance: Array, position: Array, state: Array, lookahead_s: float
) -> tuple[float, float]:
    barrier, room = np.inf, np.inf
    for face in range(len(offsets)):
        lifted, here = 0.0, 0.0
        for axis in range(3):
            ahead = state[axis] + 2 * lookahead_s * state[3 + axis] + lookahead_s**2 * state[6 + axis]
            lifted += normals[face, axis] * ahead
            here += normals[face, axis] * position[axis]
        barrier = min(barrier, offsets[face] - lifted)
        room = min(room, offsets[face] + allowance[face] - here)
    return barrier, room

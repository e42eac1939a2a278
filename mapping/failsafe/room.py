"""Whether that path lies in space that is known to be free, and up to what speed it would."""

import math
from typing import NamedTuple

import numpy as np

from constraints.kernel import Array, kernel
from mapping.failsafe.path import Failsafe
from mapping.grid import VOXEL_M, Cells, Index, OccupancyGrid

SLOWEST_M_S = 1.0
"""Where even a vehicle at rest would be blown into something, it still flies on at this speed."""
_SPARE = 1.2
"""On PX4's SIH the travel was up to this many times what the formula gives."""
_REACTION_S = 0.5
"""It slows down as if it flew on for this long first."""
_SAMPLE_M = 0.7 * VOXEL_M
"""A turned lattice of this spacing has a point in every column of voxels."""
_SPEEDS = 24


class Swath(NamedTuple):
    """What the body needs round its path."""

    grid: OccupancyGrid
    blocked: int
    """Cells from this value up are not known to be free."""
    failsafe: Failsafe
    body_m: float
    ground_m: float
    gust: Array

    def is_clear(self, position: Array, velocity: Array) -> bool:
        needed_m = _SPARE * self.failsafe.travel_m(math.hypot(velocity[0], velocity[1]))
        return self._clear_m(position, velocity, needed_m) >= needed_m

    def fastest_m_s(self, position: Array, direction: Array, most_m_s: float) -> float:
        speeds = np.linspace(min(SLOWEST_M_S, most_m_s), most_m_s, _SPEEDS)
        needed_m = [_SPARE * self.failsafe.travel_m(speed) + _REACTION_S * speed for speed in speeds.tolist()]
        clear_m = self._clear_m(position, direction, needed_m[-1])
        return float(np.interp(clear_m, needed_m, speeds))

    def _clear_m(self, position: Array, direction: Array, most_m: float) -> float:
        """How far it could travel that way, level, while it gives way to the gust."""
        heading_rad = math.atan2(direction[1], direction[0])
        cos, sin = math.cos(heading_rad), math.sin(heading_rad)
        east_m, north_m = (self.failsafe.give_way_m(part) for part in self.gust[:2].tolist())
        ahead_m, left_m = cos * east_m + sin * north_m, cos * north_m - sin * east_m
        nose_m = max(ahead_m, 0.0) + self.body_m
        low = np.array([min(ahead_m, 0.0), min(left_m, 0.0), 0.0]) - self.body_m
        low[2] = max(low[2], self.ground_m - position[2])
        high = np.array([most_m + nose_m, max(left_m, 0.0) + self.body_m, self.body_m])
        grid = self.grid
        return (
            _first_blocked_m(grid.cells, grid.origin, self.blocked, position, heading_rad, low, high) - nose_m
        )


@kernel
def _first_blocked_m(
    cells: Cells, origin: Index, blocked: int, position: Array, heading_rad: float, low: Array, high: Array
) -> float:
    """In a box that is given ahead, left and up from `position`. Beyond the grid nothing is known."""
    cos, sin = math.cos(heading_rad), math.sin(heading_rad)
    bottom = max(round((position[2] + low[2]) / VOXEL_M) - origin[2], 0)
    top = min(round((position[2] + high[2]) / VOXEL_M) - origin[2], cells.shape[2] - 1)
    for ahead_m in np.arange(low[0], high[0] + _SAMPLE_M, _SAMPLE_M):
        for across in range(int((high[1] - low[1]) / _SAMPLE_M) + 2):
            left_m = low[1] + across * _SAMPLE_M
            i = round((position[0] + cos * ahead_m - sin * left_m) / VOXEL_M) - origin[0]
            j = round((position[1] + sin * ahead_m + cos * left_m) / VOXEL_M) - origin[1]
            if not (0 <= i < cells.shape[0] and 0 <= j < cells.shape[1]):
                return float(ahead_m)
            for k in range(bottom, top + 1):
                if cells[i, j, k] >= blocked:
                    return float(ahead_m)
    return math.inf

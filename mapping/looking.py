"""A camera must look before the vehicle goes. From the very edge of unseen space, its view is too narrow."""

import math

import numpy as np

from constraints.kernel import Array
from mapping.grid import OccupancyGrid
from mapping.margin import Margin
from mapping.sensing.view import Sight

FACING_RAD = 0.5
_OVERHEAD_M = 0.6
_NEAR_POINTS = 10
_PROBED_SHARE = 0.9


def faces_away(place: Array, yaw_rad: float, point: Array) -> bool:
    """Never from a point that is about overhead or underfoot."""
    turn_rad = math.remainder(math.atan2(point[1] - place[1], point[0] - place[0]) - yaw_rad, math.tau)
    return abs(turn_rad) > FACING_RAD and math.dist(point[:2], place[:2]) > _OVERHEAD_M


def passes_unseen(grid: OccupancyGrid, route: Array, margin: Margin) -> bool:
    room = margin.overhead_m * np.vstack([np.eye(3), -np.eye(3)])
    return bool(grid.is_unseen((route[::2, None] + _PROBED_SHARE * room).reshape(-1, 3)).any())


def needs_a_look(grid: OccupancyGrid, route: Array, margin: Margin, sight: Sight | None) -> bool:
    """The route soon leads into space that only a turn can bring into view."""
    return sight is not None and not sight.all_round and passes_unseen(grid, route[:_NEAR_POINTS], margin)

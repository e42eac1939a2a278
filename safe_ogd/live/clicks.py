"""Turns a click in the scene into a goal."""

import math

import numpy as np
from numpy.typing import ArrayLike

from constraints.kernel import Array
from offboard.errors import InputError
from offboard.table import Vector

FARTHEST_M = 30.0
FLATTEST_DEG = 8.0
"""Along a flatter ray, a slip of a few pixels moves the goal by metres."""


def clicked_goal(origin: ArrayLike, direction: ArrayLike, height_m: float, vehicle: Array) -> Vector:
    """Where the ray under the pointer meets the level at `height_m`, or an InputError that says why not."""
    start, along = np.asarray(origin, float), np.asarray(direction, float)
    if not np.isfinite([*start, *along, height_m, *vehicle]).all():
        raise InputError("the click, the height or the vehicle's position is not known")
    rise_m = height_m - start[2]
    if abs(along[2]) <= math.sin(math.radians(FLATTEST_DEG)) * np.linalg.norm(along):
        raise InputError("that is too near the horizon; look down more steeply")
    if rise_m * along[2] <= 0:
        raise InputError(f"nothing there is at a height of {height_m:g} m; look down from above it")
    x, y, _ = start + along * rise_m / along[2]
    goal = round(float(x), 2), round(float(y), 2), float(height_m)
    if (distance_m := math.dist(goal, vehicle)) > FARTHEST_M:
        raise InputError(f"that is {distance_m:.0f} m away, and a click reaches {FARTHEST_M:.0f} m")
    return goal

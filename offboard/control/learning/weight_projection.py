"""The projection of (weights, correction) onto U_t, solved in three dimensions.

A move of the decision changes the input by E × move, so the shortest move for a given change of input has the
length ‖L⁻¹ change‖, with L Lᵀ = E Eᵀ. The projection is thus the shortest y for which L y meets the rows.
"""

import math

import numpy as np

from constraints.kernel import Array, kernel
from offboard.control.learning.features import FEATURES

WEIGHT_UNIT = 0.002
"""A change of this size in a weight counts as far as 1 m/s² of correction. The correction thus takes nearly
all of a barrier's push, and the weights do not wind up."""


@kernel
def reach(blends: Array, unit: float) -> Array:
    """L, from each axis's blends of features. Only the level axes share weights."""
    xx = xy = yy = zz = 0.0
    for i in range(FEATURES):
        x, y, z = unit * blends[0, i], unit * blends[1, i], unit * blends[2, i]
        xx, xy, yy, zz = xx + x * x, xy + x * y, yy + y * y, zz + z * z
    factor = np.zeros((3, 3))
    factor[0, 0], factor[2, 2] = math.sqrt(1 + xx), math.sqrt(1 + zz)
    factor[1, 0] = xy / factor[0, 0]
    factor[1, 1] = math.sqrt(1 + yy - factor[1, 0] ** 2)
    return factor


@kernel
def move_weights(weights: Array, blends: Array, factor: Array, shortest: Array, unit: float) -> Array:
    """Makes the weights' part of the move that `shortest` stands for, and returns the change of the input."""
    x, y, z = shortest[0], shortest[1], shortest[2]
    push_y, push_z = y / factor[1, 1], z / factor[2, 2]
    push_x = (x - factor[1, 0] * push_y) / factor[0, 0]
    for i in range(FEATURES):
        weights[0, i] += unit**2 * (push_x * blends[0, i] + push_y * blends[1, i])
        weights[1, i] += unit**2 * push_z * blends[2, i]
    return np.array((factor[0, 0] * x, factor[1, 0] * x + factor[1, 1] * y, factor[2, 2] * z))

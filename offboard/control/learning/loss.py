"""The loss that any weights would have suffered on this step, its gradient, and its running sums.

Had the policy always had the weights k, the error would now be e + Σ kᵢ rᵢ + r₀. Here e is the measured
error, rᵢ the loop's response to the i-th blend of features, and r₀ its response to the starting policy less
what was really applied. What a barrier or a limit has done to the input is thus taken out again.
"""

import numpy as np

from constraints.kernel import Array, kernel
from offboard.control.learning.base_law import POSITION_WEIGHT, VELOCITY_WEIGHT
from offboard.control.learning.features import FEATURES
from offboard.control.learning.loop_model import POSITION, VELOCITY

LOSS, SQUARED_ERROR = range(2)
"""Both are summed over time, as quadratic forms in (weights, 1) and as the values that were suffered."""
_POWER_MEMORY_S = 1.0


@kernel
def error_terms(responses: Array, position_error: Array, velocity_error: Array) -> Array:
    """For each axis, the rows whose products with (weights, 1) are the position and velocity errors."""
    terms = np.empty((3, 2, FEATURES + 1))
    for axis in range(3):
        for index in range(FEATURES + 1):
            terms[axis, 0, index] = responses[axis, index, POSITION]
            terms[axis, 1, index] = responses[axis, index, VELOCITY]
        terms[axis, 0, FEATURES] += position_error[axis]
        terms[axis, 1, FEATURES] += velocity_error[axis]
    return terms


@kernel
def follow_power(powers: Array, terms: Array, dt_s: float) -> None:
    """For each row of weights, a bound on half the loss's curvature: it rises at once and falls slowly."""
    level = vertical = 0.0
    for axis in range(3):
        for index in range(FEATURES):
            power = (
                POSITION_WEIGHT * terms[axis, 0, index] ** 2 + VELOCITY_WEIGHT * terms[axis, 1, index] ** 2
            )
            level, vertical = level + power * (axis < 2), vertical + power * (axis == 2)
    for row, power in enumerate((level, vertical)):
        powers[row] = max(power, powers[row] + (power - powers[row]) * dt_s / _POWER_MEMORY_S)


@kernel
def suffer(
    forms: Array, suffered: Array, terms: Array, weights: Array, scales: Array, pull: float, dt_s: float
) -> Array:
    """Adds `dt_s` of the loss to the sums, and returns its gradient for one second.

    The loss is scale × (250 e_p² + 10 e_v²) on each axis, plus `pull` × ‖weights‖².
    """
    gradient = np.zeros((2, FEATURES))
    for axis in range(3):
        row = axis // 2
        for kind, cost in enumerate((scales[row] * POSITION_WEIGHT, scales[row] * VELOCITY_WEIGHT)):
            error, plain_s = terms[axis, kind, FEATURES], dt_s * (kind == 0)
            for i in range(FEATURES):
                error += terms[axis, kind, i] * weights[row, i]
            for i in range(FEATURES):
                gradient[row, i] += 2 * cost * error * terms[axis, kind, i]
            suffered[LOSS] += dt_s * cost * error**2
            suffered[SQUARED_ERROR] += plain_s * error**2
            for i in range(FEATURES + 1):
                for j in range(FEATURES + 1):
                    product = terms[axis, kind, i] * terms[axis, kind, j]
                    forms[LOSS, row, i, j] += dt_s * cost * product
                    forms[SQUARED_ERROR, row, i, j] += plain_s * product
    for row in range(2):
        for i in range(FEATURES):
            gradient[row, i] += 2 * pull * weights[row, i]
            suffered[LOSS] += dt_s * pull * weights[row, i] ** 2
            forms[LOSS, row, i, i] += dt_s * pull
    return gradient

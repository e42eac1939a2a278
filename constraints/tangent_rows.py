"""Lemma 2 for a nonlinear barrier h, through its tangent at the next state.

If h(x) + ½ Σ Mᵢ xᵢ² is convex, then h(z + w) >= h(z) + ∇h(z)·w − ½ Σ Mᵢ wᵢ² for every w. At the input
that leads to z this is a proof, whatever the shape of h. Away from that input the row is only a guide.
"""

import numpy as np
from numpy.typing import NDArray

from constraints.kernel import Array, kernel

DIFFERENCE_STEP = 2.0**-17
"""A power of two, so that adding it to a coordinate seldom rounds."""

ROUNDS = 16
"""How often a search may redraw the tangents."""
FIRST_CAUTION = 0.002
WORTH_ANOTHER_ROUND = 0.99
"""A search that has a safe input goes on only for one that is nearer than this share of its distance."""

_INSIDE = 1e-7
"""How far inside a row to aim, in units of the input, so that a solver's answer passes a strict check."""


@kernel
def difference_slopes(samples: Array, curvature: Array) -> tuple[Array, Array]:
    """Central differences for each barrier, and how far a true (sub)gradient can be from them.

    The rows of `samples` hold h at a point, then a step up each axis, then a step down each. The slope
    of a convex function lies between its backward and forward differences, at a kink too.
    """
    count, size = curvature.shape
    slopes, errors = np.empty((count, size)), np.empty((count, size))
    for barrier in range(count):
        for i in range(size):
            forward = (samples[1 + i, barrier] - samples[0, barrier]) / DIFFERENCE_STEP
            backward = (samples[0, barrier] - samples[1 + size + i, barrier]) / DIFFERENCE_STEP
            slopes[barrier, i] = (forward + backward) / 2.0
            errors[barrier, i] = (abs(forward - backward) + curvature[barrier, i] * DIFFERENCE_STEP) / 2.0
    return slopes, errors


@kernel
def first_below_bound(
    values: Array, slopes: Array, errors: Array, curvature: Array, shift: Array, shifted_values: Array
) -> int:
    """The first barrier whose value after `shift` disproves its tangent and curvature, or −1."""
    for barrier in range(len(values)):
        bound = values[barrier] - 1e-9 - 1e-6 * (abs(values[barrier]) + abs(shifted_values[barrier]))
        for i in range(len(shift)):
            rise = slopes[barrier, i] * shift[i]
            bound += rise - 1e-6 * abs(rise) - errors[barrier, i] * abs(shift[i])
            bound -= curvature[barrier, i] * shift[i] ** 2 / 2.0
        if shifted_values[barrier] < bound:
            return barrier
    return -1


@kernel
def tangent_rows(
    now: Array,
    values: Array,
    slopes: Array,
    errors: Array,
    bend: Array,
    lags: NDArray[np.int64],
    input_matrix: Array,
    trial: Array,
    radius: float,
    half_widths: Array,
    alpha: float,
    rate: float,
    caution: float,
) -> tuple[Array, Array, bool]:
    """Rows on the input around `trial`, and whether `trial` itself meets every condition.

    By step and barrier, `now` holds h as the system coasts on from the present state, `values` the same
    from the next state z, and `slopes` the latter's gradient in z. All three are overwritten. `errors`
    bounds the error of ∇h(z), and `bend` what curvature can add to the worst noise.

    Each barrier gives ψ⁺ >= (1 − α) ψ for ψ = h, and then for each step of its lag the same for
    ψ(f(x)) − (1 − rate) ψ(x) − the worst noise. A row that `trial` misses is moved inward by the share
    `caution` of the miss.
    """
    total = 0
    for lag in lags:
        total += lag + 1
    normals, offsets = np.zeros((total, len(trial))), np.empty(total)
    row, met = 0, True
    for barrier in range(len(lags)):
        for level in range(lags[barrier] + 1):
            margin = _worst_noise(slopes[0, barrier], radius, half_widths)
            if level == 0:
                margin += _worst_noise(errors[barrier], radius, half_widths) + bend[barrier]
            surplus = values[0, barrier] - margin - (1.0 - alpha) * max(now[0, barrier], 0.0)
            at_trial = size = 0.0
            for j in range(len(trial)):
                for i in range(len(input_matrix)):
                    normals[row, j] -= slopes[0, barrier, i] * input_matrix[i, j]
                at_trial += normals[row, j] * trial[j]
                size += abs(normals[row, j])
            if size == 0.0 and 0 < level < lags[barrier]:  # It only links the two that matter.
                surplus = 0.0
            met = met and surplus >= 0.0
            offsets[row] = at_trial + surplus + caution * min(surplus, 0.0) - _INSIDE * size
            row += 1
            for k in range(lags[barrier] - level):
                now[k, barrier] = now[k + 1, barrier] - (1.0 - rate) * now[k, barrier] - margin
                values[k, barrier] = values[k + 1, barrier] - (1.0 - rate) * values[k, barrier] - margin
                for i in range(len(input_matrix)):
                    slopes[k, barrier, i] = slopes[k + 1, barrier, i] - (1.0 - rate) * slopes[k, barrier, i]
    return normals, offsets, met


@kernel
def _worst_noise(slope: Array, radius: float, half_widths: Array) -> float:
    """The largest slope·w over a ball of the given radius plus a box of the given half-widths."""
    squares = boxed = 0.0
    for i in range(len(slope)):
        squares += slope[i] * slope[i]
        boxed += abs(slope[i]) * half_widths[i]
    return float(np.sqrt(squares) * radius + boxed)

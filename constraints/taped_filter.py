"""The usual course of a safety filter's step, on recorded functions. Anything unusual makes it give up."""

import numpy as np
from numpy.typing import NDArray

from constraints.active_set import move_inside
from constraints.kernel import Array, kernel
from constraints.safe_rows import joined_rows
from constraints.tangent_rows import (
    FIRST_CAUTION,
    ROUNDS,
    WORTH_ANOTHER_ROUND,
    first_below_bound,
    tangent_rows,
)
from constraints.tape import Code, replay


@kernel
def search(
    code: Code,
    numbers: Array,
    time: float,
    state: Array,
    drift: Array,
    input_matrix: Array,
    now: Array,
    normals: Array,
    offsets: Array,
    curvature: Array,
    bend: Array,
    lags: NDArray[np.int64],
    radius: float,
    half_widths: Array,
    alpha: float,
    rate: float,
    point: Array,
) -> bool:
    """Move `point` to the nearest input that meets the rows and the recorded barriers. False if it gave up.

    The code gives h by step and barrier, as the system coasts on from the next state. `now` holds the same
    from `state`, and in a last row the next step's h at `state`, against which the curvature is checked.
    """
    wanted, trial, reached, shift = point.copy(), point.copy(), drift.copy(), drift.copy()
    values, slopes = np.empty((len(now) - 1, len(lags))), np.empty((len(now) - 1, len(lags), len(state)))
    exact, cuts, least, caution = np.zeros(curvature.shape), (normals, offsets), np.inf, FIRST_CAUTION
    for attempt in range(ROUNDS):
        if not move_inside(trial, cuts[0], cuts[1]):
            break
        distance = 0.0
        for j in range(len(trial)):
            distance += (trial[j] - wanted[j]) ** 2
        if distance >= WORTH_ANOTHER_ROUND**2 * least:
            break
        for i in range(len(state)):
            reached[i] = drift[i]
            for j in range(len(trial)):
                reached[i] += input_matrix[i, j] * trial[j]
            shift[i] = state[i] - reached[i]
        if not _unpack(replay(code, numbers, reached, time, len(state)), values, slopes):
            return False
        if first_below_bound(values[0], slopes[0], exact, curvature, shift, now[-1]) >= 0:
            return False
        row_normals, row_offsets, met = tangent_rows(
            now.copy(), values, slopes, exact, bend, lags, input_matrix, trial, radius, half_widths,
            alpha, rate, caution,
        )  # fmt: skip
        if met:
            least, cuts = distance, (normals, offsets)
        else:
            caution = min(4.0 * caution, 1.0)
        for j in range(len(trial)):
            point[j], trial[j] = trial[j] if met else point[j], wanted[j]
        if met and attempt == 0:
            break
        cuts = joined_rows(cuts[0], cuts[1], row_normals, row_offsets)
    return bool(least < np.inf)


@kernel
def _unpack(outputs: Array, values: Array, slopes: Array) -> bool:
    """Sort `replay`'s rows by step and barrier, and say whether they are all finite."""
    steps, count, size = slopes.shape
    total = 0.0
    for step in range(steps):
        for barrier in range(count):
            values[step, barrier] = outputs[step * count + barrier, 0]
            total += values[step, barrier]
            for i in range(size):
                slopes[step, barrier, i] = outputs[step * count + barrier, 1 + i]
                total += slopes[step, barrier, i]
    return total - total == 0.0

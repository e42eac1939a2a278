"""How late the input acts on a constraint, whichever way the system was discretised."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from constraints.kernel import Array
from constraints.polytope import Polytope
from constraints.projection import project

_GROWTH = 2.5
"""An input held for two steps moves a speed twice as far as in one, and a position 3 or 4 times as far."""
_NEGLIGIBLE = 1e-7
_FAR = 1e6


def pulse_responses(transitions: Sequence[Array], input_matrices: Sequence[Array], limits: Polytope) -> Array:
    """Aᵏ g by k, axis of the state, sample and input. Each input is scaled by its range."""
    axes = np.eye(limits.normals.shape[1])
    ranges = [
        (project(_FAR * axis, limits).point - project(-_FAR * axis, limits).point) @ axis for axis in axes
    ]
    responses = [np.array(input_matrices) * ranges]
    for _ in transitions[0]:
        responses.append(np.array(transitions) @ responses[-1])
    return np.ascontiguousarray(np.transpose(responses, (0, 2, 1, 3)))


def delays_and_lags(effects: Array) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """For each constraint, the steps until the input acts at all, and its relative degree less one.

    `effects` is the response to a pulse of input, by step, constraint and sample. Euler's method makes
    the two numbers equal. Better methods let a little of the input through at once, so the lag is counted
    as the differences that it takes until the response stops building up. A response that never does is
    an unstable mode's, which no lift helps.
    """
    sizes = np.abs(effects).sum(axis=2)
    negligible = _NEGLIGIBLE * sizes.max(axis=0)
    delays = np.cumprod(sizes <= negligible, axis=0).sum(axis=0)
    lags, late = delays.copy(), np.ones(len(delays), bool)
    for lag in range(len(effects) - 1):
        first, both = np.abs(effects[0]).sum(axis=1), np.abs(effects[0] + effects[1]).sum(axis=1)
        settled = late & (first > negligible) & (both <= _GROWTH * first)
        lags[settled], late = lag, late & ~settled
        if not late.any():
            break
        effects = np.diff(effects, axis=0)
    return delays, lags

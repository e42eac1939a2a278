"""Position and speed limits, lifted into barriers that a lagging vehicle can keep.

The state x = (p, v, a) is a chain of integrators whose acceleration lags the input:
ȧ = (u − thrust) / input_lag. A face n·p <= b becomes the face n·(p + 2T v + T² a) <= b of a
polytope in x, to which Lemma 2 applies as written. docs/guarantee.md has the derivation.
"""

from typing import NamedTuple

import numpy as np

from constraints.dcbf import robust_dcbf_rows
from constraints.kernel import Array, kernel
from constraints.polytope import Polytope

STEP_S = 0.01
"""The model's time step. The rows hardly depend on it, so a late state needs no other."""

_SPEED_FACES = 8


class Timing(NamedTuple):
    """How briskly the barriers work. The defaults suit PX4's x500."""

    lookahead_s: float = 0.25
    """T: the position follows the lifted point through two lags of this length, so it never overshoots it."""
    decay_per_s: float = 5.0
    """α / dt: the fastest rate at which a barrier may shrink."""
    input_lag_s: float = 0.1
    """The lag from the input to the thrust vector, which the attitude law brings about."""


class Motion(NamedTuple):
    """Where a point is and how it moves."""

    position: Array
    velocity: Array
    acceleration: Array


def lift_faces(free_space: Polytope, lookahead_s: float) -> Polytope:
    """A polytope of positions as a polytope of states (p, v, a)."""
    n = free_space.normals
    return Polytope(np.hstack([n, 2 * lookahead_s * n, lookahead_s**2 * n]), free_space.offsets)


def speed_faces(horizontal: float, vertical: float, lookahead_s: float) -> Polytope:
    """Speed limits in m/s as a polytope of states: n·(v + T a) <= limit."""
    angles = np.arange(_SPEED_FACES) * 2 * np.pi / _SPEED_FACES
    level = np.column_stack([np.cos(angles), np.sin(angles), np.zeros(_SPEED_FACES)])
    n = np.vstack([level, [0, 0, 1], [0, 0, -1]])
    limits = np.array([horizontal] * _SPEED_FACES + [vertical] * 2)
    return Polytope(np.hstack([np.zeros_like(n), n, lookahead_s * n]), limits)


def standoff_m(residual: float, timing: Timing) -> float:
    """How far from a face the ‖L‖W tightening holds a vehicle at rest, for a residual in m/s²."""
    return (
        float(np.linalg.norm([1, 2 * timing.lookahead_s, timing.lookahead_s**2]))
        * residual
        / timing.decay_per_s
    )


@kernel
def barrier_rows(
    normals: Array,
    offsets: Array,
    state: Array,
    thrust: Array,
    residual: float,
    decay_per_s: float,
    input_lag_s: float,
) -> tuple[Array, Array]:
    """Lemma 2's rows on the input for a polytope of states.

    `thrust` is the present thrust vector and `residual` bounds the model's error, both in m/s².
    """
    drift = np.empty(9)
    input_matrix = np.zeros((9, 3))
    for axis in range(3):
        drift[axis] = state[axis] + STEP_S * state[3 + axis]
        drift[3 + axis] = state[3 + axis] + STEP_S * state[6 + axis]
        drift[6 + axis] = state[6 + axis] - STEP_S / input_lag_s * thrust[axis]
        input_matrix[6 + axis, axis] = STEP_S / input_lag_s
    barrier = np.empty(len(offsets))
    for face in range(len(offsets)):
        h = offsets[face]
        for i in range(9):
            h -= normals[face, i] * state[i]
        barrier[face] = h
    return robust_dcbf_rows(
        normals, offsets, barrier, drift, input_matrix, residual * STEP_S, decay_per_s * STEP_S
    )

"""The whole set U_t of a general system in one call, and the check on the model that it rests on."""

import numpy as np

from constraints.dcbf import robust_dcbf_rows
from constraints.kernel import Array, kernel

_AFFINE_TOLERANCE = 1e-7


@kernel
def safe_input_rows(
    limit_normals: Array,
    limit_offsets: Array,
    normals: Array,
    offsets: Array,
    decays: Array,
    state: Array,
    drift: Array,
    input_matrix: Array,
    radius: float,
    half_widths: Array,
    alpha: float,
) -> tuple[Array, Array]:
    """The input limits, then Lemma 2's row for each face, for noise in a ball of `radius` plus a box.

    h is taken on the next faces, so faces need not pair up from step to step. It is multiplied by
    `decays`, and a negative h counts as zero, since it would let the state stay outside.
    """
    barrier_now, tightened = np.empty(len(offsets)), np.empty(len(offsets))
    for face in range(len(offsets)):
        slack = tightened[face] = offsets[face]
        for i in range(len(state)):
            slack -= normals[face, i] * state[i]
            tightened[face] -= abs(normals[face, i]) * half_widths[i]
        barrier_now[face] = max(slack, 0.0) * decays[face]
    barriers = robust_dcbf_rows(normals, tightened, barrier_now, drift, input_matrix, radius, alpha)
    return joined_rows(limit_normals, limit_offsets, barriers[0], barriers[1])


@kernel
def joined_rows(
    normals: Array, offsets: Array, more_normals: Array, more_offsets: Array
) -> tuple[Array, Array]:
    """`Polytope.intersect` for kernels. Loops compile several times quicker than `np.concatenate`."""
    first, size = normals.shape
    total = first + len(more_offsets)
    all_normals, all_offsets = np.empty((total, size)), np.empty(total)
    for row in range(total):
        all_offsets[row] = offsets[row] if row < first else more_offsets[row - first]
        for j in range(size):
            all_normals[row, j] = normals[row, j] if row < first else more_normals[row - first, j]
    return all_normals, all_offsets


@kernel
def first_departure(
    directions: Array, transition: Array, constant: Array, state: Array, drift: Array, input_matrix: Array
) -> int:
    """The first direction along which `drift` is not A x + c or `input_matrix` is not zero, or −1."""
    residual, size = np.empty(len(state)), 1.0
    for i in range(len(state)):
        residual[i] = drift[i] - constant[i]
        size += abs(state[i])
        for j in range(len(state)):
            residual[i] -= transition[i, j] * state[j]
    for row in range(len(directions)):
        along = weight = 0.0
        for i in range(len(state)):
            along += directions[row, i] * residual[i]
            weight += abs(directions[row, i])
        error = abs(along)
        for j in range(input_matrix.shape[1]):
            along = 0.0
            for i in range(len(state)):
                along += directions[row, i] * input_matrix[i, j]
            error += abs(along)
        if error > _AFFINE_TOLERANCE * size * weight:
            return row
    return -1

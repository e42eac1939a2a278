"""Lemma 2 of Zhou, Song and Tzoumas: the inputs that keep a noisy system inside a polytope."""

import numpy as np

from constraints.kernel import Array, kernel


@kernel
def robust_dcbf_rows(
    next_normals: Array,
    next_offsets: Array,
    barrier_now: Array,
    drift: Array,
    input_matrix: Array,
    noise_bound: float,
    alpha: float,
) -> tuple[Array, Array]:
    """Rows (A, b) such that A u <= b gives h⁺ >= (1 − α) h on every face, for any noise ‖w‖ <= W.

    The system is x⁺ = f(x) + g(x) u + w, with `drift` = f(x) and `input_matrix` = g(x). The next
    safe set is L x <= l, and `barrier_now` is h, face by face. Row i reads

        Lᵢ g(x) u <= lᵢ − Lᵢ f(x) − ‖Lᵢ‖ W − (1 − α) hᵢ
    """
    faces, states = next_normals.shape
    inputs = input_matrix.shape[1]
    normals = np.empty((faces, inputs))
    offsets = np.empty(faces)
    for face in range(faces):
        drifted = 0.0
        norm_squared = 0.0
        for i in range(states):
            weight = next_normals[face, i]
            drifted += weight * drift[i]
            norm_squared += weight * weight
        for j in range(inputs):
            gain = 0.0
            for i in range(states):
                gain += next_normals[face, i] * input_matrix[i, j]
            normals[face, j] = gain
        tightening = np.sqrt(norm_squared) * noise_bound
        offsets[face] = next_offsets[face] - drifted - tightening - (1.0 - alpha) * barrier_now[face]
    return normals, offsets

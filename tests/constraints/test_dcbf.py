import numpy as np
import pytest

from constraints.dcbf import robust_dcbf_rows

ENGINES = pytest.mark.parametrize(
    "rows",
    [robust_dcbf_rows, getattr(robust_dcbf_rows, "py_func", robust_dcbf_rows)],
    ids=["numba", "python"],
)


def random_problem(seed):
    random = np.random.default_rng(seed)
    faces, states, inputs = random.integers(1, 7, 3)
    shapes = [(faces, states), faces, faces, states, (states, inputs)]
    return *(random.normal(size=shape) for shape in shapes), random.uniform(0, 1), random.uniform(0.01, 1)


@ENGINES
def test_a_wall_worked_by_hand(rows):
    # 2x <= 4 at x = 1, with x⁺ = 1.25 + 0.5 u + w and |w| <= 0.1: h may fall from 2 to 1.5.
    arrays = [np.array(value) for value in ([[2.0]], [4.0], [2.0], [1.25], [[0.5]])]
    normals, offsets = rows(*arrays, 0.1, 0.25)
    assert normals.tolist() == [[1.0]]
    assert offsets == pytest.approx([-0.2])


@ENGINES
def test_a_rows_slack_is_the_barriers_surplus_under_the_worst_noise(rows):
    for seed in range(50):
        faces, limits, barrier, drift, input_matrix, bound, alpha = problem = random_problem(seed)
        normals, offsets = rows(*problem)
        applied = np.random.default_rng(seed).normal(size=input_matrix.shape[1])
        for i, face in enumerate(faces):
            reached = drift + input_matrix @ applied + bound * face / np.linalg.norm(face)
            surplus = limits[i] - face @ reached - (1 - alpha) * barrier[i]
            assert offsets[i] - normals[i] @ applied == pytest.approx(surplus, abs=1e-12)


@ENGINES
def test_no_faces_give_no_rows(rows):
    normals, offsets = rows(np.zeros((0, 3)), np.zeros(0), np.zeros(0), np.ones(3), np.ones((3, 2)), 0.1, 1.0)
    assert (normals.shape, offsets.shape) == ((0, 2), (0,))

import numpy as np
import pytest

from constraints.tangent_rows import DIFFERENCE_STEP, difference_slopes, tangent_rows


def test_a_true_slope_lies_within_the_error_beside_a_kink():
    def h(x):
        return max(3.0 * x, -x)

    point = DIFFERENCE_STEP / 10.0
    samples = np.array([[h(point + shift)] for shift in (0.0, DIFFERENCE_STEP, -DIFFERENCE_STEP)])
    slopes, errors = difference_slopes(samples, np.zeros((1, 1)))
    assert slopes.item() < 1.5 and slopes.item() + errors.item() == pytest.approx(3.0)


def test_a_lifted_barrier_worked_by_hand():
    # h = 1 − p with p⁺ = p + v/10, from x = (0.5, 1) to z = (0.6, 1), and noise of at most 0.01 on p.
    now, values = np.array([[0.5], [0.4]]), np.array([[0.4], [0.3]])
    slopes, input_matrix = np.array([[[-1.0, 0.0]], [[-1.0, -0.1]]]), np.array([[0.005], [0.1]])
    errors, bend, noise = np.array([[0.5, 0.0]]), np.array([0.02]), np.array([0.01, 0.0])
    normals, offsets, met = tangent_rows(
        now, values, slopes, errors, bend, np.array([1]), input_matrix, np.zeros(1), 0.0, noise, 0.5, 0.3, 0.0
    )
    margin = 0.01 + 0.005 + 0.02
    braking, braking_now = 0.3 - 0.7 * 0.4 - margin, 0.4 - 0.7 * 0.5 - margin
    assert normals.ravel() == pytest.approx([0.005, 0.3 * 0.005 + 0.1 * 0.1])
    assert offsets == pytest.approx([0.4 - margin - 0.5 * 0.5, braking - 0.3 * 0.01 - 0.5 * braking_now])
    assert not met

import numpy as np
import pytest

from constraints.tangent_rows import DIFFERENCE_STEP, difference_slopes, first_below_bound, tangent_rows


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


@pytest.mark.parametrize(
    ("curvature", "slope_error", "first"), [(0.0, 0.0, 1), (1.9, 0.0, 1), (2.0, 0.0, -1), (0.0, 0.5, -1)]
)
def test_a_barrier_is_disproved_only_if_it_bends_more_than_was_allowed(curvature, slope_error, first):
    # x² and −x², from x = 1 to 1.5. The second falls 0.25 below its tangent.
    values, slopes, shifted = np.array([1.0, -1.0]), np.array([[2.0], [-2.0]]), np.array([2.25, -2.25])
    errors, curvatures = np.full((2, 1), slope_error), np.full((2, 1), curvature)
    assert first_below_bound(values, slopes, errors, curvatures, np.array([0.5]), shifted) == first


@pytest.mark.parametrize(("last_value", "expected"), [(3.0, True), (0.5, False)])
def test_a_middle_row_that_the_input_cannot_move_is_not_asked_to_hold(last_value, expected):
    # The input first moves h two steps on. With rate = 1, each level is h one step later.
    now, values = np.zeros((3, 1)), np.array([[1.0], [-5.0], [last_value - 1]])
    normals, offsets, met = tangent_rows(
        now=now,
        values=values,
        slopes=np.array([0.0, 0.0, -1.0]).reshape(3, 1, 1),
        errors=np.zeros((1, 1)),
        bend=np.zeros(1),
        lags=np.array([2]),
        input_matrix=np.ones((1, 1)),
        trial=np.zeros(1),
        radius=0.0,
        half_widths=np.zeros(1),
        alpha=0.5,
        rate=1.0,
        caution=0.0,
    )
    assert normals.ravel().tolist() == [0, 0, 1]
    assert offsets == pytest.approx([1, 0, last_value - 1], abs=1e-6)
    assert met == expected

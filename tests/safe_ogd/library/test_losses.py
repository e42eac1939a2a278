import numpy as np
import pytest

from safe_ogd.library import Controller, InputError, Loss, cost_to_go_loss, quadratic_loss, simulate
from tests.support.systems import DT_S, ball_noise, cart, integrator


def test_a_quadratic_loss_is_measured_from_its_targets():
    loss = quadratic_loss(integrator(), [1.0, 2.0], 3.0, target_state=[1, 1], target_input=[0, 1])
    assert loss.value(0, np.array([2.0, 3.0]), np.array([1.0, 1.0])) == 1 + 2 * 4 + 3


def test_leaving_the_gradient_out_gives_the_same_run():
    system, noise = integrator(), ball_noise(0, 30, 2, 0.1)
    loss = quadratic_loss(system, [[2.0, 1.0], [0.0, 1.0]], 0.1, target_state=[0.5, -2.0])
    exact, differenced = (
        simulate(Controller(system, c, step_size=0.5), 30, noise) for c in (loss, loss.value)
    )
    assert differenced.inputs == pytest.approx(exact.inputs, abs=1e-7)


def test_the_cost_to_go_is_the_limit_of_value_iteration():
    a, b, q, r = np.array([[1, DT_S], [0, 1]]), np.array([[0], [DT_S]]), np.diag([1.0, 0.1]), 0.01
    p = q
    for _ in range(500):
        p = q + a.T @ (p - p @ b @ b.T @ p / (r + b.T @ p @ b)) @ a
    state = np.array([0.3, -0.7])
    value = cost_to_go_loss(cart(), q, r).value(0, state, np.array([2.0]))
    assert value == pytest.approx(state @ p @ state + 4 * r)


def test_a_loss_with_a_kink_may_give_a_subgradient():
    loss = Loss(lambda t, x, u: abs(u[0]), lambda t, x, u: (0.0, np.sign(u)))
    assert Controller(integrator(1), loss, step_size=0.1).act() == [0.0]


@pytest.mark.parametrize(
    ("loss", "message"),
    [
        (3.0, "loss must be a function"),
        (lambda t, x, u: x**2, r"the loss has shape \(2,\)"),
        (lambda t, x, u: np.nan, "the loss must be finite"),
        (lambda x, u: x @ x, r"loss must be a function of \(t, next_state, input\)"),
        (lambda t, x, u: -x @ x, "not convex"),
        (Loss(lambda t, x, u: x @ x, lambda t, x, u: 2 * x), "must return a pair"),
        (Loss(lambda t, x, u: x @ x, lambda t, x, u: (2 * x, 0.0)), "gradient in the input has shape"),
        (Loss(lambda t, x, u: x @ x, lambda t, x, u: (x, 0 * u)), "but differences give"),
    ],
)
def test_a_wrong_loss_is_named_before_the_first_step(loss, message):
    with pytest.raises(InputError, match=message):
        Controller(integrator(), loss)


@pytest.mark.parametrize(
    ("weight", "message"), [([1.0, -1.0], "positive semidefinite"), ([1, 1, 1], "state_weight has shape")]
)
def test_a_wrong_weight_is_named(weight, message):
    with pytest.raises(InputError, match=message):
        quadratic_loss(integrator(), weight, 1.0)


def test_a_system_that_cannot_be_stabilised_has_no_cost_to_go():
    system = integrator(f=lambda x: 1.1 * x, g=lambda x: np.diag([1.0, x[0]]))
    with pytest.raises(InputError, match="no finite cost-to-go"):
        cost_to_go_loss(system, 1.0, 1.0)

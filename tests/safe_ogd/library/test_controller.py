import numpy as np
import pytest

from safe_ogd.library import (
    Controller,
    DirectInput,
    DisturbanceAction,
    InputError,
    Polytope,
    StateFeedback,
    quadratic_loss,
    simulate,
)
from tests.support.systems import ball_noise, integrator


def squared_state(t, x, u):
    return x @ x


def test_two_steps_worked_by_hand():
    controller = Controller(integrator(1, start=0.4), squared_state, DirectInput(initial=0.2), step_size=0.5)
    assert controller.act() == controller.act() == pytest.approx([0.2])
    step = controller.observe([0.55])
    assert (step.noise[0], step.loss) == pytest.approx((0.05, 0.55**2))
    assert controller.act() == pytest.approx([0.2 - 0.5 * 0.55])


def test_the_noise_is_recovered_and_flagged_only_above_its_bound():
    noise = np.array([[0.06, 0.08], [0.06, 0.0801], [0.0, 0.0], [3.0, 0.0]])
    run = simulate(Controller(integrator(), squared_state), 4, noise)
    assert np.array([step.noise for step in run.steps]) == pytest.approx(noise)
    assert [step.noise_exceeded for step in run.steps] == [False, True, False, True]
    assert [step.safe for step in run.steps] == [True, True, True, False]
    assert (run.noise_exceeded_steps, run.safe) == (2, False)


@pytest.mark.parametrize("policy", [DirectInput(), StateFeedback(0.1), DisturbanceAction(0.1, 2)])
def test_with_no_safe_input_the_least_unsafe_one_is_applied_and_not_certified(policy):
    controller = Controller(integrator(1), squared_state, policy)
    controller.observe([5.0])
    assert controller.act() == pytest.approx([-2.0])
    assert not controller.choice.certified


def test_state_feedback_is_minus_the_gain_times_the_state():
    policy = StateFeedback(6.0, initial=[[1.0, 2.0], [3.0, 4.0]], base=lambda x: [0.5, 0.0])
    controller = Controller(integrator(start=[0.1, 0.2]), squared_state, policy)
    assert controller.act() == pytest.approx([0.5 - 0.5, -1.1])


def test_disturbance_action_weighs_the_newest_noise_with_the_first_gain():
    gains, noise = np.random.default_rng(0).uniform(-1, 1, (2, 2, 2)), ball_noise(0, 4, 2, 0.1)
    controller = Controller(integrator(), lambda t, x, u: 0.0, DisturbanceAction(2.0, 2, initial=gains))
    assert simulate(controller, 4, noise).inputs[3] == pytest.approx(
        gains[0] @ noise[2] + gains[1] @ noise[1]
    )


def test_disturbance_action_learns_to_cancel_the_last_noise():
    system = integrator(1, f=lambda x: 0.5 * x)
    controller = Controller(system, squared_state, DisturbanceAction(3.0, memory=2), step_size=10.0)
    run = simulate(controller, 600, ball_noise(0, 600, 1, 0.1))
    gains = np.mean([step.choice.parameters.ravel() for step in run.steps[300:]], axis=0)
    assert gains == pytest.approx([-1.0, 0.0], abs=0.25)


@pytest.mark.parametrize("step_size", [50.0, None])
@pytest.mark.parametrize("policy", [StateFeedback(0.5), DisturbanceAction(0.5, 3)])
def test_each_gain_stays_within_kappa_in_the_frobenius_norm(policy, step_size):
    controller = Controller(integrator(), squared_state, policy, step_size=step_size)
    run = simulate(controller, 60, ball_noise(1, 60, 2, 0.1))
    norms = np.linalg.norm([step.choice.parameters for step in run.steps], axis=(-2, -1))
    assert 0.4 < norms.max() <= 0.5 + 1e-9


def test_when_no_gain_is_safe_the_input_itself_is_projected():
    controller = Controller(integrator(1, start=1.0), squared_state, DisturbanceAction(1.0, 2))
    assert controller.act() == pytest.approx([-0.2])
    assert controller.choice.certified
    assert controller.choice.overridden


def test_the_input_follows_a_changing_limit():
    system = integrator(1, f=lambda x: 0 * x, input_set=lambda t: Polytope.box(-1, 1 / (1 + t)))
    run = simulate(Controller(system, lambda t, x, u: -u[0], step_size=5.0), 4)
    assert run.inputs.ravel() == pytest.approx([0, 1 / 2, 1 / 3, 1 / 4])


@pytest.mark.parametrize("period", [20, 2000], ids=["quick target", "slow target"])
def test_the_tuning_free_step_costs_under_twice_the_best_fixed_one_in_any_unit_of_loss(period):
    system, noise = integrator(1, f=lambda x: 0 * x), ball_noise(0, 300, 1, 0.1)

    def total(step_size, unit=1.0):
        def loss(t, x, u):
            return unit * (x[0] - 0.3 * np.sin(2 * np.pi * t / period)) ** 2

        return simulate(Controller(system, loss, step_size=step_size), 300, noise).total_loss / unit

    fixed = [total(step_size) for step_size in (0.01, 0.1, 0.5, 2.0, 10.0)]
    assert total(None) < 2.0 * min(fixed) < 0.1 * max(fixed)
    assert total(None, unit=2.0**20) == pytest.approx(total(None))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (lambda: {"solver": "cvxpy"}, "solver must be one of daqp, osqp"),
        (lambda: {"step_size": 0.0}, "step_size must be a positive number"),
        (lambda: {"policy": StateFeedback}, "policy must be"),
        (lambda: {"policy": StateFeedback(-1.0)}, "kappa must be a positive number"),
        (lambda: {"policy": DisturbanceAction(1.0, 2.5)}, "memory must be a whole number"),
        (lambda: {"policy": StateFeedback(1.0, initial=np.eye(2))}, "norm 1.414, above kappa"),
        (lambda: {"policy": StateFeedback(1.0, initial=np.eye(3))}, "initial has shape"),
        (lambda: {"policy": DirectInput(base=lambda x: 0.0)}, r"base\(x\) has shape"),
    ],
)
def test_a_wrong_option_is_named_at_construction(arguments, message):
    with pytest.raises(InputError, match=message):
        Controller(integrator(), squared_state, **arguments())


def test_an_unbounded_input_needs_a_step_size():
    system = integrator(1, input_set=Polytope.box(-np.inf, 1.0))
    with pytest.raises(InputError, match="give a step_size"):
        Controller(system, quadratic_loss(system, 1.0, 1.0))


def test_a_wrong_observation_is_named_and_changes_nothing():
    controller = Controller(integrator(), squared_state)
    with pytest.raises(InputError, match="next_state must be finite"):
        controller.observe([np.nan, 0.0])
    with pytest.raises(InputError, match=r"noise has shape \(3, 2\), but must have shape \(4, 2\)"):
        simulate(controller, 4, np.zeros((3, 2)))
    assert controller.observe([0.0, 0.0]).time == 0

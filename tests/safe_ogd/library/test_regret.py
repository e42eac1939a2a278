import numpy as np
import pytest

from safe_ogd.library import (
    Controller,
    DirectInput,
    DisturbanceAction,
    InputError,
    Loss,
    Polytope,
    Run,
    StateFeedback,
    dynamic_regret,
    quadratic_loss,
    simulate,
)
from tests.support.systems import ball_noise, integrator


def memoryless(**changes):
    """x⁺ = u / 2 + w, with state constraints too far away to matter."""
    return integrator(1, f=lambda x: 0 * x, state_set=Polytope.box(-9, 9), **changes)


def test_every_term_worked_by_hand():
    # The loss is (u − 1)² and u <= 2, 0.25, 2. It plays 0, 0.25, 0.625 against 1, 0.25, 1.
    system = memoryless(input_set=lambda t: Polytope.box(-2, 0.25 if t == 1 else 2))
    result = dynamic_regret(simulate(Controller(system, lambda t, x, u: (u[0] - 1) ** 2, step_size=0.25), 3))
    assert result.comparators.ravel() == pytest.approx([1, 0.25, 1], abs=1e-6)
    assert result.per_step == pytest.approx([1, 0, 0.375**2], abs=1e-6)
    assert result.regret == pytest.approx(1 + 0.375**2)
    assert result.comparator_variation == pytest.approx(1.5, abs=1e-5)
    assert result.set_variation == pytest.approx(0.25 + 0.375)
    assert (result.diameter, result.gradient_bound) == pytest.approx((1, 2), abs=1e-5)
    assert result.bound == pytest.approx((7 / 4 + 1.5 + 0.625) / 0.25 + 0.25 * 3 * 2**2 / 2, abs=1e-3)


@pytest.mark.parametrize("unit", [1e-8, 1.0, 1e8])
@pytest.mark.parametrize("policy", [DirectInput(), StateFeedback(1.5), DisturbanceAction(1.5, 2)])
def test_the_comparator_is_the_best_allowed_input_for_the_known_noise(policy, unit):
    system, noise = integrator(1, f=lambda x: 0.5 * x), ball_noise(0, 25, 1, 0.1)
    loss = quadratic_loss(system, unit, 0.0)
    run = simulate(Controller(system, loss, policy, step_size=1.0 / unit), 25, noise)
    reach = {
        DirectInput: np.full(25, 2.0),
        StateFeedback: 1.5 * np.abs(run.states[:-1, 0]),
        DisturbanceAction: 1.5 * np.convolve(np.abs(noise[:, 0]), [0, 1, 1])[:25],
    }[type(policy)]
    least = np.maximum(np.abs(0.5 * run.states[:-1, 0] + noise[:, 0]) - 0.5 * reach, 0.0) ** 2
    assert dynamic_regret(run).per_step / unit == pytest.approx(run.states[1:, 0] ** 2 - least, abs=1e-7)


@pytest.mark.parametrize("step_size", [0.01, 0.3, 10.0, None])
@pytest.mark.parametrize("policy", [DirectInput(), StateFeedback(4.0), DisturbanceAction(4.0, 2)])
def test_regret_stays_under_the_bound(policy, step_size):
    system = integrator(
        f=lambda x: 0.5 * np.sin(x[::-1]),
        state_set=lambda t: Polytope.box([-1, -1], [0.5 + 0.2 * np.sin(t / 3), 1]),
    )
    loss = quadratic_loss(system, 1.0, 0.05, target_state=[0.8, -0.2])
    run = simulate(Controller(system, loss, policy, step_size=step_size), 30, ball_noise(2, 30, 2, 0.1))
    result = dynamic_regret(run)
    assert result.per_step.min() > -1e-7
    assert 0.0 < result.regret <= result.bound


@pytest.mark.parametrize("tuning_free", [False, True])
def test_with_a_fixed_optimum_regret_grows_no_faster_than_root_t(tuning_free):
    """A kink at the optimum is the hard case: the gradient never fades."""
    loss = Loss(lambda t, x, u: abs(x[0] - 0.4), lambda t, x, u: (np.sign(x - 0.4), 0.0))
    over_root_t = []
    for steps in (25, 100, 400):
        controller = Controller(memoryless(), loss, step_size=None if tuning_free else 2.0 / np.sqrt(steps))
        run = simulate(controller, steps, np.full((steps, 1), 0.03))
        result = dynamic_regret(run)
        assert result.comparator_variation + result.set_variation < 1e-3
        assert result.regret == pytest.approx(run.total_loss, abs=1e-4)
        assert result.regret <= result.bound
        over_root_t.append(result.regret / np.sqrt(steps))
    assert max(over_root_t[1:]) <= 1.05 * over_root_t[0]


def test_an_empty_domain_voids_the_bound():
    run = simulate(Controller(integrator(1), lambda t, x, u: x @ x), 3, [[5.0], [0.0], [0.0]])
    assert run.uncertified_steps == 2
    assert dynamic_regret(run).bound is None


def test_a_run_with_a_gap_is_refused():
    run = simulate(Controller(integrator(1), lambda t, x, u: x @ x), 3)
    with pytest.raises(InputError, match="consecutive"):
        dynamic_regret(Run(run.steps[::2]))

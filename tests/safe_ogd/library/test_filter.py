"""The plain filter, noise bounds for each axis, and sets that depend on the state."""

import numpy as np
import pytest

from safe_ogd.library import Controller, InputError, Polytope, simulate
from tests.support.systems import cart, integrator


def test_a_safe_input_passes_and_an_unsafe_one_goes_to_the_nearest_safe_one():
    system = integrator(alpha=0.5)
    passed, moved = (system.filter([0.6, 0.0], wanted) for wanted in ([0.1, -0.3], [9.0, -0.3]))
    assert passed.input.tolist() == [0.1, -0.3]
    assert moved.input == pytest.approx([0.2, -0.3])
    assert (moved.certified, moved.guarantee) == (True, "exact")


def test_with_no_safe_input_the_filter_gives_the_least_unsafe_one():
    lost = integrator(1).filter(5.0, 1.0)
    assert (lost.input[0], lost.certified, lost.guarantee) == (pytest.approx(-2.0), False, "none")


def test_a_box_of_noise_tightens_a_slanted_face_by_its_worst_corner():
    system = integrator(state_set=Polytope([[3, -4]], [1.0]), noise_bound=[0.1, 0.05])
    reached = 0.5 * system.filter([0, 0], [1.5, -2.0]).input
    assert 3 * (reached[0] + 0.1) - 4 * (reached[1] - 0.05) == pytest.approx(1.0)


def test_a_box_of_noise_is_exceeded_axis_by_axis():
    controller = Controller(integrator(noise_bound=[0.1, 0.0]), lambda t, x, u: x @ x, step_size=0.1)
    run = simulate(controller, 3, [[-0.1, 0.0], [0.0, 0.001], [0.101, 0.0]])
    assert [step.noise_exceeded for step in run.steps] == [False, True, True]


def test_noise_on_the_speed_alone_lets_a_lifted_cart_come_nearer_than_the_norm_does():
    def nearest(noise_bound):
        controller = Controller(cart(noise_bound=noise_bound), lambda t, x, u: -u[0], step_size=10.0)
        run = simulate(controller, 60, np.tile([0.0, 0.02], (60, 1)))
        assert (run.safe, run.uncertified_steps) == (True, 0)
        return 1.0 - run.states[-1, 0]

    assert nearest([0.0, 0.02]) < 0.01 and nearest(0.02) > 0.1


def test_an_input_limit_follows_the_state():
    system = integrator(1, input_set=lambda t, x: Polytope.box(-2, 0.5 - x[0]), noise_bound=0.0)
    run = simulate(Controller(system, lambda t, x, u: -u[0], step_size=9.0), 4)
    assert run.inputs.ravel() == pytest.approx([0, 0.5, 0.25, 0.125]) and run.safe
    assert not system.kept_constraints(0, [0.3], [0.4], state=[0.25])


def test_a_state_set_is_chosen_from_the_state_that_the_step_begins_in():
    system = integrator(1, state_set=lambda t, x: Polytope.box(x - 0.3, x + 0.1 * (t + 2)))
    assert system.filter(7.0, 9.0, time=1).input == pytest.approx([0.6])  # u/2 + 0.1 = 0.1 (2 + 2)


def test_a_lifted_face_that_jumps_with_the_state_is_not_certified_once_it_cannot_be_kept():
    def room(t, x):
        return Polytope.box([-9, -np.inf], [9 if x[0] < 0.5 else 0.55, np.inf])

    system = cart(state_set=room, input_set=Polytope.box(-1e3, 1e3))
    run = simulate(Controller(system, lambda t, x, u: (x[1] - 1.0) ** 2, step_size=20.0), 12)
    assert not run.safe
    assert all(step.safe for step in run.steps if step.choice.certified)


def test_a_function_of_time_with_a_default_argument_is_not_given_the_state():
    system = integrator(1, input_set=lambda t, most=0.25: Polytope.box(-most, most))
    assert system.filter(0.0, 1.0, time=0).input == pytest.approx([0.25])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: integrator().filter([0, 0], [1.0]), r"the wanted input has shape \(1,\)"),
        (lambda: integrator().filter([0, np.nan], [0, 0]), "state must be finite"),
        (lambda: integrator(1, input_set=lambda t: Polytope.box(-1, 1)).filter(0, 0), "as time=t"),
        (lambda: integrator(noise_bound=[0.1, 0.1, 0.1]), "one number for the norm, or 2"),
        (lambda: integrator(noise_bound=[0.1, -0.1]), "must not be negative"),
        (lambda: integrator(state_set=lambda t, x, u: None), r"function of \(t\) or \(t, x\)"),
        (
            lambda: integrator(1, input_set=lambda t, x: Polytope.box(-1, 1 - x)).filter(3, 0, time=4),
            r"input_set\(4, x\) is empty",
        ),
        (
            lambda: integrator(1, input_set=lambda t, x: Polytope.box(-1, 1)).kept_constraints(0, [0], [0]),
            "depends on the state",
        ),
    ],
)
def test_a_mistake_is_named(call, message):
    with pytest.raises(InputError, match=message):
        call()

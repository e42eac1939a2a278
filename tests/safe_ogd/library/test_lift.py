import numpy as np
import pytest

from safe_ogd.library import Controller, InputError, Lift, Polytope, simulate
from tests.support.systems import DT_S, cart


def rush_at_the_wall(system, steps):
    """The loss asks for full input, and the noise, of norm W, pushes the position the same way."""
    push = np.zeros((steps, system.state_size))
    push[:, 0] = system.noise_bound
    return simulate(Controller(system, lambda t, x, u: -u[0], step_size=10.0), steps, push)


def jerk_cart(depth):
    return cart(
        f=lambda x: [x[0] + DT_S * x[1], x[1] + DT_S * x[2], x[2]],
        g=lambda x: [[0.0], [0.0], [DT_S]],
        start=np.zeros(3),
        state_set=Polytope.box([-1, -2, -5], [1, 2, 5]),
        input_set=Polytope.box(-50, 50),
        noise_bound=0.002,
        lift=Lift(rate=0.2, depth=depth),
    )


def test_the_lifted_face_worked_by_hand():
    # 0.2 p + 0.1 v <= 0.2 − W. At (0.5, 0.5) h = 0.04, and with no input the next h is 0.03.
    largest = cart().safe_inputs(0, [0.5, 0.5]).project(np.array([9.0])).point
    assert largest == pytest.approx([(0.03 - 0.5 * 0.04 - 0.01 * np.hypot(0.2, 0.1)) / (0.1 * DT_S)])


@pytest.mark.parametrize("build", [cart, lambda: jerk_cart(depth=2)], ids=["force", "jerk"])
def test_a_lifted_system_goes_up_to_the_wall_and_stops(build):
    run = rush_at_the_wall(build(), 100)
    assert (run.safe, run.uncertified_steps) == (True, 0)
    assert 0.95 < run.states[:, 0].max() <= 1.0


def test_a_wall_that_appears_is_kept_although_early_braking_alone_would_be_late():
    def room(t):
        return Polytope.box([-90, -np.inf], [np.inf if t < 20 else 0.5, np.inf])

    def forwards(t, x, u):
        return (x[1] - 1.0) ** 2

    system = cart(state_set=room, input_set=Polytope.box(-300, 300))
    run = simulate(Controller(system, forwards, step_size=20.0), 40, np.tile([0.01, 0.0], (40, 1)))
    assert run.states[19, 0] > 1.0
    assert (run.safe, run.uncertified_steps) == (True, 0)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: cart(lift=None), "does not reach face 0 .* in one step"),
        (lambda: jerk_cart(depth=1), "in 2 steps: raise Lift.depth"),
        (lambda: cart(f=lambda x: [x[0] + DT_S * np.sin(x[1]), x[1]]), "needs f to be affine"),
        (lambda: cart(start=[0.95, 1.0]), "unsafe: it can leave state_set at t = 1"),
        (lambda: Lift(rate=0.0), "Lift.rate"),
        (lambda: Lift(rate=0.1, depth=0), "Lift.depth"),
    ],
)
def test_what_cannot_be_lifted_is_refused(build, message):
    with pytest.raises(InputError, match=message):
        build()


def test_dynamics_that_stop_being_affine_far_from_the_start_are_caught_there():
    system = cart(f=lambda x: [x[0] + DT_S * min(x[1], 1.5), x[1]])
    with pytest.raises(InputError, match="needs f to be affine"):
        system.safe_inputs(3, [0.0, 1.8])

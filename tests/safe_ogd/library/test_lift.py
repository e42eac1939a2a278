import math

import numpy as np
import pytest
from scipy.linalg import expm

from safe_ogd.library import Controller, InputError, Lift, Polytope, simulate
from tests.support.systems import DT_S, cart, integrator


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


def discretised(a, b, method):
    """A and B of one step of ẋ = a x + b u, with the input held."""
    size = len(a)
    rates = DT_S * np.block([[a, b], [np.zeros((b.shape[1], size + b.shape[1]))]])
    terms = {"euler": 2, "midpoint": 3, "runge-kutta": 5}
    if method == "semi-implicit":
        step = np.linalg.inv(np.eye(len(rates)) - rates)
    elif method == "expm":
        step = expm(rates)
    else:
        step = sum(np.linalg.matrix_power(rates, k) / math.factorial(k) for k in range(terms[method]))
    return step[:size, :size], step[:size, size:]


def chain(order, method, drag=0.0, **changes):
    """`order` integrators in a row, with only the first bounded."""
    a = np.eye(order, k=1)
    a[-1, -1] = -drag
    transition, input_matrix = discretised(a, np.eye(order)[:, -1:], method)
    arguments = {
        "f": lambda x: transition @ x,
        "g": lambda x: input_matrix,
        "start": np.zeros(order),
        "state_set": Polytope.box([-1] + [-np.inf] * (order - 1), [1] + [np.inf] * (order - 1)),
        "input_set": Polytope.box(-(5.0 ** (order - 1)), 5.0 ** (order - 1)),
        "noise_bound": 0.0,
        "lift": Lift(rate=0.2, depth=order - 1),
    }
    return cart(**arguments | changes)


def assert_stops_at_the_wall(system, steps=70):
    run = rush_at_the_wall(system, steps)
    assert (run.safe, run.uncertified_steps) == (True, 0)
    assert 0.9 < run.states[:, 0].max() <= 1.0 + 1e-9


def test_the_lifted_face_of_the_exact_discretisation_worked_by_hand():
    # The same face as above. The input now moves it by 0.2 dt²/2 + 0.1 dt.
    system = cart(g=lambda x: [[DT_S**2 / 2], [DT_S]])
    largest = (0.03 - 0.5 * 0.04 - 0.01 * np.hypot(0.2, 0.1)) / (0.2 * DT_S**2 / 2 + 0.1 * DT_S)
    assert system.filter([0.5, 0.5], 9.0).input == pytest.approx([largest])


@pytest.mark.parametrize("method", ["euler", "semi-implicit", "midpoint", "runge-kutta", "expm"])
@pytest.mark.parametrize(("order", "drag", "noise"), [(2, 0.0, 0.0), (2, 1.0, 0.01), (3, 0.0, 0.001)])
def test_every_discretisation_is_lifted(order, drag, noise, method):
    assert_stops_at_the_wall(chain(order, method, drag, noise_bound=noise))


def test_without_the_lift_the_exactly_discretised_cart_brakes_too_late_and_says_so():
    run = rush_at_the_wall(chain(2, "expm", lift=None), 30)
    assert not run.safe and not any(step.choice.certified for step in run.steps if not step.safe)


@pytest.mark.parametrize(
    "changes", [{"lift": Lift(rate=0.2)}, {"alpha": 0.1}], ids=["depth too low", "alpha below the rate"]
)
def test_a_face_that_the_input_touches_is_lifted_as_far_and_as_gently_as_it_needs(changes):
    assert_stops_at_the_wall(chain(3, "expm", **changes), steps=90)


def test_a_delayed_input_of_an_exactly_discretised_cart():
    assert_stops_at_the_wall(
        chain(
            3,
            "expm",
            f=lambda x: [x[0] + DT_S * x[1] + DT_S**2 / 2 * x[2], x[1] + DT_S * x[2], 0.0],
            g=lambda x: [[0.0], [0.0], [1.0]],
            input_set=Polytope.box(-5, 5),
        )
    )


def test_mixed_relative_degrees_are_each_lifted_their_own_way():
    a, b = np.zeros((6, 6)), np.eye(6)[:, [0, 2, 5]]
    a[1, 2] = a[3, 4] = a[4, 5] = 1.0
    transition, input_matrix = discretised(a, b, "expm")
    most = np.array([1, 1, np.inf, 1, np.inf, np.inf])
    system = cart(
        f=lambda x: transition @ x,
        g=lambda x: input_matrix,
        start=np.zeros(6),
        state_set=Polytope.box(-most, most),
        input_set=Polytope.box([-1e3, -5, -25], [1e3, 5, 25]),
        noise_bound=0.0,
    )
    run = simulate(Controller(system, lambda t, x, u: -u.sum(), step_size=1e3), 70)
    assert (run.safe, run.uncertified_steps) == (True, 0)
    assert run.states[-1, [0, 1, 3]] == pytest.approx(1.0, abs=1e-3)
    assert run.states[2, 0] == pytest.approx(0.5), "the first axis needs no lift, so only α holds it back"


def test_a_force_that_turns_with_the_state_is_braked_by_its_present_direction():
    def gain(x):
        return np.cos(x[2])

    system = cart(
        f=lambda x: [x[0] + DT_S * gain(x) * x[1], x[1], x[2] * 0.8],
        g=lambda x: [[gain(x) * DT_S**2 / 2], [DT_S], [0.0]],
        start=[0.0, 0.0, 1.4],
        state_set=Polytope.box([-1, -np.inf, -np.inf], [1, np.inf, np.inf]),
        noise_bound=0.0,
        input_set=Polytope.box(-8, 8),
    )
    assert_stops_at_the_wall(system, steps=40)


def test_an_exactly_discretised_cart_keeps_ahead_of_a_closing_wall():
    def room(t):
        return Polytope.box([-9, -np.inf], [min(1.0, 1.8 - 0.02 * t), np.inf])

    assert_stops_at_the_wall(chain(2, "expm", state_set=room), steps=80)


def test_an_unstable_mode_that_the_input_does_reach_is_not_lifted():
    plain, lifted = (integrator(1, f=lambda x: 2.0 * x, lift=lift) for lift in (None, Lift(rate=0.1)))
    assert lifted.filter(0.3, 9.0).input == plain.filter(0.3, 9.0).input == pytest.approx([0.6])


def test_a_start_that_is_safe_but_too_near_to_brake_at_leisure_is_accepted():
    system = chain(
        2, "expm", start=[0.99, 0.0], noise_bound=0.02, input_set=Polytope.box(-3.1, 1.0), alpha=1.0
    )
    assert system.filter([0.0, 0.0], 1.0).certified


def test_no_input_is_certified_when_the_next_position_is_already_lost():
    system = cart(input_set=Polytope.box(-1e3, 1e3), state_set=Polytope.box([-1, -np.inf], [1, np.inf]))
    assert [system.filter([0.9, speed], 0.0).certified for speed in (0.89, 0.91)] == [True, False]


@pytest.mark.parametrize("method", ["euler", "expm"])
def test_faces_that_only_slide_give_the_rows_that_lifting_them_afresh_gives(method):
    def rows(first_scale):
        def room(t):
            box, scale = (
                Polytope.box([-1 - t, -3, -9], [2 + np.sin(t), 3 + t, 9]),
                first_scale if t == 0 else 1,
            )
            return Polytope(scale * box.normals, scale * box.offsets)

        return chain(3, method, state_set=room, noise_bound=0.01).safe_inputs(4, [0.1, 0.2, 0.3]).rows

    sliding, afresh = rows(1), rows(2)
    assert sliding.normals.tolist() == afresh.normals.tolist()
    assert sliding.offsets == pytest.approx(afresh.offsets, abs=1e-12)

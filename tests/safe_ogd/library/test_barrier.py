"""Nonlinear barriers: a certified step keeps the true h, whatever the noise within the bound."""

from itertools import product

import numpy as np
import pytest
from scipy.optimize import minimize

from safe_ogd.library import Barrier, Controller, InputError, Lift, Polytope, System, dynamic_regret, simulate
from tests.support.systems import DT_S, integrator

CENTRE = np.array([0.9, 0.1])
TURNS = np.linspace(0.0, 2.0 * np.pi, 240, endpoint=False)
CIRCLE = np.column_stack([np.cos(TURNS), np.sin(TURNS)])


def outside(x):
    return np.sqrt((x[0] - CENTRE[0]) ** 2 + (x[1] - CENTRE[1]) ** 2) - 0.5


def inside(x):
    return 1.0 - x[0] ** 2 - x[1] ** 2


def wavy(x):
    return 0.6 + 0.2 * np.sin(4.0 * x[0]) - x[1]


def outside_diamond(x):
    return abs(x[0] - CENTRE[0]) + abs(x[1] - CENTRE[1]) - 0.5


SHAPES = {
    "convex": Barrier(outside, curvature=0.0),
    "kinked": Barrier(outside_diamond, curvature=0.0),
    "concave": Barrier(inside, lambda x: -2.0 * x, curvature=2.0),
    "neither": Barrier(wavy, curvature=[3.2, 0.0]),
    "several": Barrier(lambda x: np.array([outside(x), inside(x), wavy(x)]), curvature=3.2),
}


def free(barriers, **changes):
    return integrator(**{"state_set": None, "barriers": barriers, "alpha": 0.6} | changes)


def noises(bound):
    """The rim of the ball and rings within it, or a grid over the box."""
    if np.ndim(bound):
        return bound * np.array(list(product(np.linspace(-1, 1, 11), repeat=2)))
    return bound * np.vstack([CIRCLE, 0.5 * CIRCLE, [0.0, 0.0]])


def worst_surpluses(barrier, bound, **changes):
    """For each certified answer from random states, the least of h⁺ − (1 − α) h over the noise."""
    system = free(barrier, noise_bound=bound, g=lambda x: [[0.5, 0.1 * x[0]], [0.0, 0.3]], **changes)
    random, surpluses = np.random.default_rng(0), []
    for state, wanted in zip(random.uniform(-1, 1, (60, 2)), random.normal(0, 2, (60, 2)), strict=True):
        if (answer := system.filter(state, wanted)).certified:
            assert np.abs(answer.input).max() <= 2.0 + 1e-9
            reached = state + system.g(state) @ answer.input + noises(bound)
            surpluses.append(np.min(barrier.h(reached.T).T - 0.4 * np.maximum(barrier.h(state), 0.0)))
    return np.array(surpluses)


@pytest.mark.parametrize("bound", [0.1, [0.12, 0.04], 0.0], ids=["ball", "box", "no noise"])
@pytest.mark.parametrize("shape", SHAPES)
def test_a_certified_input_keeps_the_true_barrier_under_the_worst_noise(shape, bound):
    surpluses = worst_surpluses(SHAPES[shape], bound)
    assert len(surpluses) >= 50
    assert surpluses.min() >= -1e-12
    assert (surpluses < 0.02).sum() >= 4, "too few answers lay near the boundary for the test to mean much"


def test_the_same_check_fails_without_the_margin_for_curvature(monkeypatch):
    monkeypatch.setattr("safe_ogd.library.noise.NoiseBound.worst_bend", lambda _, curvature: np.zeros(1))
    assert worst_surpluses(SHAPES["concave"], 0.1).min() < -1e-3


@pytest.mark.parametrize("h", [outside, inside, lambda x: (outside(x) + 0.5) ** 2 - 0.25])
def test_the_answer_is_about_as_near_as_an_optimiser_gets(h):
    system, random, moved = free(h, noise_bound=0.0), np.random.default_rng(1), 0
    for state, wanted in zip(
        random.uniform(-0.3, 0.3, (12, 2)), random.normal([1.5, 0], 1.0, (12, 2)), strict=True
    ):
        answer = system.filter(state, wanted).input
        best = minimize(
            lambda u, wanted=wanted: (u - wanted) @ (u - wanted),
            answer,
            bounds=[(-2, 2)] * 2,
            constraints={"type": "ineq", "fun": lambda u, x=state: h(x + u / 2) - 0.4 * h(x)},
        )
        assert np.linalg.norm(answer - wanted) <= 1.03 * np.sqrt(best.fun) + 1e-6
        moved += best.fun > 0.01
    assert moved >= 4


def test_a_round_obstacle_worked_by_hand():
    # From 0.4 away, the gap may shrink to 0.16 after noise of 0.1, so u/2 = 0.14.
    answer = free(SHAPES["convex"]).filter([0.0, 0.1], [1.0, 0.0])
    assert answer.input == pytest.approx([0.28, 0.0], abs=2e-3)


def test_an_input_that_aims_at_the_very_centre_is_still_answered():
    answer = free(SHAPES["convex"]).filter([0.0, 0.1], [1.8, 0.0])
    assert answer.certified and answer.input == pytest.approx([0.28, 0.0], abs=2e-3)


@pytest.mark.parametrize(
    ("barriers", "bound", "guarantee"),
    [
        (SHAPES["concave"], 0.1, "conservative"),
        (inside, 0.1, "approximate"),
        ([SHAPES["convex"], inside], 0.1, "approximate"),
        (inside, 0.0, "exact"),
    ],
)
def test_each_step_says_how_far_the_guarantee_goes(barriers, bound, guarantee):
    system = free(barriers, noise_bound=bound)
    choice = Controller(system, lambda t, x, u: x @ x, step_size=1.0).choice
    for result in (system.filter([0, 0], [0, -2]), choice):
        assert (result.guarantee, result.certified) == (guarantee, guarantee != "approximate")
    lost = system.filter([5.0, 0.0], [2.0, 0.0])
    assert (lost.guarantee, lost.input[0]) == ("none", pytest.approx(-2.0))


def point_mass(barriers, through, **changes):
    """A force on a position in the plane. `through` is 0 for Euler's step and 1/2 for the exact one."""
    transition = np.eye(4) + DT_S * np.eye(4, k=2)
    arguments = {
        "f": lambda x: transition @ x,
        "g": lambda x: np.vstack([through * DT_S**2 * np.eye(2), DT_S * np.eye(2)]),
        "start": np.zeros(4),
        "state_set": None,
        "barriers": barriers,
        "input_set": Polytope.box([-8, -8], [8, 8]),
        "noise_bound": [0.004, 0.004, 0.02, 0.02],
        "alpha": 0.5,
        "lift": Lift(rate=0.2),
    }
    return System(**arguments | changes)


@pytest.mark.parametrize("through", [0.0, 0.5], ids=["euler", "exact"])
@pytest.mark.parametrize(
    ("h", "curvature"), [(outside, 0.0), (inside, [2, 2, 0, 0])], ids=["obstacle", "disc"]
)
def test_a_lifted_barrier_holds_against_a_hostile_driver_and_the_worst_noise(h, curvature, through):
    system = point_mass(Barrier(h, curvature=curvature), through)
    corners = system.noise_bound * np.array(list(product([-1, 1], repeat=4)))
    state, target = system.start, CENTRE if h is outside else 3.0 * CENTRE
    for _ in range(60):
        answer = system.filter(state, 9.0 * (target - state[:2]) - state[2:])
        reached = system.f(state) + system.g(state) @ answer.input + corners
        assert answer.certified and h(reached.T).min() >= 0.5 * h(state)
        state = min(reached, key=lambda x: h(system.f(x)))
    assert 0.0 < h(state) < 0.1


def test_a_lifted_barrier_needs_no_affine_dynamics():
    car = System(
        f=lambda x: x + DT_S * x[3] * np.array([np.cos(x[2]), np.sin(x[2]), 0.0, 0.0]),
        g=lambda x: DT_S * np.eye(4, 2, k=-2),
        start=np.zeros(4),
        state_set=None,
        barriers=SHAPES["convex"],
        input_set=Polytope.box([-1, -5], [1, 5]),
        noise_bound=0.002,
        lift=Lift(rate=0.2),
    )
    run = simulate(Controller(car, lambda t, x, u: (x[3] - 1.0) ** 2 + u[0] ** 2, step_size=0.4), 50)
    assert (run.safe, run.uncertified_steps) == (True, 0)
    assert outside(run.states.T).min() < 0.15


def test_a_moving_obstacle_is_taken_at_the_next_step():
    barrier = Barrier(lambda t, x: outside(x + np.array([0.1 * t, 0.0])), curvature=0.0)
    # The gap is 0.2 now and would be 0.1 next, but must be 0.08 after noise of 0.1.
    assert free(barrier).filter([0.0, 0.1], [0, 0], time=2).input == pytest.approx([-0.16, 0], abs=1e-3)


def test_the_learner_keeps_out_of_an_obstacle_and_within_its_bound_on_regret():
    controller = Controller(
        free(SHAPES["convex"]), lambda t, x, u: (x - CENTRE) @ (x - CENTRE), step_size=0.5
    )
    run = simulate(
        controller, 15, lambda t, x, u: 0.1 * (CENTRE - x - u / 2) / np.linalg.norm(CENTRE - x - u / 2)
    )
    assert (run.safe, run.uncertified_steps) == (True, 0) and outside(run.states[-1]) < 0.01
    regret = dynamic_regret(run)
    assert regret.regret <= regret.bound
    assert not controller.observe(CENTRE).safe


def test_a_learner_that_slides_round_a_disc_is_pulled_back_from_its_tangent():
    def loss(t, x, u):
        return -x @ [np.cos(0.5 * t), np.sin(0.5 * t)]

    run = simulate(Controller(free(SHAPES["concave"]), loss, step_size=3.0), 12)
    assert (run.safe, run.uncertified_steps) == (True, 0)
    assert any(step.choice.overridden for step in run.steps) and dynamic_regret(run).bound is None


def test_a_curvature_that_fails_only_far_from_the_start_is_caught_there():
    system = free(Barrier(lambda x: 9.0 - max(x[0] - 2.0, 0.0) ** 2 - x[1], curvature=0.0))
    with pytest.raises(InputError, match="raise the curvature"):
        system.filter([3.0, 0.0], [1.0, 0.0])


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: free(Barrier(inside, curvature=1.0)), r"barriers\[0\] bends down more than its curvature"),
        (lambda: free(Barrier(inside, curvature=-2.0)), "must be a number of at least 0, or 2 of them"),
        (lambda: free(Barrier(inside, lambda x: 2 * x)), "correct it, or leave it out"),
        (lambda: free(Barrier(inside, lambda x: 1.0)), r"gradient of barriers\[0\] .* shape \(2,\)"),
        (lambda: free([inside, 3.0]), r"barriers\[1\] must be a Barrier or a function"),
        (lambda: free(lambda: 1.0), r"function of \(x\) or \(t, x\)"),
        (lambda: free(lambda x: np.eye(2)), "must be a number or a vector"),
        (lambda: free(lambda x: None), "must be finite"),
        (lambda: free(outside, start=CENTRE), "has h = -0.5 there"),
        (lambda: point_mass(outside, 0.0, lift=None), r"does not reach barriers\[0\] in one step: pass lift"),
    ],
)
def test_a_mistake_is_named_at_construction(build, message):
    with pytest.raises(InputError, match=message):
        build()

"""The compiled filter against its slow twin, `System.filter`."""

import math
from itertools import count

import numpy as np
import pytest

from constraints.tape import replay
from constraints.taped_filter import search
from safe_ogd.library import Barrier, InputError, Lift, Polytope
from safe_ogd.library.derivatives import jacobian
from safe_ogd.library.recording import Recording
from tests.support.systems import DT_S, cart, integrator

OBSTACLE = Barrier(lambda x: np.linalg.norm(x[:2] - [0.9, 0.1]) - 0.5, curvature=0.0)
DISC = Barrier(lambda x: 1.5 - x[:2] @ x[:2], curvature=2.0)
SYSTEMS = {
    "box": lambda: integrator(noise_bound=[0.1, 0.02]),
    "lifted box": cart,
    "swinging": lambda: cart(
        f=lambda x: [x[0] + DT_S * np.sin(x[1]), x[1]], g=lambda x: [[DT_S**2 / 2], [DT_S]]
    ),
    "two barriers in a box": lambda: integrator(barriers=[OBSTACLE, DISC], alpha=0.6),
    "moving, no curvature": lambda: integrator(barriers=lambda t, x: np.cos(x + 0.1 * t) - 0.5),
    "lifted car": lambda: cart(
        f=lambda x: x + DT_S * x[3] * np.array([np.cos(x[2]), np.sin(x[2]), 0.0, 0.0]),
        g=lambda x: DT_S * np.eye(4, 2, k=-2),
        start=np.zeros(4),
        state_set=None,
        barriers=[OBSTACLE, Barrier(lambda x: 1.0 - x[3], curvature=0.0)],
        input_set=Polytope.box([-9, -9], 9),
        lift=Lift(rate=0.2),
    ),
}


@pytest.fixture(autouse=True, params=["python", pytest.param("numba", marks=pytest.mark.slow)])
def outer_loop(request, monkeypatch):
    """The search calls compiled kernels either way, but takes seconds to compile itself."""
    if request.param == "python":
        monkeypatch.setattr("safe_ogd.library.compiled_filter.search", getattr(search, "py_func", search))


@pytest.mark.parametrize("name", SYSTEMS)
def test_it_answers_as_the_plain_filter_does(name):
    system, random, moved = SYSTEMS[name](), np.random.default_rng(0), 0
    compiled = system.compiled_filter()
    for time in range(40):
        state, wanted = random.uniform(-1, 1, system.state_size), random.normal(0, 3, system.input_size)
        plain, quick = (call(state, wanted, time % 3) for call in (system.filter, compiled))
        assert quick.guarantee == plain.guarantee
        assert quick.input == pytest.approx(plain.input, abs=1e-4)
        moved += plain.guarantee != "none" and np.abs(plain.input - wanted).max() > 0.01
    assert moved >= 5


def test_a_safe_step_calls_none_of_the_users_functions():
    calls = []
    barrier = Barrier(lambda x: calls.append(x) or OBSTACLE.h(x), curvature=0.0)
    compiled = integrator(barriers=barrier, alpha=0.6).compiled_filter()
    calls.clear()
    assert compiled([0.0, 0.1], [1.0, 0.0]).input == pytest.approx([0.28, 0.0], abs=2e-3)
    assert not calls


def test_every_operation_replays_with_its_derivative():
    def function(x):
        a, b = x
        rational = [
            a + b,
            2 - a,
            a - b,
            -a * b,
            a / b,
            3 / b,
            b**1.5,
            a**2,
            a**3,
            abs(a),
            0 * a + 1 * b + 0,
            4.0,
        ]
        smooth = [np.exp(a), np.log(b), np.sin(a), np.cos(a), np.tan(a), np.tanh(a), np.hypot(a, b)]
        return np.array([*rational, *smooth, *np.linalg.norm(x - np.eye(2), axis=1)])

    recording, point = Recording(2), np.array([-0.7, 1.3])
    rows = replay(*recording.finish(recording.symbols(function(recording.state))), point, 0.0, 2)
    assert rows[:, 0] == pytest.approx(function(point), rel=1e-12)
    assert rows[:, 1:] == pytest.approx(jacobian(function, point), abs=1e-7)


def test_a_kink_is_left_to_the_plain_filter():
    system = integrator(barriers=Barrier(lambda x: abs(x[0] - 0.9) + abs(x[1]) - 0.5, curvature=0.0))
    plain, quick = (call([0, 0], [1, 0]) for call in (system.filter, system.compiled_filter()))
    assert quick.certified and quick.input.tolist() == plain.input.tolist()


def test_a_false_curvature_and_a_missing_time_are_still_named():
    compiled = integrator(
        barriers=Barrier(lambda t, x: 9.0 + (4.0 - x[0]) ** 3, curvature=0.0), state_set=None
    ).compiled_filter()
    with pytest.raises(InputError, match="raise the curvature"):
        compiled([5.0, 0.0], [-1.0, 0.0], time=0)
    with pytest.raises(InputError, match="as time=t"):
        compiled([0.0, 0.0], [0.0, 0.0])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (lambda: {"f": lambda x: x if x[0] > 0 else 0.5 * x}, "f cannot be recorded"),
        (lambda: {"barriers": lambda x: math.cos(x[0])}, r"barriers\[0\] cannot be recorded"),
        (lambda: {"f": lambda x, calls=count(): x + 1e-6 * next(calls)}, "differs from them"),  # noqa: B008
        (lambda: {"input_set": lambda t: Polytope.box([-2, -2], 2)}, "needs a fixed state_set and input_set"),
    ],
)
def test_what_cannot_be_recorded_is_refused(changes, message):
    with pytest.raises(InputError, match=message):
        integrator(**changes()).compiled_filter()

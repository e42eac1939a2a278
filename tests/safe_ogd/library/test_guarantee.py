"""A certified step never leaves the safe set: random systems, changing polytopes and the worst noise."""

import numpy as np
import pytest

from constraints.safe_rows import safe_input_rows
from safe_ogd.library import (
    Controller,
    DirectInput,
    DisturbanceAction,
    Lift,
    Polytope,
    StateFeedback,
    System,
    quadratic_loss,
    simulate,
)

STEPS = 30
POLICIES = [DirectInput(), StateFeedback(kappa=2.0), DisturbanceAction(kappa=5.0, memory=3)]


def random_polytope(random, size):
    """Round the origin, with faces of any number, direction and scale."""
    normals = random.normal(size=(random.integers(1, 9), size))
    normals = np.vstack(
        [normals / np.linalg.norm(normals, axis=1, keepdims=True), np.eye(size), -np.eye(size)]
    )
    scale = 10.0 ** random.uniform(-1, 1, len(normals))
    return Polytope(normals * scale[:, None], random.uniform(0.6, 1.2, len(normals)) * scale)


def hostile_run(seed, policy, solver="daqp", step_size=0.3, replay=None):
    """The loss pulls the state out of the set, and the noise pushes it at the nearest face with norm W."""
    random = np.random.default_rng(seed)
    states, inputs = random.integers(1, 5, 2)
    linear, wavy = random.normal(size=(2, states, states)) / np.sqrt(states)
    steady, varying = random.normal(size=(2, states, inputs))
    state_sets = [random_polytope(random, states) for _ in range(STEPS // 3 + 1)]
    input_sets = [random_polytope(random, inputs) for _ in range(STEPS)]
    bound = random.uniform(0.02, 0.15)
    system = System(
        f=lambda x: 0.6 * linear @ x + 0.2 * np.sin(wavy @ x),
        g=lambda x: steady + 0.3 * varying * np.cos(x)[:, None],
        start=np.zeros(states),
        state_set=lambda t: state_sets[t // 3],
        input_set=lambda t: input_sets[t],
        noise_bound=bound,
        alpha=random.choice([1.0, random.uniform(0.3, 1.0)]),
    )

    def worst_noise(t, x, u):
        faces = state_sets[(t + 1) // 3]
        lengths = np.linalg.norm(faces.normals, axis=1)
        nearest = np.argmin(faces.slack(system.f(x) + system.g(x) @ u) / lengths)
        return bound * faces.normals[nearest] / lengths[nearest]

    loss = quadratic_loss(system, 1.0, 0.01, target_state=5.0 * random.normal(size=states))
    controller = Controller(system, loss, policy, step_size=step_size, solver=solver)
    run = simulate(controller, STEPS, replay or worst_noise)
    assert run.noise_exceeded_steps == 0
    assert all(input_sets[step.time].contains(step.choice.input, 1e-6) for step in run.steps)
    certified = [step for step in run.steps if step.choice.certified]
    return run, [state_sets[(step.time + 1) // 3].slack(step.next_state).min() for step in certified]


def assert_certified_steps_are_safe(policy, step_size=0.3, seeds=25):
    slacks = np.concatenate([hostile_run(seed, policy, step_size=step_size)[1] for seed in range(seeds)])
    assert slacks.min() >= -1e-7, "a certified step left the safe set"
    assert len(slacks) > 0.8 * seeds * STEPS
    assert (slacks < 1e-6).sum() >= 10, "too few steps ended on a face for the test to mean much"


@pytest.mark.parametrize("policy", POLICIES, ids=lambda policy: type(policy).__name__)
def test_a_certified_step_never_leaves_the_safe_set(policy):
    assert_certified_steps_are_safe(policy)


def test_the_mix_of_step_sizes_is_as_safe():
    assert_certified_steps_are_safe(DirectInput(), step_size=None, seeds=10)


@pytest.mark.parametrize("share", [0.0, 0.99])
def test_the_same_check_fails_without_the_whole_tightening(monkeypatch, share):
    def loosened(*arguments):
        *rest, radius, half_widths, alpha = arguments
        return safe_input_rows(*rest, share * radius, half_widths, alpha)

    monkeypatch.setattr("safe_ogd.library.system.safe_input_rows", loosened)
    with pytest.raises(AssertionError, match="a certified step left the safe set"):
        assert_certified_steps_are_safe(DirectInput(), seeds=10)


@pytest.mark.parametrize("policy", POLICIES, ids=lambda policy: type(policy).__name__)
def test_osqp_and_daqp_give_the_same_run(policy):
    for seed in range(3):
        by_daqp, _ = hostile_run(seed, policy, "daqp", 0.05)
        # The same noise, since at a corner rounding decides which face is the nearest.
        by_osqp, _ = hostile_run(seed, policy, "osqp", 0.05, [step.noise for step in by_daqp.steps])
        assert by_osqp.inputs == pytest.approx(by_daqp.inputs, abs=1e-4)


def lifted_slacks(seed):
    """How far inside its room a position is, two steps after each certified force."""
    random = np.random.default_rng(seed)
    rooms = [random_polytope(random, 2) for _ in range(STEPS // 3 + 1)]
    coupling = 0.3 * np.eye(2) + 0.1 * random.normal(size=(2, 2))

    def state_set(t):
        return Polytope(np.pad(rooms[t // 3].normals, ((0, 0), (0, 2))), rooms[t // 3].offsets)

    system = System(
        f=lambda x: np.append(x[:2] + coupling @ x[2:] + 0.01, 0.9 * x[2:] + 0.2 * np.sin(x[:2])),
        g=lambda x: np.vstack([np.zeros((2, 2)), np.diag(1.0 + 0.3 * np.cos(x[:2]))]),
        start=np.zeros(4),
        state_set=state_set,
        input_set=Polytope.box([-5, -5], [5, 5]),
        noise_bound=0.03,
        lift=Lift(rate=random.uniform(0.6, 1.0)),
    )

    def worst_noise(t, x, u):
        faces = state_set(t + 1)
        lengths = np.linalg.norm(faces.normals, axis=1)
        nearest = np.argmin(faces.slack(system.f(x)) / lengths)
        return 0.03 * faces.normals[nearest] / lengths[nearest]

    pull = random.normal(size=2)
    run = simulate(Controller(system, lambda t, x, u: pull @ u, step_size=1.0), STEPS, worst_noise)
    certified = [step.time for step in run.steps[:-1] if step.choice.certified]
    return [state_set(t + 2).slack(run.states[t + 2]).min() for t in certified]


def test_a_certified_step_keeps_a_lifted_face_across_changes_of_polytope():
    slacks = np.concatenate([lifted_slacks(seed) for seed in range(20)])
    assert len(slacks) > 0.8 * 20 * STEPS
    assert -1e-7 <= slacks.min() < 1e-3

"""The learner on made-up states, which do not answer it."""

import itertools
import math

import numpy as np
import pytest

from constraints.lifted_barrier import Motion, Timing, barrier_rows, lift_faces
from constraints.polytope import Polytope
from mapping.reference import Reference
from offboard.control.controllers.catalogue import controller_type
from offboard.control.learning.policy_class import MOST_WEIGHT
from offboard.control.learning.rule import Leave
from offboard.settings import Control
from offboard.shield.shield import Shield
from tests.support.states import SETTINGS, state_at

HOME = np.array([0.0, 0.0, 1.0])


def drive(steps, goal=HOME, room_m=9.0, leave=Leave.LEARN, gust=1.0, **control):
    """Yields the controller, its input and the shield, for a vehicle that sways in a swinging gust."""
    shield = Shield(SETTINGS.model_copy(update={"control": Control(**control)}))
    controller, estimator = controller_type(shield.settings.control.controller)(shield), shield.estimator
    shield.safe_inputs.confine(Polytope.box(HOME - room_m, HOME + room_m))
    reference = Reference(Motion(np.array(goal), np.zeros(3), np.zeros(3)), 0.0, estimator.delay_s, 0.25)
    for tick in range(steps):
        swing = math.sin(0.03 * tick)
        state = state_at(0.01 * tick, (0.03 * swing, 0, 1), force=(gust * swing, gust * swing / 2, 9.8))
        estimator.shadow(state, 0.01)
        yield controller, controller.propose(state, reference, 0.01, leave), shield


@pytest.mark.parametrize("name", ["safe-ogd", "fixed-lead", "l1"])
def test_it_projects_its_own_input_onto_the_shields_set(name):
    verdicts, binding = [], set()
    faces = lift_faces(Polytope.box(HOME - 0.15, HOME + 0.15), 0.25)
    for _, force, shield in drive(400, (0.5, 0.5, 1), 0.15, gust=9.0, controller=name):
        safe, estimator = shield.safe_inputs, shield.estimator
        rows = barrier_rows(faces.normals, faces.offsets, estimator.state, estimator.thrust, 0.15, 5.0, 0.1)
        slacks, feasible = Polytope(*rows).slack(force), safe.keeps_faces(force)
        assert feasible == (slacks.min() > -1e-7) == safe.project(force, safe.rows()).feasible
        verdicts.append(feasible)
        binding.add(int(np.sum(np.abs(slacks) < 1e-7)))
    assert 50 < sum(verdicts) < 400 and {1, 2} <= binding


def final_weights(*arguments, **changes):
    *_, (controller, _, _) = drive(*arguments, **changes)
    return np.abs(controller.rule.weights).max()


def test_it_learns_in_free_flight_and_not_against_a_face_or_in_saturation():
    assert final_weights(600) > 0.1
    assert final_weights(600, goal=(0.6, 0, 1), room_m=0.1) < 0.01
    assert final_weights(600, goal=(3, 0, 1)) < 0.01


@pytest.mark.parametrize(
    "changes", [{"leave": Leave.ACT}, {"learning_rate": 0}, {"controller": "fixed-lead"}]
)
def test_it_learns_nothing_unless_it_may(changes):
    assert final_weights(300, **changes) == 0


def test_no_step_size_takes_the_weights_out_of_bounds():
    weights = [controller.rule.weights for controller, _, _ in drive(1500, learning_rate=1e6)]
    assert np.abs(weights).max() == pytest.approx(MOST_WEIGHT, abs=1e-4)


def test_near_the_ground_it_is_the_base_law_alone():
    resting, plain = (
        [force.copy() for _, force, _ in drive(100, leave=Leave.REST, controller=name)]
        for name in ("safe-ogd", "no-learner")
    )
    assert np.array(resting) == pytest.approx(np.array(plain))


def test_each_face_and_each_speed_limit_has_a_row_that_holds_the_input_back():
    """The reference pulls through one face at a time. The condition on h is worked out here, from scratch."""
    normals = np.array([n for n in itertools.product((-1, 0, 1), repeat=3) if any(n)], float)
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    lookahead_s, decay_per_s, input_lag_s = Timing()
    compass = [(math.cos(turn), math.sin(turn), 0) for turn in np.arange(8) * math.tau / 8]
    faces = [(normal, 9.0, 0.0) for normal in normals]
    faces += [(np.array(n), 0.0, 5.0) for n in compass] + [(np.array([0, 0, z]), 0.0, 3.0) for z in (1, -1)]
    for normal, offset_m, limit_m_s in faces:
        shield = Shield(SETTINGS)
        controller, estimator = controller_type("safe-ogd")(shield), shield.estimator
        shield.safe_inputs.confine(Polytope(normals, np.full(len(normals), 9.0)))
        state = state_at(0.0, 0.995 * offset_m * normal, limit_m_s * normal)
        estimator.shadow(state, 0.01)
        pull = Motion(state.position + 0.2 * normal, state.velocity + 0.3 * normal, np.zeros(3))
        reference = Reference(pull, 0.0, estimator.delay_s, lookahead_s)
        force = controller.propose(state, reference, 0.01, Leave.ACT)
        certified = shield.safe_inputs.holds(force)
        p, v, a = (normal @ part for part in estimator.predicted)
        jerk = normal @ (force - estimator.thrust) / input_lag_s
        if offset_m:
            h = offset_m - p - 2 * lookahead_s * v - lookahead_s**2 * a
            closing = v + 2 * lookahead_s * a + lookahead_s**2 * jerk
        else:
            h, closing = limit_m_s - v - lookahead_s * a, a + lookahead_s * jerk
        assert certified and decay_per_s * h - 0.2 < closing < decay_per_s * h, (normal, offset_m)

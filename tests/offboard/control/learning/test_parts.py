"""Each kernel of the policy's learner against a slow and obvious twin."""

import numpy as np
import pytest
from scipy.optimize import lsq_linear

from constraints.polytope import Polytope
from constraints.projection import project
from offboard.control.learning import features, loop_model, loss, weight_projection
from offboard.control.learning.experience import Experience
from offboard.control.learning.features import FEATURES, SLIP
from offboard.control.learning.policy_class import MOST_WEIGHT, PolicyClass, Tuning

LOOP = loop_model.Loop(12.0, 6.0, 0.1, 0.09)
STILL = np.zeros(3)


@pytest.mark.parametrize("frequency", [1.5, 6.0])
def test_the_features_and_the_loop_answer_a_sinusoid_as_their_transfer_functions_say(frequency):
    values, memory = np.zeros((3, FEATURES)), np.zeros((3, features.MEMORIES))
    responses, dt_s = np.zeros((3, 1, 4)), 0.002
    for tick in range(4000):
        swing = np.exp(1j * frequency * dt_s * tick)
        gust = np.array([swing.real, swing.imag, 0.0])
        features.advance_features(values, memory, gust, STILL, STILL, STILL, dt_s)
        loop_model.advance_responses(responses, gust.reshape(3, 1), *LOOP, dt_s)
    at = np.array([frequency])
    assert [1, 1j, 0] @ values[:, :SLIP] / swing == pytest.approx(features.gust_response(at)[:, 0], rel=0.04)
    assert [1, 1j, 0] @ responses[:, 0, [loop_model.POSITION, loop_model.VELOCITY]] / swing == pytest.approx(
        np.ravel(LOOP.response(at)), rel=0.04
    )


def test_the_slip_is_the_speed_that_the_velocity_does_not_explain():
    values, memory = np.zeros((3, FEATURES)), np.zeros((3, features.MEMORIES))
    velocity, slip = np.array([12.0, 0, -1]), np.array([0, 0.05, 2.0])
    for tick in range(1, 300):
        position = 0.01 * tick * (velocity + slip)
        features.advance_features(values, memory, STILL, position, velocity, STILL, 0.01)
    assert values[:, SLIP] == pytest.approx([0, 0.05, 0.3], abs=1e-4)


def test_a_reversal_fades_the_gust_features_at_once_and_they_come_back_slowly():
    large, small = np.zeros((3, FEATURES)), np.ones((3, FEATURES))
    large[0] = 7.0
    assert features.fade(large, 0.0, 0.7, 0.01) == 1 and large[0].tolist() == [0, 0, 0, 0, 7, 7]
    assert features.fade(small, 1.0, 0.7, 1.5) == 0.5 and small[0].tolist() == [0.5, 0.5, 0.5, 0.5, 1, 1]


def test_they_fade_too_when_the_motors_have_little_to_spare():
    shares = [features.fade(np.ones((3, FEATURES)), 0.0, thrust, 0.01) for thrust in (0.7, 0.83, 0.95)]
    assert shares == pytest.approx([0, 0.5, 1])


def plain_loss(terms, weights, scales, pull):
    total = pull * np.sum(weights**2)
    for axis, row in enumerate((0, 0, 1)):
        total += scales[row] * np.dot([250, 10], (terms[axis] @ [*weights[row], 1]) ** 2)
    return total


def test_the_gradient_and_the_regret_are_those_of_the_whole_history():
    rng, scales, pull = np.random.default_rng(0), np.array([0.7, 1.3]), 0.2
    history = rng.normal(size=(40, 3, 2, FEATURES + 1))
    history[..., -1] += 2 * history[..., 0]  # So that a bound binds.
    played = rng.uniform(-0.5, 0.5, (40, 2, FEATURES))
    forms, suffered = np.zeros((2, 2, FEATURES + 1, FEATURES + 1)), np.zeros(2)
    for terms, weights in zip(history, played, strict=True):
        gradient = loss.suffer(forms, suffered, terms, weights, scales, pull, 0.01)
    way = rng.normal(size=weights.shape)
    rise = plain_loss(terms, weights + way, scales, pull) - plain_loss(terms, weights - way, scales, pull)
    assert np.sum(gradient * way) == pytest.approx(rise / 2)

    best = np.empty((2, FEATURES))
    for row, axes in enumerate(([0, 1], [2])):
        rows = (history[:, axes] * np.sqrt(scales[row] * np.array([[250], [10]]))).reshape(-1, FEATURES + 1)
        rows = np.vstack([rows, np.sqrt(40 * pull) * np.eye(FEATURES, FEATURES + 1)])
        best[row] = lsq_linear(rows[:, :-1], -rows[:, -1], (-MOST_WEIGHT, MOST_WEIGHT), "bvls").x
    regret = sum(
        plain_loss(terms, weights, scales, pull) - plain_loss(terms, best, scales, pull)
        for terms, weights in zip(history, played, strict=True)
    )
    experience = Experience(PolicyClass.of(Tuning(), LOOP, 1.0), weights, forms, suffered, 0.4)
    assert best.min() == -MOST_WEIGHT and experience.best_weights() == pytest.approx(best, abs=1e-6)
    assert experience.learned().regret == pytest.approx(0.01 * regret)


def test_the_projection_in_three_dimensions_is_that_of_the_whole_decision():
    rng, unit = np.random.default_rng(1), 0.4
    for _ in range(60):
        blends, normals = rng.normal(size=(3, FEATURES + 1)), rng.normal(size=(6, 3))
        slacks = normals @ rng.normal(size=3) + rng.uniform(0, 2, 6)
        entry = np.hstack([np.eye(3), np.zeros((3, 2 * FEATURES))])
        entry[:2, 3 : 3 + FEATURES], entry[2, 3 + FEATURES :] = np.split(unit * blends[:, :-1], [2])
        move = project(np.zeros(entry.shape[1]), Polytope(normals @ entry, slacks)).point

        factor, weights = weight_projection.reach(blends, unit), np.zeros((2, FEATURES))
        shortest = project(STILL, Polytope(normals @ factor, slacks)).point
        change = weight_projection.move_weights(weights, blends, factor, shortest, unit)
        assert [*change, *weights.ravel()] == pytest.approx([*entry @ move, *unit * move[3:]], abs=1e-6)

import numpy as np
import pytest

from constraints.learner import SafeOgd
from constraints.polytope import Polytope
from constraints.projection import project


def test_it_descends_and_is_clipped_to_each_steps_own_box():
    random = np.random.default_rng(0)
    learner, expected = SafeOgd(np.zeros(3)), np.zeros(3)
    for _ in range(30):
        gradient, low = random.normal(size=3), random.uniform(-1, 0, 3)
        box = Polytope.box(low, low + 1)
        answer = learner.update(gradient, 0.3, lambda point, box=box: project(point, box))
        expected = np.clip(expected - 0.3 * gradient, low, low + 1)
        assert answer.feasible and learner.decision == pytest.approx(expected, abs=1e-7)


def test_forgetting_leaves_the_last_decision_as_its_holder_has_it():
    held = np.array([1.0, 2.0])
    learner = SafeOgd(held)
    learner.forget()
    assert (learner.decision.tolist(), held.tolist()) == ([0, 0], [1, 2])

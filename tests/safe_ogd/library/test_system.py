import numpy as np
import pytest

from safe_ogd.library import InputError, Polytope
from tests.support.systems import integrator


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"f": np.eye(2)}, "f must be a function"),
        ({"f": lambda x: x[:1]}, r"f\(x\) has shape \(1,\), but must have shape \(2,\)"),
        ({"f": lambda x: [np.nan, 0.0]}, r"f\(x\) must be finite"),
        ({"g": lambda x: np.ones((2, 3))}, r"g\(x\) has shape \(2, 3\), but must have shape \(2, 2\)"),
        ({"g": lambda x: [[1.0, 0.0], [1.0]]}, r"g\(x\) must be an array of numbers"),
        ({"alpha": 0.0}, r"alpha must lie in \(0, 1\]"),
        ({"alpha": 1.5}, "alpha"),
        ({"alpha": np.nan}, "alpha"),
        ({"noise_bound": -0.1}, "noise_bound must not be negative"),
        ({"start": [0.0, 1.25]}, "unsafe: it is 0.25 outside face 1"),
        ({"start": np.zeros((2, 1))}, "start must be a vector"),
        ({"start": np.zeros(3)}, r"state_set.normals has shape \(4, 2\), but must have shape \(faces, 3\)"),
        ({"state_set": ([-1, -1], [1, 1])}, "state_set must be a Polytope"),
        ({"state_set": lambda t: None}, r"state_set\(0\) must be a Polytope"),
        ({"state_set": Polytope(np.eye(2), np.ones(3))}, "state_set.offsets has shape"),
        ({"input_set": Polytope.box([1, 1], [-1, -1])}, "input_set is empty"),
        ({"g": lambda x: np.diag([1.0, 0.0])}, "does not reach face 1 of state_set.*lift=Lift"),
        ({"noise_bound": 1.1}, "no input in input_set is safe at start"),
        ({"lift": 0.1}, "lift must be a Lift"),
    ],
)
def test_a_mistake_is_named_at_construction(changes, message):
    with pytest.raises(InputError, match=message):
        integrator(**changes)


def test_safe_inputs_worked_by_hand():
    safe = integrator(1, alpha=0.5).safe_inputs(0, 0.6)
    assert safe.project(np.array([9.0])).point == pytest.approx([0.2])  # 0.6 + u/2 + 0.1 = 0.8
    assert safe.project(np.array([-9.0])).point == pytest.approx([-1.4])  # 0.6 + u/2 − 0.1 = −0.2


def test_a_face_that_appears_behind_the_state_is_regained_in_one_step():
    system = integrator(1, alpha=0.5, state_set=lambda t: Polytope.box(-1, 1 if t < 5 else 0.5))
    assert system.safe_inputs(4, 0.8).project(np.zeros(1)).point == pytest.approx([-0.8])


def test_a_face_that_the_input_misses_only_at_the_start_is_accepted():
    system = integrator(g=lambda x: np.diag([1.0, np.sin(x[0])]))
    assert system.safe_inputs(0, [0.5, 0.0]).rows.normals[5] == pytest.approx([0.0, np.sin(0.5)])


def test_whole_numbers_and_lists_make_a_polytope():
    system = integrator(input_set=Polytope([[1, 1]], [1]))
    assert system.safe_inputs(0, [0, 0]).project(np.ones(2)).point == pytest.approx([0.5, 0.5])


def test_dynamics_that_write_to_their_argument_change_nothing():
    def halve(x):
        x *= 0.5
        return x

    assert integrator(f=halve, start=[0.4, 0.4]).start.tolist() == [0.4, 0.4]

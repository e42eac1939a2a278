import numpy as np
import pytest

from constraints.polytope import Polytope


def test_a_box_contains_exactly_the_points_between_its_corners():
    lower, upper = np.array([-1.0, 0.0, 2.0]), np.array([1.0, 3.0, 2.5])
    box = Polytope.box(lower, upper)
    points = np.random.default_rng(0).uniform(lower - 0.5, upper + 0.5, (300, 3))
    between = ((lower <= points) & (points <= upper)).all(axis=1)
    assert 0 < between.sum() < len(points)
    assert [box.contains(point) for point in points] == between.tolist()


def test_numbers_give_an_interval():
    assert Polytope.box(-1, 4).slack(np.array([1.0])).tolist() == [3.0, 2.0]


def test_an_infinite_bound_gives_no_face():
    half_strip = Polytope.box([-np.inf, -2.0], [1.0, np.inf])
    assert half_strip.normals.tolist() == [[1.0, 0.0], [0.0, -1.0]]
    assert half_strip.offsets.tolist() == [1.0, 2.0]
    assert Polytope.box(-np.inf, np.inf).contains(np.array([1e300]))


def test_slack_is_in_units_of_the_normal():
    assert Polytope(np.array([[3.0, 4.0]]), np.array([10.0])).slack(np.ones(2)).tolist() == [3.0]


@pytest.mark.parametrize(
    ("point", "tolerance", "inside"),
    [(1.0, 0.0, True), (1.01, 0.0, False), (1.01, 0.02, True), (0.99, -0.02, False), (np.nan, 1.0, False)],
)
def test_the_boundary_is_inside_and_the_tolerance_moves_it(point, tolerance, inside):
    assert Polytope.box(-1, 1).contains(np.array([point]), tolerance) is inside


def test_an_intersection_keeps_its_own_rows_first():
    both = Polytope.box(0, 2).intersect(Polytope.box(1, 3))
    assert both.offsets.tolist() == [2.0, 0.0, 3.0, -1.0]
    assert [both.contains(np.array([x])) for x in (0.5, 1.5, 2.5)] == [False, True, False]

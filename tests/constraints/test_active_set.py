import numpy as np
import pytest

from constraints.active_set import move_inside, nearest_point
from constraints.polytope import Polytope
from constraints.projection import project


def crowded_problem(seed):
    """Rows of any scale, some of them repeated or opposed, and often more at a corner than it has axes."""
    random = np.random.default_rng(seed)
    size, count = random.integers(1, 7), random.integers(1, 30)
    normals = random.normal(size=(count, size))
    normals = np.vstack([normals, normals[:2], -normals[:1]])
    gaps = random.uniform(0.0, 1.0, len(normals)) * (random.random(len(normals)) < 0.8)
    scale = 10.0 ** random.uniform(-5, 5, len(normals))
    offsets = normals @ random.normal(size=size) + gaps
    return 5.0 * random.normal(size=size), Polytope(normals * scale[:, None], offsets * scale)


@pytest.mark.parametrize(
    ("move", "seeds"),
    [(move_inside, 400), (getattr(move_inside, "py_func", move_inside), 40)],
    ids=["numba", "python"],
)
def test_the_kernel_alone_finds_the_solvers_point(move, seeds):
    for seed in range(seeds):
        point, rows = crowded_problem(seed)
        expected = project(point, rows).point
        assert move(point, rows.normals, rows.offsets)
        assert point == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("solver", ["daqp", "osqp"])
def test_the_nearest_point_of_a_box_is_the_clipped_one_and_the_input_is_kept(solver):
    wanted = np.array([3.0, 0.2, -4.0])
    point, feasible = nearest_point(wanted, Polytope.box([-1] * 3, [1] * 3), solver=solver)
    assert feasible and point == pytest.approx([1, 0.2, -1], abs=1e-6)
    assert wanted.tolist() == [3.0, 0.2, -4.0]


def test_a_search_that_rounding_keeps_from_ending_gives_up():
    # Floats near 1e17 are 16 apart. Only the last axis can move, so each step goes a third of the way.
    point = np.array([1e17, 1e17, 1.0])
    assert not move_inside(point, np.array([[1.0, -1.0, 1.0]]), np.zeros(1))
    assert 0 < point[2] < 0.1


@pytest.mark.parametrize("barrier", [(1.0, -3.0), (0.0, -0.5), (np.nan, 0.0), (1.0, np.nan), (1.0, -np.inf)])
def test_an_empty_or_broken_set_is_left_to_the_solver(barrier):
    rows = Polytope.box(-1, 1).intersect(Polytope(np.array([barrier[:1]]), np.array(barrier[1:])))
    point, feasible = nearest_point(np.array([3.0]), rows, 2)
    assert not feasible
    assert point == pytest.approx(project(np.array([3.0]), rows, 2).point)

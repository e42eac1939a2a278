import numba
import numpy as np
import pytest
from scipy.optimize import linprog, lsq_linear

from constraints import projection
from constraints.polytope import Polytope
from constraints.projection import TOLERANCE, meets, project, solve_daqp, solve_osqp

SOLVERS = pytest.mark.parametrize("solver", ["daqp", "osqp"])


@pytest.fixture(autouse=True, params=["python"] if numba.config.DISABLE_JIT else ["numba", "python"])
def kernels(request, monkeypatch):
    """Every test also runs on the kernels' plain Python, where indices are checked and branches count."""
    if request.param == "python":
        for name in ("_worst_violation", "unit_rows"):
            compiled = getattr(projection, name)
            monkeypatch.setattr(projection, name, getattr(compiled, "py_func", compiled))


def feasible_problem(seed):
    random = np.random.default_rng(seed)
    size, count = random.integers(1, 6), random.integers(1, 40)
    normals = random.normal(size=(count, size))
    offsets = normals @ random.normal(size=size) + random.uniform(0.01, 1.0, count)
    return 5.0 * random.normal(size=size), normals, offsets


def nearest_by_least_squares(point, normals, offsets):
    """Lawson and Hanson's least-distance programme: an engine that shares nothing with the two solvers."""
    stacked = np.vstack([-normals.T, normals @ point - offsets])
    target = np.append(np.zeros(len(point)), 1.0)
    # The nnls of SciPy 1.15, the last for Python 3.10, gives wrong answers to some of these.
    residual = stacked @ lsq_linear(stacked, target, bounds=(0, np.inf), method="bvls").x - target
    return point - residual[:-1] / residual[-1]


def interval_and(*barriers):
    """The limits −1 <= u <= 1, then barriers given as (normal, offset)."""
    normals, offsets = np.array(barriers, dtype=float).T
    return Polytope.box(-1, 1).intersect(Polytope(normals[:, None], offsets))


@SOLVERS
def test_the_answer_is_the_nearest_point_however_the_rows_are_scaled(solver):
    for seed in range(40):
        point, normals, offsets = feasible_problem(seed)
        scale = 10.0 ** np.random.default_rng(seed).uniform(-6, 6, len(offsets))
        answer = project(point, Polytope(normals * scale[:, None], offsets * scale), solver=solver)
        assert answer.feasible
        assert answer.point == pytest.approx(nearest_by_least_squares(point, normals, offsets), abs=1e-5)


def test_osqp_and_daqp_agree_without_falling_back_on_each_other():
    for seed in range(60):
        problem = feasible_problem(seed)
        assert solve_osqp(*problem) == pytest.approx(solve_daqp(*problem), abs=1e-5)


@pytest.mark.parametrize("rows", [Polytope.box(-1, 1), Polytope.box(-np.inf, np.inf)])
def test_a_point_inside_is_unchanged(rows):
    answer = project(np.array([1.0]), rows)
    assert (answer.point.tolist(), answer.feasible) == ([1.0], True)


@SOLVERS
def test_repeated_and_opposed_rows_can_leave_a_single_point(solver):
    answer = project(np.array([3.0]), interval_and((1, 0.5), (2, 1.0), (-1, -0.5)), 2, solver)
    assert answer.feasible
    assert answer.point == pytest.approx([0.5], abs=TOLERANCE)


@SOLVERS
def test_an_empty_set_gives_the_least_worst_violation_within_the_limits(solver):
    limits = Polytope.box([-1.0] * 3, [1.0] * 3)
    for seed in range(20):
        random = np.random.default_rng(seed)
        normals = random.normal(size=(8, 3))
        normals /= np.linalg.norm(normals, axis=1, keepdims=True)
        barriers = Polytope(normals, random.uniform(-2.5, -1.0, 8))
        with_slack = np.column_stack([normals, -np.ones(8)])
        least = linprog([0, 0, 0, 1], with_slack, barriers.offsets, bounds=[(-1, 1)] * 3 + [(None, None)]).fun
        answer = project(3.0 * random.normal(size=3), limits.intersect(barriers), 6, solver)
        assert not answer.feasible
        assert limits.contains(answer.point, TOLERANCE)
        assert -barriers.slack(answer.point).min() == pytest.approx(least, abs=1e-4)


@SOLVERS
@pytest.mark.parametrize(("offset", "feasible"), [(0.5, True), (-0.5, False)])
def test_a_row_that_the_input_cannot_move_decides_only_feasibility(solver, offset, feasible):
    answer = project(np.array([3.0]), interval_and((0, offset)), 2, solver)
    assert answer.feasible is feasible
    assert answer.point == pytest.approx([1.0], abs=TOLERANCE)


@SOLVERS
@pytest.mark.parametrize("barrier", [(np.nan, 0.0), (1.0, np.nan), (1.0, -np.inf)])
def test_a_barrier_that_is_not_finite_is_never_certified_and_the_limits_hold(solver, barrier):
    answer = project(np.array([3.0]), interval_and(barrier), 2, solver)
    assert not answer.feasible
    assert abs(answer.point[0]) <= 1.0 + TOLERANCE


@pytest.mark.parametrize(
    ("point", "inside"), [(1.0, True), (1.0 + 1e-12, False), (-3.0, False), (np.nan, False)]
)
def test_a_point_meets_the_rows_with_no_tolerance(point, inside):
    assert meets(Polytope.box(-1, 1), np.array([point])) == inside


def test_without_limits_a_broken_barrier_leaves_the_point_uncertified():
    answer = project(np.array([3.0]), Polytope(np.array([[np.nan]]), np.array([0.0])))
    assert (answer.point.tolist(), answer.feasible) == ([3.0], False)


@SOLVERS
def test_contradictory_limits_are_an_error(solver):
    with pytest.raises(ValueError, match="input limits"):
        project(np.array([0.0]), Polytope.box(1, -1), 2, solver)


def test_a_nan_point_is_an_error_not_an_input():
    with pytest.raises(ValueError, match="finite"):
        project(np.array([np.nan]), Polytope.box(-1, 1), 2)


def test_a_solvers_answer_outside_the_rows_is_not_trusted(monkeypatch):
    monkeypatch.setitem(projection._SOLVERS, "osqp", (lambda *_: np.array([1.001]), solve_daqp))
    assert project(np.array([3.0]), Polytope.box(-1, 1), solver="osqp").point == pytest.approx([1.0])

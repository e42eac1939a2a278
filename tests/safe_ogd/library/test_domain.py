import numpy as np
import pytest
from scipy.optimize import nnls

from safe_ogd.library import Polytope
from safe_ogd.library.domain import Domain, NormBound

RIGHT_OF = Polytope(np.array([[-1.0, 0.0]]), np.array([-0.6]))


@pytest.mark.parametrize(
    ("point", "nearest"),
    [([0.7, 0.1], [0.7, 0.1]), ([0, 0.1], [0.6, 0.1]), ([8, 6], [0.8, 0.6]), ([0, 5], [0.6, 0.8])],
    ids=["neither", "row", "ball", "both"],
)
def test_a_disc_cut_by_a_line(point, nearest):
    answer = Domain(RIGHT_OF, 0, NormBound(1.0, 1)).project(np.array(point, dtype=float))
    assert answer.feasible
    assert answer.point == pytest.approx(nearest, abs=1e-7)


@pytest.mark.parametrize("rows", [RIGHT_OF, Polytope(np.zeros((1, 2)), np.array([-1.0]))])
def test_an_empty_domain_still_bounds_the_gain(rows):
    answer = Domain(rows, 0, NormBound(0.5, 1)).project(np.array([0.0, 5.0]))
    assert (answer.point.tolist(), answer.feasible) == ([0.0, 0.5], False)


def test_random_projections_meet_the_conditions_for_the_nearest_point():
    """The way back to the point must be a positive sum of the outward normals that the answer touches."""
    both_active = 0
    for seed in range(100):
        random = np.random.default_rng(seed)
        blocks, width, kappa = random.integers(1, 5), random.integers(2, 5), 10.0 ** random.uniform(-1, 2)
        bound = NormBound(kappa, blocks)
        inside = 0.9 * bound.project(kappa * random.normal(size=blocks * width))
        normals = random.normal(size=(5, blocks * width))
        rows = Polytope(normals, normals @ inside + kappa * random.uniform(0.01, 0.5, 5))
        point = 3.0 * kappa * random.normal(size=blocks * width)

        answer, feasible = Domain(rows, 0, bound).project(point)
        norms = np.linalg.norm(answer.reshape(blocks, width), axis=1)
        assert feasible
        assert rows.contains(answer, 1e-7 * kappa)
        assert norms.max() <= kappa * (1 + 1e-9)
        faces = normals[rows.slack(answer) < 1e-6 * kappa]
        spheres = (np.repeat(np.eye(blocks), width, axis=1) * answer)[norms > kappa * (1 - 1e-6)]
        outward = np.vstack([faces, spheres, np.zeros_like(point)])
        assert nnls(outward.T, point - answer)[1] <= 1e-4 * np.linalg.norm(point - answer)
        both_active += len(faces) > 0 and len(spheres) > 0
    assert both_active > 50

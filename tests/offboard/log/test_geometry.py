import numpy as np
import pytest
from scipy.spatial import HalfspaceIntersection
from scipy.spatial.distance import cdist

from constraints.polytope import Polytope
from mapping.frames import DepthImage, Pinhole, PointCloud
from mapping.sensing.sighting import Sighting
from offboard.log.geometry import hit_voxels, polytope_edges

FACING_NORTH = np.array([[0.0, -1, 0], [1, 0, 0], [0, 0, 1]])
EYE = np.array([1.0, 2, 3])


@pytest.mark.parametrize("seed", range(5))
def test_edges_end_at_the_vertices_that_qhull_finds(seed):
    random = np.random.default_rng(seed)
    normals = random.normal(size=(30, 3))
    polytope = Polytope(normals / np.linalg.norm(normals, axis=1)[:, None], random.uniform(1, 2, 30))
    halfspaces = np.column_stack([polytope.normals, -polytope.offsets])
    vertices = HalfspaceIntersection(halfspaces, np.zeros(3)).intersections
    meets = cdist(polytope_edges(polytope, np.zeros(3)).reshape(-1, 3), vertices) < 1e-6
    assert np.all(meets.sum(axis=1) == 1) and np.all(meets.sum(axis=0) == 3)


def test_an_open_polytope_is_closed_and_an_empty_one_has_no_edges():
    assert polytope_edges(Polytope.box([-np.inf] * 3, [1, 1, 1]), np.zeros(3)).shape == (12, 2, 3)
    assert len(polytope_edges(Polytope.box([2, 0, 0], [1, 1, 1]), np.zeros(3))) == 0


def test_a_pixel_lands_in_its_voxel_of_the_mission_frame():
    depth = np.full((120, 160), np.inf, np.float32)
    depth[10, 30], depth[0, :8:2] = 4.0, (np.nan, 0, 9.5, 0.1)
    image = DepthImage(0, depth, Pinhole(100, 100, 80, 60))
    assert hit_voxels(Sighting(image, EYE, FACING_NORTH, EYE), 8, 0.4) == pytest.approx(
        np.array([[-1, 6, 5]])
    )


def test_returns_in_one_voxel_count_once():
    points = np.array([[2, 0, 0], [2.02, 0.01, 0], [np.nan, 0, 0], [20, 0, 0]], np.float32)
    sighting = Sighting(PointCloud(0, points), EYE, FACING_NORTH, EYE)
    assert hit_voxels(sighting, 8, 0.4) == pytest.approx(np.array([[1, 4, 3]]))

import numpy as np
import pytest
import trimesh
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from sitl.geometry.box_tree import box_tree
from sitl.geometry.shapes import FAR_M, upright
from sitl.geometry.triangle_rays import Triangles

UP = np.array([0.0, 0.0, 1.0])
FLOOR = upright("floor", "plane", (0, 0, 0), (2, 2, 0)).triangles


def every_crossing(corners, origins, directions):
    """(rays, triangles), by solving origin + t direction = a + u (b − a) + v (c − a) for each pair."""
    a, b, c = corners.transpose(1, 0, 2)
    matrices = np.stack(np.broadcast_arrays(b - a, c - a, -directions[:, None]), axis=-1)
    u, v, t = np.linalg.solve(matrices, (origins[:, None] - a)[..., None])[..., 0].transpose(2, 0, 1)
    return np.where((u >= 0) & (v >= 0) & (u + v <= 1) & (t >= 0), t, np.inf)


@pytest.mark.parametrize("count", [3, 5, 600])
def test_the_tree_finds_what_trying_every_triangle_finds(count):
    random = np.random.default_rng(count)
    sizes = np.geomspace(3, 0.05, count)[:, None, None]
    corners = random.uniform(-3, 3, (count, 1, 3)) + sizes * random.normal(size=(count, 3, 3))
    origins, directions = random.uniform(-3, 3, (300, 3)), random.normal(size=(300, 3)).astype(np.float32)
    triangles = Triangles(corners)

    crossings = every_crossing(corners, origins, UP[None])
    distances, normals = triangles.hits(origins, UP)
    assert_allclose(distances, crossings.min(axis=1))
    hit = np.isfinite(distances)
    assert hit.any() and not hit.all()
    assert_allclose(normals[hit], trimesh.triangles.normals(corners[crossings.argmin(axis=1)[hit]])[0])
    assert not normals[~hit].any()

    expected = np.minimum(every_crossing(corners, np.zeros((1, 3)), directions).min(axis=1), 2)
    assert_allclose(triangles.shortened(np.zeros(3), directions, np.full(300, 2, "f4")), expected, rtol=1e-6)


@pytest.mark.parametrize("centre_m", [0.0, 0.9 * FAR_M])
def test_no_ray_leaves_a_closed_mesh_through_an_edge_or_a_corner(centre_m):
    random, ball = np.random.default_rng(0), trimesh.creation.icosphere(3)
    vertices = ball.vertices * (1.0, 2.3, 0.7) + centre_m
    first, second = vertices[ball.edges_unique].transpose(1, 0, 2)
    targets = np.concatenate([vertices, first + random.random((len(first), 1)) * (second - first)])
    triangles = Triangles(vertices[ball.faces])
    for direction in (*np.eye(3), *random.normal(size=(20, 3))):
        direction = direction / np.linalg.norm(direction)
        leaving = (targets - centre_m) / np.square((1.0, 2.3, 0.7)) @ direction > 0.4
        distances, _ = triangles.hits(targets[leaving] - 0.1 * direction, direction)
        assert leaving.sum() > 50
        assert_allclose(distances, 0.1, atol=1e-6)


def test_a_ray_along_the_side_of_a_box_meets_the_edge_that_lies_there():
    origins = np.array([[x, y, -2.0] for x in (-1, 0, 1) for y in (-1, 0, 1)])
    storeys = Triangles(np.concatenate([FLOOR + height * UP for height in range(10)]))
    assert storeys.hits(origins, UP)[0].tolist() == [2] * 9
    assert np.isinf(storeys.hits(origins[:3] - (1e-9, 0, 0), UP)[0]).all()


def test_a_ray_meets_the_surface_that_it_starts_on_and_none_behind_or_edge_on():
    floor = Triangles(FLOOR)
    assert floor.hits(np.array([[0.2, 0.1, 0], [0.2, 0.1, 1e-9]]), UP)[0].tolist() == [0, np.inf]
    assert floor.hits(np.array([[-3.0, 0.1, 0]]), np.array([1.0, 0, 0]))[0] == np.inf


def test_a_ray_that_grazes_an_edge_meets_the_face_that_looks_at_it():
    """The back of the other face would tell `World.distance` that the ray began inside."""
    cube = Triangles(upright("cube", "box", (0, 0, 0), (2, 2, 2)).triangles)
    direction = np.array([2, 3, 6]) / 7
    origins = np.linspace((-0.9, -1, 1), (0.9, -1, 1), 50) - np.linspace(0.5, 3, 50)[:, None] * direction
    for turn in Rotation.create_group("O").as_matrix().round():
        distances, normals = cube.hits(origins @ turn, direction @ turn)
        assert np.isfinite(distances).sum() > 10
        assert (normals[np.isfinite(distances)] == -turn[1]).all()


def test_triangles_that_repeat_or_have_no_area_hide_nothing():
    line, below = np.linspace((-1, 0, -1), (1, 0, -1), 3)[None], np.array([[0.0, 0, -2]])
    distances, normals = Triangles(np.concatenate([line, *[FLOOR] * 50])).hits(below, UP)
    assert (distances.tolist(), normals.tolist()) == ([2], [[0, 0, 1]])
    assert Triangles(line).hits(below, UP)[0] == np.inf


def test_a_ray_that_is_no_ray_meets_nothing():
    floor, below = Triangles(FLOOR), np.array([[0.0, 0, -2]])
    for origins, direction in ((below * np.nan, UP), (below, UP * np.nan), (below, UP * 0)):
        assert floor.hits(origins, direction)[0] == np.inf


def test_a_ray_visits_few_nodes_of_a_large_tree():
    """A ray that enters the root enters each node by the ratio of their areas."""
    centres = np.random.default_rng(0).uniform(-10, 10, (20_000, 1, 3))
    tree = box_tree(np.concatenate([centres + np.array([[-0.02], [0.02]]), [[[-10] * 3, [10] * 3]]]))
    sides = tree.boxes[:, 1] - tree.boxes[:, 0]
    areas = (sides * np.roll(sides, 1, axis=1)).sum(axis=1)
    assert sorted(tree.order) == list(range(20_001))
    assert areas.sum() / areas[0] < 100

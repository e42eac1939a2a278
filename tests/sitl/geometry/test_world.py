import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from sitl.geometry.proximity import Pieces, PieceTree
from sitl.geometry.rays import RayScene
from sitl.geometry.shapes import Mesh, Primitive, rotation_from_euler, upright
from sitl.geometry.world import World
from sitl.sdf import load_world
from tests.support.builders import WALL, on_ground

KINDS = ("box", "cylinder", "sphere", "capsule")


def random_primitive(kind, random, spread_m=0.0):
    x, y, z = random.uniform(0.05, 0.6, 3)
    half_size = np.array({"box": (x, y, z), "sphere": (x, x, x)}.get(kind, (x, x, z)))
    rotation = Rotation.from_rotvec(random.normal(size=3)).as_matrix()
    return Primitive(kind, kind, random.uniform(-spread_m, spread_m, 3), half_size, rotation)


def test_euler_angles_match_scipy():
    assert_allclose(rotation_from_euler(0.1, 0.7, -2), Rotation.from_euler("xyz", [0.1, 0.7, -2]).as_matrix())


@pytest.mark.parametrize("winding", [1, -1])
@pytest.mark.parametrize("kind", KINDS)
def test_a_primitive_and_its_triangles_agree_inside_and_out(kind, winding):
    random = np.random.default_rng(1)
    shape, points = random_primitive(kind, random), random.normal(0, 0.4, (300, 3))
    mesh = Mesh("mesh", shape.triangles[:, ::winding])
    exact = World("", (shape,)).distance(points)
    assert mesh.outward == winding
    assert exact.min() < -0.02 < 0.3 < exact.max()
    assert_allclose(World("", (mesh,)).distance(points), exact, atol=0.0025)


@pytest.mark.parametrize("other", KINDS)
@pytest.mark.parametrize("kind", KINDS)
def test_the_gap_between_solids_matches_a_direct_minimisation(kind, other):
    random = np.random.default_rng(2)
    for _ in range(4):
        first, second = random_primitive(kind, random), random_primitive(other, random, 1.0)

        def squared_gaps(point, shapes=(first, second)):
            found = [
                (surface[0], max(gap[0], 0)) for surface, gap in (s.closest(point[None]) for s in shapes)
            ]
            slope = sum(2 * (point - surface) * (gap > 0) for surface, gap in found)
            return sum(gap**2 for _, gap in found), slope

        expected = np.sqrt(2 * minimize(squared_gaps, second.position / 2, jac=True, tol=1e-10).fun)
        found = PieceTree([second]).nearest(Pieces.of([first]), np.zeros((1, 3)), np.eye(3)[None], None, 9.0)
        assert found.gap_m[0] == pytest.approx(expected, abs=1e-4)


def test_the_tree_finds_the_nearest_of_many():
    random = np.random.default_rng(3)
    shapes = [random_primitive(KINDS[index % 4], random, 10) for index in range(77)]
    points = random.uniform(-12, 12, (500, 3))
    every = np.array([shape.closest(points)[1] for shape in shapes]).min(axis=0)
    assert_allclose(PieceTree(shapes).nearest_to_points(points).gap_m, np.maximum(every, 0), atol=1e-4)
    assert_allclose(World("", tuple(shapes)).distance(points), every)


@pytest.mark.parametrize("kinds", [("box", "cylinder"), KINDS])
def test_rays_against_exact_solids_match_rays_against_their_triangles(kinds):
    random = np.random.default_rng(4)
    shapes = [random_primitive(kinds[index % len(kinds)], random, 4) for index in range(60)]
    shapes = [shape for shape in shapes if shape.closest(np.zeros((1, 3)))[1][0] > 0.1]
    meshes = [Mesh("", shape.triangles) for shape in shapes]
    bundles = random.normal(size=(300, 1, 3)) + random.normal(0, 0.1, (300, 64, 3))
    directions = (bundles / np.linalg.norm(bundles, axis=2, keepdims=True)).reshape(-1, 3).astype(np.float32)
    exact, faceted = (RayScene(solids).fan(np.zeros(3), directions, 4.0) for solids in (shapes, meshes))
    assert 0.1 < np.isfinite(exact).mean() < 0.9
    assert (exact <= faceted + 1e-4).all()
    assert np.isclose(exact, faceted, atol=0.02).mean() > 0.997


def test_nearest_leaves_out_the_ground_and_distance_does_not():
    assert_allclose(on_ground(WALL).nearest([0, 1, 0.5]), [5, 1, 0.5])
    assert_allclose(on_ground(WALL).distance([[0, 1, 0.5], [5.2, 0, 3]]), [0.5, -0.2])


def test_ground_height_is_the_first_surface_below():
    shelf = upright("shelf", "box", (0, 0, 2), (2, 2, 0.2))
    world = pickle.loads(pickle.dumps(on_ground(shelf)))
    assert [world.ground_height(0, 0, z) for z in (5, 1)] == pytest.approx([2.1, 0])
    assert World("", (shelf,)).ground_height(9, 9, 1) == -np.inf


def test_surface_points_lie_on_the_surface_and_cover_it():
    world = World("", (upright("post", "cylinder", (1, 0, 2), (0.6, 0.6, 4)), WALL))
    points = world.surface_points(0.2)
    assert np.abs(world.distance(points)).max() < 0.0021
    assert KDTree(points).query(world.mesh().sample(3000))[0].max() < 0.2


def trunks(world):
    return np.array([(*shape.position[:2], shape.half_size[0]) for shape in world.obstacles.shapes])


@pytest.mark.parametrize("name", ["forest", "forest:1", "forest:2:7", "forest:3:13"])
def test_forests_keep_their_gaps_and_clearings(name):
    world = load_world(name)
    places, radii = trunks(world)[:, :2], trunks(world)[:, 2]
    gaps = np.linalg.norm(places[:, None] - places, axis=2) - radii - radii[:, None] + 99 * np.eye(len(radii))
    assert len(radii) >= 50 and 0.1 <= radii.min() < radii.max() <= 0.35
    assert gaps.min() >= 2 - 1e-9
    assert np.mean(gaps.min(axis=1) < 2.15) > 0.5
    assert (world.obstacles.distance([[0, 0, 1], [10, 10, 1], [14, -10, 1]]) >= [1.6, 1.3, 1.3]).all()
    assert (places.min(axis=0) < (-4, -14)).all() and (places.max(axis=0) > (18, 14)).all()


def test_the_seed_and_density_decide_the_forest():
    assert_allclose(trunks(load_world("forest:5")), trunks(load_world("FOREST:5:10")))
    assert not np.allclose(trunks(load_world("forest:5")), trunks(load_world("forest:6")))
    assert len(trunks(load_world("forest:5:2.5"))) == 21


def test_a_long_forest_is_as_dense_to_its_end():
    east_m = trunks(load_world("forest:5:4:2:94"))[:, 0]
    assert len(east_m) == 128 and 88 < east_m.max() <= 94 and 40 < np.sum(east_m > 44) < 88


@pytest.mark.parametrize("goal", [(10, 10, 1), (14, -10, 1)])
def test_the_bundled_forest_blocks_the_straight_line_three_times(goal):
    line = np.linspace((0, 0, 1), goal, 400)
    assert sum(shape.closest(line)[1].min() < 0 for shape in load_world("forest").shapes) >= 3


def test_indoors_the_way_leads_through_two_doors_and_over_the_beam():
    world = load_world("indoor")
    way = [
        (0, 0, 1.2),
        (3, -0.5, 1.4),
        (5.2, -0.5, 1.4),
        (6, 0, 2.15),
        (8.5, 2, 2.15),
        (9.3, 3, 1.4),
        (12, 3, 1.4),
        (13, 6, 1.2),
    ]
    assert world.distance(np.linspace(way[:-1], way[1:], 50)).min() >= 1.0
    assert world.distance(np.linspace((7.25, -3.5, 1.2), (7.25, 9.5, 1.2), 50)).max() < 0.11

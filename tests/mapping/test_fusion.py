import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from mapping.frames import DepthImage, Pinhole, PointCloud
from mapping.grid import OCCUPIED, PINNED, UNKNOWN, VOXEL_M
from mapping.sensing.sighting import Sighting
from tests.support.fusing import fuse
from tests.support.scenes import add_box, centres, new_grid, value_at

EYE = np.array([0.013, 0.021, 1.007])
LEVEL = np.eye(3)


def see(grid, depth, rotation=LEVEL, range_m=8.0):
    pinhole = Pinhole.from_field_of_view(depth.shape[1], depth.shape[0], 90, 70)
    fuse(grid, Sighting(DepthImage(0, depth.astype(np.float32), pinhole), EYE, rotation, EYE), range_m, 0.4)
    return pinhole


def flat(value):
    return np.full((60, 80), value)


def test_a_wall_is_occupied_with_free_space_before_it_and_unknown_behind():
    grid = new_grid()
    see(grid, flat(3.0))
    assert value_at(grid, (3, 0.5, 1.5)) >= OCCUPIED
    assert value_at(grid, (2, 0.5, 1.5)) < UNKNOWN
    assert value_at(grid, (3.5, 0, 1)) == value_at(grid, (-1, 0, 1)) == value_at(grid, (1, 2, 1)) == UNKNOWN


def test_the_kernel_agrees_with_projecting_every_voxel():
    grid, rng = new_grid(), np.random.default_rng(0)
    depth, rotation = rng.uniform(2, 6, (60, 80)).astype(np.float32), Rotation.random(rng=rng).as_matrix()
    lens = see(grid, depth, rotation, range_m=4.0)
    near = np.zeros(grid.cells.shape, bool)
    near[50:150, 50:150, 25:125] = True
    x, y, z = ((centres(grid, near) - EYE) @ rotation).T
    with np.errstate(all="ignore"):
        u, v = np.floor(lens.cx + 0.5 - lens.fx * y / x), np.floor(lens.cy + 0.5 - lens.fy * z / x)
    seen = (x >= VOXEL_M / 2) & (u >= 0) & (u < 80) & (v >= 0) & (v < 60) & (x * x + y * y + z * z < 16)
    seen[seen] = x[seen] < depth[v[seen].astype(int), u[seen].astype(int)]
    cells = grid.cells[near]
    assert seen.sum() > 10_000
    assert np.array_equal(cells < UNKNOWN, seen & (cells < OCCUPIED))


def test_infinity_clears_to_the_range_and_marks_nothing():
    grid = new_grid()
    see(grid, flat(np.inf), range_m=5.0)
    assert value_at(grid, (4.8, 0, 1)) < UNKNOWN
    assert value_at(grid, (5.2, 0, 1)) == grid.cells.max() == UNKNOWN


@pytest.mark.parametrize("reading", [np.nan, 0.0, -np.inf, 0.25])
def test_missing_readings_and_the_vehicles_own_body_change_nothing(reading):
    grid = new_grid()
    see(grid, flat(reading))
    assert not grid.cells.any()


def test_a_wire_one_pixel_wide_survives_pooling():
    depth, grid = np.full((480, 640), np.inf), new_grid()
    depth[:, 321] = 4.0
    see(grid, depth)
    assert all(value_at(grid, (4, 0, height)) >= OCCUPIED for height in np.arange(-1, 3, 0.1))


def test_an_obstacle_that_has_gone_is_cleared_but_not_at_once_nor_if_pinned_or_hidden():
    grid = new_grid()
    add_box(grid, (3, 0, 1), (3, 0, 1))
    add_box(grid, (3, 1, 1), (3, 1, 1), PINNED)
    add_box(grid, (3, -1, 1), (3, -1, 1))
    depth = flat(np.inf)
    depth[:, 54:] = 1.0  # Hides half of the third voxel.
    see(grid, depth)
    assert value_at(grid, (3, 0, 1)) >= OCCUPIED
    for _ in range(10):
        see(grid, depth)
    assert [value_at(grid, (3, y, 1)) >= OCCUPIED for y in (0, 1, -1)] == [False, True, True]


def test_a_point_cloud_clears_along_its_rays_from_the_sensors_pose():
    grid, left = new_grid(), Rotation.from_euler("z", 90, degrees=True).as_matrix()
    points = np.array([[3, 0, 0], [0, 0, 20], [np.nan, 0, 0], [0, 0.2, 0]], np.float32)
    fuse(grid, Sighting(PointCloud(0, points), EYE, left, EYE), 5.0, 0.4)
    assert centres(grid, grid.cells >= OCCUPIED) == pytest.approx(np.array([[0, 3, 1]]))
    assert max(value_at(grid, (0, 2, 1)), value_at(grid, (0, 0, 5.5))) < UNKNOWN
    assert value_at(grid, (0, 0, 6.5)) == UNKNOWN


def test_a_leaning_planar_lidar_maps_a_post_as_upright_and_the_ground_as_nothing():
    nose_down, floor_m = Rotation.from_euler("y", 15, degrees=True).as_matrix(), 0.25
    ground, post = np.array([3.89, 0, 0]), np.array([1.5, 1.0, 0])
    grid = new_grid()
    sighting = Sighting(PointCloud(0, np.array([ground, post], np.float32)), EYE, nose_down, EYE)
    fuse(grid, sighting, 8.0, 0.4, column_m=1.2, floor_m=floor_m)
    assert value_at(grid, (*(EYE + nose_down @ post)[:2], 1.5)) >= OCCUPIED
    assert value_at(grid, (2.5, 0, 1)) < UNKNOWN
    # From here on the ray would only have met the foot of a post.
    assert value_at(grid, (3.2, 0, 1)) == value_at(grid, (*(EYE + nose_down @ ground)[:2], 1)) == UNKNOWN

import numpy as np
import pytest
from numpy.testing import assert_allclose

from offboard.sensor_settings import Sensor
from sitl.geometry.shapes import upright
from tests.support.builders import WALL, on_ground
from tests.support.scenes import ideal_camera
from worlds.scenario import Simulation

LEVEL, NORTH = (1, 0, 0, 0), (0.5**0.5, 0, 0, 0.5**0.5)


def capture(world, position, quaternion=LEVEL, sensor=None, seed=0, **simulation):
    camera = ideal_camera(world, sensor or Sensor(), Simulation(**simulation), seed)
    return camera.capture(1.5, position, quaternion)


def test_depth_is_along_the_optical_axis_with_the_stated_noise():
    frame = capture(on_ground(WALL), (0.88, 0, 5))
    assert (frame.time_s, frame.depth_m.shape, frame.depth_m.dtype) == (1.5, (96, 128), np.float32)
    assert frame.depth_m.mean() == pytest.approx(4, abs=0.001)
    assert frame.depth_m.std() == pytest.approx(0.005 + 0.001 * 16, rel=0.05)


def test_every_return_lies_on_a_surface():
    world = on_ground(upright("ball", "sphere", (-1, 3, 2), (1, 1, 1)))
    frame = capture(world, (0, 0, 1), NORTH, sensor_noise=0)
    rows, columns = np.nonzero(np.isfinite(frame.depth_m))
    ahead, lens = frame.depth_m[rows, columns], frame.pinhole
    left, up = ahead * (lens.cx - columns) / lens.fx, ahead * (lens.cy - rows) / lens.fy
    points = np.column_stack([-left, 0.12 + ahead, 1.02 + up])
    assert np.abs(world.distance(points)).max() < 0.03
    assert np.count_nonzero(points[:, 2] > 1) > 100


def test_too_far_is_plus_infinity_and_too_near_is_minus():
    assert (capture(on_ground(WALL), (-4, 0, 50)).depth_m == np.inf).all()
    assert capture(on_ground(WALL), (-3.2, 0, 5)).depth_m[48, 64] == np.inf
    assert (capture(on_ground(WALL), (4.7, 0, 5)).depth_m == -np.inf).all()


def test_a_positive_pitch_looks_down():
    frame = capture(on_ground(), (900, 0, 3), sensor=Sensor(position=(0, 0, -0.5), rotation_deg=(0, 90, 0)))
    assert frame.depth_m.mean() == pytest.approx(2.5, abs=0.001)


def test_the_seed_decides_noise_and_dropouts():
    first, again, other = (capture(on_ground(WALL), (0, 0, 5), seed=seed).depth_m for seed in (1, 1, 2))
    assert (first == again).all() and (first != other).any()
    camera = ideal_camera(on_ground(), Sensor(), Simulation(sensor_dropout=0.3, sensor_pixels=(32, 24)), 0)
    assert sum(camera.capture(0, (0, 0, 1), LEVEL) is None for _ in range(500)) == pytest.approx(150, abs=30)


def test_the_lidar_scans_a_plane_and_reports_misses_beyond_range():
    points = capture(on_ground(WALL), (0.88, 0, 1), model="x500_lidar_2d", sensor_noise=0).points_m
    hit = np.linalg.norm(points, axis=1) < 8.1
    assert points.shape == (1080, 3) and not points[:, 2].any() and np.isfinite(points).all()
    assert np.count_nonzero(hit) == pytest.approx(1080 * 120 / 270, abs=2)
    assert_allclose(points[hit, 0], 4, atol=0.025)

"""The simulated stereo camera and lidar are as hard as recordings of the real ones."""

import numpy as np
import pytest
from scipy import ndimage

from mapping.frames import DepthImage, Pinhole
from sitl.geometry.shapes import ground_plane, upright
from sitl.geometry.world import World
from sitl.sensor.lidar import scan_pattern
from sitl.sensor.simulated import SimulatedSensor
from tests.support.paths import hardware
from worlds.scenario_file import load_scenario

STILL = np.array([[0, 0, 0, 1, 1, 0, 0, 0], [1, 0, 0, 1, 1, 0, 0, 0]], float)


def world_of(*boxes):
    return World("test", (ground_plane(), *(upright("box", "box", box[:3], box[3:]) for box in boxes)))


ROOM = world_of((5.5, 0, 5, 0.2, 40, 10), (1.8, 1, 1, 0.4, 0.9, 2), (3, -1, 1, 0.4, 0.6, 2))


def sensor_in(world, model="d435", seed=0, **sensor):
    return SimulatedSensor(load_scenario(sensor={"model": model, **sensor}), world, seed)


def defects(first, second):
    """Holes, their part in blobs, outliers, and noise at 1 to 2 m and at 4 to 6 m, from a still camera."""
    holes, median = first == 0, ndimage.median_filter(first, 3)
    sizes = np.bincount(ndimage.label(holes)[0].ravel())[1:]
    outliers = (np.abs(first - median) > 0.05 * median)[~holes & (median > 0)].mean()
    bands = ((first > low) & (first < high) & (second > 0) for low, high in ((1, 2), (4, 6)))
    noise_m = [1.48 * np.median(np.abs(first - second)[band]) / 2**0.5 for band in bands]
    return np.array([holes.mean(), sizes[sizes > first.size / 2000].sum() / sizes.sum(), outliers, *noise_m])


def simulated_defects():
    sensors = [sensor_in(ROOM, seed=seed) for seed in range(8)]
    return np.mean(
        [defects(*(sensor.capture(STILL).depth_m for _ in range(2))) for sensor in sensors], axis=0
    )


def test_the_cameras_defects_lie_within_the_real_range():
    found = simulated_defects()
    print("holes, in blobs, outliers, noise near and far:", found.round(4))
    assert (found > np.array([0.067, 0.9, 0.001, 0.005, 0.05]) / 1.5).all()
    assert (found < np.array([0.085, 0.9, 0.02, 0.005, 0.05]) * 1.5).all()


def test_its_holes_and_noise_match_real_frames_measured_in_the_same_way():
    from PIL import Image

    real = defects(*(np.asarray(Image.open(hardware(f"depth_room_{n}.png"))) / 1000 for n in (1, 2)))
    print("real:", real.round(4))
    ratios = simulated_defects() / real
    assert (ratios > 1 / 1.5).all() and (ratios[[0, 1, 3, 4]] < 1.5).all()


def test_the_camera_is_late_and_returns_nothing_from_sky_from_nearby_and_from_a_shadow():
    frame = sensor_in(world_of()).capture(STILL)
    assert frame.time_s == pytest.approx(0.94) and np.isfinite(frame.depth_m).all()
    assert (frame.depth_m[:55] == 0).mean() > 0.99
    assert not sensor_in(world_of((0.45, 0, 1, 0.2, 5, 2))).capture(STILL).depth_m.any()
    edge = sensor_in(world_of((5, 0, 5, 0.2, 40, 10), (1.2, -2, 1, 0.1, 4, 2))).capture(STILL).depth_m[:70]
    assert (edge[:, 103:106] == 0).mean() > 0.9 > 0.3 > (edge[:, 107:110] == 0).mean()


def test_the_same_defects_are_laid_over_a_rendered_frame():
    clean = DepthImage(0.5, np.full((120, 212), 2, np.float32), Pinhole.from_field_of_view(212, 120, 87, 58))
    clean.depth_m[:20] = np.inf
    depth = sensor_in(ROOM).from_rendered(clean, STILL).depth_m
    assert (depth[:20] == 0).mean() > 0.99 and 0.04 < (depth[20:] == 0).mean() < 0.13
    assert np.median(np.abs(depth[depth > 0] - 2)) == pytest.approx(0.0054, abs=0.002)


def coverage(around, up):
    cells = np.histogram2d(np.degrees(around) % 360, np.degrees(up), [np.arange(361), np.arange(-7, 53)])[0]
    return (cells > 0).mean()


def test_the_lidars_scan_does_not_repeat_and_fills_its_view_as_the_real_one_does():
    x, y, z = scan_pattern(3.0, 0.5)[0].T
    around, up = np.arctan2(y, x), np.arcsin(z)
    assert np.degrees([up.min(), up.max()]) == pytest.approx([-7, 52], abs=1)
    assert coverage(around[:20_000], up[:20_000]) == pytest.approx(0.63, abs=0.06)
    assert coverage(around, up) == pytest.approx(0.96, abs=0.04)


def test_the_lidar_sends_no_point_for_no_return_smears_with_motion_and_can_be_tilted():
    wall, moving = world_of((4.1, 0, 20, 0.2, 6, 40)), STILL.copy()
    moving[:, 1] = -4, 0
    for trail, smear_m in ((STILL, 0.0), (moving, 0.4)):
        cloud = sensor_in(wall, "mid360", rotation_deg=[0, 0, 0]).capture(trail)
        on_wall = (cloud.points_m[:, 2] > 0) & (cloud.points_m[:, 0] > 3.5)
        slope = np.polyfit(cloud.delays_s[on_wall], cloud.points_m[on_wall, 0], 1)[0]
        assert -0.1 * slope == pytest.approx(smear_m, abs=0.02)
        assert 2000 < len(cloud.points_m) < 8000 and cloud.points_m.any(axis=1).all()
    upside_down = sensor_in(world_of(), "mid360", rotation_deg=[180, 0, 0]).capture(STILL).points_m
    assert len(upside_down) > 15_000 and np.median(upside_down[:, 2]) == pytest.approx(1.02, abs=0.01)

"""What a real sensor's returns and silences do to the map."""

import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from mapping.frames import DepthImage, Pinhole, PointCloud
from mapping.grid import OCCUPIED, UNKNOWN, OccupancyGrid
from mapping.sensing.evidence import MOST_OCCUPIED
from mapping.sensing.health import SensorHealth
from mapping.sensing.models import SENSOR_MODELS
from mapping.sensing.no_return import fill_silence, least_within
from mapping.sensing.scan import Sweep, angle_of
from mapping.sensing.sighting import Sighting
from scripts.mapping_errors import measure
from sitl.sensor.lidar import scan_pattern
from tests.support.fusing import fuse
from tests.support.paths import hardware
from tests.support.scenes import MARGIN, add_box, centres, new_grid, value_at

CAMERA, LIDAR = SENSOR_MODELS["d435"], SENSOR_MODELS["mid360"]
EYE, LEVEL = np.array([0.013, 0.021, 1.007]), np.eye(3)


def picture(depth, rotation=LEVEL):
    lens = Pinhole.from_field_of_view(depth.shape[1], depth.shape[0], 87, 58)
    return Sighting(DepthImage(0, depth.astype(np.float32), lens), EYE, rotation, EYE)


def flat(value):
    return np.full((120, 212), float(value))


def seen(*depths):
    grid = new_grid()
    for depth in depths:
        fuse(grid, picture(depth), 8.0, 0.1, model=CAMERA)
    return grid


def test_sky_opens_out_to_the_range_but_not_close_behind_a_trunk():
    depth = flat(0)
    depth[:, :100] = 2.0
    grid = seen(depth)
    assert value_at(grid, (7, -2, 1)) < UNKNOWN
    assert value_at(grid, (8.3, -2, 1)) == value_at(grid, (4, 0, 1)) == UNKNOWN


@pytest.mark.parametrize("silence", [0, math.nan, math.inf])
def test_a_large_hole_in_a_near_wall_does_not_open(silence):
    depth = flat(1.5)
    depth[10:110, 40:170] = silence
    grid = seen(depth)
    assert value_at(grid, (1.2, 0, 1)) == UNKNOWN  # It may be a dark thing before the wall.
    assert value_at(grid, (1.2, 0.9, 1)) < UNKNOWN
    assert centres(grid, grid.cells < UNKNOWN)[:, 0].max() < 1.6


def test_a_surface_that_runs_into_the_blind_range_does_not_open():
    depth = flat(0)
    depth[:, 150:] = np.linspace(0.29, 0.6, 62)
    grid = seen(depth)
    assert value_at(grid, (0.2, 0, 1)) == value_at(grid, (2, 0.5, 1)) == UNKNOWN


def test_a_known_wall_that_goes_dark_stays_while_a_single_hit_against_the_sky_fades():
    speck = flat(0)
    speck[58:62, 104:108] = 3.0
    assert value_at(seen(speck), (3, 0, 1)) >= OCCUPIED
    assert value_at(seen(speck, *[flat(0)] * 8), (3, 0, 1)) < UNKNOWN
    assert value_at(seen(*[flat(3)] * 3, *[flat(0)] * 20), (3, 0, 1)) >= OCCUPIED


def test_stray_and_flying_pixels_leave_no_trace_and_a_wire_one_pixel_wide_does():
    rng, depth = np.random.default_rng(0), flat(6)
    depth[:, :50], depth[:, 50] = 4.5, 5.2
    strays = rng.random(depth.shape) < 0.003
    depth[strays] = rng.uniform(0.3, 20, strays.sum())
    depth[np.arange(120), np.arange(120) + 60] = 2.0
    grid = seen(depth)
    ahead = centres(grid, grid.cells >= OCCUPIED)[:, 0]
    assert set(ahead[ahead < 5].round(1)) == {2.0, 4.5} and np.sum(ahead < 3) > 20
    assert np.sum(np.abs(ahead - 5.2) < 0.2) <= 2  # Of 120, only those beside a stray pixel.
    assert centres(grid, grid.cells < UNKNOWN)[:, 0].max() < 6.1


def test_filling_silence_agrees_with_the_rules_written_out():
    from scipy import ndimage

    rng = np.random.default_rng(1)
    nearest = rng.uniform(0.35, 6, (30, 40)).astype(np.float32)
    nearest[ndimage.gaussian_filter(rng.standard_normal(nearest.shape), 1.5) > 0.05] = np.nan
    silent, returns = np.isnan(nearest), np.nan_to_num(nearest, nan=np.inf)
    expected, (labels, count) = nearest.copy(), ndimage.label(silent)
    for region in (labels == label for label in range(1, count + 1)):
        rim_m = returns[ndimage.binary_dilation(region) & ~silent].min()
        limit_m = 0 if rim_m < 0.42 else np.inf if region.sum() > region[1:-1, 1:-1].sum() else rim_m
        expected[region] = np.minimum(ndimage.minimum_filter(returns, 5, mode="nearest"), limit_m)[region]
    assert count > 5 and np.array_equal(
        fill_silence(nearest, least_within(nearest, 2, False), 0.28, 0.001, False), expected
    )


def test_real_frames_put_nothing_in_the_empty_middle_of_a_corridor_and_open_it():
    from PIL import Image

    grid = new_grid()
    for number in (1, 2):
        depth = np.asarray(Image.open(hardware(f"depth_room_{number}.png"))) * np.float32(0.001)
        image = DepthImage(0, depth.astype(np.float32), Pinhole(393.0, 393.0, 320.3, 243.9))
        fuse(grid, Sighting(image, EYE, LEVEL, EYE), 8.0, 0.1, model=CAMERA)
    assert all(value_at(grid, (x, -0.2, 1.1)) < UNKNOWN for x in np.arange(0.5, 6, 0.1))


def scan_of_a_wall(rays, sweep=None, delays_s=None, moved_m=0.0):
    """A wall 4 m ahead and 6 m wide, as a driver sends it: with zeros for no return."""
    with np.errstate(divide="ignore"):
        points = rays * ((4 - moved_m) / rays[:, 0])[:, None]
    points[(rays[:, 0] <= 0) | (np.abs(points[:, 1]) > 3)] = 0
    points[::2000] = rays[::2000] * np.linspace(0.5, 3, len(rays[::2000]))[:, None]  # Dust.
    grid, cloud = new_grid(), PointCloud(0, points.astype(np.float32), delays_s)
    fuse(grid, Sighting(cloud, EYE, LEVEL, EYE, sweep), 9.0, 0.1, model=LIDAR)
    return grid


@pytest.mark.parametrize("pattern", ["ours", "recorded"])
def test_a_scan_maps_a_wall_ignores_dust_and_opens_the_sky_all_round_within_its_view(pattern):
    rays = scan_pattern(0, 0.1)[0]
    if pattern == "recorded":
        around, up = np.load(hardware("mid360_pattern.npy"))[:20_000].T
        rays = np.column_stack([np.cos(up) * np.cos(around), np.cos(up) * np.sin(around), np.sin(up)])
    grid = scan_of_a_wall(rays)
    assert set(centres(grid, grid.cells >= OCCUPIED)[:, 0].round(1)) == {4.0}
    assert all(value_at(grid, point) < UNKNOWN for point in ((3.5, 0, 2), (-8, 0, 2), (0, 5, 4)))
    assert all(
        value_at(grid, point) == UNKNOWN for point in ((4.4, 0, 2), (-3, 0, 0.3), (0, 1, 4), (-9.2, 0, 2))
    )


@pytest.mark.parametrize("timed", [True, False])
def test_the_smear_of_a_moving_scan_is_taken_out(timed):
    rays, delays_s = scan_pattern(0, 0.1)
    sweep = Sweep(0, 0.1, EYE + np.linspace(-0.3, 0.3, 7)[:, None] * [1, 0, 0], np.array([LEVEL] * 7))
    for known, thickness_m in ((sweep, 0.0), (None, 0.6)):
        grid = scan_of_a_wall(rays, known, delays_s if timed else None, 6 * delays_s - 0.3)
        assert np.ptp(centres(grid, grid.cells >= OCCUPIED)[:, 0]) == pytest.approx(thickness_m)


def test_the_quick_angle_is_good_to_a_tenth_of_a_degree():
    angles = np.linspace(-3.14, 3.14, 999)
    assert [angle_of(math.sin(a), math.cos(a)) for a in angles] == pytest.approx(
        angles, abs=math.radians(0.1)
    )


@pytest.mark.parametrize("model", ["d435", "mid360"])
def test_the_model_opens_the_way_and_misses_no_more_than_the_raw_readings_do(model):
    raw, ours = (measure(model, uses_model, runs=4) for uses_model in (False, True))
    assert (ours.missed[1:] <= raw.missed[1:]).all()
    assert ours.shut < 0.01 < raw.shut and ours.phantoms < 0.5 < raw.phantoms


def test_silence_is_a_fault_only_where_the_map_says_that_a_surface_is_in_view():
    grid, wall = new_grid(), flat(3.0)
    for _ in range(3):
        fuse(grid, picture(wall), 8.0, 0.1, model=CAMERA)
    away = Rotation.from_euler("z", 85, degrees=True).as_matrix()
    turning, dying = SensorHealth(grid, 8, CAMERA), SensorHealth(grid, 8, CAMERA)
    assert (
        turning.defect(picture(wall), None, MARGIN)
        is turning.defect(picture(flat(0), away), None, MARGIN)
        is None
    )
    assert "sees nothing" in turning.defect(picture(flat(0)), None, MARGIN)
    assert "sees nothing" in dying.defect(picture(flat(0)), None, MARGIN)
    assert dying.missed[0] == pytest.approx(EYE[0] + 3, abs=0.2)
    assert "sees nothing" in dying.defect(picture(flat(0), away), None, MARGIN)
    assert (
        dying.defect(picture(wall + 0.01), None, MARGIN)
        is dying.defect(picture(flat(0), away), None, MARGIN)
        is None
    )


def test_a_scan_whose_lowest_rows_are_missing_clears_nothing_under_the_floor():
    grid, eye = new_grid(centre=(0, 0, 3)), np.array([0, 0, 3.5])
    pitched = Rotation.from_euler("y", 22.5, degrees=True).as_matrix()
    up, around = np.meshgrid(np.radians(np.arange(-2, 52, 0.7)), np.radians(np.arange(-180, 180, 0.7)))
    rays = np.stack([np.cos(up) * np.cos(around), np.cos(up) * np.sin(around), np.sin(up)], -1).reshape(-1, 3)
    rays = rays[rays @ pitched[2] < -0.05]
    points = rays * (eye[2] / -(rays @ pitched[2]))[:, None]
    fuse(grid, Sighting(PointCloud(0, points.astype(np.float32)), eye, pitched, eye), 9.0, 0.1, model=LIDAR)
    assert (
        -0.11 < grid.lowest_free_m(np.array([7.2, 0])) < 0.7
        and grid.lowest_free_m(np.array([6.8, 0])) > -0.11
    )


@pytest.mark.parametrize(("after_s", "is_fault"), [(0.1, True), (1.5, True), (3.0, False)])
def test_a_lidar_that_falls_silent_is_faulty_even_where_the_map_is_still_unsure(after_s, is_fault):
    rays, health = scan_pattern(0, 0.1)[0], SensorHealth(new_grid(), 9, LIDAR)
    room, nothing = (
        PointCloud(0, (3 * rays).astype(np.float32)),
        PointCloud(after_s, np.zeros((0, 3), np.float32)),
    )
    assert health.defect(Sighting(room, EYE, LEVEL, EYE), None, MARGIN) is None
    assert (health.defect(Sighting(nothing, EYE, LEVEL, EYE), None, MARGIN) is not None) == is_fault


def test_a_far_scan_clears_nothing_behind_a_wall_and_keeps_a_far_pole():
    grid, rays = OccupancyGrid(reach_m=25), scan_pattern(0, 0.1)[0]
    grid.follow(EYE)
    with np.errstate(divide="ignore"):
        points = rays * (20 / rays[:, 0])[:, None]
    points[(rays[:, 0] <= 0) | (np.abs(points[:, 1]) > 6)] = 0
    add_box(grid, (-18, 0, 1), (-18, 0, 4), MOST_OCCUPIED)
    fuse(grid, Sighting(PointCloud(0, points.astype(np.float32)), EYE, LEVEL, EYE), 25.0, 0.1, model=LIDAR)
    free = centres(grid, grid.cells < UNKNOWN)
    assert 19.5 < free[np.abs(free[:, 1]) < 5.9, 0].max() < 20.1
    assert 24.5 < np.linalg.norm(free - EYE, axis=1).max() < 25.2
    assert value_at(grid, (-18, 0, 2)) >= OCCUPIED

import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from mapping.frames import DepthImage, Pinhole, PointCloud
from offboard.preflight.sensor import check_field_of_view, check_ground, check_model, check_timing
from offboard.sensor_settings import Sensor
from sitl.sdf import load_world
from sitl.sensor.simulated import SimulatedSensor
from tests.support.standing import LEVEL, STANDING_M, TROUBLES, frames_of
from worlds.scenario_file import load_scenario

LENS = Pinhole.from_field_of_view(128, 96, 105, 85)


def image_of(value):
    return DepthImage(0.0, np.full((96, 128), value, np.float32), LENS)


def open_ground(sensor, height_m):
    rows, columns = np.indices((96, 128)).reshape(2, -1)
    rays = np.column_stack((np.ones(rows.size), (LENS.cx - columns) / LENS.fx, (LENS.cy - rows) / LENS.fy))
    descent = -Rotation.from_euler("xyz", sensor.rotation_deg, degrees=True).apply(rays)[:, 2]
    depth_m = (height_m + sensor.position[2]) / descent
    depth_m[(depth_m < 0) | (depth_m > sensor.range_m)] = np.inf
    return DepthImage(0.0, depth_m.reshape(96, 128).astype(np.float32), LENS)


@pytest.mark.parametrize("height_m", [STANDING_M, 2.0])
@pytest.mark.parametrize("rotation_deg", [(0, 0, 0), (180, 0, 0), (90, 20, 45)])
def test_a_camera_that_sees_only_the_ground_passes_however_it_is_mounted(rotation_deg, height_m):
    sensor = Sensor(rotation_deg=rotation_deg)
    finding = check_ground(open_ground(sensor, height_m), sensor, LEVEL, height_m)
    assert (finding.level, "100%" in finding.detail) == ("ok", True)


@pytest.mark.parametrize("value", [math.inf, -math.inf, math.nan, 0.0, 19.0])
def test_a_camera_that_sees_nothing_where_the_ground_must_be_is_broken(value):
    assert check_ground(image_of(value), Sensor(), LEVEL, STANDING_M).level == "fail"


def test_a_camera_mounted_upside_down_unknown_to_the_settings_is_refused():
    image = open_ground(Sensor(rotation_deg=(180, 0, 0)), STANDING_M)
    assert check_ground(image, Sensor(), LEVEL, STANDING_M).level == "fail"


def test_too_high_to_see_the_ground_an_empty_view_is_only_doubted():
    assert check_ground(image_of(math.inf), Sensor(), LEVEL, 20.0).level == "warn"


@pytest.mark.parametrize(("range_m", "level"), [(4.0, "ok"), (30.0, "warn"), (math.nan, "fail")])
def test_a_planar_lidar_is_not_expected_to_see_the_ground(range_m, level):
    angles = np.linspace(-2, 2, 100)
    points = range_m * np.column_stack((np.cos(angles), np.sin(angles), 0 * angles))
    cloud = PointCloud(0.0, points.astype(np.float32))
    assert check_ground(cloud, Sensor(column_m=1), LEVEL, STANDING_M).level == level


@pytest.mark.parametrize(
    ("stamps_s", "age_s", "level", "words"),
    [
        ([0, 0.1, 0.2], 0.03, "ok", "10 Hz, 30 ms"),
        ([0, 0.5, 1.0], 0.03, "warn", "2 Hz"),
        ([1, 1, 1], 0.03, "fail", "do not advance"),
        ([0, 0.1, 0.2], 4.0, "fail", "4.00 s in the past"),
        ([0, 0.1, 0.2], -1e3, "fail", "future"),
    ],
)
def test_stamps_must_be_recent_and_advance(stamps_s, age_s, level, words):
    finding = check_timing(stamps_s, age_s)
    assert finding.level == level
    assert words in finding.detail


def test_a_view_narrower_than_the_settings_gets_the_right_settings():
    narrow = DepthImage(0.0, np.ones((96, 128), np.float32), Pinhole.from_field_of_view(128, 96, 87, 58))
    assert (
        "horizontal_fov_deg = 87 and sensor.vertical_fov_deg = 58"
        in check_field_of_view(narrow, Sensor()).fix
    )
    assert check_field_of_view(image_of(1.0), Sensor()).level == "ok"


@pytest.mark.parametrize(
    ("sensor", "is_image", "levels"),
    [
        (Sensor(), True, []),
        (Sensor(source="realsense"), True, ["warn"]),
        (Sensor(model="d435"), True, []),
        (Sensor(model="d435"), False, ["fail"]),
        (Sensor(model="mid360"), True, ["fail"]),
    ],
)
def test_the_frames_must_be_of_the_models_kind(sensor, is_image, levels):
    frame = image_of(2.0) if is_image else PointCloud(0, np.ones((9, 3), np.float32))
    assert [finding.level for finding in check_model(frame, sensor)] == levels


@pytest.mark.parametrize(("declared_deg", "level"), [(0, "ok"), (25, "warn")])
def test_a_lidar_that_is_mounted_otherwise_than_declared_is_noticed(declared_deg, level):
    scenario = load_scenario(sensor={"model": "mid360", "rotation_deg": [0, 0, 0]})
    cloud = SimulatedSensor(scenario, load_world("forest"), 0).capture(
        np.array([[0, 0, 0, STANDING_M, *LEVEL]])
    )
    declared = Sensor(model="mid360", rotation_deg=(0, declared_deg, 0))
    assert check_ground(cloud, declared, LEVEL, STANDING_M).level == level


@pytest.mark.parametrize("pitch_deg", [60, 90])
@pytest.mark.parametrize("simulation", [{}, TROUBLES])
def test_a_camera_that_stands_over_the_ground_within_its_blind_range_is_not_refused(pitch_deg, simulation):
    table = {"model": "d435", "position": (0, 0, -0.1), "rotation_deg": (0, pitch_deg, 0)}
    finding = check_ground(frames_of(table, **simulation)[-1], Sensor(**table), LEVEL, STANDING_M)
    assert finding.level == "warn" and "too near" in finding.detail


@pytest.mark.parametrize(("height_m", "level"), [(STANDING_M, "warn"), (1.0, "fail")])
def test_the_same_holds_for_its_empty_cloud(height_m, level):
    empty = PointCloud(0.0, np.empty((0, 3), np.float32))
    assert check_ground(empty, Sensor(rotation_deg=(0, 90, 0)), LEVEL, height_m).level == level

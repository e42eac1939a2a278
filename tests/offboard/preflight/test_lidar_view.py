from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from mapping.frames import PointCloud
from offboard.preflight.lidar_view import check_lidar_view
from offboard.preflight.returns import Ground
from offboard.preflight.sensor import check_ground
from offboard.sensor_settings import Sensor
from tests.support.paths import hardware
from tests.support.standing import LEVEL, RADIUS_M, STANDING_M, TROUBLES, frames_of

MID360 = {"model": "mid360", "rotation_deg": (0, 0, 0)}
VLP16 = {"model": "lidar", "elevation_deg": (-15, 15)}
OS1 = {"model": "lidar", "elevation_deg": (-22.5, 22.5), "beams": 32}
UPSIDE_DOWN = {"rotation_deg": (180, 0, 0)}


def check(clouds, declared):
    sensor = Sensor(source="stream", **declared)
    return check_lidar_view(clouds, sensor, Ground.under(sensor, LEVEL, STANDING_M), RADIUS_M)


def in_a_dome(elevations_rad, azimuths_rad, range_m=4.0):
    level = np.cos(elevations_rad)
    x, y, z = np.broadcast_arrays(
        level * np.cos(azimuths_rad), level * np.sin(azimuths_rad), np.sin(elevations_rad)
    )
    return [PointCloud(0.0, range_m * np.column_stack([x.ravel(), y.ravel(), z.ravel()]).astype(np.float32))]


def beams(elevations_deg, range_m=4.0):
    return in_a_dome(np.radians(elevations_deg)[:, None], np.radians(np.arange(360)), range_m)


@pytest.mark.parametrize(
    "sensor",
    [
        MID360,
        MID360 | {"rotation_deg": (0, 22.5, 0), "position": (0, 0, 0.1)},
        VLP16 | {"horizontal_fov_deg": 180},
        OS1 | {"position": (0, 0, 0.06)},
        OS1 | UPSIDE_DOWN | {"position": (0, 0, -0.1)},
    ],
)
def test_a_true_declaration_passes_with_a_mounting_error_dust_and_the_body_in_view(sensor):
    clouds = frames_of(sensor, **TROUBLES)
    assert check(clouds, sensor).level != "fail"
    assert check_ground(clouds[-1], Sensor(source="stream", **sensor), LEVEL, STANDING_M).level == "ok"


@pytest.mark.parametrize(
    ("true", "declared", "detail", "fix"),
    [
        (VLP16, MID360, "well outside the -7° to 52°", 'sensor.model = "lidar", elevation_deg'),
        (OS1, MID360, "well outside the -7° to 52°", 'sensor.model = "lidar", elevation_deg'),
        (VLP16, VLP16 | {"horizontal_fov_deg": 180}, "180° to the side", "sensor.horizontal_fov_deg"),
        (VLP16, VLP16 | {"beams": 32}, "beams lie 2.0° apart", "sensor.beams to their number, about 16"),
        (VLP16, OS1 | {"beams": 24}, "no return lies below -15°", "elevation_deg"),
        (VLP16 | UPSIDE_DOWN, OS1 | UPSIDE_DOWN | {"beams": 24}, "no return lies above 15°", "elevation_deg"),
        (VLP16 | {"horizontal_fov_deg": 120}, VLP16, "nothing returns from", "sensor.horizontal_fov_deg"),
    ],
)
def test_another_lidar_than_the_declared_one_is_refused_over_bare_ground(true, declared, detail, fix):
    finding = check(frames_of(true), declared)
    assert finding.level == "fail" and detail in finding.detail and fix in finding.fix


@pytest.mark.parametrize("declared_deg", [0, 20])
def test_a_mid360_whose_driver_applies_its_tilt_is_refused(declared_deg):
    tilt = Rotation.from_euler("y", 20, degrees=True)
    clouds = frames_of(MID360 | {"rotation_deg": (0, 20, 0)})
    turned = [replace(cloud, points_m=tilt.apply(cloud.points_m)) for cloud in clouds]
    finding = check(turned, MID360 | {"rotation_deg": (0, declared_deg, 0)})
    assert finding.level == "fail" and "extrinsic_parameter" in finding.fix


def test_an_upper_edge_that_meets_nothing_is_only_doubted():
    doubted = check(frames_of(VLP16), VLP16)
    assert doubted.level == "warn" and doubted.detail.endswith("nothing confirms its upper edge at 15°")
    assert check(beams(np.arange(-15, 16, 2)), VLP16).level == "ok"


def test_outer_beams_that_are_too_sparse_to_declare_may_be_left_out():
    assert check(beams([-25, -20, *range(-15, 16, 2)]), VLP16).level == "ok"
    assert check(beams([-21, -18, *range(-15, 16, 2)]), VLP16).level == "fail"


def test_a_cloud_in_the_frame_of_the_lidars_imu_passes_as_deskewed():
    shifted = [PointCloud(0.0, beams(np.arange(-15, 16, 0.5), 0.7)[0].points_m + np.float32([0, 0, 0.044]))]
    assert [check(shifted, VLP16 | {"deskewed": flag}).level for flag in (True, False)] == ["warn", "fail"]


def test_the_recorded_pattern_of_a_real_mid360_passes():
    azimuths_rad, elevations_rad = np.load(hardware("mid360_pattern.npy"))[:80_000].T
    assert check(in_a_dome(elevations_rad, azimuths_rad), MID360).level == "ok"

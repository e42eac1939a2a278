import numpy as np
import pytest

from mapping.frames import PointCloud
from offboard.preflight.nearest import check_nearest
from offboard.sensor_settings import Sensor
from tests.support.flying import write_world
from tests.support.standing import LEVEL, RADIUS_M, STANDING_M, TROUBLES, frames_of

VLP16 = {"model": "lidar", "elevation_deg": (-15, 15)}
CAMERA = {"model": "d435"}
MID360 = {"model": "mid360", "rotation_deg": (0, 22.5, 0)}


def nearest(frames, declared):
    return check_nearest(frames, Sensor(source="stream", **declared), LEVEL, STANDING_M, RADIUS_M).detail


@pytest.mark.parametrize(
    ("sensor", "box", "words"),
    [
        (CAMERA, (2.3, 0, 1, 0.4, 1, 2), "2.1 m ahead"),
        (
            CAMERA | {"rotation_deg": (0, 0, 90), "position": (0, 0.2, 0)},
            (0, 1.6, 1, 1, 0.4, 2),
            "1.4 m to the left",
        ),
        (VLP16, (-3.2, 0, 0.25, 0.4, 0.6, 0.5), "3.0 m behind"),
        (MID360, (1.5, -1.5, 1, 0.1, 0.1, 2), "2.1 m ahead and to the right"),
        (CAMERA | {"rotation_deg": (0, -90, 0)}, (0, 0, 2.3, 6, 6, 0.15), "2.0 m above"),
    ],
)
def test_it_gives_the_place_in_the_bodys_frame(sensor, box, words, tmp_path):
    assert nearest(frames_of(sensor, write_world(tmp_path / "box.sdf", box)), sensor) == words


@pytest.mark.parametrize("sensor", [CAMERA, MID360, VLP16])
def test_the_ground_the_vehicle_and_dust_are_no_obstacles(sensor):
    assert nearest(frames_of(sensor, **TROUBLES), sensor).startswith("none in view")


def test_a_planar_lidar_sees_no_ground_to_leave_out():
    wall = np.column_stack([np.linspace(-1, 1, 50), np.full(50, -4), np.zeros(50)]).astype(np.float32)
    assert nearest([PointCloud(0.0, wall)] * 4, {"column_m": 1.2}) == "4.0 m to the right"

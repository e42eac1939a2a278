import numpy as np
import pytest

from offboard.ros2.clouds import cloud_of, scan_of
from offboard.ros2.wire import BadMessage
from offboard.sensor_settings import Sensor
from tests.support.ros_messages import STAMP_S, cloud, points, scan

XYZ = {"x": [1, 2, 3, 4], "y": [-1, 0, 1, 2], "z": [5, 6, 7, 8]}
ROWS = np.column_stack(list(XYZ.values()))
PLAIN = [(name, "<f4") for name in "xyz"]
PLANAR = Sensor(column_m=1.2)
DELAYS_S = np.array([0, 0.02, 0.05, 0.09])


@pytest.mark.parametrize(("shape", "padding"), [((1, 4), 0), ((2, 2), 0), ((2, 2), 7)])
@pytest.mark.parametrize(
    "layout",
    [
        PLAIN,
        [(name, ">f4") for name in "xyz"],
        [("ring", "u1"), ("z", "<f8"), ("intensity", "<u2"), ("x", "<f8"), ("y", "<f4")],
        {"names": list("xyz"), "formats": ["<f4"] * 3, "offsets": [0, 4, 8], "itemsize": 32},
    ],
)
def test_every_layout_gives_the_same_points(layout, shape, padding):
    read = cloud_of(cloud(points(layout, shape, **XYZ), padding=padding), Sensor())
    assert read.points_m.dtype == np.float32 and read.delays_s is None
    np.testing.assert_array_equal(read.points_m, ROWS)


@pytest.mark.parametrize(
    ("frame_id", "axes", "first"),
    [
        ("camera_depth_optical_frame", "auto", [5, -1, 1]),
        ("camera_depth_optical_frame", "flu", [1, -1, 5]),
        ("camera", "auto", [1, -1, 5]),
        ("camera", "optical", [5, -1, 1]),
        ("odom", "flu", [1, -1, 5]),
    ],
)
def test_the_axes_follow_the_frames_name_unless_they_are_set(frame_id, axes, first):
    assert cloud_of(cloud(points(PLAIN, **XYZ), frame_id), Sensor(axes=axes)).points_m[0].tolist() == first


@pytest.mark.parametrize(
    ("field", "values", "expected_s"),
    [
        (("timestamp", "<f8"), (STAMP_S + DELAYS_S) * 1e9, DELAYS_S),
        (("timestamp", "<f8"), STAMP_S + DELAYS_S, DELAYS_S),
        (("timestamp", "<u8"), (STAMP_S + DELAYS_S) * 1e9, DELAYS_S),
        (("offset_time", "<u4"), DELAYS_S * 1e9, DELAYS_S),
        (("t", "<u4"), DELAYS_S * 1e9, DELAYS_S),
        (("time", "<f4"), DELAYS_S - 0.09, DELAYS_S - 0.09),
    ],
    ids=["livox", "absolute seconds", "absolute integers", "livox offsets", "ouster", "velodyne"],
)
def test_each_drivers_times_become_delays(field, values, expected_s):
    table = points([*PLAIN, field], **XYZ, **{field[0]: values})
    np.testing.assert_allclose(cloud_of(cloud(table), Sensor()).delays_s, expected_s, atol=1e-6)


def test_a_point_with_no_return_keeps_its_place_unless_the_points_have_times():
    columns = {"x": [1, np.nan, 0, 2], "y": [0] * 4, "z": [0] * 4}
    assert len(cloud_of(cloud(points(PLAIN, **columns)), Sensor()).points_m) == 4
    timed = points([*PLAIN, ("time", "<f4")], **columns, time=[0, np.nan, 99, 0.25])
    read = cloud_of(cloud(timed), Sensor())
    assert (read.points_m[:, 0].tolist(), read.delays_s.tolist()) == ([1, 2], [0, 0.25])


def test_an_empty_cloud_is_a_frame_without_returns():
    read = cloud_of(cloud(points([*PLAIN, ("t", "<u4")], x=[]), "optical"), Sensor())
    assert read.points_m.shape == (0, 3) and read.delays_s is None


@pytest.mark.parametrize(
    ("table", "changes", "words"),
    [
        (points(PLAIN[:2], x=[1]), {}, "the fields x, y; send x, y and z"),
        (points([(name, "<i2") for name in "xyz"], **XYZ), {}, "integer"),
        (points(PLAIN, **XYZ), {"width": 5}, "do not hold"),
        (points(PLAIN, **XYZ), {"point_step": 8}, "do not hold the z"),
        (points(PLAIN, (2, 2), **XYZ), {"row_step": 12}, "do not hold"),
        (points(PLAIN, **XYZ), {"frame_id": "robot/odom"}, "fixed frame"),
        (points(PLAIN, x=[1, 2], z=[-1, 1]), {"frame_id": "optical"}, "behind"),
        (points([*PLAIN, ("time", "<f8")], **XYZ, time=[1e12] * 4), {}, "time is not within"),
        (points([*PLAIN, ("time", "<f4")], **XYZ, time=[0, 20, 50, 90]), {}, "time is not within"),
    ],
)
def test_a_cloud_that_cannot_be_believed_is_refused(table, changes, words):
    with pytest.raises(BadMessage, match=words):
        cloud_of(cloud(table, **changes), Sensor())


def test_only_infinity_in_a_scan_clears_space():
    read = scan_of(scan([2, 3, np.inf, -np.inf, np.nan, 0, 0.1, 13], time_increment=0.01), PLANAR)
    np.testing.assert_allclose(read.points_m[:3], [[2, 0, 0], [0, 3, 0], [-16, 0, 0]], atol=1e-5)
    assert np.isnan(read.points_m[3:]).all()
    np.testing.assert_allclose(read.delays_s, np.arange(8) * 0.01, atol=1e-7)


@pytest.mark.parametrize(
    ("sensor", "changes", "words"),
    [
        (Sensor(), {}, "set sensor.column_m"),
        (PLANAR, {"range_max": 5.6}, "reaches 5.6 m, and sensor.range_m is 8"),
        (PLANAR, {"angle_increment": 0.0}, "angle_increment"),
        (PLANAR, {"time_increment": 3.0}, "time_increment"),
    ],
)
def test_a_scan_that_does_not_fit_the_settings_is_refused(sensor, changes, words):
    with pytest.raises(BadMessage, match=words):
        scan_of(scan([1, 2], **changes), sensor)

"""Where a return ends up on the body, by the scenario and by /tf_static."""

import numpy as np
import pytest

from offboard.ros2.frames import FrameReader
from offboard.ros2.transforms import StaticTransforms
from offboard.ros2.wire import BadMessage
from offboard.sensor_settings import Sensor
from offboard.sensor_views import mount_of
from tests.support.ros_messages import cloud, image, points, scan, static_transforms

XYZ = [(name, "<f4") for name in "xyz"]
HERE, UNTURNED = (0, 0, 0), (0, 0, 0)
OUSTER = ("os_sensor", "os_lidar", (0, 0, 0.036), (0, 0, 180))
ON_MAST = ("base_link", "os_sensor", (0, 0, 0.1), UNTURNED)
OPTICAL = ("camera_link", "camera_depth_optical_frame", (0, 0.02, 0), (-90, 0, -90))
TOWARD_CONNECTOR = cloud(points(XYZ, x=[3]), "os_lidar")
DEPTH = image(np.ones((6, 8), "f4"))


def tree(*links):
    """Each link comes from a publisher of its own."""
    transforms = StaticTransforms()
    for link in links:
        transforms.add(static_transforms(link))
    return transforms


def reader(*links, base_frame_id="base_link", **keys):
    sensor = Sensor(source="ros2", topic="/points", stamps="arrival", **keys)
    return FrameReader(sensor, None, lambda: 100.0, tree(*links), base_frame_id)


def direction_on_body(frames, message):
    sensor, findings = frames.mounting(message)
    assert "fail" not in [finding.level for finding in findings]
    return mount_of(sensor).body_from_sensor @ frames.read(message).points_m[0] / 3


def test_a_chain_is_followed_up_and_down_the_tree():
    transforms = tree(
        ("/footprint", "base_link", (0, 0, 0.2), (0, 0, 90)),
        ("footprint", "mast", (1, 0, 0.5), UNTURNED),
        ("mast", "/lidar", (0, 2, 0), (0, 0, 90)),
    )
    pose = transforms.pose_of("lidar", "base_link")
    np.testing.assert_allclose(pose.position_m, [2, -1, 0.3], atol=1e-9)
    np.testing.assert_allclose(pose.rotation, np.eye(3), atol=1e-9)
    assert transforms.pose_of("lidar", "map") is None


def test_a_loop_ends_and_a_senseless_transform_is_ignored():
    transforms = tree(
        ("a", "b", HERE, UNTURNED), ("b", "a", HERE, UNTURNED), ("a", "c", (np.nan, 0, 0), HERE)
    )
    unset = static_transforms(("a", "d", HERE, UNTURNED))
    unset.transforms[0].transform.rotation.w = 0.0
    transforms.add(unset)
    assert [transforms.pose_of(frame, "a") for frame in "cde"] == [None] * 3


@pytest.mark.parametrize(
    ("links", "keys", "connector"),
    [
        ([OUSTER], {}, [-1, 0, 0]),
        ([OUSTER], {"rotation_deg": (180, 0, 0)}, [-1, 0, 0]),
        ([OUSTER, ON_MAST], {}, [-1, 0, 0]),
        ([OUSTER, ON_MAST], {"rotation_deg": UNTURNED}, [-1, 0, 0]),
        ([OUSTER, ("base_link", "os_sensor", HERE, (0, 0, 90))], {}, [0, -1, 0]),
        ([OUSTER, ("base_link", "os_sensor", HERE, (0, 0, 180))], {"rotation_deg": (0, 0, 180)}, [1, 0, 0]),
        ([("base_link", "os_lidar", HERE, (0, 0, 180))], {}, [-1, 0, 0]),
        ([], {"axes": "backward"}, [-1, 0, 0]),
        ([], {"axes": "flu"}, [1, 0, 0]),
        ([], {"rotation_deg": (0, 0, 180)}, [-1, 0, 0]),
        ([OUSTER], {"rotation_deg": (0, 0, 180)}, [-1, 0, 0]),
        ([OUSTER, ON_MAST], {"rotation_deg": (0, 0, 180)}, [-1, 0, 0]),
    ],
)
def test_what_an_ouster_sees_toward_its_connector_is_mapped_on_that_side(links, keys, connector):
    np.testing.assert_allclose(
        direction_on_body(reader(*links, **keys), TOWARD_CONNECTOR), connector, atol=1e-4
    )


def test_an_ousters_laser_scan_is_turned_too():
    message = scan([3, 3], header=TOWARD_CONNECTOR.header)
    np.testing.assert_allclose(direction_on_body(reader(OUSTER, column_m=1), message), [-1, 0, 0], atol=1e-6)


@pytest.mark.parametrize(
    ("frame_id", "links", "keys"),
    [
        ("os_lidar", [], {}),
        ("uav1/os1_lidar", [OUSTER], {}),
        ("os_lidar", [OUSTER], {"rotation_deg": (0, 0, 90)}),
    ],
)
def test_an_ouster_is_refused_until_it_is_known_how_it_is_turned(frame_id, links, keys):
    with pytest.raises(BadMessage, match=r'connector.*; set sensor.axes = "backward"'):
        reader(*links, **keys).read(cloud(points(XYZ, x=[3]), frame_id))


def test_a_yaw_that_may_allow_for_the_ousters_turn_is_questioned():
    _, (finding,) = reader(OUSTER, rotation_deg=(0, 0, 180)).mounting(TOWARD_CONNECTOR)
    assert finding.level == "warn" and "describe os_lidar" in finding.detail


@pytest.mark.parametrize("pitch_deg", [15, 90])
@pytest.mark.parametrize("message", [DEPTH, cloud(points(XYZ, x=[0], z=[3]), OPTICAL[1])])
def test_a_camera_takes_its_mounting_from_tf_without_the_optical_turn(message, pitch_deg):
    frames = reader(("base_link", "camera_link", (0.1, 0, -0.05), (0, pitch_deg, 0)), OPTICAL)
    sensor, (finding,) = frames.mounting(message)
    assert (sensor.position, sensor.rotation_deg) == ((0.1, 0.02, -0.05), (0, pitch_deg, 0))
    assert finding.level == "ok" and f"rotation_deg = [0, {pitch_deg}, 0]" in finding.detail


@pytest.mark.parametrize("link_deg", [(0, 20, 0), (-110, 0, -90)], ids=["x forward", "z forward"])
def test_an_image_whose_frame_is_not_named_optical_is_taken_to_look_forward(link_deg):
    frames = reader(("base_link", "cam", HERE, link_deg))
    sensor, _ = frames.mounting(image(np.ones((6, 8), "f4"), header=cloud(points(XYZ, x=[]), "cam").header))
    assert sensor.rotation_deg == (0, 20, 0)


def test_where_that_leaves_a_doubt_the_user_must_choose():
    link, message = ("base_link", "cam", HERE, (0, 90, 0)), cloud(points(XYZ, x=[0], z=[3]), "cam")
    _, (finding,) = reader(link, axes="optical").mounting(message)
    assert finding.level == "fail" and "or [0, 90, 0]" in finding.detail
    _, (finding,) = reader(link, axes="optical", rotation_deg=(0, 90, 0)).mounting(message)
    assert finding.level == "ok"


@pytest.mark.parametrize(
    ("keys", "level", "words"),
    [
        ({"rotation_deg": (0, 21, 0), "position": (0.1, 0, 0.02)}, "ok", "agrees"),
        (
            {"rotation_deg": (0, 24, 0)},
            "warn",
            "is [0, 24, 0], and TF from base_link to lidar gives [0, 20, 0]",
        ),
        ({"rotation_deg": (0, -20, 0)}, "fail", "40° from"),
        (
            {"position": (0.2, 0, 0)},
            "warn",
            "is [0.2, 0, 0], and TF from base_link to lidar gives [0.1, 0, 0]",
        ),
        ({"position": (-0.3, 0, 0)}, "fail", "0.40 m from"),
    ],
)
def test_what_the_user_has_set_stays_and_is_compared_with_tf(keys, level, words):
    link, message = ("base_link", "lidar", (0.1, 0, 0), (0, 20, 0)), cloud(points(XYZ, x=[3]))
    sensor, findings = reader(link, **keys).mounting(message)
    assert all(getattr(sensor, key) == value for key, value in keys.items())
    assert findings[-1].level == level and words in findings[-1].detail
    assert reader(link, base_frame_id="", **keys).mounting(message)[1] == []


def test_a_transform_in_millimetres_is_refused():
    _, (finding,) = reader(("base_link", "lidar", (120, 0, 0), UNTURNED)).mounting(cloud(points(XYZ, x=[3])))
    assert finding.level == "fail" and "120.0 m" in finding.detail

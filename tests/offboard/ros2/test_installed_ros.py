"""ROS 2 where there is no cyclonedds, over a mock of rclpy."""

import platform
import sys
import time
from contextlib import closing

import numpy as np
import pytest

from offboard.commands.desk import Desk
from offboard.errors import InputError
from offboard.ros2 import wire
from offboard.ros2.livox.message import KINDS as LIVOX_KINDS
from offboard.ros2.middleware.choice import find_middleware
from offboard.ros2.node import Subscription
from offboard.ros2.settings import Ros2
from offboard.ros2.watcher import ros2_watcher
from offboard.sensor_settings import Sensor
from offboard.sensors import ros2_mounting
from offboard.sensors.ros2 import RosSensor
from tests.support import ros_fake_rclpy
from tests.support.ros_domain import BEST_EFFORT, LATCHED, RELIABLE, Neighbour, eventually
from tests.support.ros_messages import camera_info, goal, image, livox, snapshot, static_transforms


@pytest.fixture
def other(monkeypatch):
    ros_fake_rclpy.install(monkeypatch, [*ros_fake_rclpy.KINDS, LIVOX_KINDS[0]])
    with closing(Neighbour()) as neighbour:
        yield neighbour


def listen(topic, said, **settings):
    sensor = Sensor(source="ros2", topic=topic, stamps="arrival")
    return closing(RosSensor(sensor, Ros2(**settings), float, said.append))


def test_a_camera_is_read_with_its_latched_lens_and_tf_also_after_a_change_of_qos(other):
    def send(delivery, depth_m):
        other.send("/cam/depth", image(np.full((6, 8), depth_m, "f4")), delivery)

    link = "base_link", "camera_depth_optical_frame", (0.2, 0, 0)
    other.send("/cam/camera_info", camera_info(), LATCHED)
    other.send("/not-a-ros-name", camera_info())
    other.send("/tf_static", static_transforms((*link, (-100, 0, -90))), LATCHED)
    other.send("/tf_static", static_transforms(), RELIABLE)  # One that does not latch must not hide the rest.
    with listen("/cam/depth", said := []) as source:
        flown, _ = eventually(source.completed, lambda: send(RELIABLE, 1))
        assert (flown.position, flown.rotation_deg) == ((0.2, 0, 0), (0, 10, 0))
        eventually(
            lambda: (frame := source.take()) and frame.depth_m[0, 0] == 2, lambda: send(BEST_EFFORT, 2)
        )
        said.clear()
        other.send("/tf_static", static_transforms((*link, (-120, 0, -90))), LATCHED)
        assert "came too late" in eventually(lambda: said)[0] and source.completed()[0] == flown


def test_a_type_whose_package_is_not_sourced_is_named(other, monkeypatch):
    other.send("/livox/lidar", livox([]))
    monkeypatch.setitem(sys.modules, "livox_ros_driver2.msg", None)
    with listen("/livox/lidar", []) as source:
        eventually(lambda: "workspace that holds livox_ros_driver2" in source.why_silent()[1])


def test_another_domain_is_not_heard_and_zenoh_is_no_excuse(other, monkeypatch):
    monkeypatch.setenv("RMW_IMPLEMENTATION", "rmw_zenoh_cpp")
    other.send("/livox/lidar", livox([]))
    with listen("/livox/lidar", [], domain_id=3) as source:
        time.sleep(0.1)
        assert source.why_silent()[0] == "nobody publishes /livox/lidar. Domain 3 has no topics"


def test_goals_come_in_and_the_pose_goes_out(other):
    desk = Desk()
    with ros2_watcher(Ros2(goals=True))(desk, lambda _: None):
        pose = eventually(lambda: other.newest("/safe_ogd/pose", wire.POSE), lambda: desk.post(snapshot()))
        (order, *_) = eventually(
            lambda: list(desk.take_orders()), lambda: other.send("/goal_pose", goal((5, 2, 1.5)))
        )
    assert (pose.pose.position.y, order.goal) == (2, (5, 2, 1.5))


def test_a_latched_message_keeps_the_time_at_which_it_was_sent(other):
    other.send("/goal_pose", goal((5, 2, 1.5)), LATCHED)
    after_s = time.time() + 1e-4
    time.sleep(0.01)
    (parcel,) = Subscription(other.node, "/goal_pose", wire.POSE, LATCHED).take()
    assert after_s - 5 < parcel.sent_s < after_s


def test_an_rclpy_that_was_built_for_another_python_is_named(monkeypatch, tmp_path):
    (tmp_path / "rclpy.py").write_text("import _rclpy_pybind11")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setitem(sys.modules, ros_fake_rclpy.BACKENDS[0], None)
    monkeypatch.setattr(platform, "machine", lambda: "aarch64")
    with pytest.raises(InputError, match=r"does not load in this Python .*--system-site-packages"):
        find_middleware()


def test_with_no_tf_the_settings_hold_once_it_has_had_its_time(other, monkeypatch):
    monkeypatch.setattr(ros2_mounting, "TF_PATIENCE_S", 0.3)
    began_s = time.monotonic()
    with listen("/livox/lidar", []) as source:
        flown, findings = eventually(source.completed, lambda: other.send("/livox/lidar", livox([])))
    assert time.monotonic() - began_s > 0.3 and (flown.position, findings) == (Sensor().position, [])

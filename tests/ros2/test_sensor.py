"""A sensor's topic, over real DDS."""

import asyncio
import time
from contextlib import ExitStack, closing
from types import SimpleNamespace

import numpy as np
import pytest

from offboard.errors import InputError
from offboard.preflight.sensor import check_sensor
from offboard.ros2 import wire
from offboard.ros2.node import Node
from offboard.ros2.settings import Ros2
from offboard.sensor_settings import Sensor
from offboard.sensors import ros2
from offboard.settings import VehicleProfile
from tests.support.programs import python_running
from tests.support.ros_domain import BEST_EFFORT, LATCHED, Neighbour, eventually
from tests.support.ros_messages import camera_info, cloud, image, points, scan, tick

PIXELS = np.ones((6, 8), "f4")
CAMERA = """
import time
import numpy as np
from tests.support.ros_domain import LATCHED, Neighbour
from tests.support.ros_messages import camera_info, image

camera = Neighbour()
camera.send("/camera/depth/camera_info", camera_info(640, 480, 380.0), LATCHED)
print("latched")
while True:
    pixels = np.full((480, 640), 2500, "u2")
    camera.send("/camera/depth/image_rect_raw", image(pixels, "16UC1", stamp_s=time.time() - 0.05))
    time.sleep(1 / 15)
"""


def listen(topic, said=None, settings=None, **keys):
    """PX4's clock is the host's here."""
    sensor = Sensor(source="ros2", topic=topic, **keys)
    say = pytest.fail if said is None else said.append
    return closing(ros2.RosSensor(sensor, settings or Ros2(), lambda host_s: host_s, say))


def test_vga_images_come_from_another_process_under_each_of_ross_discovery_settings(monkeypatch):
    monkeypatch.setenv("ROS_DOMAIN_ID", "7")
    with python_running(CAMERA) as camera:
        assert camera.stdout.readline() == "latched\n"
        for name, value in (
            ("ROS_STATIC_PEERS", "127.0.0.1"),
            ("ROS_AUTOMATIC_DISCOVERY_RANGE", "LOCALHOST"),
            ("ROS_LOCALHOST_ONLY", "1"),
        ):
            monkeypatch.setenv(name, value)
            with listen("camera/depth/image_rect_raw", []) as source:
                frame = eventually(source.take)
            assert 0.05 <= time.monotonic() - frame.time_s < 5
            assert frame.depth_m.shape == (480, 640) and np.allclose(frame.depth_m, 2.5)
            assert frame.pinhole.fx == 380
    monkeypatch.setenv("CYCLONEDDS_URI", "<CycloneDDS><Nonsense/></CycloneDDS>")
    with pytest.raises(InputError, match="check CYCLONEDDS_URI"):
        Node(Ros2())


def test_it_outlives_bad_messages_and_a_change_of_qos_and_warns_of_risks(monkeypatch):
    said, table = [], points([(name, "<f4") for name in "xyz"], x=[3, 4])

    def send(driver, *delivery):
        now_s = 50 + time.monotonic() % 1e5
        driver.send("/clock", tick(now_s), BEST_EFFORT)
        driver.send("/points", cloud(table, stamp_s=now_s - 0.3), *delivery)

    with listen("/points", said, Ros2(use_sim_time=True)) as source:
        with closing(Neighbour()) as driver:
            frame = eventually(source.take, lambda: send(driver))
            assert 0.2 < time.monotonic() - frame.time_s < 5 and frame.points_m[:, 0].tolist() == [3, 4]
            said.clear()
            for complaints, data in enumerate(
                (
                    wire.encode(cloud(table, width=9)),
                    wire.encode(cloud(table, stamp_s=1e9)),
                    wire.encode(cloud(table))[:40],
                )
            ):
                for _ in range(3):
                    driver.send_bytes("/points", wire.POINT_CLOUD, data)
                eventually(lambda count=complaints: len(said) > count)
            while source.take():
                pass
        assert all(text.startswith("Dropped a message on /points: ") for text in said) and len(said) == 3
        with closing(Neighbour()) as driver:
            assert eventually(source.take, lambda: send(driver, BEST_EFFORT)).points_m.shape == (2, 3)

    def send_image():
        camera.send("/raw/camera_info", camera_info(d=np.array([-0.3, 0, 0, 0, 0])), BEST_EFFORT)
        camera.send("/raw/depth", image(PIXELS), BEST_EFFORT)

    monkeypatch.setattr(ros2, "receive_buffer_limit", lambda: 100)
    with closing(Neighbour()) as camera, listen("/raw/depth", warned := [], stamps="arrival") as source:
        eventually(source.take, send_image)
    assert "distorts" in warned[0] and "raise net.core.rmem_max" in warned[1]


def test_zenoh_and_a_discovery_server_are_named_when_the_topic_is_not_found(monkeypatch):
    for name, value in (("ROS_DISCOVERY_SERVER", "127.0.0.1:11811"), ("RMW_IMPLEMENTATION", "rmw_zenoh_cpp")):
        monkeypatch.setenv(name, value)
        with listen("/depth") as source:
            cause, fix = source.why_silent()
        assert name in cause and fix.startswith("start them")


def test_each_mistake_fails_the_check_with_its_cause_its_fix_and_the_topics_that_are_there(monkeypatch):
    monkeypatch.setattr(ros2, "PATIENCE_S", 0.3)
    expected = {
        "/dept": ("nobody publishes /dept", "sensor.topic"),
        "/rgb/image": ("'rgb8', which is no depth", "depth image in 16UC1"),
        "/rgb/compressed": ("it is a sensor_msgs/msg/CompressedImage", "uncompressed"),
        "/sim/camera_info": ("it is a sensor_msgs/msg/CameraInfo", "PointCloud2 or a LaserScan"),
        "/bare/depth": ("no CameraInfo comes on /bare/camera_info", "sensor.info_topic"),
        "/sim/depth": ("s in the past", "ros2.use_sim_time = true"),
        "/scan": ("only one plane", "sensor.column_m"),
    }
    compressed = wire.make("sensor_msgs/msg/CompressedImage", wire.header(0, ""), "png", np.zeros(4, "u1"))

    async def until(condition, _):
        return condition()

    def publish():
        others.send("/rgb/image", image(PIXELS, "rgb8"))
        others.send("/rgb/compressed", compressed)
        others.send("/bare/depth", image(PIXELS))
        others.send("/sim/camera_info", camera_info(), LATCHED)
        others.send("/sim/depth", image(PIXELS, stamp_s=time.monotonic()))
        others.send("/clock", tick(time.monotonic()))
        others.send("/scan", scan([1, 2]), BEST_EFFORT)

    with ExitStack() as stack:
        others = stack.enter_context(closing(Neighbour()))
        sources = {topic: stack.enter_context(listen(topic)) for topic in expected}
        elsewhere = stack.enter_context(listen("/scan", settings=Ros2(domain_id=3)))
        eventually(lambda: all(sources[topic].is_hopeless for topic in list(expected)[1:]), publish)
        for topic, (cause, fix) in expected.items():
            check = check_sensor(SimpleNamespace(until=until), sources[topic], Sensor(), VehicleProfile(), 1)
            (finding,) = asyncio.run(check)
            assert finding.level == "fail" and cause in finding.detail and fix in finding.fix, finding
            assert "Domain 0 has /bare/depth (Image), /rgb/image (Image), /scan (LaserScan)" in finding.detail
        assert elsewhere.why_silent()[0] == "nobody publishes /scan. Domain 3 has no topics"

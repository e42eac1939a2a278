"""The rendered path short of the renderer: the bridge is fed by a real gz-transport publisher."""

import math
import subprocess
import time
import uuid
from contextlib import ExitStack, closing

import numpy as np
import pytest

from mapping.frames import DepthImage
from offboard.errors import InputError
from offboard.sensors.stream import FrameReceiver
from sitl.gazebo.installation import clean_environment
from sitl.gazebo.rendering import BRIDGE, bridge_arguments, camera_pixels, refuse_if_blind, use_rendering
from sitl.sdf import load_world
from tests.support.scenes import ideal_camera
from worlds.scenario import Scenario

PUBLISHER = """
import math, sys, time
from array import array
from gz.msgs10 import image_pb2, laserscan_pb2
from gz.transport13 import Node
kind, topic, width, height = sys.argv[1], sys.argv[2], int(sys.argv[3]), int(sys.argv[4])
if kind == "depth":
    pixels = array("f", (1 + row + column / 1000 for row in range(height) for column in range(width)))
    pixels[0] = math.inf
    message = image_pb2.Image(width=width, height=height, step=4 * width, data=pixels.tobytes())
    message.pixel_format_type = image_pb2.R_FLOAT32
else:
    message = laserscan_pb2.LaserScan(
        angle_min=-math.pi / 2, angle_step=math.pi / 2, count=4, range_min=0.1, range_max=30,
        vertical_angle_step=math.nan, vertical_count=1, ranges=[2, math.inf, 3, -math.inf],
    )
message.header.stamp.sec, message.header.stamp.nsec = 12, 250_000_000
node = Node()
publisher = node.advertise(topic, type(message))
while True:
    publisher.publish(message)
    time.sleep(0.1)
"""
STOCK_CAMERA = {"position": (0.132, 0, 0.021), "horizontal_fov_deg": 73, "vertical_fov_deg": 58}


def scenario(sensor=(), **simulation):
    return Scenario.model_validate({"goal": (0, 0, 2), "simulation": simulation, "sensor": dict(sensor)})


def bridged(installation, model, width=0, height=0):
    if installation.gz_major != 8:
        pytest.skip("the publisher is written for Harmonic")
    arguments = bridge_arguments(scenario(model=model), "world", "safe-ogd-vehicle")
    environment = clean_environment() | {"GZ_PARTITION": uuid.uuid4().hex}
    with ExitStack() as stack:
        receiver = stack.enter_context(closing(FrameReceiver(0, float, print)))
        for command in (
            [BRIDGE, *arguments, "--port", str(receiver.port)],
            ["-c", PUBLISHER, *arguments[:2], str(width), str(height)],
        ):
            process = stack.enter_context(subprocess.Popen([installation.python, *command], env=environment))
            stack.callback(process.kill)
        deadline_s = time.monotonic() + 60
        while (frame := receiver.take()) is None:
            assert time.monotonic() < deadline_s
            time.sleep(0.05)
    assert frame.time_s == 12.25
    return frame


@pytest.mark.gazebo
def test_our_cameras_image_arrives_whole_with_the_scenarios_view(installation):
    frame = bridged(installation, "x500", *camera_pixels(scenario()))
    height, width = frame.depth_m.shape
    assert frame.depth_m[0, 0] == math.inf and frame.depth_m[7, 100] == pytest.approx(8.1)
    assert math.degrees(2 * math.atan(width / 2 / frame.pinhole.fx)) == pytest.approx(105, abs=0.01)
    assert 85 <= math.degrees(2 * math.atan(height / 2 / frame.pinhole.fy)) < 86


@pytest.mark.gazebo
def test_the_stock_cameras_image_is_thinned_and_each_pixel_keeps_its_ray(installation):
    frame = bridged(installation, "x500_depth", 640, 480)
    assert frame.depth_m.shape == (96, 128) and frame.depth_m[7, 100] == pytest.approx(36.5)
    focal, lens = 320 / math.tan(1.274 / 2), frame.pinhole
    assert ((100 - lens.cx) / lens.fx, (7 - lens.cy) / lens.fy) == pytest.approx(
        (180.5 / focal, -204.5 / focal)
    )


@pytest.mark.gazebo
def test_a_scan_becomes_points_and_a_miss_only_clears_space(installation):
    frame = bridged(installation, "x500_lidar_2d")
    assert frame.points_m == pytest.approx(np.array([[0, -2, 0], [30, 0, 0], [0, 3, 0]]), abs=1e-5)


def test_a_camera_that_sees_no_ground_is_refused():
    usual = scenario()
    camera = ideal_camera(load_world("open"), usual.sensor, usual.simulation, 0)
    cast = camera.capture(0, (0, 0, 0.227), (1, 0, 0, 0))
    refuse_if_blind(cast, cast, 8)
    for value in (math.inf, -math.inf, math.nan, 0):
        with pytest.raises(InputError, match="broken"):
            refuse_if_blind(DepthImage(0, np.full_like(cast.depth_m, value), cast.pinhole), cast, 8)


def test_auto_renders_only_where_gazebos_sensor_is_the_scenarios():
    assert use_rendering(scenario(), can_render=True)
    assert use_rendering(scenario(STOCK_CAMERA, model="x500_depth"), can_render=True)
    assert not use_rendering(scenario(), can_render=False)
    assert not use_rendering(scenario(model="x500_depth"), can_render=True)
    assert not use_rendering(scenario(depth="raycast"), can_render=True)


@pytest.mark.parametrize(
    ("model", "can_render", "fix"),
    [("x500", False, "Ogre 2"), ("x500_depth", True, "fov_deg = 73"), ("x500_lidar_2d", True, "0.075")],
)
def test_rendering_that_cannot_serve_the_scenario_is_refused_with_the_fix(model, can_render, fix):
    with pytest.raises(InputError, match=fix):
        use_rendering(scenario(model=model, depth="rendered"), can_render)

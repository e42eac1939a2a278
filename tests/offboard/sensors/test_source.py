"""Two sensors at once."""

import socket
import time
from contextlib import ExitStack, closing
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from mapping.frames import DepthImage, Pinhole
from offboard.commands.desk import Desk
from offboard.preflight.sensor import how_to_get_frames
from offboard.sensor_settings import Sensor
from offboard.sensors.source import open_frames
from offboard.sensors.stream import KEPT_FRAMES, FrameSender
from sitl.process.handle import free_port
from tests.support.ros_domain import eventually

CLOCK = SimpleNamespace(px4_time_of=float, is_ours=False)
IMAGE = DepthImage(0.0, np.ones((6, 8), np.float32), Pinhole(5, 5, 3.5, 2.5))


@pytest.mark.parametrize("shared", [True, False])
def test_streamed_frames_reach_their_sensors_by_port_or_by_the_byte_in_their_header(shared):
    first = second = free_port(socket.SOCK_STREAM)
    while second == first and not shared:
        second = free_port(socket.SOCK_STREAM)
    sensors = [
        Sensor(source="program"),
        Sensor(source="stream", port=first),
        Sensor(source="stream", port=second),
    ]
    with ExitStack() as stack:
        frames = stack.enter_context(open_frames(sensors, CLOCK, pytest.fail, desk=Desk()))
        drivers = {port: stack.enter_context(closing(FrameSender(port))) for port in {first, second}}
        drivers[first].send(replace(IMAGE, time_s=1.0))
        for _ in range(KEPT_FRAMES):  # They must not crowd the other's out.
            drivers[second].send(replace(IMAGE, time_s=2.0, sensor=1 if shared else 0))
        time.sleep(0.05)
        taken = [eventually(frames.of(index).take, timeout_s=5) for index in (2, 1)]
    assert [(frame.sensor, frame.time_s) for frame in taken] == [(2, 2.0), (1, 1.0)]


def test_a_silent_sensor_is_told_how_its_frames_are_told_from_the_others():
    streams = [Sensor(source="stream", port=port) for port in (14651, 14650, 14650)]
    assert how_to_get_frames(streams, 0).startswith("start the driver that sends to port 14651")
    assert "byte 7 of this sensor's headers to 1, or give each driver" in how_to_get_frames(streams, 2)
    fed = [Sensor(source="program"), Sensor(source="program", name="down")]
    assert how_to_get_frames(fed, 1).endswith('with sensor="down"')

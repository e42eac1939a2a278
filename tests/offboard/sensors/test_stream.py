import socket
import subprocess
import sys
import time
from contextlib import closing

import numpy as np
import pytest

from mapping.frames import DepthImage, Pinhole, PointCloud
from offboard.errors import InputError
from offboard.sensors.stream import (
    HEADER,
    Clock,
    FrameReceiver,
    FrameSender,
    StreamError,
    data_size,
    decode,
    encode,
)
from tests.support.paths import DOCS
from tests.support.programs import code_blocks

IMAGE = DepthImage(12.5, np.array([[1, np.inf, np.nan], [0, -np.inf, 6]], np.float32), Pinhole(2, 3, 1, 0.5))
GOOD_HEADER = {
    "magic": b"SOGD",
    "version": 1,
    "kind": 3,
    "clock": 0,
    "sensor": 0,
    "time": 1.0,
    "width": 2,
    "height": 2,
}


def header(fx=2.0, **changes):
    return HEADER.pack(*(GOOD_HEADER | changes).values(), fx, 2.0, 0.5, 0.5)


def eventually(get):
    deadline_s = time.monotonic() + 20
    while not (value := get()):
        assert time.monotonic() < deadline_s
        time.sleep(0.005)
    return value


@pytest.fixture
def messages():
    return []


@pytest.fixture
def receiver(messages):
    with closing(FrameReceiver(0, lambda host_s: host_s + 100, messages.append)) as receiver:
        yield receiver


def test_an_image_arrives_unchanged(receiver):
    with closing(FrameSender(receiver.port)) as sender:
        assert sender.send(IMAGE)
        image = eventually(receiver.take)
    assert (image.time_s, image.pinhole) == (12.5, IMAGE.pinhole)
    np.testing.assert_array_equal(image.depth_m, IMAGE.depth_m)


@pytest.mark.parametrize("count", [0, 5])
def test_a_cloud_stamped_by_the_host_arrives_on_px4s_clock(receiver, count):
    points = np.arange(3.0 * count, dtype=np.float32).reshape(-1, 3)
    with closing(FrameSender(receiver.port, Clock.HOST)) as sender:
        sender.send(PointCloud(2.0, points))
        cloud = eventually(receiver.take)
    assert cloud.time_s == 102.0
    np.testing.assert_array_equal(cloud.points_m, points)


def test_millimetres_sent_a_byte_at_a_time_arrive_as_metres(receiver):
    with socket.create_connection(("127.0.0.1", receiver.port)) as driver:
        for byte in header() + np.array([0, 500, 1500, 65535], "<u2").tobytes():
            driver.sendall(bytes([byte]))
        assert eventually(receiver.take).depth_m.ravel() == pytest.approx([0, 0.5, 1.5, 65.535])


@pytest.mark.parametrize(
    ("garbage", "words"),
    [
        (header(magic=b"JFIF"), "starts with"),
        (header(version=2), "version is 2"),
        (header(kind=9), "kind is 9"),
        (header(clock=7), "clock is 7"),
        (header(time=np.nan), "stamp is nan"),
        (header(width=60_000, height=60_000), "over the limit"),
        (header(width=0), "too small"),
        (header(fx=0.0), "do not fit"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_garbage_drops_the_connection_and_the_next_driver_is_served(receiver, messages, garbage, words):
    with socket.create_connection(("127.0.0.1", receiver.port), timeout=20) as driver:
        driver.sendall(garbage)
        assert driver.recv(1) == b""
    assert words in eventually(lambda: messages)[0]
    with closing(FrameSender(receiver.port)) as sender:
        sender.send(IMAGE)
        assert eventually(receiver.take).time_s == 12.5


def test_the_sender_finds_a_receiver_that_was_restarted(messages):
    first = FrameReceiver(0, float, messages.append)
    with closing(FrameSender(first.port)) as sender:
        assert sender.send(IMAGE)
        first.close()
        eventually(lambda: not sender.send(IMAGE))
        with closing(FrameReceiver(first.port, float, messages.append)) as second:
            eventually(lambda: sender.send(IMAGE))
            assert eventually(second.take).time_s == 12.5


def test_a_busy_port_is_an_input_error(receiver):
    with pytest.raises(InputError, match=f"port {receiver.port}"):
        FrameReceiver(receiver.port, float, print)


def test_the_example_in_the_docs_works_without_any_package(receiver):
    example = code_blocks(DOCS / "drivers.md", "python")[0].replace("14650", str(receiver.port))
    before_s = time.monotonic()
    subprocess.run([sys.executable, "-IS", "-c", example], check=True, timeout=30)
    image = eventually(receiver.take)
    assert image.depth_m.shape == (120, 160)
    assert (image.depth_m == 3).all()
    assert before_s < image.time_s - 100 < time.monotonic()


def test_a_scan_keeps_the_time_of_each_point_and_a_senseless_time_is_named():
    points = np.arange(12, dtype=np.float32).reshape(4, 3)

    def through(delays_s):
        raw = encode(PointCloud(5.0, points, np.array(delays_s, np.float32)))
        assert data_size(raw[: HEADER.size]) == len(raw) - HEADER.size
        return decode(raw[: HEADER.size], raw[HEADER.size :], float)

    cloud = through([0, 0.03125, 0.0625, 0.09375])
    assert np.array_equal(cloud.points_m, points) and cloud.delays_s.tolist() == [0, 0.03125, 0.0625, 0.09375]
    with pytest.raises(StreamError, match="point's time"):
        through([0, 1e6, 2e6, 3e6])

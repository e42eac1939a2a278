import socket
import time
from contextlib import closing

import numpy as np
import pytest

from mapping.frames import DepthImage, Pinhole, PointCloud
from offboard.commands.desk import Desk
from offboard.log import format as wire
from offboard.px4.clock import Px4Clock
from offboard.sensor_settings import Sensor
from offboard.sensors.millimetres import NOT_WHOLE, exact_millimetres, in_whole_millimetres
from offboard.sensors.source import open_frames
from offboard.sensors.stream import FrameSender
from scripts.log_rate import measure
from sitl.process.handle import free_port
from tests.support.commands import wait_for
from tests.support.paths import hardware

LENS = Pinhole(1, 1, 0, 0)
NO_DEPTHS = [0, -0.0, np.nan, np.inf, -np.inf, -2.5, 1e-9, 0.0007, 65.5355, 70.0001, 3e38]
UNEVEN = DepthImage(1.0, np.full((2, 2), 2.0009, np.float32), LENS)


def rounded(depths):
    return in_whole_millimetres(DepthImage(0.0, np.array([depths], np.float32), LENS)).depth_m[0]


def test_a_surface_comes_nearer_by_under_a_millimetre_and_never_moves_away():
    whole = np.arange(2, NOT_WHOLE, dtype=np.float32) / 1000
    anywhere = np.random.default_rng(0).uniform(0.001, 65.5, 10**5).astype(np.float32)
    depths = np.concatenate([anywhere, whole, np.nextafter(whole, 0), np.nextafter(whole, 99)])
    nearer_m = depths - rounded(depths)
    assert nearer_m.min() == 0 and nearer_m.max() < 0.00101
    assert (exact_millimetres(rounded(depths)) != NOT_WHOLE).all()


def test_a_cameras_millimetres_keep_their_number():
    millimetres = np.arange(NOT_WHOLE, dtype=np.uint16)
    assert np.array_equal(exact_millimetres(rounded(millimetres * np.float32(0.001))), millimetres)


@pytest.mark.filterwarnings("error")
def test_what_is_no_depth_keeps_every_bit_through_the_rounding_and_the_log():
    assert rounded(NO_DEPTHS).tobytes() == np.float32(NO_DEPTHS).tobytes()
    depth_m = np.array([[*NO_DEPTHS, 2.5, 65.535, 65.536, 2.50001]] * 2, np.float32)
    logged = wire.encode_frame(DepthImage(0.0, depth_m, LENS))
    assert wire.decode_frame(logged).depth_m.tobytes() == depth_m.tobytes()
    cloud = PointCloud(0.0, depth_m.reshape(-1, 3))
    assert in_whole_millimetres(cloud) is cloud


@pytest.mark.parametrize(("ours", "depth_m"), [(False, 2.0), (True, 2.0009)])
def test_a_stream_is_rounded_unless_it_is_our_own_simulators(ours, depth_m):
    clock, port = Px4Clock(ours), free_port(socket.SOCK_STREAM)
    clock.mark_simulated()
    frames = []
    with (
        open_frames(Sensor(source="stream", port=port), clock, print) as source,
        closing(FrameSender(port)) as sender,
    ):
        assert sender.send(UNEVEN)
        wait_for(lambda: frames.append(source.take()) or frames[-1])
    assert (frames[-1].depth_m == np.float32(depth_m)).all()


def test_a_programs_frames_are_rounded():
    desk = Desk()
    desk.take_frame = lambda: (UNEVEN, time.monotonic())
    with open_frames(Sensor(source="program"), Px4Clock(False), print, desk=desk) as source:
        assert (source.take().depth_m == 2).all()


def test_a_real_cameras_depth_takes_under_0_6_bytes_a_pixel():
    rate = measure(hardware("depth_room_1.png").parent, 640, 360, 15)
    assert 0.3 < rate.megabytes_per_s * 1e6 / (640 * 360 * 15) < 0.6

import time

import numpy as np
import pytest
from pydantic import ValidationError

from offboard.preflight.sensor import check_model
from offboard.ros2.clocks import SimulatedClock, WallClock
from offboard.ros2.frames import FrameReader, info_topic_of
from offboard.ros2.wire import BadMessage
from offboard.sensor_settings import Sensor
from tests.support.ros_messages import camera_info, cloud, image, points

PIXELS = np.ones((6, 8), "f4")
TIMED = points([(name, "<f4") for name in ("x", "y", "z", "time")], x=[1, 2], time=[0, 0.1])


def sensor(**keys):
    return Sensor(**{"source": "ros2", "topic": "/camera/depth/image_rect_raw"} | keys)


def reader(**keys):
    """PX4's clock stands at 100 s. A stamp of 1,000 s is now."""
    clock = SimulatedClock(lambda _: 100.0)
    clock.tick(1000.0, 0.0)
    return FrameReader(sensor(**keys), clock, lambda: 100.0)


def test_a_topic_is_needed_and_the_info_lies_beside_it():
    assert info_topic_of(sensor()) == "/camera/depth/camera_info"
    assert info_topic_of(sensor(topic="depth")) == "/camera_info"
    assert info_topic_of(sensor(info_topic="lens/")) == "/lens"
    with pytest.raises(ValidationError, match="needs a topic"):
        Sensor(source="ros2")


def test_a_stamp_on_the_wall_clock_keeps_its_age():
    clock = WallClock(lambda host_s: host_s - 40)
    assert clock.px4_time_of(time.time() - 30) == pytest.approx(time.monotonic() - 70, abs=0.5)


def test_simulated_time_follows_the_least_delayed_tick_and_recovers_from_a_restart():
    clock = SimulatedClock(lambda host_s: host_s / 2)
    with pytest.raises(BadMessage, match="nothing comes on /clock"):
        clock.px4_time_of(1.0)
    for simulated_s, host_s in ((50.0, 0.08), (50.1, 0.2), (50.2, 0.5), (50.2, 9.0)):
        clock.tick(simulated_s, host_s)
    assert clock.px4_time_of(50.3) == pytest.approx(0.3)
    clock.tick(0.0, 10.0)
    assert clock.px4_time_of(0.1) == pytest.approx(5.1)


@pytest.mark.parametrize(
    ("stamp_s", "words"), [(0, "are 0"), (998.5, "1.50 s in the past"), (1000.2, "0.20 s in the future")]
)
def test_a_stamp_that_cannot_be_believed_is_refused_unless_arrival_counts(stamp_s, words):
    message = image(PIXELS, stamp_s=stamp_s)
    with pytest.raises(BadMessage, match=words):
        reader().read(message, camera_info())
    assert reader(stamps="arrival").read(message, camera_info()).time_s == 100


def test_the_clock_offset_counts_for_belief_but_is_left_for_the_pilot_to_add():
    frame = reader(clock_offset_s=-0.25).read(image(PIXELS, stamp_s=1000.2), camera_info())
    assert frame.time_s == pytest.approx(100.2)


def test_a_repeated_stamp_is_refused():
    frames, message = reader(), image(PIXELS, stamp_s=999.9)
    assert frames.read(message, camera_info()).time_s == pytest.approx(99.9)
    with pytest.raises(BadMessage, match="do not advance"):
        frames.read(message, camera_info())


@pytest.mark.parametrize(
    ("keys", "time_s", "delays_s"),
    [
        ({"model": "mid360"}, 99.8, [0, 0.1]),
        ({"model": "mid360", "stamps": "arrival"}, 99.9, [0, 0.1]),
        ({}, 99.85, [-0.05, 0.05]),
    ],
)
def test_a_scan_is_stamped_at_its_middle_unless_its_motion_is_taken_out(keys, time_s, delays_s):
    frame = reader(**keys).read(cloud(TIMED, stamp_s=999.8))
    assert [frame.time_s, *frame.delays_s] == pytest.approx([time_s, *delays_s])


def test_a_camera_that_reports_zeros_is_told_to_set_a_model():
    frames = reader(stamps="arrival")
    assert not check_model(frames.read(image(PIXELS), camera_info()), sensor())
    (finding,) = check_model(frames.read(image(0 * PIXELS), camera_info()), sensor())
    assert (finding.level, "d435" in finding.fix) == ("warn", True)


@pytest.mark.parametrize("model", [{"model": "mid360"}, {"model": "lidar", "elevation_deg": (-15, 15)}, {}])
@pytest.mark.parametrize(("stamps", "time_s"), [("header", 99.8), ("arrival", 100)])
def test_a_cloud_without_motion_holds_at_its_stamp_whatever_its_points_times(model, stamps, time_s):
    frame = reader(deskewed=True, stamps=stamps, **model).read(cloud(TIMED, stamp_s=999.8))
    assert (frame.time_s, frame.delays_s) == (pytest.approx(time_s), None)


def test_fast_lios_cloud_is_refused_until_the_user_says_whether_its_motion_is_out():
    keys, message = (
        {"topic": "/uav/cloud_registered_body", "model": "mid360"},
        cloud(TIMED, "body", stamp_s=1e3),
    )
    with pytest.raises(BadMessage, match=r"set sensor\.deskewed = true"):
        reader(**keys).read(message)
    assert len(reader(**keys, deskewed=True).read(message).points_m) == 2

"""Several cameras, USB resets and stamps of arrival, over a mock of pyrealsense2."""

import sys
import time
from contextlib import closing
from types import SimpleNamespace

import numpy as np
import pytest

from offboard.errors import InputError
from offboard.sensor_settings import Sensor
from offboard.sensors import realsense
from offboard.sensors.realsense import RealSenseCamera
from tests.support.ros_domain import eventually

LENS = SimpleNamespace(width=8, height=6, fx=5.0, fy=5.0, ppx=3.5, ppy=2.5)


class Device:
    """It is also its own sensor and profile."""

    def __init__(self, serial, stream="depth"):
        self._info, self.callback = {"serial_number": serial, "name": "D435"}, None
        self.get_info, self.supports = self._info.get, self._info.__contains__
        self.query_sensors = self.get_stream_profiles = lambda: [self]
        self.stream_type, self.format, self.fps = lambda: stream, lambda: "z16", lambda: 15
        self.as_video_stream_profile, self.get_intrinsics = lambda: self, lambda: LENS
        self.get_option, self.open = lambda _: 0.001, lambda _: None

    def start(self, callback):
        self.callback = callback

    def stop(self):
        raise RuntimeError("No such device")

    def close(self):
        self.callback = None

    def send(self, count=2000, domain="global_time", age_s=0.0):
        if (callback := self.callback) is not None:
            frame = SimpleNamespace(
                get_data=lambda: np.full((6, 8), count, np.uint16),
                get_timestamp=lambda: (time.time() - age_s) * 1e3,
                get_frame_timestamp_domain=lambda: domain,
            )
            callback(frame)


@pytest.fixture
def plugged(monkeypatch):
    def names(*words):
        return SimpleNamespace(**{word: word for word in words})

    devices = []
    library = SimpleNamespace(
        context=lambda: SimpleNamespace(query_devices=lambda: devices),
        stream=names("depth"),
        format=names("z16"),
        option=names("depth_units"),
        camera_info=names("serial_number", "name"),
        timestamp_domain=names("global_time", "system_time"),
    )
    monkeypatch.setitem(sys.modules, "pyrealsense2", library)
    return devices


def camera(said=None, **keys):
    say = pytest.fail if said is None else said.append
    return closing(RealSenseCamera(float, sensor=Sensor(source="realsense", **keys), on_message=say))


def test_of_several_cameras_only_the_named_one_is_opened(plugged):
    plugged += [Device("011"), Device("022"), Device("033", stream="pose")]
    with pytest.raises(
        InputError, match=r'2 RealSense .* "011" \(D435\) and "022" \(D435\); set sensor.serial'
    ):
        camera()
    with pytest.raises(InputError, match=r'serial number 22, only "011" .*"022"'):
        camera(serial="22")
    with camera(serial="022"):
        assert [device.callback is not None for device in plugged] == [False, True, False]


def test_after_a_usb_reset_the_same_camera_is_opened_again_and_no_other(plugged, monkeypatch):
    monkeypatch.setattr(realsense, "LOST_AFTER_S", 0.03)
    plugged.append(Device("011"))
    with camera(said := []) as source:
        plugged[0].send()
        assert source.take() is not None
        plugged[:] = [stranger := Device("022")]
        eventually(lambda: said)
        time.sleep(0.1)
        plugged.append(again := Device("011"))
        assert eventually(source.take, lambda: again.send(3000)).depth_m[0, 0] == 3
        assert stranger.callback is None
    assert "011 has stopped" in said[0] and "011 is back" in said[1]


def test_a_saturated_pixel_is_no_return(plugged):
    plugged.append(Device("011"))
    with camera() as source:
        plugged[0].send(65535)
        assert not source.take().depth_m.any()


@pytest.mark.parametrize(
    ("domain", "set_s", "flown_s", "age_s", "words"),
    [
        ("global_time", 0, 0, 0.5, []),
        ("system_time", 0, -0.06, 0.5, ["times of arrival"]),
        ("system_time", -0.04, -0.04, 0.5, ["clock_offset_s = -0.04"]),
        ("hardware_clock", 0, 0, 0.03, ["30 ms old"]),
    ],
)
def test_stamps_that_are_not_of_the_capture_are_allowed_for_once(
    plugged, domain, set_s, flown_s, age_s, words
):
    plugged.append(Device("011"))
    with camera(clock_offset_s=set_s) as source:
        assert source.completed() is None
        sensor, findings = eventually(source.completed, lambda: plugged[0].send(domain=domain, age_s=0.5))
        assert time.monotonic() - source.take().time_s == pytest.approx(age_s + 0.1, abs=0.2)
    assert sensor.clock_offset_s == flown_s
    assert all(one.level == "warn" and word in one.detail for one, word in zip(findings, words, strict=True))

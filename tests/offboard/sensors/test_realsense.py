import platform
import sys
import time
from contextlib import closing, contextmanager
from types import SimpleNamespace

import numpy as np
import pytest

from mapping.frames import Pinhole
from offboard.errors import InputError
from offboard.sensors import realsense_library
from offboard.sensors.realsense import RealSenseCamera


@pytest.fixture
def rs():
    return pytest.importorskip("pyrealsense2", reason="needs the realsense extra")


def add_depth_stream(rs, sensor, uid, width, height, focal, fps):
    lens = rs.intrinsics()
    lens.width, lens.height, lens.fx, lens.fy = width, height, focal, focal + 1
    lens.ppx, lens.ppy = width / 2, height / 2
    stream = rs.video_stream()
    stream.type, stream.fmt, stream.bpp, stream.uid, stream.index = rs.stream.depth, rs.format.z16, 2, uid, 0
    stream.width, stream.height, stream.fps, stream.intrinsics = width, height, fps, lens
    return sensor.add_video_stream(stream).as_video_stream_profile()


def test_the_librarys_software_camera_gives_metres_in_the_widest_small_mode_at_its_capture_time(rs):
    device = rs.software_device()
    sensor = device.add_sensor("Depth")
    sensor.add_read_only_option(rs.option.depth_units, 0.00025)
    add_depth_stream(rs, sensor, 1, 1280, 720, 640, 15)
    add_depth_stream(rs, sensor, 2, 640, 480, 385, 15)
    add_depth_stream(rs, sensor, 3, 480, 270, 240, 90)
    wanted = add_depth_stream(rs, sensor, 4, 480, 270, 240, 15)
    pixels = np.full((270, 480), 8000, np.uint16)
    pixels[10, 20] = 0

    with closing(RealSenseCamera(lambda host_s: host_s + 100, device)) as camera:
        assert camera.take() is None
        frame = rs.software_video_frame()
        frame.pixels, frame.stride, frame.bpp, frame.profile = pixels, 960, 2, wanted
        frame.domain, frame.frame_number, frame.depth_units = rs.timestamp_domain.global_time, 1, 0.00025
        frame.timestamp, captured_s = (time.time() - 0.7) * 1e3, time.monotonic() - 0.7
        sensor.on_video_frame(frame)
        image = camera.take()

    assert image.pinhole == Pinhole(240, 241, 240, 135)
    assert image.depth_m.dtype == np.float32
    np.testing.assert_allclose(image.depth_m, pixels / 4000, rtol=1e-6)
    assert image.time_s == pytest.approx(captured_s + 100, abs=0.2)


def test_a_device_without_depth_is_refused(rs):
    with pytest.raises(InputError, match="no RealSense depth camera"):
        RealSenseCamera(float, rs.software_device())


def test_a_missing_extra_gives_the_command_that_installs_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyrealsense2", None)
    with pytest.raises(InputError, match=r"pip install .*\[realsense\]"), on("aarch64", (3, 12)):
        RealSenseCamera(float)


@contextmanager
def on(machine, python, system="Linux"):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(platform, "system", lambda: system)
        patch.setattr(platform, "machine", lambda: machine)
        patch.setattr(platform, "libc_ver", lambda: ("glibc", "2.36"))
        patch.setattr(realsense_library, "sys", SimpleNamespace(version_info=python))
        yield


@pytest.mark.parametrize(
    ("computer", "words"),
    [
        (("aarch64", (3, 11)), r"no wheel for Python 3\.11 on ARM; use Python 3\.10 with glibc 2\.34"),
        (("arm64", (3, 12), "Darwin"), "no wheel for macOS"),
        (("x86_64", (3, 11)), "pip install"),
    ],
)
def test_the_extra_is_advised_only_where_it_has_a_wheel(computer, words, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyrealsense2", None)
    with pytest.raises(InputError, match=words), on(*computer):
        RealSenseCamera(float)


@pytest.mark.parametrize(
    ("error", "words"),
    [
        (
            "/lib/aarch64-linux-gnu/libc.so.6: version `GLIBC_2.38' not found (required by pyrealsense2.so)",
            r"needs glibc 2\.38, and this system has 2\.36; use Python 3\.10",
        ),
        ("/lib/libstdc++.so.6: version `GLIBCXX_3.4.32' not found (required by x.so)", "newer libstdc"),
        ("libusb-1.0.so.0: cannot open shared object file: No such file", r"apt install libusb-1\.0-0$"),
        ("libudev.so.1: cannot open shared object file: No such file", "apt install libudev1$"),
        ("libGL.so.1: cannot open shared object file: No such file", "needs libGL, which this system lacks"),
        ("undefined symbol: rs2_new", r"does not load \(undefined symbol: rs2_new\)"),
    ],
)
def test_a_library_that_is_installed_and_does_not_load_says_why(error, words, tmp_path, monkeypatch):
    (tmp_path / "pyrealsense2.py").write_text(f"raise ImportError({error!r})")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "pyrealsense2", raising=False)
    with pytest.raises(InputError, match=words) as refusal, on("aarch64", (3, 12)):
        RealSenseCamera(float)
    assert "pip install" not in str(refusal.value)

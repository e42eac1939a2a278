"""Depth images from an Intel RealSense camera."""

import time
from collections import deque
from collections.abc import Callable
from typing import Any

import numpy as np

from mapping.frames import DepthImage, Frame, Pinhole
from offboard.errors import InputError
from offboard.sensors.millimetres import in_whole_millimetres
from offboard.sensors.realsense_library import load_library

MOST_PIXELS = 640 * 480
WANTED_RATE_HZ = 15
UNSYNCHRONISED_AGE_S = 0.03
"""The assumed age of a frame whose stamp is not on the host's clock. `clock_offset_s` corrects it."""


def _preference(profile: Any) -> tuple[bool, float, int, int]:
    """Small enough to fuse quickly; then the widest view, the nearest rate and the finest picture."""
    lens = profile.get_intrinsics()
    pixels = lens.width * lens.height
    width_of_view = round(lens.width / lens.fx, 1)
    return pixels <= MOST_PIXELS, width_of_view, -abs(profile.fps() - WANTED_RATE_HZ), pixels


class RealSenseCamera:
    """Streams depth from `device`, by default the first camera plugged in.

    The camera reports 0 both for "too far" and for "no match", so its images clear only the space in front of
    a surface that it has seen.
    """

    def __init__(self, px4_time_of: Callable[[float], float], device: Any = None) -> None:
        library = load_library()
        self._px4_time_of = px4_time_of
        self._host_domains = (library.timestamp_domain.global_time, library.timestamp_domain.system_time)
        self._frames: deque[Frame] = deque(maxlen=2)
        try:
            self._devices = [device] if device is not None else list(library.context().query_devices())
            choices = [
                (sensor, profile.as_video_stream_profile())
                for candidate in self._devices[:1]
                for sensor in candidate.query_sensors()
                for profile in sensor.get_stream_profiles()
                if (profile.stream_type(), profile.format()) == (library.stream.depth, library.format.z16)
            ]
            if not choices:
                raise InputError("no RealSense depth camera was found; check its USB 3 cable and udev rules")
            self._sensor, profile = max(choices, key=lambda choice: _preference(choice[1]))
            lens = profile.get_intrinsics()
            self._pinhole = Pinhole(lens.fx, lens.fy, lens.ppx, lens.ppy)
            self._unit_m = np.float32(self._sensor.get_option(library.option.depth_units))
            self._sensor.open(profile)
            self._sensor.start(self._receive)
        except RuntimeError as error:
            raise InputError(
                f"the RealSense camera did not start ({error}); close other programs that use it"
            ) from error

    def take(self) -> Frame | None:
        """The oldest frame not yet taken. It never waits."""
        return self._frames.popleft() if self._frames else None

    def close(self) -> None:
        try:
            self._sensor.stop()
            self._sensor.close()
        except RuntimeError:
            pass  # It was unplugged, and the flight has already answered that.

    def _receive(self, frame: Any) -> None:
        age_s = time.time() - frame.get_timestamp() * 1e-3
        if frame.get_frame_timestamp_domain() not in self._host_domains or not 0 <= age_s < 5:
            age_s = UNSYNCHRONISED_AGE_S
        time_s = self._px4_time_of(time.monotonic() - age_s)
        image = DepthImage(time_s, np.asarray(frame.get_data()) * self._unit_m, self._pinhole)
        self._frames.append(in_whole_millimetres(image))

"""Turns a sensor's messages into frames on PX4's clock, and refuses those that cannot be believed."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from mapping.frames import DepthImage, Frame, PointCloud
from offboard.ros2.clocks import RosClock
from offboard.ros2.clouds import cloud_of, scan_of
from offboard.ros2.images import depth_of, pinhole_of
from offboard.ros2.topics import full_name
from offboard.ros2.wire import IMAGE, LASER_SCAN, BadMessage, seconds_of
from offboard.sensor_settings import Sensor

OLDEST_S = 1.0
NEWEST_S = -0.1
"""The ages, on arrival, between which a stamp is believed."""


class BadStamp(BadMessage):
    """The stamp is not on the clock that the settings name."""


def info_topic_of(sensor: Sensor) -> str:
    return full_name(sensor.info_topic or f"{full_name(sensor.topic or '').rpartition('/')[0]}/camera_info")


class FrameReader:
    def __init__(self, sensor: Sensor, clock: RosClock, px4_now_s: Callable[[], float]) -> None:
        self._sensor, self._clock, self._px4_now_s = sensor, clock, px4_now_s
        self._last_stamp_s: float | None = None

    def read(self, message: Any, info: Any = None) -> Frame:
        """`info` is the newest CameraInfo, if any. Raises BadMessage."""
        arrived_s, frame = self._px4_now_s(), self._unstamped(message, info)
        if self._sensor.stamps == "header":
            time_s = self._captured_s(seconds_of(message.header.stamp), arrived_s)
        elif isinstance(frame, PointCloud) and frame.delays_s is not None:
            time_s = arrived_s - float(frame.delays_s.max())
        else:
            time_s = arrived_s - self._scan_period_s
        return self._stamped(frame, time_s)

    @property
    def _scan_period_s(self) -> float:
        """0 unless the pilot takes the vehicle's motion out of each scan."""
        model = self._sensor.traits
        return model.frame_period_s if model is not None and model.scans else 0.0

    def _unstamped(self, message: Any, info: Any) -> Frame:
        if message.__msgtype__ != IMAGE:
            return (scan_of if message.__msgtype__ == LASER_SCAN else cloud_of)(message, self._sensor)
        depth_m = depth_of(message)
        if info is None:
            raise BadMessage(
                f"no CameraInfo comes on {info_topic_of(self._sensor)}; publish it, or set sensor.info_topic"
            )
        return DepthImage(0.0, depth_m, pinhole_of(info, message.width, message.height))

    def _captured_s(self, stamp_s: float, arrived_s: float) -> float:
        repeated, self._last_stamp_s = stamp_s == self._last_stamp_s, stamp_s
        fix = 'stamp each frame at its capture, or set sensor.stamps = "arrival"'
        if repeated or not stamp_s:
            raise BadMessage(f"its stamps {'do not advance' if stamp_s else 'are 0'}; {fix}")
        captured_s = self._clock.px4_time_of(stamp_s)
        age_s = arrived_s - captured_s - self._sensor.clock_offset_s
        if not NEWEST_S <= age_s <= OLDEST_S:
            raise BadStamp(
                f"its stamps lie {abs(age_s):,.2f} s in the {'past' if age_s > 0 else 'future'}; synchronise "
                "its driver's clock with this computer's, or set sensor.stamps = \"arrival\""
            )
        return captured_s

    def _stamped(self, frame: Frame, time_s: float) -> Frame:
        """A scan that is fused at a single pose is best placed at that of its middle."""
        if isinstance(frame, DepthImage) or frame.delays_s is None or self._scan_period_s:
            return replace(frame, time_s=time_s)
        middle_s = float(frame.delays_s.min() + frame.delays_s.max()) / 2
        return PointCloud(time_s + middle_s, frame.points_m, frame.delays_s - middle_s)

"""Turns a sensor's messages into frames on PX4's clock, and refuses those that cannot be believed."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from constraints.kernel import Array
from mapping.frames import DepthImage, Frame, PointCloud
from offboard.findings import Finding
from offboard.ros2.axes import SENSOR_FROM_CLOUD, housing_of, sensor_from_cloud
from offboard.ros2.clocks import RosClock
from offboard.ros2.clouds import cloud_of, scan_of
from offboard.ros2.images import depth_of, pinhole_of
from offboard.ros2.mounting import mounted_by_tf
from offboard.ros2.settings import BASE_FRAME_ID
from offboard.ros2.topics import full_name
from offboard.ros2.transforms import StaticTransforms
from offboard.ros2.wire import IMAGE, LASER_SCAN, BadMessage, seconds_of
from offboard.sensor_settings import Sensor

OLDEST_S = 1.0
NEWEST_S = -0.1
"""The ages, on arrival, between which a stamp is believed."""
_DESKEWED_TOPICS = ("cloud_registered_body", "deskewed")
"""What the names of FAST-LIO's, Point-LIO's and LIO-SAM's clouds without motion end in."""


class BadStamp(BadMessage):
    """The stamp is not on the clock that the settings name."""


def info_topic_of(sensor: Sensor) -> str:
    return full_name(sensor.info_topic or f"{full_name(sensor.topic or '').rpartition('/')[0]}/camera_info")


class FrameReader:
    def __init__(
        self,
        sensor: Sensor,
        clock: RosClock,
        px4_now_s: Callable[[], float],
        transforms: StaticTransforms | None = None,
        base_frame_id: str = BASE_FRAME_ID,
    ) -> None:
        """`transforms` may still be added to. `base_frame_id` is the body's frame among them."""
        self._sensor, self._clock, self._px4_now_s = sensor, clock, px4_now_s
        self._transforms, self._base_frame_id = transforms or StaticTransforms(), base_frame_id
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

    def mounting(
        self, message: Any, transforms: StaticTransforms | None = None
    ) -> tuple[Sensor, list[Finding]]:
        """The sensor that sent `message`, with what TF adds to its mounting, and what the user should know.

        By default TF is the reader's own. Raises BadMessage.
        """
        transforms = transforms or self._transforms
        turn = self._turn(message, transforms)
        return mounted_by_tf(self._sensor, message.header.frame_id, turn, transforms, self._base_frame_id)

    @property
    def _scan_period_s(self) -> float:
        """0 unless the pilot takes the vehicle's motion out of each scan."""
        model = self._sensor.traits
        if model is None or not model.scans or self._sensor.deskewed:
            return 0.0
        return model.frame_period_s

    def _turn(self, message: Any, transforms: StaticTransforms) -> Array:
        """From the axes of the message's data to the sensor's."""
        if message.__msgtype__ == IMAGE:
            return SENSOR_FROM_CLOUD["optical"]
        frame_id = message.header.frame_id
        if message.__msgtype__ == LASER_SCAN and housing_of(frame_id) is None:
            return SENSOR_FROM_CLOUD["backward" if self._sensor.axes == "backward" else "flu"]
        return sensor_from_cloud(frame_id, self._sensor, transforms, self._base_frame_id)

    def _unstamped(self, message: Any, info: Any) -> Frame:
        if message.__msgtype__ == LASER_SCAN:
            return scan_of(message, self._sensor, self._turn(message, self._transforms))
        if message.__msgtype__ != IMAGE:
            self._refuse_to_deskew_twice()
            return cloud_of(message, self._sensor, self._turn(message, self._transforms))
        depth_m = depth_of(message)
        if info is None:
            raise BadMessage(
                f"no CameraInfo comes on {info_topic_of(self._sensor)}; publish it, or set sensor.info_topic"
            )
        return DepthImage(0.0, depth_m, pinhole_of(info, message.width, message.height))

    def _refuse_to_deskew_twice(self) -> None:
        sensor = self._sensor
        is_known = full_name(sensor.topic or "").endswith(_DESKEWED_TOPICS)
        if is_known and sensor.scans and "deskewed" not in sensor.model_fields_set:
            raise BadMessage(
                "by its name the vehicle's motion is already taken out of its clouds, and doing so again "
                "would move obstacles; set sensor.deskewed = true"
            )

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

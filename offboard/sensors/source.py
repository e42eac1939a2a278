"""Opens whatever the settings name as the source of sensor frames."""

from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from typing import Protocol

from mapping.frames import Frame
from offboard.px4.clock import Px4Clock
from offboard.sensors.realsense import RealSenseCamera
from offboard.sensors.stream import FrameReceiver
from offboard.settings import Sensor


class FrameSource(Protocol):
    def take(self) -> Frame | None:
        """The oldest frame not yet taken, stamped on PX4's clock. It never waits."""


@contextmanager
def open_frames(
    sensor: Sensor, clock: Px4Clock, on_message: Callable[[str], None]
) -> Iterator[FrameSource | None]:
    """`on_message` is called on another thread."""
    if sensor.source == "none":
        yield None
    elif sensor.source == "realsense":
        with closing(RealSenseCamera(clock.px4_time_of)) as camera:
            yield camera
    else:
        with closing(FrameReceiver(sensor.port, clock.px4_time_of, on_message)) as receiver:
            yield receiver

"""Opens whatever the settings name as the source of sensor frames."""

from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from typing import Protocol, runtime_checkable

from mapping.frames import Frame
from offboard.commands.desk import Desk
from offboard.errors import InputError
from offboard.px4.clock import Px4Clock
from offboard.ros2.settings import Ros2
from offboard.sensors.millimetres import in_whole_millimetres
from offboard.sensors.realsense import RealSenseCamera
from offboard.sensors.stream import FrameReceiver
from offboard.settings import Sensor


class FrameSource(Protocol):
    def take(self) -> Frame | None:
        """The oldest frame not yet taken, stamped on PX4's clock. It never waits."""


@runtime_checkable
class ExplainsSilence(Protocol):
    """A source that knows why it has no frames."""

    @property
    def is_hopeless(self) -> bool:
        """Waiting longer will not bring any."""

    def why_silent(self) -> tuple[str, str]:
        """The cause and its fix."""


class _FedFrames:
    def __init__(self, desk: Desk, px4_time_of: Callable[[float], float]) -> None:
        self._desk, self._px4_time_of = desk, px4_time_of

    def take(self) -> Frame | None:
        fed = self._desk.take_frame()
        if fed is None:
            return None
        return in_whole_millimetres(replace(fed[0], time_s=self._px4_time_of(fed[1])))


@contextmanager
def open_frames(
    sensor: Sensor,
    clock: Px4Clock,
    on_message: Callable[[str], None],
    ros2: Ros2 | None = None,
    desk: Desk | None = None,
) -> Iterator[FrameSource | None]:
    """`on_message` is called on another thread.

    Depth is rounded before the pilot sees it, so that a compact log still replays exactly. That of a
    simulator which we started is left as direct mode has it.
    """
    if sensor.source == "none":
        yield None
    elif sensor.source == "program":
        if desk is None:
            raise InputError('source = "program" gets its frames through safe_ogd.connect; use that')
        yield _FedFrames(desk, clock.px4_time_of)
    elif sensor.source == "realsense":
        with closing(RealSenseCamera(clock.px4_time_of)) as camera:
            yield camera
    elif sensor.source == "ros2":
        from offboard.sensors.ros2 import RosSensor

        with closing(RosSensor(sensor, ros2 or Ros2(), clock.px4_time_of, on_message)) as topic:
            yield topic
    else:
        receiver = FrameReceiver(sensor.port, clock.px4_time_of, on_message, rounds_depth=not clock.is_ours)
        with closing(receiver):
            yield receiver

"""Opens whatever the settings name as the source of sensor frames."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, closing, contextmanager, nullcontext
from dataclasses import replace
from typing import Protocol, runtime_checkable

from mapping.frames import Frame
from offboard.commands.desk import Desk
from offboard.errors import InputError
from offboard.findings import Finding
from offboard.px4.clock import Px4Clock
from offboard.ros2.settings import Ros2
from offboard.sensor_settings import Sensor, listed
from offboard.sensors.millimetres import in_whole_millimetres
from offboard.sensors.realsense import RealSenseCamera
from offboard.sensors.stream import KEPT_FRAMES, FrameReceiver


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


@runtime_checkable
class CompletesSettings(ExplainsSilence, Protocol):
    """A source that learns of its sensor what a scenario may leave out."""

    def completed(self) -> tuple[Sensor, list[Finding]] | None:
        """The sensor as it must be flown, and what the user should know of that. None until it can tell."""


class _FedFrames:
    def __init__(self, desk: Desk, px4_time_of: Callable[[float], float]) -> None:
        self._desk, self._px4_time_of = desk, px4_time_of

    def take(self) -> Frame | None:
        fed = self._desk.take_frame()
        if fed is None:
            return None
        return in_whole_millimetres(replace(fed[0], time_s=self._px4_time_of(fed[1])))


class _Share:
    """One sensor's frames from a source that may serve several, each with that sensor's place in the list."""

    def __init__(
        self, source: FrameSource, index: int, shares: dict[int, "_Share"], name: int | None
    ) -> None:
        """The source's frames bear `name` if they are this sensor's. With None, they all are."""
        self.source, self._index, self._shares, self._name = source, index, shares, name
        self._frames: deque[Frame] = deque(maxlen=KEPT_FRAMES)

    def take(self) -> Frame | None:
        while not self._frames and (frame := self.source.take()) is not None:
            if (share := self if self._name is None else self._shares.get(frame.sensor)) is not None:
                share._frames.append(frame)
        return replace(self._frames.popleft(), sensor=self._index) if self._frames else None


class Sources:
    """Those of all sensors, as one."""

    def __init__(self, shares: Sequence[_Share]) -> None:
        self._shares = shares

    def take(self) -> Frame | None:
        return next(filter(None, (share.take() for share in self._shares)), None)

    def of(self, index: int) -> FrameSource:
        return self._shares[index]

    def driver_of(self, index: int) -> FrameSource:
        """To ask it what it knows. Frames that are taken from it are lost to the others."""
        return self._shares[index].source


@contextmanager
def open_frames(
    sensors: Sensor | Sequence[Sensor],
    clock: Px4Clock,
    on_message: Callable[[str], None],
    ros2: Ros2 | None = None,
    desk: Desk | None = None,
) -> Iterator[Sources | None]:
    """`on_message` is called on another thread."""
    sensors = listed(sensors)
    if sensors[0].source == "none":
        yield None
        return
    groups: dict[object, list[int]] = {}
    for index, sensor in enumerate(sensors):
        shared = {"program": "program", "stream": ("port", sensor.port), "simulator": ("port", sensor.port)}
        groups.setdefault(shared.get(sensor.source, index), []).append(index)
    with ExitStack() as stack:
        shares: dict[int, _Share] = {}
        for key, indices in groups.items():
            source = stack.enter_context(
                _open(sensors[indices[0]], clock, on_message, ros2=ros2, desk=desk, sharing=len(indices))
            )
            by_name: dict[int, _Share] = {}
            for place, index in enumerate(indices):
                name = index if key == "program" else place
                is_alone = key != "program" and len(indices) == 1
                shares[index] = by_name[name] = _Share(source, index, by_name, None if is_alone else name)
        yield Sources([shares[index] for index in range(len(sensors))])


def _open(
    sensor: Sensor,
    clock: Px4Clock,
    on_message: Callable[[str], None],
    *,
    ros2: Ros2 | None,
    desk: Desk | None,
    sharing: int,
) -> AbstractContextManager[FrameSource]:
    """Depth is rounded before the pilot sees it, so that a compact log still replays exactly. That of a
    simulator which we started is left as direct mode has it. `sharing` is the number of sensors served.
    """
    if sensor.source == "program":
        if desk is None:
            raise InputError('source = "program" gets its frames through safe_ogd.connect; use that')
        return nullcontext(_FedFrames(desk, clock.px4_time_of))
    if sensor.source == "realsense":
        return closing(RealSenseCamera(clock.px4_time_of, sensor=sensor, on_message=on_message))
    if sensor.source == "ros2":
        from offboard.sensors.ros2 import RosSensor

        return closing(RosSensor(sensor, ros2 or Ros2(), clock.px4_time_of, on_message))
    return closing(
        FrameReceiver(
            sensor.port, clock.px4_time_of, on_message, rounds_depth=not clock.is_ours, sensors=sharing
        )
    )

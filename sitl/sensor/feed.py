"""Sends simulated frames to the offboard process from a thread, so that a slow one holds nothing up."""

from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial

from constraints.kernel import Array
from mapping.frames import Frame
from offboard.sensors.stream import FrameSender
from sitl.sensor.simulated import SimulatedSensor


class FrameFeed:
    """`time_s` is PX4's clock, and `t` counts from the end of take-off."""

    def __init__(self, sensors: Sequence[SimulatedSensor], port: int) -> None:
        self._sensors = sensors
        self._sender = FrameSender(port)
        self._thread = ThreadPoolExecutor(1, thread_name_prefix="frame-feed")
        self._sending: dict[SimulatedSensor, Future[None]] = {}
        self._rendered: deque[Frame] = deque()
        for sensor in sensors:
            sensor.warm_up()

    def offer_pose(self, time_s: float, t: float, position: Array, attitude: Array) -> None:
        """Cast each frame that is due, along the true poses so far."""
        self._cast(self._sensors, time_s, t, position, attitude)

    def offer_rendered(
        self, time_s: float, t: float, position: Array, attitude: Array, frame: Frame | None
    ) -> None:
        """The first sensor's frames are rendered. Each is passed on once it is as old as a real one."""
        sensor, *others = self._sensors
        sensor.follow(time_s, position, attitude)
        if frame is not None:
            self._rendered.append(frame)
        if self._rendered and (not sensor.latency_s or self._rendered[0].time_s + sensor.latency_s <= time_s):
            frame = self._rendered.popleft()
            if self._ready(sensor, frame.time_s):
                self._submit(sensor, partial(sensor.from_rendered, frame, sensor.trail()), t)
        self._cast(others, time_s, t, position, attitude)

    def close(self) -> None:
        self._thread.shutdown()
        self._sender.close()

    def _cast(
        self, sensors: Sequence[SimulatedSensor], time_s: float, t: float, position: Array, attitude: Array
    ) -> None:
        for sensor in sensors:
            sensor.follow(time_s, position, attitude)
            if self._ready(sensor, time_s):
                self._submit(sensor, partial(sensor.capture, sensor.trail()), t)

    def _ready(self, sensor: SimulatedSensor, time_s: float) -> bool:
        if (sending := self._sending.get(sensor)) is not None:
            if not sending.done():
                return False
            sending.result()  # The thread's errors surface here.
        return sensor.due(time_s)

    def _submit(self, sensor: SimulatedSensor, capture: Callable[[], Frame | None], t: float) -> None:
        def send() -> None:
            if (frame := sensor.with_faults(capture(), t)) is not None:
                self._sender.send(frame)

        self._sending[sensor] = self._thread.submit(send)

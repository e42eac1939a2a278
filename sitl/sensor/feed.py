"""Sends simulated frames to the offboard process from a thread, so that a slow one holds nothing up."""

from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial

from constraints.kernel import Array
from mapping.frames import Frame
from offboard.sensors.stream import FrameSender
from sitl.sensor.simulated import SimulatedSensor


class FrameFeed:
    """`time_s` is PX4's clock, and `t` counts from the end of take-off."""

    def __init__(self, sensor: SimulatedSensor, port: int) -> None:
        self._sensor = sensor
        self._sender = FrameSender(port)
        self._thread = ThreadPoolExecutor(1, thread_name_prefix="frame-feed")
        self._sending: Future[None] | None = None
        self._rendered: deque[Frame] = deque()
        sensor.warm_up()

    def offer_pose(self, time_s: float, t: float, position: Array, attitude: Array) -> None:
        """Cast a frame along the true poses so far, if one is due."""
        self._sensor.follow(time_s, position, attitude)
        if self._ready(time_s):
            self._sending = self._thread.submit(
                self._send, partial(self._sensor.capture, self._sensor.trail()), t
            )

    def offer_rendered(
        self, time_s: float, t: float, position: Array, attitude: Array, frame: Frame | None
    ) -> None:
        """Pass on each rendered frame that is due, once it is as old as the sensor's frames are."""
        sensor = self._sensor
        sensor.follow(time_s, position, attitude)
        if frame is not None:
            self._rendered.append(frame)
        if self._rendered and (not sensor.latency_s or self._rendered[0].time_s + sensor.latency_s <= time_s):
            frame = self._rendered.popleft()
            if self._ready(frame.time_s):
                self._sending = self._thread.submit(
                    self._send, partial(sensor.from_rendered, frame, sensor.trail()), t
                )

    def close(self) -> None:
        self._thread.shutdown()
        self._sender.close()

    def _ready(self, time_s: float) -> bool:
        if self._sending is not None:
            if not self._sending.done():
                return False
            self._sending.result()  # The thread's errors surface here.
        return self._sensor.due(time_s)

    def _send(self, capture: Callable[[], Frame | None], t: float) -> None:
        if (frame := self._sensor.with_faults(capture(), t)) is not None:
            self._sender.send(frame)

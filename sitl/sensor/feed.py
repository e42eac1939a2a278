"""Sends simulated frames to the offboard process from a thread, so that a slow one holds nothing up."""

from concurrent.futures import Future, ThreadPoolExecutor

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

    def offer_pose(self, time_s: float, t: float, position: Array, attitude: Array) -> None:
        """Cast a frame from this true pose, if one is due."""
        if self._ready(time_s):
            pose = position.copy(), attitude.copy()
            self._sending = self._thread.submit(lambda: self._send(self._sensor.capture(time_s, *pose), t))

    def offer_frame(self, frame: Frame, t: float, lost: bool) -> None:
        """Pass on a rendered frame, if one is due."""
        if self._ready(frame.time_s) and not lost:
            self._sending = self._thread.submit(self._send, frame, t)

    def close(self) -> None:
        self._thread.shutdown()
        self._sender.close()

    def _ready(self, time_s: float) -> bool:
        if self._sending is not None:
            if not self._sending.done():
                return False
            self._sending.result()  # The thread's errors surface here.
        return self._sensor.due(time_s)

    def _send(self, sound: Frame | None, t: float) -> None:
        if (frame := self._sensor.with_faults(sound, t)) is not None:
            self._sender.send(frame)

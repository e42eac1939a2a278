"""The recorder of a flight: the control thread only queues, and a thread beside it writes."""

import logging
import threading
import time
from collections import deque
from collections.abc import Callable
from pathlib import Path
from typing import Any

from typing_extensions import Self

from constraints.kernel import Array
from mapping.frames import DepthImage, Frame
from mapping.requests import Plan
from offboard.commands.orders import Order
from offboard.control.learning.experience import Experience
from offboard.log.format import EMERGENCY_STOP, FLIGHT, GUARDIAN_LOST, JOB, STOP
from offboard.log.writer import LogWriter
from offboard.messages import ControlStep, State, Status
from offboard.pilot.briefing import GuardianStep
from offboard.settings import FlightSettings

QUEUE_BYTES = 64 * 2**20
"""While this much waits to be written, new records are dropped."""
STUCK_S = 5.0
"""On closing, a writer that gets no further for this long is left behind."""
_RECORD_BYTES = 1024
_PLAN_BYTES = 16 * 1024
_LEARNING_BYTES = 4 * 1024
_POLL_S = 0.05
_FLUSH_S = 0.4
_TURN_S = 2e-4
_BEHIND_S = 0.4
_LOGGER = logging.getLogger(__name__)

_Record = tuple[float, int, int, Callable[..., None], tuple[Any, ...]]
"""When it came, the records dropped so far, its size in memory, a method of LogWriter and the arguments."""


class FlightLog:
    """A `Recorder`, to be used in a `with`. Trouble never raises: it goes to `on_message`, once."""

    def __init__(
        self,
        path: Path,
        settings: FlightSettings,
        prior_points: Array | None = None,
        on_message: Callable[[str], None] = _LOGGER.warning,
        kind: str = FLIGHT,
    ) -> None:
        self._path, self._settings, self._prior_points = path, settings, prior_points
        self._on_message, self._kind = on_message, kind
        self._queue: deque[_Record] = deque()
        # Each counter has one thread that changes it, so none needs a lock.
        self._queued_bytes = self._written_bytes = self._noted_drops = 0
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._run, name="flight-log", daemon=True)
        self.dropped = 0
        """Records that came while the queue was full."""
        self.failure: str | None = None
        """Why writing ended early."""

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._closing.set()
        written = -1
        while self._thread.is_alive() and written != self._written_bytes:
            written = self._written_bytes
            self._thread.join(STUCK_S)
        if self._thread.is_alive():
            self._fail("the disk does not answer")

    def step(self, state: State | None, status: Status, now_s: float, step: ControlStep) -> None:
        self._put(_RECORD_BYTES, LogWriter.step, state, status, now_s, step)

    def guardian_step(self, flown: GuardianStep) -> None:
        self._put(_RECORD_BYTES, LogWriter.guardian_step, flown)

    def guardian_lost(self) -> None:
        self._put(_RECORD_BYTES, LogWriter.call, GUARDIAN_LOST)

    def step_seconds(self, seconds: float) -> None:
        """How long the step just recorded took."""
        self._put(_RECORD_BYTES, LogWriter.step_seconds, seconds)

    def frame(self, frame: Frame) -> None:
        self._put(_frame_bytes(frame), LogWriter.frame, frame)

    def job(self) -> None:
        self._put(_RECORD_BYTES, LogWriter.call, JOB)

    def plan(self, plan: Plan | None) -> None:
        sightings = () if plan is None else plan.request.sightings
        self._put(_PLAN_BYTES + sum(_frame_bytes(seen.frame) for seen in sightings), LogWriter.plan, plan)

    def order(self, order: Order) -> None:
        self._put(_RECORD_BYTES, LogWriter.order, order)

    def learning(self, experience: Experience) -> None:
        self._put(_LEARNING_BYTES, LogWriter.learning, experience)

    def stop(self) -> None:
        self._put(_RECORD_BYTES, LogWriter.call, STOP)

    def emergency_stop(self) -> None:
        self._put(_RECORD_BYTES, LogWriter.call, EMERGENCY_STOP)

    def _put(self, size: int, write: Callable[..., None], *arguments: Any) -> None:
        if self.failure is not None:
            return
        if self._queued_bytes - self._written_bytes > QUEUE_BYTES:
            self.dropped += 1
        else:
            self._queued_bytes += size
            self._queue.append((time.perf_counter(), self.dropped, size, write, arguments))

    def _run(self) -> None:
        try:
            with self._path.open("xb") as stream:
                writer = LogWriter(stream, self._settings, self._prior_points, kind=self._kind)
                writer.flush()
                flushed_s = time.monotonic()
                while not self._closing.wait(_POLL_S):
                    self._drain(writer)
                    if time.monotonic() - flushed_s > _FLUSH_S:
                        writer.flush()
                        flushed_s = time.monotonic()
                self._drain(writer)
                self._note_drops(writer, self.dropped)
                writer.finish()
        except Exception as error:
            self._fail(error.strerror if isinstance(error, OSError) and error.strerror else repr(error))
            self._queue.clear()

    def _drain(self, writer: LogWriter) -> None:
        """The control thread would wait 5 ms for the GIL, so offer it often, unless the log falls behind."""
        turn_s = time.perf_counter()
        while self._queue:
            came_s, dropped, size, write, arguments = self._queue.popleft()
            self._note_drops(writer, dropped)
            write(writer, *arguments)
            self._written_bytes += size
            if turn_s + _TURN_S < time.perf_counter() < came_s + _BEHIND_S:
                time.sleep(_TURN_S / 4)
                turn_s = time.perf_counter()

    def _note_drops(self, writer: LogWriter, dropped: int) -> None:
        if dropped > self._noted_drops:
            if self._noted_drops == 0:
                self._on_message(f"Warning: {self._path}: the disk is too slow, so the log has gaps")
            writer.dropped(dropped - self._noted_drops)
            self._noted_drops = dropped

    def _fail(self, cause: str) -> None:
        if self.failure is None:
            self.failure = cause
            self._on_message(
                f"Warning: {self._path}: logging has stopped ({cause}); the flight is not affected"
            )


class ScratchLog(FlightLog):
    """A log that only the audit will read, of a flight with no clock to keep up with.

    It writes on the caller's thread, and so drops nothing. Trouble raises.
    """

    def __enter__(self) -> Self:
        self._stream = self._path.open("xb")
        self._writer = LogWriter(self._stream, self._settings, self._prior_points, plain=True)
        return self

    def __exit__(self, *_: object) -> None:
        with self._stream:
            self._writer.finish()

    def step_seconds(self, seconds: float) -> None:
        pass

    def learning(self, experience: Experience) -> None:
        pass

    def _put(self, size: int, write: Callable[..., None], *arguments: Any) -> None:
        write(self._writer, *arguments)


def _frame_bytes(frame: Frame) -> int:
    return _RECORD_BYTES + (frame.depth_m if isinstance(frame, DepthImage) else frame.points_m).nbytes

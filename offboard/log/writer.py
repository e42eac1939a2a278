"""Encodes a pilot's calls and writes them as MCAP, on the caller's thread."""

import math
from typing import IO, Any

from google.protobuf.descriptor_pb2 import FileDescriptorSet
from mcap.writer import CompressionType, Writer

from constraints.kernel import Array
from mapping.corridor import Corridor
from mapping.frames import Frame
from mapping.requests import Plan
from offboard.commands.orders import Order
from offboard.control.learning.experience import Experience
from offboard.log import format as wire
from offboard.log.view import View, point_cloud
from offboard.messages import ControlStep, State, Status
from offboard.pilot.briefing import GuardianStep
from offboard.settings import FlightSettings
from offboard.version import pilot_version

_CHUNK_BYTES = 256 * 1024
_CHUNK_NS = 500_000_000
_MOST_PRIOR_POINTS_SHOWN = 200_000


class LogWriter:
    """The order in the file is the order of the calls. Each carries the time of the latest step."""

    def __init__(
        self,
        stream: IO[bytes],
        settings: FlightSettings,
        prior_points: Array | None,
        plain: bool = False,
        kind: str = wire.FLIGHT,
    ) -> None:
        """A `plain` log has no views and no compression, and so is quick to write and to read."""
        compression = CompressionType.NONE if plain else CompressionType.ZSTD
        self._mcap = Writer(stream, chunk_size=_CHUNK_BYTES, compression=compression, enable_crcs=not plain)
        self._mcap.start()
        self._mcap.add_metadata(
            wire.HEADER,
            {
                "version": str(wire.VERSION),
                "written_by": pilot_version(),
                "kind": kind,
                "settings": settings.model_dump_json(),
            },
        )
        self._view, self._prior_points = None if plain else View(settings), prior_points
        self._channels: dict[str, int] = {}
        self._time_ns = self._flushed_ns = 0
        self._waiting: list[tuple[str, wire.Message]] | None = []
        """What came before the first step, and so has no time yet."""
        self._corridor: Corridor | None = None
        if prior_points is not None:
            self._add(wire.PRIOR, wire.encode_prior(prior_points))

    def step(self, state: State | None, status: Status, now_s: float, step: ControlStep) -> None:
        self._add_step(wire.encode_step(state, status, now_s, step), state, step)

    def guardian_step(self, flown: GuardianStep) -> None:
        self._add_step(wire.encode_guardian_step(flown), flown.state, flown.step)

    def step_seconds(self, seconds: float) -> None:
        self._add(wire.TIMING, wire.MESSAGE_OF[wire.TIMING](step_s=seconds))

    def frame(self, frame: Frame) -> None:
        self._add(wire.FRAME, wire.encode_frame(frame))

    def plan(self, plan: Plan | None) -> None:
        self._add(wire.PLAN, wire.encode_plan(plan))
        for topic, message in (
            () if plan is None or self._view is None else self._view.of_plan(self._time_ns, plan)
        ):
            self._add(topic, message)

    def order(self, order: Order) -> None:
        self._add(wire.ORDER, wire.encode_order(order))

    def learning(self, experience: Experience) -> None:
        self._add(wire.LEARNING, wire.encode_learning(experience.learned()))

    def call(self, topic: str) -> None:
        self._add(topic, wire.MESSAGE_OF[topic]())

    def dropped(self, records: int) -> None:
        self._add(wire.DROPPED, wire.MESSAGE_OF[wire.DROPPED](records=records))

    def flush(self) -> None:
        """What has been flushed outlives the process."""
        self._flushed_ns = self._time_ns
        self._mcap.flush()  # type: ignore[no-untyped-call]

    def finish(self) -> None:
        if self._waiting is not None:
            self._begin()
        self._mcap.finish()  # type: ignore[no-untyped-call]

    def _add_step(self, message: wire.Message, state: State | None, step: ControlStep) -> None:
        if math.isfinite(message.now_s):
            self._time_ns = max(self._time_ns, round(message.now_s * 1e9))
        if self._waiting is not None:
            self._begin()
        if self._time_ns - self._flushed_ns >= _CHUNK_NS:
            self.flush()
        if step.corridor is not None and step.corridor is not self._corridor:
            self._corridor = step.corridor
            self._add(wire.POLYTOPE, wire.encode_corridor(step.corridor))
        self._add(wire.STEP, message)
        for topic, view in () if self._view is None else self._view.of_step(self._time_ns, state, step):
            self._add(topic, view)

    def _begin(self) -> None:
        waiting, self._waiting = self._waiting or [], None
        for topic, message in waiting:
            self._add(topic, message)
        if self._prior_points is not None and self._view is not None:
            shown = self._prior_points[:: len(self._prior_points) // _MOST_PRIOR_POINTS_SHOWN + 1]
            self._add(wire.PRIOR_POINTS, point_cloud(self._time_ns, shown))

    def _add(self, topic: str, message: wire.Message) -> None:
        if self._waiting is not None:
            self._waiting.append((topic, message))
            if len(self._waiting) > 16:
                self._begin()
            return
        if topic not in self._channels:
            descriptor = message.DESCRIPTOR
            schema = self._mcap.register_schema(descriptor.full_name, "protobuf", _schema(descriptor.file))
            self._channels[topic] = self._mcap.register_channel(topic, "protobuf", schema)
        self._mcap.add_message(
            self._channels[topic], self._time_ns, message.SerializeToString(), self._time_ns
        )


def _schema(file: Any) -> bytes:
    """A .proto file's descriptor after those of all that it imports."""
    files = FileDescriptorSet()

    def add(file: Any) -> None:
        if all(known.name != file.name for known in files.file):
            for dependency in file.dependencies:
                add(dependency)
            file.CopyToProto(files.file.add())

    add(file)
    return bytes(files.SerializeToString())

"""Reads a flight log, whole or broken off."""

import json
import math
import struct
from collections.abc import Generator, Iterator
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

from google.protobuf.message import DecodeError
from mcap.exceptions import McapError
from mcap.records import Channel, Footer, McapRecord, Message, Metadata, Schema
from mcap.stream_reader import StreamReader
from mcap.writer import Writer
from zstandard import ZstdError

from offboard.errors import InputError
from offboard.input_files import validate
from offboard.log import format as wire
from offboard.settings import FlightSettings

_BROKEN_OFF = (McapError, ZstdError, struct.error, ValueError, OverflowError, MemoryError)


class Entry(NamedTuple):
    topic: str
    time_s: float
    """PX4's clock at the latest step."""
    data: bytes


class LogReader:
    """Streams the file from its start, so it needs neither an index nor an ending."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.complete = False
        """After a pass over `entries`: the log was closed in good order, and is sound to its end."""
        self.header = self._read_header()
        try:
            version, settings = int(self.header["version"]), json.loads(self.header["settings"])
        except (KeyError, ValueError):
            raise InputError(f"{path}: its header is damaged; use another copy of the log") from None
        if version > wire.VERSION:
            raise InputError(f"{path}: was written by a newer safe-ogd; upgrade to read it")
        self.written_by = self.header.get("written_by", wire.FIRST_WRITER)
        self.settings = validate(FlightSettings, settings, str(path))
        self.is_shadow = self.header.get("kind") == wire.SHADOW

    def refuse_shadow(self, lacks: str) -> None:
        """`lacks` is what the caller needs, and only a flight of ours has."""
        if self.is_shadow:
            raise InputError(
                f"{self.path}: is the log of a shadow, which flew nothing, so it holds no {lacks}; give the "
                f"folder of a flight, or see what the shadow found with: safe-ogd report {self.path.parent}"
            )

    def entries(self) -> Iterator[Entry]:
        """In the order of the pilot's calls, as far as the file is sound, and then the guardian's steps."""
        last_s = -math.inf
        for entry in self._own_entries():
            last_s = entry.time_s
            yield entry
        if self.path.name == wire.FLIGHT_LOG:
            yield from _guardians_entries(self.path.with_name(wire.GUARDIAN_LOG), after_s=last_s)

    def _own_entries(self) -> Iterator[Entry]:
        topics: dict[int, str] = {}
        for record in self.records():
            if isinstance(record, Message):
                yield Entry(topics.get(record.channel_id, ""), record.log_time / 1e9, record.data)
            elif isinstance(record, Channel):
                topics[record.id] = record.topic

    def parse(self, entry: Entry) -> wire.Message:
        """For the topics of `wire.MESSAGE_OF`."""
        try:
            return wire.MESSAGE_OF[entry.topic].FromString(entry.data)
        except DecodeError:
            raise InputError(f"{self.path}: is damaged at {entry.time_s:.2f} s; use another copy") from None

    def records(self) -> Generator[McapRecord, None, None]:
        try:
            with self.path.open("rb") as stream:
                size = self.path.stat().st_size
                for record in StreamReader(stream, validate_crcs=True, record_size_limit=size).records:
                    self.complete = isinstance(record, Footer)
                    yield record
        except OSError as error:
            cause = error.strerror or error
            raise InputError(
                f"{self.path}: cannot be read ({cause}); give the flight.mcap of a flight"
            ) from None
        except _BROKEN_OFF:
            return

    def _read_header(self) -> dict[str, str]:
        with closing(self.records()) as records:
            for record in records:
                if isinstance(record, Metadata) and record.name == wire.HEADER:
                    return record.metadata
        raise InputError(f"{self.path}: is not a safe-ogd flight log; give the flight.mcap of a flight")


def _guardians_entries(path: Path, after_s: float) -> Iterator[Entry]:
    """Those that the pipeline did not live to log, after the corridor that was then in force."""
    try:
        log = LogReader(path)
    except InputError:  # There is none, or the guardian was stopped before it had written anything.
        return
    corridor: list[Entry] = []
    for entry in log.entries():
        if entry.time_s > after_s:
            yield from (*corridor, entry)
            corridor = []
        elif entry.topic == wire.POLYTOPE:
            corridor = [entry]


def cut_log(source: str | Path, target: str | Path, seconds: float, views: bool = True) -> None:
    """Copy the first `seconds` to a new, indexed log. Without `views` it is smaller, and still replays."""
    log, target = LogReader(Path(source)), Path(target)
    try:
        with target.open("xb") as stream:
            writer = Writer(stream)
            writer.start()
            writer.add_metadata(wire.HEADER, log.header)
            _copy(log, writer, seconds, views)
            writer.finish()  # type: ignore[no-untyped-call]
    except OSError as error:
        raise InputError(f"{target}: cannot be written ({error.strerror}); choose another name") from None


def _copy(log: LogReader, writer: Writer, seconds: float, views: bool) -> None:
    schemas: dict[int, Schema] = {}
    channels: dict[int, int] = {}
    steps, end_ns = None, math.inf
    for record in log.records():
        if isinstance(record, Schema):
            schemas[record.id] = record
        elif isinstance(record, Channel) and record.id not in channels:
            steps = record.id if record.topic == wire.STEP else steps
            if views or not record.topic.startswith(wire.VIEW):
                schema = schemas[record.schema_id]
                schema_id = writer.register_schema(schema.name, schema.encoding, schema.data)
                channels[record.id] = writer.register_channel(
                    record.topic, record.message_encoding, schema_id
                )
        elif isinstance(record, Message) and record.channel_id in channels:
            if record.channel_id == steps:
                end_ns = min(end_ns, record.log_time + seconds * 1e9)
            if record.log_time > end_ns:
                return
            writer.add_message(channels[record.channel_id], record.log_time, record.data, record.publish_time)

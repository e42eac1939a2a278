"""A ROS 2 bag, in sqlite3 or MCAP, or a ROS 1 bag. It needs the `ros2` extra."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from offboard.errors import InputError, missing_extra
from offboard.ros2 import wire
from offboard.ros2.topics import full_name


class Record(NamedTuple):
    topic: str
    received_s: float
    """On the clock of the computer that recorded it."""
    data: bytes


class Bag:
    def __init__(self, path: Path) -> None:
        try:
            from rosbags import rosbag1, rosbag2
        except ImportError as error:
            raise missing_extra("Reading a bag", "ros2") from error
        if not path.exists():
            raise InputError(f"{path}: does not exist; check the path")
        self.path, self._is_ros1 = path, path.suffix == ".bag"
        self._reader_type = rosbag1.Reader if self._is_ros1 else rosbag2.Reader
        with self._open() as reader:
            self.kinds: dict[str, str] = {full_name(each.topic): each.msgtype for each in reader.connections}
            """The type of each topic."""
            self.start_s: float = reader.start_time * 1e-9
            self.end_s: float = reader.end_time * 1e-9

    def records(self, topics: Collection[str]) -> Iterator[Record]:
        """In the order in which they were received."""
        with self._open() as reader:
            # rosbags takes an empty list for all of them.
            if wanted := [each for each in reader.connections if full_name(each.topic) in topics]:
                for connection, received_ns, data in reader.messages(wanted):
                    yield Record(full_name(connection.topic), received_ns * 1e-9, data)

    def decode(self, record: Record) -> Any:
        """As ROS 2 has the message. Raises BadMessage."""
        kind = self.kinds[record.topic]
        return wire.decode(_from_ros1(record.data, kind) if self._is_ros1 else record.data, kind)

    @contextmanager
    def _open(self) -> Iterator[Any]:
        try:
            with self._reader_type(self.path) as reader:
                yield reader
        except Exception as error:  # rosbags passes on the errors of sqlite, YAML and each decompressor.
            raise InputError(
                f"{self.path}: is not a readable bag ({error}); give the folder that ros2 bag record wrote, "
                "its .mcap or .db3 file, or a ROS 1 .bag. Repair one that was cut short"
            ) from error


def _from_ros1(data: bytes, kind: str) -> bytes:
    try:
        return bytes(_ros2_types().ros1_to_cdr(data, kind))
    except Exception as error:  # The generated converters fail in many ways.
        raise wire.BadMessage(f"a message is no valid {kind}; check its publisher") from error


@cache
def _ros2_types() -> Any:
    from rosbags.typesys import Stores, get_typestore

    return get_typestore(Stores.ROS2_JAZZY)

"""ROS 2's messages as objects and as bytes. rosbags knows their definitions."""

from dataclasses import replace
from functools import cache
from typing import Any

from offboard.errors import InputError, missing_extra
from offboard.ros2.livox import message as livox

IMAGE = "sensor_msgs/msg/Image"
CAMERA_INFO = "sensor_msgs/msg/CameraInfo"
POINT_CLOUD = "sensor_msgs/msg/PointCloud2"
LASER_SCAN = "sensor_msgs/msg/LaserScan"
CLOCK = "rosgraph_msgs/msg/Clock"
POSE = "geometry_msgs/msg/PoseStamped"
PATH = "nav_msgs/msg/Path"
MARKER = "visualization_msgs/msg/Marker"
TRANSFORMS = "tf2_msgs/msg/TFMessage"


class BadMessage(InputError):
    """A message that cannot be used. Its text says why and then, after a semicolon, what to do."""


@cache
def _store() -> Any:
    """The types used here have had the same fields since Humble."""
    try:
        from rosbags.typesys import Stores, get_types_from_msg, get_typestore
    except ImportError as error:
        raise missing_extra("ROS 2", "ros2") from error
    store = get_typestore(Stores.ROS2_JAZZY)
    types: dict[str, Any] = {}
    for package in livox.PACKAGES:
        for kind, definition in livox.definitions(package).items():
            types |= get_types_from_msg(definition, kind)
    store.register(types)
    return store


def make(kind: str, /, *values: Any, **fields: Any) -> Any:
    """A message of the type `kind`. Every field must be given."""
    return _store().types[kind](*values, **fields)


def header(stamp_s: float, frame_id: str) -> Any:
    stamp = make("builtin_interfaces/msg/Time", *divmod(round(stamp_s * 1e9), 10**9))
    return make("std_msgs/msg/Header", stamp, frame_id)


def seconds_of(stamp: Any) -> float:
    return float(stamp.sec + stamp.nanosec * 1e-9)


def fields_of(kind: str) -> list[tuple[str, Any]]:
    return list(_store().fielddefs[kind][1])


def prepare(kind: str) -> str:
    """Compiles the type's codec, which must not happen in flight, and gives the hash that ROS knows it by."""
    _store().get_msgdef(kind)
    return str(_store().hash_rihs01(kind))


def encode(message: Any) -> bytes:
    data = bytes(_store().serialize_cdr(message, message.__msgtype__))
    return data + bytes(-len(data) % 4)


def decode(data: bytes, kind: str) -> Any:
    """Its arrays are views of `data`, and so are the points of Livox's CustomMsg."""
    try:
        if kind in livox.KINDS:
            rest, points = livox.split(data)
            return replace(_store().deserialize_cdr(rest, kind), points=points)
        return _store().deserialize_cdr(memoryview(data), kind)
    except Exception as error:  # The generated decoders fail in many ways on bytes that they did not expect.
        raise BadMessage(f"a message is no valid {kind}; check its publisher") from error

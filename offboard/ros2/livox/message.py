"""Livox's CustomMsg. A general decoder would make an object of each of its 20,000 points."""

import struct
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

PACKAGES = ("livox_ros_driver2", "livox_interfaces", "livox_ros_driver")
"""Each generation of the driver has the same message in a package of its own."""
KINDS = tuple(f"{package}/msg/CustomMsg" for package in PACKAGES)

_POINT_FIELDS = {
    "offset_time": "uint32",
    "x": "float32",
    "y": "float32",
    "z": "float32",
    "reflectivity": "uint8",
    "tag": "uint8",
    "line": "uint8",
}
_POINT = np.dtype(list(_POINT_FIELDS.items()))
_POINT_STEP = 20
"""CDR pads each point but the last to a multiple of four bytes."""
_ENCAPSULATION_BYTES = 4


def definitions(package: str) -> dict[str, str]:
    """The message and its point, by their names, as a .msg file would give them."""
    return {
        f"{package}/msg/CustomPoint": "\n".join(f"{kind} {name}" for name, kind in _POINT_FIELDS.items()),
        f"{package}/msg/CustomMsg": (
            "std_msgs/Header header\nuint64 timebase\nuint32 point_num\nuint8 lidar_id\nuint8[3] rsvd\n"
            f"{package}/CustomPoint[] points"
        ),
    }


def split(data: bytes) -> tuple[bytes, NDArray[np.void]]:
    """The same message with no points, and its points as a view of `data`. Raises on other bytes."""
    order: Literal["<", ">"] = "<" if data[1] & 1 else ">"
    (frame_id_bytes,) = struct.unpack_from(f"{order}8xI", data, _ENCAPSULATION_BYTES)
    header_bytes = struct.calcsize("<iII") + frame_id_bytes
    timebase_at = _ENCAPSULATION_BYTES + header_bytes + -header_bytes % 8
    count_at = timebase_at + struct.calcsize("<QIB3B")
    (count,) = struct.unpack_from(f"{order}I", data, count_at)
    points = np.ndarray((count,), _POINT.newbyteorder(order), data, count_at + 4, (_POINT_STEP,))
    return bytes(data[:count_at]) + bytes(4), points


def points_of(message: Any) -> NDArray[np.void]:
    """With a column for each field. A bag's own decoder gives a list of objects instead."""
    if isinstance(message.points, np.ndarray):
        return message.points
    rows = [tuple(getattr(point, name) for name in _POINT_FIELDS) for point in message.points]
    return np.array(rows, _POINT)

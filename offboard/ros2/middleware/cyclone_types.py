"""Makes Cyclone DDS carry a ROS type as plain bytes. Importing this needs cyclonedds."""

import ctypes
from dataclasses import dataclass
from functools import cache
from typing import Any

from cyclonedds.idl import make_idl_struct, types
from cyclonedds.internal import c_call, dds_c_t
from cyclonedds.pub import DataWriter
from cyclonedds.topic import Sample

from offboard.ros2.topics import dds_type
from offboard.ros2.wire import fields_of


@dataclass
class Received:
    data: bytes
    sample_info: Any = None
    """Cyclone fills it in."""


class _LeftAsBytes:
    """Cyclone's own codec would take a Python call for each pixel."""

    @staticmethod
    def deserialize(data: bytes) -> Received:
        return Received(data)

    @staticmethod
    def deserialize_key(_: bytes) -> None:
        """ROS's types have no key."""


@cache
def described(kind: str) -> type:
    """The type that DDS announces to its peers, and whose samples it leaves as bytes."""
    return type("Bytes", (_LeftAsBytes,), {"__idl__": _struct(kind).__idl__})


@cache
def _struct(kind: str) -> Any:
    fields = {name: _field_type(*field) for name, field in fields_of(kind)}
    return make_idl_struct(kind.rpartition("/")[2], dds_type(kind), fields)


def _field_type(form: Any, details: Any) -> Any:
    if form.name == "NAME":
        return _struct(details)
    if form.name == "BASE":
        return {"string": str, "bool": bool}.get(details[0]) or getattr(types, details[0])
    element, length = _field_type(*details[0]), details[1]
    return types.array[element, length] if form.name == "ARRAY" else types.sequence[element]


class BytesWriter(DataWriter):  # type: ignore[misc]
    """Cyclone's own `write` keeps the GIL, also while a full socket blocks it. ctypes lets go of it."""

    def write_bytes(self, data: bytes) -> bool:
        """Whether DDS took it."""
        sample = Sample(ctypes.cast(ctypes.c_char_p(data), ctypes.c_void_p), len(data))
        return bool(self._write(self._ref, ctypes.byref(sample)) == 0)

    @c_call("dds_write")  # type: ignore[untyped-decorator]
    def _write(self, writer: dds_c_t.entity, sample: ctypes.c_void_p) -> dds_c_t.returnv:
        """The decorator binds the C function by this signature."""

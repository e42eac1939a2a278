"""PX4's events, in which it gives its reasons. pymavlink's dialects leave the EVENT message out."""

import struct
from typing import Any, ClassVar

from pymavlink.dialects.v20 import development as mavlink

LOG_LEVELS = 0x62
"""Info in the log, critical for the user."""


def event_id(name: str) -> int:
    """The autopilot's component id above 24 bits of the name's FNV-1a hash."""
    digest = 2166136261
    for byte in name.encode():
        digest = (digest ^ byte) * 16777619 % 2**32
    return 2**24 + digest % 2**24


class Event(mavlink.MAVLink_message):  # type: ignore[misc]
    id, msgname, crc_extra = 410, "EVENT", 160
    layout: ClassVar = struct.Struct("<IIHBBB40s")

    def __init__(self, name: str, time_ms: int, sequence: int) -> None:
        super().__init__(self.id, self.msgname)
        self._contents = self.layout.pack(event_id(name), time_ms, sequence % 2**16, 0, 0, LOG_LEVELS, b"")

    def pack(self, codec: Any) -> bytes:
        return bytes(self._pack(codec, self.crc_extra, self._contents))

"""The line between the pipeline and the guardian. Neither end ever waits for the other."""

import pickle
import socket
import struct
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from offboard.px4.telemetry import Fields
from offboard.settings import FlightSettings

_LENGTH = struct.Struct("<I")
_READ_BYTES = 65536


class Setup(NamedTuple):
    """What the guardian is told once, before the first setpoint."""

    settings: FlightSettings
    system_id: int
    simulated: bool
    round_trip_s: float
    telemetry: dict[str, Fields]
    borrowed_rates_us: dict[int, int]
    log: Path | None


class TakeOver(NamedTuple):
    """The pipeline has failed, and only listens from now on."""


class Ended(NamedTuple):
    """The guardian has ended the flight."""

    handed_over: str | None
    """The mode that PX4 was asked for, and entered."""
    remarks: tuple[str, ...]


class Line:
    """Carries pickles between two processes of ours. What the other end has no room for yet is kept."""

    def __init__(self, end: socket.socket) -> None:
        end.setblocking(False)
        self._socket, self._unsent, self._unread = end, bytearray(), bytearray()
        self.is_cut = False
        """The other process has gone."""

    def fileno(self) -> int:
        return self._socket.fileno()

    @property
    def is_backed_up(self) -> bool:
        return bool(self._unsent)

    def send(self, message: object) -> None:
        data = pickle.dumps(message, protocol=4)
        self._unsent += _LENGTH.pack(len(data)) + data
        self.flush()

    def flush(self) -> None:
        if self._unsent:
            with suppress(OSError):  # It is full. Or it is cut, which `receive` finds.
                del self._unsent[: self._socket.send(self._unsent)]

    def receive(self) -> list[Any]:
        """All whole messages that have come."""
        try:
            while data := self._socket.recv(_READ_BYTES):
                self._unread += data
            self.is_cut = True
        except BlockingIOError:
            pass
        except OSError:
            self.is_cut = True
        messages, unread = [], self._unread
        while len(unread) >= _LENGTH.size and len(unread) >= (
            end := _LENGTH.size + _LENGTH.unpack_from(unread)[0]
        ):
            messages.append(pickle.loads(unread[_LENGTH.size : end]))
            del unread[:end]
        return messages

    def close(self) -> None:
        self._socket.close()

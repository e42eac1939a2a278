"""The launcher's end of the wind plugin's connection."""

import socket
from contextlib import suppress

import numpy as np

from constraints.kernel import Array
from offboard.px4.url import LOOPBACK
from sitl.gazebo.gz_python.safe_ogd_wind import ROW, START
from sitl.referee.truth import COLUMNS


class TruthLink:
    """Rows have sitl.referee.truth's columns, with Gazebo's clock for t. PX4's clock is the same."""

    def __init__(self) -> None:
        self._server = socket.create_server((LOOPBACK, 0))
        self._server.setblocking(False)
        self.port: int = self._server.getsockname()[1]
        self.broken = False
        self._plugin: socket.socket | None = None
        self._data = bytearray()

    @property
    def count(self) -> int:
        return len(self._data) // ROW.size

    def fileno(self) -> int:
        return (self._plugin or self._server).fileno()

    def receive(self) -> None:
        with suppress(BlockingIOError):
            if self._plugin is None:
                self._plugin = self._server.accept()[0]
                self._plugin.setblocking(False)
            try:
                data = self._plugin.recv(2**20)
            except ConnectionError:
                data = b""
            self._data += data
            self.broken = not data

    def start_gusts(self, time_s: float) -> None:
        assert self._plugin is not None
        with suppress(ConnectionError):  # `receive` will find it broken.
            self._plugin.sendall(START.pack(time_s))

    def rows(self, first: int = 0) -> Array:
        return np.frombuffer(self._data[first * ROW.size : self.count * ROW.size], "<f8").reshape(
            -1, len(COLUMNS)
        )

    def close(self) -> None:
        for end in filter(None, (self._plugin, self._server)):
            end.close()

"""One end of a MAVLink connection, for the guardian or a simulator: UDP, TCP, serial or a pseudo-terminal.

Nothing here blocks. What cannot be sent at once is lost, as on a real link.
"""

import os
import socket
import sys
import termios
import tty
from collections import deque
from contextlib import suppress
from pathlib import Path
from typing import Protocol

from offboard.errors import InputError
from offboard.px4.url import cannot_open, mavsdk_url

READ_BYTES = 65536
_MOST_PEERS = 8


class Port(Protocol):
    def descriptors(self) -> list[int]:
        """What to wait on for input."""

    def read(self) -> bytes:
        """Some of the bytes that have arrived; none if there are none."""

    def write(self, data: bytes) -> None: ...

    def close(self) -> None: ...


def open_port(url: str) -> Port:
    """`url` is in MAVSDK's form. `pty://PATH` makes a serial device at PATH."""
    try:
        if url.startswith("pty://"):
            return _Pty(Path(url.removeprefix("pty://")))
        scheme, _, address = mavsdk_url(url).partition("://")
        name, _, number = address.rpartition(":")
        if scheme.startswith("serial"):
            return _Serial(name, int(number), flow_control=scheme == "serial_flowcontrol")
        kind = _Udp if scheme.startswith("udp") else _Tcp
        return kind((socket.gethostbyname(name), int(number)), listen=scheme.endswith("in"))
    except (OSError, termios.error) as error:
        raise cannot_open(url, error) from error


class _Udp:
    """When listening, it answers the last few who have spoken, since vehicles may share a port."""

    def __init__(self, address: tuple[str, int], listen: bool) -> None:
        self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self._socket.setblocking(False)
        self._listen = listen
        self._peers: deque[tuple[str, int]] = deque(maxlen=_MOST_PEERS)
        (self._socket.bind if listen else self._socket.connect)(address)

    def descriptors(self) -> list[int]:
        return [self._socket.fileno()]

    def read(self) -> bytes:
        with suppress(OSError):
            data, sender = self._socket.recvfrom(READ_BYTES)
            if sender not in self._peers:
                self._peers.append(sender)
            return data
        return b""

    def write(self, data: bytes) -> None:
        if not self._listen:
            with suppress(OSError):
                self._socket.send(data)
            return
        for peer in self._peers:
            with suppress(OSError):
                self._socket.sendto(data, peer)

    def close(self) -> None:
        self._socket.close()


class _Tcp:
    """One peer at a time. When it leaves, the next is accepted or dialled."""

    def __init__(self, address: tuple[str, int], listen: bool) -> None:
        self._address = address
        self._server = socket.create_server(address) if listen else None
        self._peer: socket.socket | None = None
        if self._server:
            self._server.setblocking(False)

    def descriptors(self) -> list[int]:
        return [self._peer.fileno()] if self._peer else []

    def read(self) -> bytes:
        if self._peer is None:
            self._connect()
            return b""
        try:
            if data := self._peer.recv(READ_BYTES):
                return data
        except BlockingIOError:
            return b""
        except OSError:
            pass
        self._peer.close()
        self._peer = None
        return b""

    def write(self, data: bytes) -> None:
        if self._peer:
            with suppress(OSError):
                self._peer.send(data)

    def close(self) -> None:
        for end in filter(None, (self._peer, self._server)):
            end.close()

    def _connect(self) -> None:
        with suppress(OSError):
            self._peer = self._server.accept()[0] if self._server else socket.socket()
            self._peer.setblocking(False)
            self._peer.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            if self._server is None:
                self._peer.connect_ex(self._address)


class _Terminal:
    def __init__(self, descriptor: int) -> None:
        self._descriptor = descriptor
        self._hung_up = False
        os.set_blocking(descriptor, False)

    def descriptors(self) -> list[int]:
        return [] if self._hung_up else [self._descriptor]

    def read(self) -> bytes:
        try:
            data = os.read(self._descriptor, READ_BYTES)
        except BlockingIOError:
            return b""
        except OSError:
            data = b""
        self._hung_up = not data
        return data

    def write(self, data: bytes) -> None:
        with suppress(OSError):
            os.write(self._descriptor, data)

    def close(self) -> None:
        os.close(self._descriptor)


class _Serial(_Terminal):
    def __init__(self, device: str, baud: int, flow_control: bool) -> None:
        # macOS names only the low rates, and takes any as its number.
        speed = baud if sys.platform == "darwin" else getattr(termios, f"B{baud}", None)
        if speed is None:
            raise InputError(f"{device}: {baud} is not a baud rate of this system; try 115200 or 921600")
        super().__init__(os.open(device, os.O_RDWR | os.O_NOCTTY | os.O_NONBLOCK))
        tty.setraw(self._descriptor)
        attributes = termios.tcgetattr(self._descriptor)
        attributes[2] = attributes[2] & ~(termios.CRTSCTS | termios.CSTOPB) | termios.CLOCAL | termios.CREAD
        attributes[2] |= termios.CRTSCTS if flow_control else 0
        attributes[4] = attributes[5] = speed
        termios.tcsetattr(self._descriptor, termios.TCSANOW, attributes)


class _Pty(_Terminal):
    def __init__(self, link: Path) -> None:
        if link.is_symlink() and not link.exists() and str(link.readlink()).startswith("/dev/"):
            link.unlink()  # Left by a simulator that was killed.
        master, self._client_end = os.openpty()
        super().__init__(master)
        tty.setraw(self._client_end)
        link.symlink_to(os.ttyname(self._client_end))
        self._link = link

    def write(self, data: bytes) -> None:
        try:
            os.write(self._descriptor, data)
        except (
            BlockingIOError
        ):  # Nobody reads. Unlike a wire, a terminal would keep the oldest bytes for them.
            termios.tcflush(self._client_end, termios.TCIFLUSH)

    def close(self) -> None:
        self._link.unlink(missing_ok=True)
        os.close(self._client_end)
        super().close()

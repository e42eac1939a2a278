"""Owns the connection to PX4, and passes MAVLink between it and the pipeline's MAVSDK."""

import asyncio
import itertools
import socket
from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from offboard.px4 import wire
from offboard.px4.autopilot import AUTOPILOT_COMPONENT, OWN_COMPONENT, OWN_SYSTEM, Autopilot
from offboard.px4.port import READ_BYTES, Port
from offboard.px4.telemetry import Fields
from offboard.px4.url import LOOPBACK

_SETPOINTS = ("SET_ATTITUDE_TARGET", "SET_POSITION_TARGET_LOCAL_NED")
_WRAP_MS = 2**32


class Relay:
    """Every packet passes unchanged, but for a setpoint that `lets_pass` refuses by its age in seconds."""

    def __init__(self, port: Port) -> None:
        self._port, self._loop = port, asyncio.get_running_loop()
        self._pipeline = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self._pipeline.bind((LOOPBACK, 0))
        self._pipeline.setblocking(False)
        self.url = f"udpout://{LOOPBACK}:{self._pipeline.getsockname()[1]}"
        self._peer: tuple[str, int] | None = None
        self._from_px4, self._from_pipeline = wire.Splitter(), wire.Splitter()
        self._watched: list[int] = []
        self._link: RelayLink | None = None
        self._lets_pass: Callable[[float], bool] = lambda _: True
        self._loop.add_reader(self._pipeline, self._pass_to_px4)

    def attach(self, system_id: int, simulated: bool, lets_pass: Callable[[float], bool]) -> "RelayLink":
        """The guardian's own link to that vehicle."""
        self._link, self._lets_pass = RelayLink(self._port, system_id, simulated), lets_pass
        return self._link

    def pass_to_pipeline(self) -> None:
        """Call it now and then too, since a TCP port has nothing to wait on until it has connected."""
        while data := self._port.read():
            for packet in self._from_px4.packets(data):
                if self._peer is not None:
                    with suppress(OSError):
                        self._pipeline.sendto(packet, self._peer)
                if self._link is not None:
                    self._link.hear(packet)
        self._watch(self._port.descriptors())

    def close(self) -> None:
        self._watch([])
        self._loop.remove_reader(self._pipeline)
        self._pipeline.close()
        self._port.close()

    def _watch(self, descriptors: list[int]) -> None:
        if descriptors != self._watched:
            for descriptor in self._watched:
                self._loop.remove_reader(descriptor)
            for descriptor in descriptors:
                self._loop.add_reader(descriptor, self.pass_to_pipeline)
            self._watched = descriptors

    def _pass_to_px4(self) -> None:
        """The first to speak is the pipeline, and nobody else is heard."""
        with suppress(OSError):
            while True:
                data, sender = self._pipeline.recvfrom(READ_BYTES)
                self._peer = self._peer or sender
                for packet in self._from_pipeline.packets(data) if sender == self._peer else ():
                    if self._may_pass(packet):
                        self._port.write(packet)

    def _may_pass(self, packet: bytes) -> bool:
        message = wire.decode(packet)
        if self._link is None or message is None or message.name not in _SETPOINTS:
            return True
        now_ms = int(self._link.now_s() * 1e3)
        age_ms = (now_ms - message.fields["time_boot_ms"] + _WRAP_MS // 2) % _WRAP_MS - _WRAP_MS // 2
        return self._lets_pass(age_ms * 1e-3)


class RelayLink(Autopilot):
    """It speaks under the pipeline's ids, so that PX4 and any router see one companion."""

    def __init__(self, port: Port, system_id: int, simulated: bool) -> None:
        self._port, self._sequence = port, itertools.count()
        self._listeners: dict[str, list[Callable[[Fields], None]]] = defaultdict(list)
        super().__init__(system_id, simulated)

    def listen(self, name: str, listener: Callable[[Fields], None]) -> None:
        self._listeners[name].append(listener)

    def send(self, name: str, **fields: Any) -> bool:
        self._port.write(
            wire.encode(wire.Message(name, OWN_SYSTEM, OWN_COMPONENT, fields), next(self._sequence))
        )
        return True

    def hear(self, packet: bytes) -> None:
        message = wire.decode(packet)
        if message is not None and (message.system, message.component) == (
            self.system_id,
            AUTOPILOT_COMPONENT,
        ):
            for listener in self._listeners[message.name]:
                listener(message.fields)

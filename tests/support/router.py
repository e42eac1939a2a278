"""A stand-in for mavlink-router, with two UDP endpoints on loopback."""

import select
import socket
from contextlib import contextmanager

from pymavlink.dialects.v20 import development as mavlink

from sitl.process.handle import free_port
from tests.support.wiring import _beside


class Endpoint:
    """It holds the components that have spoken from it."""

    def __init__(self, port, peer=None):
        self.port, self.peer, self.components = port, peer, set()
        self.codec = mavlink.MAVLink(None)
        self.codec.robust_parsing = True

    def accepts(self, message):
        if (message.get_srcSystem(), message.get_srcComponent()) in self.components:
            return False
        system = getattr(message, "target_system", getattr(message, "target", 0))
        component = getattr(message, "target_component", 0)
        return system == 0 or any(s == system and component in (0, c) for s, c in self.components)


class Router:
    def __init__(self, px4, ours, filtered):
        self.url = f"udpin://:{ours.peer[1]}"
        self._px4, self._ours, self._filtered = px4, ours, filtered

    def restart(self):
        self._px4.components, self._ours.components = set(), set()

    def route(self, stop):
        while not stop.is_set():
            ready = select.select([self._px4.port, self._ours.port], [], [], 0.05)[0]
            for source, sink in ((self._px4, self._ours), (self._ours, self._px4)):
                if source.port in ready:
                    data, source.peer = source.port.recvfrom(65536)
                    for message in source.codec.parse_buffer(data) or ():
                        self._pass_on(message, source, sink)

    def _pass_on(self, message, source, sink):
        if message.get_type() == "BAD_DATA":
            return
        source.components.add((message.get_srcSystem(), message.get_srcComponent()))
        if sink.peer and sink.accepts(message) and message.get_type() not in self._filtered:
            sink.port.sendto(message.get_msgbuf(), sink.peer)


@contextmanager
def router_on(px4_url, filtered=()):
    """Listens where PX4 sends. A message with a target goes only to an endpoint that holds that target."""
    with socket.socket(type=socket.SOCK_DGRAM) as px4, socket.socket(type=socket.SOCK_DGRAM) as ours:
        px4.bind(("127.0.0.1", int(px4_url.rpartition(":")[2])))
        ours.bind(("127.0.0.1", 0))
        router = Router(Endpoint(px4), Endpoint(ours, ("127.0.0.1", free_port(socket.SOCK_DGRAM))), filtered)
        with _beside(router.route):
            yield router

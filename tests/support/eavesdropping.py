"""What a shadow may send, and a relay that hears whether it sends anything else."""

import select
import socket

from pymavlink.dialects.v20 import development as mavlink

from sitl.process.handle import free_port

HARMLESS = {
    "HEARTBEAT",
    "PING",
    "MAV_CMD_REQUEST_MESSAGE",
    "MAV_CMD_GET_MESSAGE_INTERVAL",
    "MAV_CMD_SET_MESSAGE_INTERVAL",
}


def kinds_in(packets):
    """The name of each message, or of the command that it carries. Bytes that make no sense are BAD_DATA."""
    codec = mavlink.MAVLink(None)
    codec.robust_parsing = True
    return {
        mavlink.enums["MAV_CMD"][message.command].name
        if message.get_type() in ("COMMAND_LONG", "COMMAND_INT")
        else message.get_type()
        for message in codec.parse_buffer(b"".join(packets)) or ()
    }


class SharedWire:
    """A `Client`'s wire to a PX4 that has one link. While it is read, it relays that link to `url` too."""

    def __init__(self, px4_url):
        self._px4, self._guest = (socket.socket(socket.AF_INET, socket.SOCK_DGRAM) for _ in range(2))
        self._px4.bind(("127.0.0.1", int(px4_url.rpartition(":")[2])))
        self._guest.bind(("127.0.0.1", 0))
        self._guest_address = "127.0.0.1", free_port(socket.SOCK_DGRAM)
        self.url = f"udpin://:{self._guest_address[1]}"
        self.from_guest = []

    def read(self):
        ready, _, _ = select.select([self._px4, self._guest], [], [], 30)
        assert ready, "PX4 is silent"
        if self._guest in ready:
            self.from_guest.append(self._guest.recv(65536))
            self.write(self.from_guest[-1])
            return b""
        data, self._px4_address = self._px4.recvfrom(65536)
        self._guest.sendto(data, self._guest_address)
        return data

    def write(self, data):
        self._px4.sendto(data, self._px4_address)

    def close(self):
        self._px4.close()
        self._guest.close()

"""The one port on which the live view listens."""

import os
import socket

from offboard.errors import InputError

LOOPBACK = "127.0.0.1"


def listen(port: int) -> socket.socket:
    """Port 0 is any free one."""
    if not 0 <= port <= 65535:
        raise InputError(f"the live view's port cannot be {port}; give one from 1 to 65535")
    try:
        return socket.create_server((LOOPBACK, port))
    except OSError as error:
        cause = os.strerror(error.errno or 0).lower()
        raise InputError(
            f"the live view cannot listen on port {port} ({cause}); choose another with --live-port"
        ) from None

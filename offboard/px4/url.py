"""Connection URLs as people write them, turned into MAVSDK's."""

import re

from offboard.errors import InputError

LOOPBACK = "127.0.0.1"
DEFAULT_BAUD = 921_600
NETWORK_SCHEMES = {"udp": "udpin", "tcp": "tcpout"} | {
    name: name for name in ("udpin", "udpout", "tcpin", "tcpout")
}
SERIAL_SCHEMES = ("serial", "serial_flowcontrol")


def mavsdk_url(url: str) -> str:
    """With no host it means loopback: MAVSDK alone would listen on every interface."""
    scheme, separator, address = url.strip().partition("://")
    scheme = scheme.lower()
    if separator and scheme in SERIAL_SCHEMES and (match := re.fullmatch(r"(.+?)(?::(\d+))?", address)):
        return f"{scheme}://{match[1]}:{match[2] or DEFAULT_BAUD}"
    match = re.fullmatch(r"(?:([\w.-]*):)?(\d{1,5})", address)
    if scheme in NETWORK_SCHEMES and match and 0 < int(match[2]) < 2**16:
        return f"{NETWORK_SCHEMES[scheme]}://{match[1] or LOOPBACK}:{match[2]}"
    raise InputError(
        f"{url!r} is not a connection URL; write udpin://127.0.0.1:14540, udpout://HOST:PORT, "
        "tcpout://HOST:PORT, tcpin://HOST:PORT or serial:///dev/ttyACM0:921600"
    )


def cannot_open(address: str, error: Exception) -> InputError:
    return InputError(
        f"cannot open {address} ({error}); check that it exists, that you may use it, "
        "and that no other program has it"
    )

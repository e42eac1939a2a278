"""What this computer and ROS's environment variables mean for DDS: its domain, discovery and buffers."""

import math
import os
from collections.abc import Mapping
from pathlib import Path
from xml.sax.saxutils import quoteattr

from offboard.errors import InputError
from offboard.ros2.settings import LAST_DOMAIN_ID, Ros2

_OURS = (
    # Cyclone cannot read the type information of Fast DDS, vendor 1.15, and would ignore its topics.
    "<Compatibility><IgnoreTypeInformation>1.15</IgnoreTypeInformation></Compatibility>"
    "<Discovery><MaxAutoParticipantIndex>32</MaxAutoParticipantIndex></Discovery>"
    "<Internal>"
    # An image comes in one burst. The kernel grants as much of this as net.core.rmem_max allows.
    '<SocketReceiveBufferSize max="16MiB"/>'
    # What is lost all the same is asked for again while it is still of use.
    "<NackDelay>5ms</NackDelay>"
    "<WriterLingerDuration>100ms</WriterLingerDuration>"
    "</Internal>"
)
_NO_MULTICAST = "<General><AllowMulticast>false</AllowMulticast></General>"
_ONLY_LOOPBACK = '<General><Interfaces><NetworkInterface address="127.0.0.1"/></Interfaces></General>'
_RANGES = ("SUBNET", "LOCALHOST", "OFF", "SYSTEM_DEFAULT")


def domain_id(settings: Ros2, environment: Mapping[str, str] = os.environ) -> int:
    if settings.domain_id is not None:
        return settings.domain_id
    text = environment.get("ROS_DOMAIN_ID", "").strip() or "0"
    if not (text.isdecimal() and int(text) <= LAST_DOMAIN_ID):
        raise InputError(f"ROS_DOMAIN_ID cannot be {text!r}; set it to a number from 0 to {LAST_DOMAIN_ID}")
    return int(text)


def cyclone_configuration(environment: Mapping[str, str] = os.environ) -> str:
    """The user's CYCLONEDDS_URI comes last, so that it overrides the rest."""
    ours = [f"<CycloneDDS><Domain>{part}</Domain></CycloneDDS>" for part in (_OURS, *_discovery(environment))]
    return ",".join(filter(None, [*ours, environment.get("CYCLONEDDS_URI")]))


def why_nodes_are_hidden(environment: Mapping[str, str] = os.environ) -> tuple[str, str] | None:
    """Why ROS nodes that were started in this environment cannot be found, and the fix."""
    middleware = environment.get("RMW_IMPLEMENTATION", "").strip()
    if "zenoh" in middleware:
        return (
            f"with RMW_IMPLEMENTATION={middleware} nodes speak Zenoh, where safe-ogd speaks only DDS",
            "start them with RMW_IMPLEMENTATION=rmw_fastrtps_cpp or rmw_cyclonedds_cpp",
        )
    if environment.get("ROS_DISCOVERY_SERVER", "").strip() and "cyclonedds" not in middleware:
        return (
            "with ROS_DISCOVERY_SERVER set, nodes are known only to that server, which safe-ogd cannot ask",
            "start them without that variable",
        )
    return None


def receive_buffer_limit() -> float:
    """The most bytes that a socket may ask for, where the system says so."""
    try:
        return int(Path("/proc/sys/net/core/rmem_max").read_text(encoding="ascii"))
    except OSError:
        return math.inf


def _discovery(environment: Mapping[str, str]) -> list[str]:
    if environment.get("ROS_LOCALHOST_ONLY") == "1":  # It overrides the newer variables, as in ROS.
        return [_ONLY_LOOPBACK, _peers(["127.0.0.1"])]
    reach = environment.get("ROS_AUTOMATIC_DISCOVERY_RANGE") or "SUBNET"
    if reach not in _RANGES:
        raise InputError(
            f"ROS_AUTOMATIC_DISCOVERY_RANGE cannot be {reach!r}; use SUBNET, LOCALHOST or SYSTEM_DEFAULT"
        )
    if reach == "OFF":
        raise InputError(
            "ROS_AUTOMATIC_DISCOVERY_RANGE is OFF, so no other node can be found; set it to LOCALHOST"
        )
    peers = [peer.strip() for peer in environment.get("ROS_STATIC_PEERS", "").split(";") if peer.strip()]
    if reach == "LOCALHOST":
        return [_NO_MULTICAST, _peers(["127.0.0.1", *peers])]
    return [_peers(peers)] if reach == "SUBNET" else []


def _peers(addresses: list[str]) -> str:
    """The index gives it a well-known port, on which nodes that use no multicast find it."""
    peers = "".join(f"<Peer address={quoteattr(address)}/>" for address in addresses)
    return f"<Discovery><ParticipantIndex>auto</ParticipantIndex><Peers>{peers}</Peers></Discovery>"

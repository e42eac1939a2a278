"""Who publishes what on a domain, in ROS's names, and how to tell a person so."""

from collections.abc import Sequence
from dataclasses import dataclass

from offboard.ros2.livox.message import KINDS as LIVOX_KINDS
from offboard.ros2.wire import IMAGE, LASER_SCAN, POINT_CLOUD

FRAME_KINDS = (IMAGE, POINT_CLOUD, LASER_SCAN, *LIVOX_KINDS)
_EVERY_NODES = ("/rosout", "/parameter_events")
_MOST_LISTED = 20


@dataclass(frozen=True, slots=True)
class Delivery:
    """The part of a QoS that decides whether a publisher and a subscriber match."""

    reliable: bool = True
    latched: bool = False
    """Transient local: a late subscriber gets what was published before it came."""


@dataclass(frozen=True, slots=True)
class Offer:
    """One publisher."""

    topic: str
    kind: str
    delivery: Delivery


def full_name(topic: str) -> str:
    return "/" + topic.strip("/")


def dds_topic(topic: str) -> str:
    return f"rt{topic}"


def dds_type(kind: str) -> str:
    package, _, name = kind.rpartition("/")
    return f"{package.replace('/', '::')}::dds_::{name}_"


def offer_of(dds_topic_name: str, dds_type_name: str, delivery: Delivery) -> Offer | None:
    """None for services, and for whatever on DDS is not ROS's."""
    if not dds_topic_name.startswith("rt/"):
        return None
    kind = dds_type_name.replace("::dds_::", "::").removesuffix("_").replace("::", "/")
    return Offer(dds_topic_name.removeprefix("rt"), kind, delivery)


def listing(offers: Sequence[Offer], domain_id: int) -> str:
    """The topics that could be a sensor's come first."""
    shown = [offer for offer in offers if offer.topic not in _EVERY_NODES]
    topics = sorted({(offer.kind not in FRAME_KINDS, offer.topic, offer.kind) for offer in shown})
    if not topics:
        return f"Domain {domain_id} has no topics"
    names = [f"{topic} ({kind.rpartition('/')[2]})" for _, topic, kind in topics[:_MOST_LISTED]]
    rest = f" and {len(topics) - _MOST_LISTED} more" * (len(topics) > _MOST_LISTED)
    return f"Domain {domain_id} has {', '.join(names)}{rest}"

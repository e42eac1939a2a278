"""A member of a ROS 2 domain, with its publishers and subscriptions. Each is for one thread at a time."""

import platform
import threading
from dataclasses import dataclass
from typing import Any
from weakref import WeakValueDictionary

from offboard.errors import InputError, missing_extra
from offboard.ros2 import wire
from offboard.ros2.environment import cyclone_configuration, domain_id
from offboard.ros2.settings import Ros2
from offboard.ros2.topics import Delivery, Offer, dds_topic, offer_of

try:
    from cyclonedds.builtin import BuiltinDataReader, BuiltinTopicDcpsPublication
    from cyclonedds.core import (
        DDSException,
        GuardCondition,
        InstanceState,
        ReadCondition,
        SampleState,
        ViewState,
        WaitSet,
    )
    from cyclonedds.domain import Domain, DomainParticipant
    from cyclonedds.qos import Policy, Qos
    from cyclonedds.sub import DataReader
    from cyclonedds.topic import Topic

    from offboard.ros2.cyclone import BytesWriter, described
except ImportError as error:
    if platform.machine() == "aarch64":
        raise InputError(
            "ROS 2 needs cyclonedds, which has no wheel for Linux on aarch64, so the ros2 extra leaves it "
            'out; use sensor.source = "stream", or build Cyclone DDS 11, name it in CYCLONEDDS_HOME, and '
            'install "cyclonedds>=11,<12" beside that extra'
        ) from error
    raise missing_extra("ROS 2", "ros2") from error

_OFFERS_AT_ONCE = 64
_DOMAINS: WeakValueDictionary[int, Any] = WeakValueDictionary()
"""Cyclone configures a domain once in a process, for as long as any node is in it."""
_JOINING = threading.Lock()


@dataclass(frozen=True, slots=True)
class Parcel:
    data: bytes
    sent_s: float
    """On its publisher's wall clock."""


class Node:
    def __init__(self, settings: Ros2) -> None:
        self.domain_id = domain_id(settings)
        try:
            self._domain = _join(self.domain_id)
            self.participant = DomainParticipant(self.domain_id)
        except (DDSException, UnicodeError) as error:
            raise InputError(
                f"DDS could not join ROS domain {self.domain_id}; check CYCLONEDDS_URI and ROS_STATIC_PEERS, "
                "and that a network interface is up"
            ) from error
        self.waitset = WaitSet(self.participant)
        self.waitset.attach(GuardCondition(self.participant))  # An empty set would not wait at all.
        self._discovery = BuiltinDataReader(self.participant, BuiltinTopicDcpsPublication)
        self._offers: dict[object, Offer] = {}

    def offers(self) -> list[Offer]:
        """The publishers that have been found so far, and have not left."""
        while endpoints := self._discovery.take(_OFFERS_AT_ONCE):
            for endpoint in endpoints:
                news = endpoint.sample_info
                if news.instance_state != InstanceState.Alive:
                    self._offers.pop(endpoint.key, None)
                elif news.valid_data and (offer := _offer_of(endpoint)) is not None:
                    self._offers[endpoint.key] = offer
        return list(self._offers.values())

    def wait(self, timeout_s: float) -> None:
        """Until a subscription that wakes has a message. Other threads run meanwhile."""
        self.waitset.wait(max(round(timeout_s * 1e9), 0))

    def close(self) -> None:
        _delete(self.participant)
        self._domain = None


class Subscription:
    """It asks for the best delivery that all the topic's publishers offer, up to `wanted`."""

    def __init__(
        self, node: Node, topic: str, kind: str, wanted: Delivery, depth: int = 1, wakes: bool = False
    ) -> None:
        self.topic, self.kind = topic, kind
        self._node, self._wanted, self._depth, self._wakes = node, wanted, depth, wakes
        self._topic = Topic(node.participant, dds_topic(topic), described(kind))
        self._open(self._best(node.offers()))

    def adapt(self, offers: list[Offer]) -> None:
        """Take its messages first: those that wait are lost if it has to subscribe anew."""
        if (best := self._best(offers)) != self.delivery:
            self._node.waitset.detach(self._unread)
            _delete(self._reader)
            self._open(best)

    def take(self) -> list[Parcel]:
        """Oldest first. It never waits."""
        return [
            Parcel(sample.data, sample.sample_info.source_timestamp * 1e-9)
            for sample in self._reader.take(self._depth + 1)
            if sample.sample_info.valid_data
        ]

    def _best(self, offers: list[Offer]) -> Delivery:
        offered = [offer.delivery for offer in offers if (offer.topic, offer.kind) == (self.topic, self.kind)]
        return Delivery(
            self._wanted.reliable and all(delivery.reliable for delivery in offered),
            self._wanted.latched and all(delivery.latched for delivery in offered),
        )

    def _open(self, delivery: Delivery) -> None:
        self.delivery = delivery
        self._reader = DataReader(self._node.participant, self._topic, _qos(self.kind, delivery, self._depth))
        self._unread = ReadCondition(self._reader, ViewState.Any | InstanceState.Any | SampleState.Any)
        if self._wakes:
            self._node.waitset.attach(self._unread)


class Publisher:
    """It keeps only its newest message, and drops one rather than wait for a subscriber."""

    def __init__(self, node: Node, topic: str, kind: str, delivery: Delivery) -> None:
        named = Topic(node.participant, dds_topic(topic), described(kind))
        self._writer = BytesWriter(node.participant, named, _qos(kind, delivery, 1))

    @property
    def has_subscribers(self) -> bool:
        return bool(self._writer.get_publication_matched_status().current_count)

    def publish(self, data: bytes) -> bool:
        """Whether DDS took it."""
        return self._writer.write_bytes(data)


def _join(number: int) -> Any:
    with _JOINING:
        try:
            domain = _DOMAINS.get(number) or Domain(number, cyclone_configuration())
        except DDSException as error:
            if error.code == DDSException.DDS_RETCODE_PRECONDITION_NOT_MET:
                return None  # The user's own program is in this domain already, and has configured it.
            raise
        _DOMAINS[number] = domain
        return domain


def _delete(entity: Any) -> None:
    """With all that belongs to it. Cyclone offers no other way than the finaliser, which may run twice."""
    entity.__del__()


def _qos(kind: str, delivery: Delivery, depth: int) -> Any:
    return Qos(
        Policy.Reliability.Reliable(0) if delivery.reliable else Policy.Reliability.BestEffort,
        Policy.Durability.TransientLocal if delivery.latched else Policy.Durability.Volatile,
        Policy.History.KeepLast(depth),
        Policy.DataRepresentation(use_cdrv0_representation=True),
        Policy.Userdata(f"typehash={wire.prepare(kind)};".encode()),
    )


def _offer_of(endpoint: Any) -> Offer | None:
    reliable = endpoint.qos[Policy.Reliability] != Policy.Reliability.BestEffort
    latched = endpoint.qos[Policy.Durability] not in (None, Policy.Durability.Volatile)
    return offer_of(endpoint.topic_name, endpoint.type_name, Delivery(reliable, latched))

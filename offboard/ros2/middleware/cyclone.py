"""Speaks DDS with no ROS install. Importing this needs cyclonedds."""

import threading
from typing import Any
from weakref import WeakValueDictionary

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

from offboard.errors import InputError
from offboard.ros2 import wire
from offboard.ros2.environment import cyclone_configuration, why_nodes_are_hidden
from offboard.ros2.middleware.cyclone_types import BytesWriter, described
from offboard.ros2.middleware.interface import Parcel, Reader, Writer
from offboard.ros2.topics import Delivery, Offer, dds_topic, offer_of

_OFFERS_AT_ONCE = 64
_DOMAINS: WeakValueDictionary[int, Any] = WeakValueDictionary()
"""Cyclone configures a domain once in a process, for as long as any node is in it."""
_JOINING = threading.Lock()


class CycloneParticipant:
    def __init__(self, domain_id: int) -> None:
        try:
            self._domain = _join(domain_id)
            self._participant = DomainParticipant(domain_id)
        except (DDSException, UnicodeError) as error:
            raise InputError(
                f"DDS could not join ROS domain {domain_id}; check CYCLONEDDS_URI and ROS_STATIC_PEERS, "
                "and that a network interface is up"
            ) from error
        self._waitset = WaitSet(self._participant)
        self._waitset.attach(GuardCondition(self._participant))  # An empty set would not wait at all.
        self._discovery = BuiltinDataReader(self._participant, BuiltinTopicDcpsPublication)
        self._offers: dict[object, Offer] = {}

    def offers(self) -> list[Offer]:
        while endpoints := self._discovery.take(_OFFERS_AT_ONCE):
            for endpoint in endpoints:
                news = endpoint.sample_info
                if news.instance_state != InstanceState.Alive:
                    self._offers.pop(endpoint.key, None)
                elif news.valid_data and (offer := _offer_of(endpoint)) is not None:
                    self._offers[endpoint.key] = offer
        return list(self._offers.values())

    def why_nodes_are_hidden(self) -> tuple[str, str] | None:
        return why_nodes_are_hidden()

    def reader(self, topic: str, kind: str, delivery: Delivery, *, depth: int, wakes: bool) -> Reader:
        reader = DataReader(self._participant, self._topic(topic, kind), _qos(kind, delivery, depth))
        return _Reader(reader, depth, self._waitset if wakes else None)

    def writer(self, topic: str, kind: str, delivery: Delivery) -> Writer:
        return _Writer(BytesWriter(self._participant, self._topic(topic, kind), _qos(kind, delivery, 1)))

    def wait(self, timeout_s: float) -> None:
        self._waitset.wait(max(round(timeout_s * 1e9), 0))

    def close(self) -> None:
        _delete(self._participant)
        self._domain = None

    def _topic(self, topic: str, kind: str) -> Any:
        return Topic(self._participant, dds_topic(topic), described(kind))


class _Reader:
    def __init__(self, reader: Any, depth: int, waitset: Any) -> None:
        """`waitset` is None unless its messages end a wait."""
        self._reader, self._depth, self._waitset = reader, depth, waitset
        self._unread = ReadCondition(reader, ViewState.Any | InstanceState.Any | SampleState.Any)
        if waitset is not None:
            waitset.attach(self._unread)

    def take(self) -> list[Parcel]:
        return [
            Parcel(sample.data, sample.sample_info.source_timestamp * 1e-9)
            for sample in self._reader.take(self._depth + 1)
            if sample.sample_info.valid_data
        ]

    def close(self) -> None:
        if self._waitset is not None:
            self._waitset.detach(self._unread)
        _delete(self._reader)


class _Writer:
    def __init__(self, writer: BytesWriter) -> None:
        self._writer = writer

    @property
    def has_subscribers(self) -> bool:
        return bool(self._writer.get_publication_matched_status().current_count)

    def write(self, data: bytes) -> bool:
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

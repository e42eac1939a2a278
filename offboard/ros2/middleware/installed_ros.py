"""Speaks through this computer's own ROS 2, from Humble on. Importing this needs rclpy."""

import importlib
import itertools
import math
import os
import time
from collections import deque
from typing import Any

from rclpy.context import Context
from rclpy.exceptions import InvalidTopicNameException
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, HistoryPolicy, QoSProfile, ReliabilityPolicy

from offboard.errors import InputError
from offboard.ros2.middleware.interface import Parcel, Reader, Writer
from offboard.ros2.topics import Delivery, Offer
from offboard.ros2.wire import BadMessage

_POLL_S = 0.005
_GRAPH_PERIOD_S = 0.5
"""Reading the graph takes a call for each topic, during which no other thread runs."""
_NODE_NUMBERS = itertools.count(1)


class RclpyParticipant:
    """Its context is its own, and it installs no signal handlers, so Ctrl-C stays the flight's."""

    def __init__(self, domain_id: int) -> None:
        self._context = Context()
        try:
            self._context.init(args=[], domain_id=domain_id)
            self._node = Node(
                f"safe_ogd_{os.getpid()}_{next(_NODE_NUMBERS)}",
                context=self._context,
                use_global_arguments=False,
                enable_rosout=False,
                start_parameter_services=False,
            )
        except RuntimeError as error:
            self._context.try_shutdown()
            raise InputError(
                f"rclpy could not join ROS domain {domain_id} ({' '.join(str(error).split())}); check that "
                "`ros2 topic list` works in this shell"
            ) from error
        self._waking: list[_Reader] = []
        self._offers: list[Offer] = []
        self._graph_read_s = -math.inf

    def offers(self) -> list[Offer]:
        if time.monotonic() - self._graph_read_s >= _GRAPH_PERIOD_S:
            self._graph_read_s = time.monotonic()
            topics = [topic for topic, _ in self._node.get_topic_names_and_types()]
            self._offers = [offer for topic in topics for offer in self._offers_of(topic)]
        return self._offers

    def why_nodes_are_hidden(self) -> None:
        """It uses the middleware and the discovery that the environment names, as they do."""

    def reader(self, topic: str, kind: str, delivery: Delivery, *, depth: int, wakes: bool) -> Reader:
        subscription = self._node.create_subscription(
            _message_class(kind), topic, lambda _: None, _qos(delivery, depth), raw=True
        )
        reader = _Reader(self._node, subscription, depth)
        if wakes:
            self._waking = [*(other for other in self._waking if other.is_open), reader]
        return reader

    def writer(self, topic: str, kind: str, delivery: Delivery) -> Writer:
        return _Writer(self._node.create_publisher(_message_class(kind), topic, _qos(delivery, 1)))

    def wait(self, timeout_s: float) -> None:
        until_s = time.monotonic() + timeout_s
        while time.monotonic() < until_s and not any(reader.fetch() for reader in self._waking):
            time.sleep(_POLL_S)

    def close(self) -> None:
        self._node.destroy_node()
        self._context.try_shutdown()

    def _offers_of(self, topic: str) -> list[Offer]:
        try:
            publishers = self._node.get_publishers_info_by_topic(topic)
        except InvalidTopicNameException:  # A program that speaks plain DDS may name its topic anything.
            return []
        return [Offer(topic, one.topic_type, _delivery_of(one.qos_profile)) for one in publishers]


class _Reader:
    """It takes messages as rclpy's executor does. Humble's would not pass on when they were sent."""

    def __init__(self, node: Any, subscription: Any, depth: int) -> None:
        self._node, self._subscription, self._depth = node, subscription, depth
        self._parcels: deque[Parcel] = deque(maxlen=depth)
        self.is_open = True

    def fetch(self) -> bool:
        """Whether any message waits now."""
        if not self.is_open:
            return False
        handle = self._subscription.handle
        for _ in range(self._depth):
            with handle:
                taken = handle.take_message(self._subscription.msg_type, True)
            if taken is None:
                break
            data, info = taken
            self._parcels.append(Parcel(data, info["source_timestamp"] * 1e-9))
        return bool(self._parcels)

    def take(self) -> list[Parcel]:
        self.fetch()
        parcels = list(self._parcels)
        self._parcels.clear()
        return parcels

    def close(self) -> None:
        self.is_open = False
        self._node.destroy_subscription(self._subscription)


class _Writer:
    def __init__(self, publisher: Any) -> None:
        self._publisher = publisher

    @property
    def has_subscribers(self) -> bool:
        return bool(self._publisher.get_subscription_count())

    def write(self, data: bytes) -> bool:
        try:
            self._publisher.publish(data)
        except RuntimeError:
            return False
        return True


def _message_class(kind: str) -> Any:
    """rclpy needs it even for messages that stay bytes."""
    package, _, name = kind.split("/")
    try:
        return getattr(importlib.import_module(f"{package}.msg"), name)
    except (ImportError, AttributeError) as error:
        raise BadMessage(
            f"rclpy does not know {kind}; source the setup.bash of the workspace that holds {package}"
        ) from error


def _qos(delivery: Delivery, depth: int) -> Any:
    return QoSProfile(
        history=HistoryPolicy.KEEP_LAST,
        depth=depth,
        reliability=ReliabilityPolicy.RELIABLE if delivery.reliable else ReliabilityPolicy.BEST_EFFORT,
        durability=DurabilityPolicy.TRANSIENT_LOCAL if delivery.latched else DurabilityPolicy.VOLATILE,
    )


def _delivery_of(qos: Any) -> Delivery:
    return Delivery(
        reliable=qos.reliability == ReliabilityPolicy.RELIABLE,
        latched=qos.durability == DurabilityPolicy.TRANSIENT_LOCAL,
    )

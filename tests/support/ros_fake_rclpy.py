"""A stand-in for the little of rclpy that safe-ogd calls, with the signatures that Humble has.

All its nodes are in one process. It matches QoS and keeps latched messages as DDS does.
"""

import importlib
import sys
import time
from collections import deque
from dataclasses import dataclass
from enum import Enum
from types import SimpleNamespace

from offboard.ros2 import wire

HistoryPolicy = Enum("HistoryPolicy", "KEEP_LAST")
ReliabilityPolicy = Enum("ReliabilityPolicy", "RELIABLE BEST_EFFORT")
DurabilityPolicy = Enum("DurabilityPolicy", "TRANSIENT_LOCAL VOLATILE")
BACKENDS = ("offboard.ros2.middleware.cyclone", "offboard.ros2.middleware.installed_ros")
KINDS = [value for name, value in vars(wire).items() if name.isupper() and isinstance(value, str)]


@dataclass(frozen=True, kw_only=True)
class QoSProfile:
    history: HistoryPolicy
    depth: int
    reliability: ReliabilityPolicy
    durability: DurabilityPolicy


class InvalidTopicNameException(Exception):
    pass


class Context:
    domain_id = None

    def init(self, args=None, *, initialize_logging=True, domain_id=None):
        assert args == [], "it would parse safe-ogd's command line"
        self.domain_id = domain_id

    def try_shutdown(self):
        self.domain_id = None


class Endpoint:
    def __init__(self, node, msg_type, topic, qos_profile):
        self.node, self.msg_type, self.topic, self.qos_profile = node, msg_type, topic, qos_profile
        self.topic_type, self.messages = msg_type.kind, deque(maxlen=qos_profile.depth)


class Subscription(Endpoint):
    handle = property(lambda self: self)

    def __enter__(self):
        assert self in self.node.subscriptions, "its handle has been destroyed"

    def __exit__(self, *_):
        return False

    def take_message(self, msg_type, raw):
        assert raw
        return self.messages.popleft() if self.messages else None

    def matches(self, publisher):
        asked, offered = self.qos_profile, publisher.qos_profile
        return (
            (self.topic, self.topic_type) == (publisher.topic, publisher.topic_type)
            and asked.reliability in (offered.reliability, ReliabilityPolicy.BEST_EFFORT)
            and asked.durability in (offered.durability, DurabilityPolicy.VOLATILE)
        )


class Publisher(Endpoint):
    def publish(self, msg):
        assert isinstance(msg, bytes)
        self.messages.append((msg, {"source_timestamp": time.time_ns(), "received_timestamp": 0}))
        for subscription in self._matched():
            subscription.messages.append(self.messages[-1])

    def get_subscription_count(self):
        return len(self._matched())

    def _matched(self):
        return [other for node in self.node.peers() for other in node.subscriptions if other.matches(self)]


class Node:
    everyone = ()

    def __init__(self, node_name, *, context, use_global_arguments, enable_rosout, start_parameter_services):
        self.context, self.publishers, self.subscriptions = context, (), ()
        Node.everyone += (self,)

    def peers(self):
        return [node for node in Node.everyone if node.context.domain_id == self.context.domain_id]

    def create_publisher(self, msg_type, topic, qos_profile):
        self.publishers += (Publisher(self, msg_type, topic, qos_profile),)
        return self.publishers[-1]

    def create_subscription(self, msg_type, topic, callback, qos_profile, *, raw=False):
        subscription = Subscription(self, msg_type, topic, qos_profile)
        if qos_profile.durability is DurabilityPolicy.TRANSIENT_LOCAL:
            for publisher in filter(subscription.matches, self.get_publishers_info_by_topic(topic)):
                subscription.messages.extend(publisher.messages)
        self.subscriptions += (subscription,)
        return subscription

    def destroy_subscription(self, subscription):
        self.subscriptions = tuple(other for other in self.subscriptions if other is not subscription)

    def get_topic_names_and_types(self):
        return list({one.topic: [one.topic_type] for node in self.peers() for one in node.publishers}.items())

    def get_publishers_info_by_topic(self, topic_name):
        if "-" in topic_name:
            raise InvalidTopicNameException(topic_name)
        return [one for node in self.peers() for one in node.publishers if one.topic == topic_name]

    def destroy_node(self):
        self.publishers = self.subscriptions = ()


def install(monkeypatch, kinds=KINDS):
    """As on a computer that has a ROS 2 with these message types, and no cyclonedds."""
    modules = dict.fromkeys(
        ("rclpy", "rclpy.context", "rclpy.exceptions", "rclpy.node", "rclpy.qos"), sys.modules[__name__]
    )
    for kind in kinds:
        package, _, name = kind.split("/")
        vars(modules.setdefault(f"{package}.msg", SimpleNamespace()))[name] = SimpleNamespace(kind=kind)
    cyclone, installed_ros = BACKENDS
    for name, module in (modules | {cyclone: None, installed_ros: None}).items():
        monkeypatch.setitem(sys.modules, name, module)
    del sys.modules[installed_ros]  # It is imported anew, and forgotten after the test.
    monkeypatch.setattr(Node, "everyone", ())
    monkeypatch.setattr(importlib.import_module(installed_ros), "_GRAPH_PERIOD_S", 0.02)

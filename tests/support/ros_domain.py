"""Plays the other nodes of a ROS 2 domain with safe-ogd's own DDS, for tests that have no rclpy."""

import time

from offboard.ros2 import wire
from offboard.ros2.node import Node, Publisher, Subscription
from offboard.ros2.settings import Ros2
from offboard.ros2.topics import Delivery

RELIABLE, BEST_EFFORT, LATCHED = Delivery(), Delivery(reliable=False), Delivery(latched=True)


class Neighbour:
    def __init__(self, **settings):
        self.node, self._publishers, self._subscriptions = Node(Ros2(**settings)), {}, {}

    def send(self, topic, message, delivery=RELIABLE):
        self.send_bytes(topic, message.__msgtype__, wire.encode(message), delivery)

    def send_bytes(self, topic, kind, data, delivery=RELIABLE):
        if (topic, kind, delivery) not in self._publishers:
            self._publishers[topic, kind, delivery] = Publisher(self.node, topic, kind, delivery)
        self._publishers[topic, kind, delivery].publish(data)

    def newest(self, topic, kind):
        if topic not in self._subscriptions:
            self._subscriptions[topic] = Subscription(self.node, topic, kind, RELIABLE)
        parcels = self._subscriptions[topic].take()
        return wire.decode(parcels[-1].data, kind) if parcels else None

    def close(self):
        self.node.close()


def eventually(look, act=lambda: None, timeout_s=30):
    """Repeats `act` until `look` gives something."""
    deadline_s = time.monotonic() + timeout_s
    while not (found := look()):
        assert time.monotonic() < deadline_s, "it did not happen in time"
        act()
        time.sleep(0.02)
    return found

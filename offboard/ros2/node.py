"""A member of a ROS 2 domain, with its publishers and subscriptions. Each is for one thread at a time."""

from offboard.ros2 import wire
from offboard.ros2.environment import domain_id
from offboard.ros2.middleware.choice import find_middleware
from offboard.ros2.middleware.interface import Parcel, Reader
from offboard.ros2.settings import Ros2
from offboard.ros2.topics import Delivery, Offer


class Node:
    def __init__(self, settings: Ros2) -> None:
        self.domain_id = domain_id(settings)
        self.participant = find_middleware()(self.domain_id)

    def offers(self) -> list[Offer]:
        """The publishers that have been found so far, and have not left."""
        return self.participant.offers()

    def why_nodes_are_hidden(self) -> tuple[str, str] | None:
        """Why it cannot find ROS nodes that were started in this environment, and the fix."""
        return self.participant.why_nodes_are_hidden()

    def wait(self, timeout_s: float) -> None:
        """Until a subscription that wakes has a message. Other threads run meanwhile."""
        self.participant.wait(timeout_s)

    def close(self) -> None:
        self.participant.close()


class Subscription:
    """It asks for the best delivery that all the topic's publishers offer, up to `wanted`."""

    def __init__(
        self,
        node: Node,
        topic: str,
        kind: str,
        wanted: Delivery,
        depth: int = 1,
        *,
        wakes: bool = False,
        insists: bool = False,
    ) -> None:
        """One that `insists` asks for `wanted`, and does not hear the publishers that offer less."""
        wire.prepare(kind)
        self.topic, self.kind = topic, kind
        self._node, self._wanted, self._depth = node, wanted, depth
        self._wakes, self._insists = wakes, insists
        self.delivery = self._best(node.offers())
        self._reader = self._open()

    def adapt(self, offers: list[Offer]) -> None:
        """Take its messages first: those that wait are lost if it has to subscribe anew."""
        if (best := self._best(offers)) != self.delivery:
            self._reader.close()
            self.delivery = best
            self._reader = self._open()

    def take(self) -> list[Parcel]:
        """Oldest first. It never waits."""
        return self._reader.take()

    def _best(self, offers: list[Offer]) -> Delivery:
        if self._insists:
            return self._wanted
        offered = [offer.delivery for offer in offers if (offer.topic, offer.kind) == (self.topic, self.kind)]
        return Delivery(
            self._wanted.reliable and all(delivery.reliable for delivery in offered),
            self._wanted.latched and all(delivery.latched for delivery in offered),
        )

    def _open(self) -> Reader:
        return self._node.participant.reader(
            self.topic, self.kind, self.delivery, depth=self._depth, wakes=self._wakes
        )


class Publisher:
    """It keeps only its newest message, and drops one rather than wait for a subscriber."""

    def __init__(self, node: Node, topic: str, kind: str, delivery: Delivery) -> None:
        wire.prepare(kind)
        self._writer = node.participant.writer(topic, kind, delivery)

    @property
    def has_subscribers(self) -> bool:
        return self._writer.has_subscribers

    def publish(self, data: bytes) -> bool:
        """Whether the middleware took it."""
        return self._writer.write(data)

"""What a node needs of a middleware."""

from dataclasses import dataclass
from typing import Protocol

from offboard.ros2.topics import Delivery, Offer


@dataclass(frozen=True, slots=True)
class Parcel:
    data: bytes
    sent_s: float
    """On its publisher's wall clock."""


class Reader(Protocol):
    def take(self) -> list[Parcel]:
        """Oldest first. It never waits."""

    def close(self) -> None: ...


class Writer(Protocol):
    """It keeps only its newest message."""

    @property
    def has_subscribers(self) -> bool: ...

    def write(self, data: bytes) -> bool:
        """Whether the middleware took it."""


class Participant(Protocol):
    """A member of one domain."""

    def offers(self) -> list[Offer]:
        """The publishers that have been found so far, and have not left."""

    def why_nodes_are_hidden(self) -> tuple[str, str] | None:
        """Why it cannot find ROS nodes that were started in this environment, and the fix."""

    def reader(self, topic: str, kind: str, delivery: Delivery, *, depth: int, wakes: bool) -> Reader: ...

    def writer(self, topic: str, kind: str, delivery: Delivery) -> Writer: ...

    def wait(self, timeout_s: float) -> None:
        """Until a reader that wakes has a message. Other threads run meanwhile."""

    def close(self) -> None:
        """With its readers and writers."""

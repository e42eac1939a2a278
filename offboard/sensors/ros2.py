"""Depth images, point clouds and laser scans from a ROS 2 topic."""

import threading
import time
from collections import deque
from collections.abc import Callable
from typing import Any

from mapping.frames import Frame
from offboard.findings import Finding
from offboard.ros2 import wire
from offboard.ros2.clocks import CLOCK_TOPIC, SimulatedClock, WallClock
from offboard.ros2.complaints import Complaints
from offboard.ros2.environment import receive_buffer_limit
from offboard.ros2.frames import BadStamp, FrameReader, info_topic_of
from offboard.ros2.images import is_distorted
from offboard.ros2.node import Node, Subscription
from offboard.ros2.settings import Ros2
from offboard.ros2.topics import FRAME_KINDS, Delivery, Offer, full_name, listing
from offboard.ros2.transforms import STATIC_TOPIC
from offboard.sensor_settings import Sensor
from offboard.sensors.millimetres import in_whole_millimetres
from offboard.sensors.ros2_mounting import LiveMounting
from offboard.sensors.stream import KEPT_FRAMES

PATIENCE_S = 4.0
"""A topic that has been of no use for this long will stay so. By then the others have been found too."""
_POLL_S = 0.05
_CLOCK_POLL_S = 0.01
_HINTS = {"CompressedImage": "set sensor.topic to the uncompressed depth image"}


class RosSensor:
    """Finds the topic's type, and decodes its messages on a thread of its own.

    Until the first frame it keeps its trouble for the checks to report. Later it says what it drops.
    """

    def __init__(
        self,
        sensor: Sensor,
        settings: Ros2,
        px4_time_of: Callable[[float], float],
        on_message: Callable[[str], None],
    ) -> None:
        for kind in (*FRAME_KINDS, wire.CAMERA_INFO):
            wire.prepare(kind)
        self._topic, self._info_topic = full_name(sensor.topic or ""), info_topic_of(sensor)
        self._namespace, self._complaints = settings.namespace, Complaints(on_message)
        self._simulated = SimulatedClock(px4_time_of)
        clock = self._simulated if settings.use_sim_time else WallClock(px4_time_of)
        self._node = Node(settings)
        self._mounting = LiveMounting(self._node, settings.base_frame_id, self._warn_of_late_tf)
        self._reader = FrameReader(
            sensor,
            clock,
            lambda: px4_time_of(time.monotonic()),
            transforms=self._mounting.transforms,
            base_frame_id=settings.base_frame_id,
        )
        self._first: Any = None
        """The first message that was of use."""
        self._messages: Subscription | None = None
        self._infos: Subscription | None = None
        self._ticks: Subscription | None = None
        if settings.use_sim_time:
            self._ticks = Subscription(self._node, CLOCK_TOPIC, wire.CLOCK, Delivery(reliable=False))
        self._info: Any = None
        self._offers: list[Offer] = []
        self._frames: deque[Frame] = deque(maxlen=KEPT_FRAMES)
        self._refused: tuple[float, str] | None = None
        """Since when no message has been of use, and why the last was not."""
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._serve, name="ros2-sensor", daemon=True)
        self._thread.start()

    def take(self) -> Frame | None:
        """The oldest frame not yet taken. It never waits."""
        return self._frames.popleft() if self._frames else None

    @property
    def is_hopeless(self) -> bool:
        refused = self._refused
        return refused is not None and time.monotonic() - refused[0] > PATIENCE_S

    def completed(self) -> tuple[Sensor, list[Finding]] | None:
        """With its mounting from TF. None until a frame has named its own frame, and TF has had its time."""
        return self._mounting.settled

    def why_silent(self) -> tuple[str, str]:
        """The cause, with the topics that are there, and its fix."""
        refused = self._refused
        others = [offer for offer in self._offers if not offer.topic.startswith(f"{self._namespace}/")]
        if refused is not None:
            cause, _, fix = refused[1].rpartition("; ")
            cause = f"{self._topic} cannot be used: {cause}"
        elif any(offer.topic == self._topic for offer in others):
            cause = f"{self._topic} has a publisher, but too few of its messages arrive"
            fix = "check its driver, and raise net.core.rmem_max if the messages are large"
        elif (hidden := self._node.why_nodes_are_hidden()) is not None:
            cause, fix = f"{self._topic} is not found, and {hidden[0]}", hidden[1]
        else:
            cause = f"nobody publishes {self._topic}"
            fix = "start its driver, or check sensor.topic, ROS_DOMAIN_ID and ROS_AUTOMATIC_DISCOVERY_RANGE"
        return f"{cause}. {listing(others, self._node.domain_id)}", fix

    def close(self) -> None:
        self._closing.set()
        self._thread.join()
        self._node.close()

    def _serve(self) -> None:
        while not self._closing.is_set():
            try:
                self._node.wait(_POLL_S if self._ticks is None else _CLOCK_POLL_S)
                self._take_companions()
                self._mounting.update(self._reader, self._first)
                for parcel in self._messages.take() if self._messages else ():
                    self._read(parcel.data)
                self._subscribe()
            except wire.BadMessage as error:
                self._refuse(str(error))
            except Exception as error:  # Whatever one message does, the next must still be read.
                self._refuse(f"reading it failed with {error!r}; please report this")
                self._closing.wait(_POLL_S)

    def _subscribe(self) -> None:
        self._offers = offers = self._node.offers()
        kinds = sorted({offer.kind for offer in offers if offer.topic == self._topic})
        if self._messages is None and kinds:
            kind = next((kind for kind in kinds if kind in FRAME_KINDS), None)
            if kind is None:
                fix = "set sensor.topic to a depth Image, Livox's CustomMsg, a PointCloud2 or a LaserScan"
                raise wire.BadMessage(f"it is a {kinds[0]}; {_HINTS.get(kinds[0].rpartition('/')[2], fix)}")
            self._messages = Subscription(self._node, self._topic, kind, Delivery(), KEPT_FRAMES, wakes=True)
            self._refused = None
            if kind == wire.IMAGE:
                latched = Delivery(latched=True)
                self._infos = Subscription(self._node, self._info_topic, wire.CAMERA_INFO, latched)
        for subscription in filter(None, (self._messages, self._infos)):
            subscription.adapt(offers)

    def _take_companions(self) -> None:
        for parcel in self._ticks.take() if self._ticks else ():
            self._simulated.tick(
                wire.seconds_of(wire.decode(parcel.data, wire.CLOCK).clock), time.monotonic()
            )
        for parcel in self._infos.take() if self._infos else ():
            self._info = wire.decode(parcel.data, wire.CAMERA_INFO)

    def _read(self, data: bytes) -> None:
        assert self._messages is not None
        try:
            message = wire.decode(data, self._messages.kind)
            frame = self._reader.read(message, self._info)
        except wire.BadMessage as error:
            text = str(error)
            has_clock = any(offer.topic == CLOCK_TOPIC for offer in self._offers)
            if isinstance(error, BadStamp) and has_clock and self._ticks is None:
                text = (
                    f"{text.rpartition('; ')[0]}; if they are on {CLOCK_TOPIC}, set ros2.use_sim_time = true"
                )
            self._refuse(text)
            return
        if self._first is None:
            self._first = message
            self._warn_of_risks(len(data), self._messages.delivery)
        self._frames.append(in_whole_millimetres(frame))
        self._refused = None

    def _warn_of_risks(self, size: int, delivery: Delivery) -> None:
        if self._info is not None and is_distorted(self._info) and "rect" not in self._topic:
            self._complaints.add(
                f"The lens of {self._topic} distorts, and its images are taken as rectified."
            )
        if not delivery.reliable and size > (limit := receive_buffer_limit()):
            self._complaints.add(
                f"{self._topic} is best effort, and its messages of {size:,} bytes overflow a receive buffer "
                f"of {limit:,.0f}, so many will be lost. Publish it reliably, or raise net.core.rmem_max."
            )

    def _warn_of_late_tf(self) -> None:
        self._complaints.add(
            f"{STATIC_TOPIC} now gives another mounting for {self._topic}, which came too late to be used. "
            "Start its publisher before safe-ogd."
        )

    def _refuse(self, text: str) -> None:
        self._refused = (time.monotonic() if self._refused is None else self._refused[0], text)
        if self._first is not None:
            self._complaints.add(f"Dropped a message on {self._topic}: {text}.")

"""Follows /tf_static for one live sensor, and settles its mounting once."""

import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from offboard.findings import Finding
from offboard.ros2 import wire
from offboard.ros2.frames import FrameReader
from offboard.ros2.node import Node, Subscription
from offboard.ros2.topics import Delivery
from offboard.ros2.transforms import STATIC_TOPIC, StaticTransforms
from offboard.sensor_settings import Sensor

TF_PATIENCE_S = 1.5
"""After the first frame, TF has this long to give the mounting."""
_KEPT_MESSAGES = 100
"""Each publisher has latched one, and all come at once."""


class LiveMounting:
    def __init__(self, node: Node, base_frame_id: str, on_change: Callable[[], None]) -> None:
        """`on_change` is called if TF contradicts the mounting after that has been settled."""
        self._base_frame_id = base_frame_id
        self._on_change = on_change
        self._statics = Subscription(
            node, STATIC_TOPIC, wire.TRANSFORMS, Delivery(latched=True), _KEPT_MESSAGES, insists=True
        )
        self.transforms = StaticTransforms()
        """TF until the mounting was settled. Frames are turned by it, so that they go on fitting that."""
        self.settled: tuple[Sensor, list[Finding]] | None = None
        self._newest = StaticTransforms()
        self._due_s: float | None = None

    def update(self, reader: FrameReader, message: Any) -> None:
        """`message` is one that `reader` has read, or None if it has read none yet."""
        has_news = self._take_transforms()
        if message is None:
            return
        if self._due_s is None:
            self._due_s = time.monotonic() + TF_PATIENCE_S
        if self.settled is None:
            is_joined = self.transforms.pose_of(message.header.frame_id, self._base_frame_id) is not None
            if is_joined or not self._base_frame_id or time.monotonic() > self._due_s:
                self.settled = reader.mounting(message)
        elif has_news:
            sensor, findings = reader.mounting(message, self._newest)
            if sensor != self.settled[0] or any(finding.level == "fail" for finding in findings):
                self._on_change()

    def _take_transforms(self) -> bool:
        """Whether any came."""
        parcels = self._statics.take()
        for parcel in parcels:
            with suppress(wire.BadMessage):  # Another node's bad message is no fault of this sensor.
                message = wire.decode(parcel.data, wire.TRANSFORMS)
                self._newest.add(message)
                if self.settled is None:
                    self.transforms.add(message)
        return bool(parcels)

"""Publishes a flight for RViz: each topic at its own pace, and only while somebody subscribes."""

import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from offboard.commands.desk import Snapshot
from offboard.ros2 import pictures, wire
from offboard.ros2.clocks import CLOCK_TOPIC
from offboard.ros2.node import Node, Publisher, Subscription
from offboard.ros2.settings import Ros2
from offboard.ros2.topics import Delivery

_Draw = Callable[[Any, Snapshot], Any]


class _Channel:
    def __init__(self, node: Node, topic: str, kind: str, rate_hz: float, draw: _Draw) -> None:
        self._publisher = Publisher(node, topic, kind, Delivery())
        self._period_s, self._draw, self._due_s = 1 / rate_hz, draw, -math.inf

    def show(self, header: Any, snapshot: Snapshot, now_s: float) -> None:
        if now_s >= self._due_s and self._publisher.has_subscribers:
            self._due_s = max(self._due_s + self._period_s, now_s + self._period_s / 2)
            self._publisher.publish(wire.encode(self._draw(header, snapshot)))


class Display:
    def __init__(self, node: Node, settings: Ros2) -> None:
        self._frame_id, self._body_frame_id, prefix = (
            settings.frame_id,
            settings.body_frame_id,
            settings.namespace,
        )
        self._channels = (
            _Channel(node, "/tf", wire.TRANSFORMS, 20, self._transform),
            _Channel(node, f"{prefix}/pose", wire.POSE, 20, _pose),
            _Channel(node, f"{prefix}/path", wire.PATH, 4, _path),
            _Channel(node, f"{prefix}/polytope", wire.MARKER, 4, _polytope),
            _Channel(node, f"{prefix}/map", wire.POINT_CLOUD, 2, _map),
        )
        self._ticks: Subscription | None = None
        if settings.use_sim_time:
            self._ticks = Subscription(node, CLOCK_TOPIC, wire.CLOCK, Delivery(reliable=False))
        self._shown: tuple[Snapshot | None, float] = (None, -math.inf)

    def show(self, snapshot: Snapshot | None) -> None:
        """TF takes no stamp twice, so nothing is published while the flight or the clock stands still."""
        stamp_s, (last, last_stamp_s) = self._stamp_s(), self._shown
        if snapshot is None or snapshot is last or stamp_s == last_stamp_s:
            return
        if np.isfinite(snapshot.step.position).all() and np.isfinite(snapshot.attitude).all():
            self._shown = snapshot, stamp_s
            header, now_s = wire.header(stamp_s, self._frame_id), time.monotonic()
            for channel in self._channels:
                channel.show(header, snapshot, now_s)

    def _stamp_s(self) -> float:
        if self._ticks is None:
            return time.time()
        ticks = self._ticks.take()
        return wire.seconds_of(wire.decode(ticks[-1].data, wire.CLOCK).clock) if ticks else self._shown[1]

    def _transform(self, header: Any, snapshot: Snapshot) -> Any:
        return pictures.transform(header, self._body_frame_id, snapshot.step.position, snapshot.attitude)


def _pose(header: Any, snapshot: Snapshot) -> Any:
    return pictures.pose(header, snapshot.step.position, snapshot.attitude)


def _path(header: Any, snapshot: Snapshot) -> Any:
    return pictures.path(header, snapshot.route)


def _polytope(header: Any, snapshot: Snapshot) -> Any:
    step = snapshot.step
    faces = None if step.corridor is None or step.unshielded else step.corridor.faces
    return pictures.solid(header, faces, step.position, step.certified)


def _map(header: Any, snapshot: Snapshot) -> Any:
    return pictures.cloud(header, snapshot.obstacles)

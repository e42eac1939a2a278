"""Passes the goals of a topic on to the desk, if they were sent during the flight."""

import time
from collections.abc import Callable
from typing import Any

from offboard.commands.desk import Desk, Snapshot
from offboard.commands.orders import GoTo
from offboard.errors import InputError
from offboard.messages import Phase
from offboard.ros2 import wire
from offboard.ros2.complaints import Complaints
from offboard.ros2.goals import order_of
from offboard.ros2.middleware.interface import Parcel
from offboard.ros2.node import Node, Subscription
from offboard.ros2.settings import Ros2
from offboard.ros2.topics import Delivery

_FLYING = (Phase.CRUISE, Phase.HOLD, Phase.GUARDED)
_ABOUT_TO_FLY = (Phase.TAKEOFF, Phase.BRAKE)


class GoalListener:
    def __init__(self, node: Node, settings: Ros2, desk: Desk, say: Callable[[str], None]) -> None:
        self._node, self._settings, self._desk = node, settings, desk
        self._complaints = Complaints(say)
        self._goals = Subscription(node, settings.goal_topic, wire.POSE, Delivery())
        self._waiting: Parcel | None = None
        self._last: tuple[Any, GoTo] | None = None
        self._on_ground_s = time.time()
        """The last moment on the wall clock at which the flight had not begun."""

    def listen(self) -> None:
        """A goal that comes during take-off or a brake waits for its end, when the height is settled."""
        for parcel in self._goals.take():
            self._waiting = parcel
        offers = [offer for offer in self._node.offers() if offer.topic == self._goals.topic]
        self._goals.adapt(offers)
        for kind in {offer.kind for offer in offers} - {wire.POSE}:
            self._complaints.add(f"{self._goals.topic} has a publisher of {kind}; goals must be {wire.POSE}.")
        snapshot = self._desk.snapshot
        phase = Phase.WAITING if snapshot is None else snapshot.step.phase
        if phase is Phase.WAITING:
            self._on_ground_s = time.time()
        if self._waiting is None or phase in _ABOUT_TO_FLY:
            return
        parcel, self._waiting = self._waiting, None
        if snapshot is None or phase not in _FLYING:
            self._refuse("the flight has not begun" if phase is Phase.WAITING else "the flight is ending")
        elif parcel.sent_s < self._on_ground_s and any(offer.delivery.latched for offer in offers):
            # A subscription that is not latched should never get it, but that is up to the publisher's DDS.
            self._refuse("it was latched before the flight began")
        else:
            self._submit(parcel, snapshot)

    def _submit(self, parcel: Parcel, snapshot: Snapshot) -> None:
        try:
            goal = wire.decode(parcel.data, wire.POSE)
            order = order_of(goal, self._settings, snapshot)
        except InputError as error:
            self._refuse(str(error))
            return
        # `ros2 topic pub` repeats its message each second, which must not begin the leg anew.
        if self._last is not None and snapshot.goal is not None:
            last_pose, last_order = self._last
            if goal.pose == last_pose and tuple(snapshot.goal) == last_order.goal:
                return
        self._last = goal.pose, order
        self._desk.submit(order)

    def _refuse(self, reason: str) -> None:
        self._complaints.add(f"Refused a goal on {self._goals.topic}: {reason}.")

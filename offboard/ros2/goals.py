"""Turns a PoseStamped into an order."""

import math
from typing import Any

from offboard.commands.desk import Snapshot
from offboard.commands.orders import GoTo, vector_of
from offboard.ros2.settings import Ros2
from offboard.ros2.wire import BadMessage

_LEAST_LEVEL_SHARE = 0.5
"""An arrow that points more than 60° up or down gives no heading."""


def order_of(goal: Any, settings: Ros2, snapshot: Snapshot) -> GoTo:
    """Raises InputError."""
    frame_id, position = goal.header.frame_id, goal.pose.position
    if frame_id.removeprefix("/") != settings.frame_id:
        raise BadMessage(
            f"its frame_id is {frame_id!r}; give it in {settings.frame_id!r}, as RViz does if that is its "
            "fixed frame, or set ros2.frame_id"
        )
    x, y, z = vector_of((position.x, position.y, position.z), "its position", "metres")
    if z == 0:
        z = float(snapshot.step.reference[2]) if settings.goal_height_m is None else settings.goal_height_m
    return GoTo((x, y, z), _heading_rad(goal.pose.orientation))


def _heading_rad(orientation: Any) -> float | None:
    """A message whose orientation was left out, like a click with no drag, has no rotation."""
    parts = orientation.w, orientation.x, orientation.y, orientation.z
    if not math.isfinite(length := math.hypot(*parts)):
        raise BadMessage("its orientation is not finite; give a unit quaternion")
    if not any(parts[1:]):
        return None
    w, x, y, z = (part / length for part in parts)
    east, north = 1 - 2 * (y * y + z * z), 2 * (x * y + w * z)
    return math.atan2(north, east) if math.hypot(east, north) >= _LEAST_LEVEL_SHARE else None

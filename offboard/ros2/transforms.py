"""The fixed frames of /tf_static, from a live domain or from a bag."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from constraints.kernel import Array
from offboard.rotations import rotation_matrix

STATIC_TOPIC = "/tf_static"
_UNIT_TOLERANCE = 0.005
"""A quaternion whose length is further from 1 is no rotation."""


@dataclass(frozen=True, slots=True)
class Pose:
    """Of a frame, in another."""

    position_m: Array = field(default_factory=lambda: np.zeros(3))
    rotation: Array = field(default_factory=lambda: np.eye(3))

    def times(self, inner: "Pose") -> "Pose":
        """Of a frame that has the pose `inner` in this one."""
        return Pose(self.position_m + self.rotation @ inner.position_m, self.rotation @ inner.rotation)

    def inverse(self) -> "Pose":
        return Pose(-self.rotation.T @ self.position_m, self.rotation.T)


class StaticTransforms:
    def __init__(self) -> None:
        self._parents: dict[str, tuple[str, Pose]] = {}

    def add(self, message: Any) -> None:
        """A TFMessage. As in tf2, a frame's newest parent counts, and a senseless transform is ignored."""
        for stamped in message.transforms:
            parent, child = _plain(stamped.header.frame_id), _plain(stamped.child_frame_id)
            shift, turn = stamped.transform.translation, stamped.transform.rotation
            position_m = np.array([shift.x, shift.y, shift.z], float)
            quaternion = np.array([turn.w, turn.x, turn.y, turn.z], float)
            is_unit = abs(math.hypot(*quaternion) - 1) < _UNIT_TOLERANCE
            if parent and child and parent != child and is_unit and np.isfinite(position_m).all():
                self._parents[child] = parent, Pose(position_m, rotation_matrix(quaternion))

    def pose_of(self, frame_id: str, within: str) -> Pose | None:
        """None if no chain joins the two frames."""
        if not (frame_id and within):
            return None
        others = self._in_ancestors(_plain(within))
        for ancestor, pose in self._in_ancestors(_plain(frame_id)).items():
            if ancestor in others:
                return others[ancestor].inverse().times(pose)
        return None

    def _in_ancestors(self, frame_id: str) -> dict[str, Pose]:
        """The frame's pose in itself, in its parent, and so on. A loop ends where it closes."""
        poses, pose = {}, Pose()
        while frame_id not in poses:
            poses[frame_id] = pose
            if frame_id in self._parents:
                frame_id, in_parent = self._parents[frame_id]
                pose = in_parent.times(pose)
        return poses


def _plain(frame_id: str) -> str:
    return frame_id.removeprefix("/")

"""Keeps each browser's camera on the vehicle, at the angle and distance that its user has chosen."""

import math
import time
from dataclasses import dataclass

import numpy as np
import viser

from constraints.kernel import Array

_FIRST_OFFSET_M = np.array([-2.5, -6.5, 9.0])
_FIELD_OF_VIEW_DEG = 55.0
_SLACK_M = 0.1
"""The sway of a hover does not move the camera."""
_USERS_TURN_S = 0.6
"""The camera is left alone for this long after its user has turned or zoomed it."""


@dataclass(slots=True)
class _Pose:
    offset: Array
    """From the point that the camera looks at."""
    changed_s: float = -math.inf


class Cameras:
    def __init__(self, server: viser.ViserServer) -> None:
        self._server = server
        self._poses: dict[int, _Pose] = {}
        # viser applies an initial pose late, over whatever has been set since. So its own is left as it is.
        self._untouched_offset = server.initial_camera.position - server.initial_camera.look_at
        server.initial_camera.fov = math.radians(_FIELD_OF_VIEW_DEG)

    def aim(self, vehicle: Array, follow: bool) -> None:
        """A camera that is new, or has been reset, is taken to the vehicle whether or not they follow it."""
        clients, now_s = self._server.get_clients(), time.monotonic()
        self._poses = {number: self._poses.get(number, _Pose(_FIRST_OFFSET_M)) for number in clients}
        for number, client in clients.items():
            pose, target = self._poses[number], client.camera.look_at
            offset = client.camera.position - target
            if np.allclose(offset, self._untouched_offset, atol=0.01):
                pose.offset = _FIRST_OFFSET_M
                _move(client, vehicle, pose.offset)
            elif not np.allclose(offset, pose.offset, atol=0.01):
                pose.offset, pose.changed_s = offset, now_s
            elif follow and now_s - pose.changed_s > _USERS_TURN_S and math.dist(vehicle, target) > _SLACK_M:
                _move(client, vehicle, offset)


def _move(client: viser.ClientHandle, target: Array, offset: Array) -> None:
    with client.atomic():
        client.camera.position, client.camera.look_at = target + offset, target

"""Keeps each browser's camera on the vehicle, at the angle and distance that its user has chosen."""

import math
import time

import numpy as np
import viser

from constraints.kernel import Array

_FIRST_OFFSET_M = np.array([-2.5, -6.5, 9.0])
_FIELD_OF_VIEW_DEG = 55.0
_SLACK_M = 0.1
"""The sway of a hover does not move the camera."""
_USERS_TURN_S = 0.6
"""The camera is left alone for this long after its user has turned or zoomed it."""
_LONGEST_ECHO_S = 5.0
_SAME_M = 0.01


class Cameras:
    def __init__(self, server: viser.ViserServer) -> None:
        self._server = server
        self._cameras: dict[int, _Camera] = {}
        # viser applies an initial pose late, over whatever has been set since. So its own is left as it is.
        self._reset_offset = server.initial_camera.position - server.initial_camera.look_at
        server.initial_camera.fov = math.radians(_FIELD_OF_VIEW_DEG)

    def aim(self, vehicle: Array, follow: bool) -> None:
        """A camera that is new, or has been reset, is taken to the vehicle whether or not they follow it."""
        known, self._cameras = self._cameras, {}
        for number, client in self._server.get_clients().items():
            camera = self._cameras[number] = known.get(number) or _Camera(client)
            if number not in known or math.dist(camera.offset, self._reset_offset) < _SAME_M:
                camera.move(vehicle, _FIRST_OFFSET_M)
            elif follow:
                camera.follow(vehicle)


class _Camera:
    """A slow browser reports old poses, and a move that built on one would undo what has happened since."""

    def __init__(self, client: viser.ClientHandle) -> None:
        self._client = client
        self._target = self._known_offset = np.zeros(3)
        self._stamp = self._echo_due_s = self._users_until_s = -math.inf

    @property
    def offset(self) -> Array:
        """From the point that it looks at."""
        return self._client.camera.position - self._client.camera.look_at

    def move(self, target: Array, offset: Array) -> None:
        camera = self._client.camera
        with self._client.atomic():
            camera.position, camera.look_at = target + offset, target
            self._stamp = camera.update_timestamp
        self._target, self._known_offset = target, offset
        self._echo_due_s = time.monotonic() + _LONGEST_ECHO_S

    def follow(self, vehicle: Array) -> None:
        camera, offset, now_s = self._client.camera, self.offset, time.monotonic()
        if camera.update_timestamp != self._stamp and math.dist(camera.look_at, self._target) < _SAME_M:
            self._echo_due_s = -math.inf
        if now_s < self._echo_due_s:
            return
        if math.dist(offset, self._known_offset) > _SAME_M:
            self._known_offset, self._users_until_s = offset, now_s + _USERS_TURN_S
        elif now_s > self._users_until_s and math.dist(vehicle, camera.look_at) > _SLACK_M:
            self.move(vehicle, offset)

"""Keeps each browser's camera on the vehicle, at the angle and distance that its user has chosen."""

import math
import time
from dataclasses import dataclass

import numpy as np
import viser

from constraints.kernel import Array

_FIRST_OFFSET_M = np.array([-3.0, -8.0, 7.0])
_FIELD_OF_VIEW_DEG = 55.0
_SLACK_M = 0.1
"""The sway of a hover does not move the camera."""
_USERS_TURN_S = 0.6
"""The camera is left alone for this long after its user has turned or zoomed it."""


@dataclass(slots=True)
class _Aim:
    target: Array
    offset: Array
    touched_s: float = -math.inf


class Cameras:
    def __init__(self, server: viser.ViserServer) -> None:
        self._server = server
        self._aims: dict[int, _Aim] = {}
        server.initial_camera.position, server.initial_camera.look_at = _FIRST_OFFSET_M, np.zeros(3)
        server.initial_camera.fov = math.radians(_FIELD_OF_VIEW_DEG)

    def aim(self, vehicle: Array, follow: bool) -> None:
        """A browser that has just come is shown the vehicle, whether or not the cameras follow it."""
        clients, now_s = self._server.get_clients(), time.monotonic()
        self._aims = {number: aim for number, aim in self._aims.items() if number in clients}
        for number, client in clients.items():
            offset, aim = client.camera.position - client.camera.look_at, self._aims.get(number)
            if aim is None:
                self._aims[number] = _Aim(vehicle, _FIRST_OFFSET_M)
                _move(client, vehicle, _FIRST_OFFSET_M)
            elif not np.allclose(offset, aim.offset, atol=0.01):
                aim.offset, aim.touched_s = offset, now_s
            elif (
                follow and now_s - aim.touched_s > _USERS_TURN_S and math.dist(vehicle, aim.target) > _SLACK_M
            ):
                aim.target = vehicle
                _move(client, vehicle, offset)


def _move(client: viser.ClientHandle, target: Array, offset: Array) -> None:
    with client.atomic():
        client.camera.position, client.camera.look_at = target + offset, target

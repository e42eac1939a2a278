"""The corridor in force: when a newer one may replace it, and whether the vehicle keeps to it."""

import math

import numpy as np

from constraints.kernel import Array, kernel
from constraints.lifted_barrier import Motion
from constraints.stopping import Stopping, braking_room_m
from mapping.corridor import Corridor
from offboard.causes import Cause

_PATIENCE_S = 0.35
_ROUNDING_M = 0.005


class Commitment:
    def __init__(self, corridor: Corridor, stopping: Stopping) -> None:
        self._stopping = stopping
        self._backing_out = False
        self.take(corridor)

    def take(self, corridor: Corridor) -> None:
        """With no check, for space that is declared clear."""
        self.corridor, self._refused_s = corridor, math.inf
        self._allowance = corridor.margin.gust_allowance(corridor.faces.normals)
        self._expires_s = corridor.expires_s

    def offer(self, corridor: Corridor, motion: Motion, now_s: float) -> Cause:
        """Takes it if a stop fits inside it. Otherwise it says why not.

        The present corridor is safe only as long as the map that it came from is right. So one in which no
        stop fits is taken too, if the vehicle is far outside it or no better one comes. The barrier then
        brakes and backs out, and those steps are not certified.
        """
        path = self._stopping.path(motion).T
        slack_m, present_m = (
            float((faces.offsets[:, None] - faces.normals @ path).min())
            for faces in (corridor.faces, self.corridor.faces)
        )
        misfit = Cause.NONE
        if slack_m < min(present_m, 0.0) - _ROUNDING_M:
            misfit |= Cause.OUTSIDE_CORRIDOR
        no_allowance = np.zeros(len(corridor.faces.offsets))
        if self._slacks(corridor, no_allowance, motion.position, np.concatenate(motion))[2] < 0:
            misfit |= Cause.NO_ROOM_TO_STOP
        if misfit:
            self._refused_s = min(self._refused_s, now_s)
            if slack_m > -corridor.margin.gust_m and now_s - self._refused_s < _PATIENCE_S:
                return misfit
        self._backing_out |= Cause.OUTSIDE_CORRIDOR in misfit
        self.take(corridor)
        return Cause.NONE

    def assess(self, position: Array, predicted: Array, now_s: float) -> tuple[float, Cause]:
        """The least barrier value, and the conditions on the corridor that fail."""
        barrier_m, room_m, spare_m = self._slacks(self.corridor, self._allowance, position, predicted)
        self._backing_out &= barrier_m < 0
        causes = Cause.NONE
        if not room_m >= 0:
            causes |= Cause.OUTSIDE_CORRIDOR
        if spare_m < 0:
            causes |= Cause.NO_ROOM_TO_STOP
        if self._backing_out:
            causes |= Cause.BACKING_OUT
        if now_s > self._expires_s:
            causes |= Cause.CORRIDOR_EXPIRED
        if self.corridor.assumed:
            causes |= Cause.UNSEEN_SPACE
        return barrier_m, causes

    def _slacks(
        self, corridor: Corridor, allowance: Array, position: Array, predicted: Array
    ) -> tuple[float, float, float]:
        faces, stopping = corridor.faces, self._stopping
        terms = stopping.lookahead_s, stopping.braking_m_s2, stopping.swing_s
        return _least_slack(faces.normals, faces.offsets, allowance, position, predicted, terms)


@kernel
def _least_slack(
    normals: Array,
    offsets: Array,
    allowance: Array,
    position: Array,
    predicted: Array,
    stopping: tuple[float, float, float],
) -> tuple[float, float, float]:
    """Over all faces: the barrier, the position's room, and what braking leaves. The last two may use the
    gust allowance."""
    lookahead_s, braking_m_s2, swing_s = stopping
    barrier, room, spare = np.inf, np.inf, np.inf
    for face in range(len(offsets)):
        here = p = v = a = 0.0
        for axis in range(3):
            here += normals[face, axis] * position[axis]
            p += normals[face, axis] * predicted[axis]
            v += normals[face, axis] * predicted[3 + axis]
            a += normals[face, axis] * predicted[6 + axis]
        h = offsets[face] - (p + 2 * lookahead_s * v + lookahead_s**2 * a)
        barrier = min(barrier, h)
        room = min(room, offsets[face] + allowance[face] - here)
        spare = min(spare, offsets[face] + allowance[face] - p - braking_room_m(v, a, braking_m_s2, swing_s))
    return barrier, room, spare

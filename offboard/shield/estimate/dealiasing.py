"""The specific force without aliasing.

PX4 streams the newest accelerometer sample and drops those in between, so rotor vibration folds down into
what looks like a gust. Its velocity integrates every sample. The change of velocity between two states is
therefore the mean force over that whole time.
"""

import math

import numpy as np

from constraints.kernel import Array, kernel
from offboard.messages import State
from offboard.rotations import rotation_matrix
from offboard.settings import GRAVITY

_LONGEST_SPAN_S = 0.25
_VIBRATION_MEMORY_S = 1.0
_LARGEST_COUNTED_M_S2 = 10.0


class Dealiaser:
    def __init__(self) -> None:
        self._last: State | None = None
        self._force = np.array([0.0, 0.0, GRAVITY])
        self.vibration_m_s2 = 0.0
        """How far the accelerometer strays from that mean. Real forces show in both, and do not count."""

    def resume(self, state: State, vibration_m_s2: float) -> None:
        self._last, self._force, self.vibration_m_s2 = state, state.specific_force, vibration_m_s2

    def specific_force(self, state: State) -> Array:
        """Call it once for each measured state, in order."""
        last, self._last = self._last, state
        if last is None or state.time_s - last.time_s > _LONGEST_SPAN_S:
            self._force = state.specific_force
        elif state.reset_counter == last.reset_counter:
            dt_s = state.time_s - last.time_s
            self._force = _mean_force(last.velocity, last.attitude, state.velocity, state.attitude, dt_s)
            apart = min(math.dist(self._force.tolist(), state.specific_force.tolist()), _LARGEST_COUNTED_M_S2)
            self.vibration_m_s2 += (apart - self.vibration_m_s2) * dt_s / _VIBRATION_MEMORY_S
        return self._force


@kernel
def _mean_force(
    velocity: Array, attitude: Array, next_velocity: Array, next_attitude: Array, dt_s: float
) -> Array:
    first, second = rotation_matrix(attitude), rotation_matrix(next_attitude)
    force = np.zeros(3)
    for axis in range(3):
        felt = (next_velocity[axis] - velocity[axis]) / dt_s + GRAVITY * (axis == 2)
        for body_axis in range(3):
            force[body_axis] += 0.5 * (first[axis, body_axis] + second[axis, body_axis]) * felt
    return force

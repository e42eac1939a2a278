"""Hands a vehicle at rest to PX4's position loop, without letting it give way to the wind.

That loop starts cold after attitude control, in two ways. Its integrator is empty, so the vehicle would drift
downwind by metres until it has filled. Here the setpoint goes upwind by those metres instead, and comes back
as the integrator fills. And its limit on tilt is still that of the ground, and rises only while it runs. So a
vehicle that begins to slip is taken back under the barrier, and the next try finds a higher limit.
"""

import math

import numpy as np

from constraints.kernel import Array
from offboard.messages import PositionSetpoint, State
from offboard.rotations import rotation_matrix
from offboard.settings import GRAVITY, PositionLoop
from offboard.shield.shield import Tick

_AT_REST_M_S = 0.15
_RESTING_S = 1.0
_LONGEST_WAIT_S = 6.0
"""A try begins after the first at rest, and after the second in any case."""
_SLIPPING_M_S = 0.25
_TRIES = 8
"""Each raises the limit on tilt by about 6°. The last one is never taken back."""
_OBSERVING_S = 0.4
"""The integrator is not streamed. It is what the tilt shows beyond the loop's other terms, over this time."""
_LEARNED_M_S2 = 0.35
"""PX4 gives way by 0.2 m to what is left of the wind then. Its anti-windup can keep it from learning all."""
_SHORTEST_S = 4.0
_LONGEST_S = 25.0
"""The vertical integrator needs the first. A wind that keeps changing is never learned."""


class GentleHandOver:
    def __init__(self, gains: PositionLoop) -> None:
        self._gains, self._tries = gains, 0
        self._place: Array | None = None
        self._moved_s = self._age_s = 0.0
        self._integral = np.zeros(2)
        """What PX4's holds, sideways, in m/s²."""
        self.is_ready = self.has_learned = False
        """It is ready once PX4 has learned the wind, or has had all the time that it gets for that."""

    @property
    def is_trying(self) -> bool:
        """PX4's position loop flies. Otherwise the shield does."""
        return self._place is not None

    def watch(self, tick: Tick) -> None:
        velocity = tick.state.velocity.tolist()
        self._age_s += tick.dt_s
        if self.is_trying:
            if math.hypot(*velocity[:2]) > _SLIPPING_M_S and self._tries < _TRIES:
                self._begin(None)
        elif self._age_s > min(self._moved_s + _RESTING_S, _LONGEST_WAIT_S):
            self._tries += 1
            self._begin(tick.state.position)
        elif math.hypot(*velocity) > _AT_REST_M_S:
            self._moved_s = self._age_s

    def setpoint(self, tick: Tick, gust: Array, yaw_rad: float) -> PositionSetpoint:
        assert self._place is not None
        gains, unlearned = self._gains, -gust[:2] - self._integral
        target = self._place + np.append(unlearned / (gains.position_gain * gains.velocity_gain), 0.0)
        self._integral += (
            (self._shown_integral(tick.state, target) - self._integral) * tick.dt_s / _OBSERVING_S
        )
        self.has_learned = self._age_s > _SHORTEST_S and math.hypot(*unlearned.tolist()) < _LEARNED_M_S2
        self.is_ready = self.has_learned or self._age_s > _LONGEST_S
        return PositionSetpoint(target, np.zeros(3), np.zeros(3), math.remainder(yaw_rad, math.tau))

    def _begin(self, place: Array | None) -> None:
        """A try at that place, or with None the wait before one."""
        self._place, self._moved_s, self._age_s, self._integral = place, 0.0, 0.0, np.zeros(2)

    def _shown_integral(self, state: State, target: Array) -> Array:
        speed_error = self._gains.position_gain * (target - state.position) - state.velocity
        up = rotation_matrix(state.attitude)[:, 2]
        integral: Array = GRAVITY * up[:2] / up[2] - self._gains.velocity_gain * speed_error[:2]
        return integral

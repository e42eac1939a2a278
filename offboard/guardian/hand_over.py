"""Hands a vehicle at rest to PX4's position loop, without letting it give way to the wind.

That loop's integrator is empty after attitude control, so the vehicle would drift downwind by metres until it
has filled. Here the setpoint goes upwind by those metres instead, and comes back as the integrator fills.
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
"""It begins after the first at rest, and after the second in any case."""
_OBSERVING_S = 0.4
"""The integrator is not streamed. It is what the tilt shows beyond the loop's other terms, over this time."""
_LEARNED_M_S2 = 0.2
"""PX4 gives way by about 0.1 m to what is left of the wind then."""
_SHORTEST_S = 4.0
_LONGEST_S = 25.0
"""The vertical integrator needs the first. A wind that keeps changing is never learned."""


class GentleHandOver:
    def __init__(self, gains: PositionLoop) -> None:
        self._gains = gains
        self._place: Array | None = None
        self._moved_s = self._age_s = 0.0
        self._integral = np.zeros(2)
        """What PX4's holds, sideways, in m/s²."""
        self.is_ready = False
        """PX4 would now keep the vehicle in place by itself."""

    @property
    def has_begun(self) -> bool:
        return self._place is not None

    def watch_rest(self, state: State, waited_s: float) -> None:
        if math.hypot(*state.velocity.tolist()) > _AT_REST_M_S:
            self._moved_s = waited_s
        if waited_s > min(self._moved_s + _RESTING_S, _LONGEST_WAIT_S):
            self._place = state.position

    def setpoint(self, tick: Tick, gust: Array, yaw_rad: float) -> PositionSetpoint:
        assert self._place is not None
        gains, state, unlearned = self._gains, tick.state, -gust[:2] - self._integral
        target = self._place + np.append(unlearned / (gains.position_gain * gains.velocity_gain), 0.0)
        self._age_s += tick.dt_s
        speed_error = gains.position_gain * (target - state.position) - state.velocity
        up = rotation_matrix(state.attitude)[:, 2]
        integral = GRAVITY * up[:2] / up[2] - gains.velocity_gain * speed_error[:2]
        self._integral += (integral - self._integral) * tick.dt_s / _OBSERVING_S
        has_learned = self._age_s > _SHORTEST_S and math.hypot(*unlearned.tolist()) < _LEARNED_M_S2
        self.is_ready = has_learned or self._age_s > _LONGEST_S
        return PositionSetpoint(target, np.zeros(3), np.zeros(3), math.remainder(yaw_rad, math.tau))

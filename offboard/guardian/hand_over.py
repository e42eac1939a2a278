"""Hands a vehicle at rest to PX4's position loop, without letting it give way to the wind.

That loop starts cold after attitude control, in two ways. Its integrator is empty, so the vehicle would drift
downwind by metres until it has filled. Here the setpoint goes upwind by those metres instead, and comes back
as the integrator fills. And its limit on tilt is still that of the ground, and rises only while it runs. So a
vehicle that begins to slip is taken back under the barrier, and the next try finds a higher limit.

A warm loop still gives way to each change of wind, and wanders with a noisy estimate. Where there is no room
for that, the vehicle stays under the barrier for as long as it can.
"""

import math
from collections import deque

import numpy as np

from constraints.kernel import Array
from mapping.corridor import Corridor
from offboard.messages import PositionSetpoint, State
from offboard.rotations import rotation_matrix
from offboard.settings import GRAVITY, PositionLoop
from offboard.shield.shield import Tick

_AT_REST_M_S = 0.15
_RESTING_S = 1.0
_LONGEST_WAIT_S = 6.0
"""A try begins after the first at rest, and after the second in any case."""
_SLIPPING_M_S = 0.25
_WARMING_TRIES = 8
"""Each raises the limit on tilt by about 6°, so even an urgent hand-over makes this many."""
_OBSERVING_S = 0.4
"""The integrator is not streamed. It is what the tilt shows beyond the loop's other terms, over this time."""
_LEARNED_M_S2 = 0.35
"""PX4 gives way by 0.2 m to what is left of the wind then. Its anti-windup can keep it from learning all."""
_SHORTEST_S = 4.0
_LONGEST_S = 25.0
"""The vertical integrator needs the first. A loop that has not learned the wind by the second never will."""
_SAMPLE_S = 0.25
_LEAST_SAMPLES = 40
_MOST_SAMPLES = 120
"""The wind is judged by its means over that time, during the last 10 to 30 s."""


class GentleHandOver:
    def __init__(self, gains: PositionLoop, patience_s: float | None) -> None:
        self._gains, self._tries = gains, 0
        self._stiffness_per_s2 = gains.position_gain * gains.velocity_gain
        self._patience_s = patience_s or math.inf
        self._place: Array | None = None
        self._moved_s = self._age_s = 0.0
        self._integral = np.zeros(2)
        """What PX4's holds, sideways, in m/s²."""
        self._gusts: deque[Array] = deque(maxlen=_MOST_SAMPLES)
        self._impulse, self._summed_s = np.zeros(2), 0.0
        self._has_room, self._has_learned, self._has_warned = True, False, False

    @property
    def is_trying(self) -> bool:
        """PX4's position loop flies. Otherwise the shield does."""
        return self._place is not None

    def stop_waiting(self) -> None:
        """It hands over even in a wind in which PX4 would not stay in the corridor."""
        self._patience_s = 0.0

    def watch(self, tick: Tick, gust: Array, corridor: Corridor, barrier_m: float) -> str | None:
        """Begins and ends the tries. It returns what the user should be told, if anything."""
        self._age_s += tick.dt_s
        self._patience_s -= tick.dt_s
        self._feel(tick, gust, corridor)
        is_slipping = self.is_trying and _is_slipping(tick.state)
        is_cold = self._tries < _WARMING_TRIES
        is_leaving = is_slipping and not is_cold and barrier_m < 0
        may_try = self._patience_s <= 0 or (self._has_room and not is_leaving)
        if self.is_trying:
            if not may_try or (is_slipping and is_cold):
                self._begin(None)
        elif may_try and self._age_s > min(self._moved_s + _RESTING_S, _LONGEST_WAIT_S):
            self._tries += 1
            self._begin(tick.state.position)
        elif math.hypot(*tick.state.velocity.tolist()) > _AT_REST_M_S:
            self._moved_s = self._age_s
        if may_try or self._has_warned:
            return None
        self._has_warned = True
        return "PX4 would give way too far here, so the guardian hovers; take over by radio"

    def setpoint(self, tick: Tick, gust: Array, yaw_rad: float) -> PositionSetpoint:
        assert self._place is not None
        unlearned = -gust[:2] - self._integral
        target = self._place + np.append(unlearned / self._stiffness_per_s2, 0.0)
        self._integral += (
            (self._shown_integral(tick.state, target) - self._integral) * tick.dt_s / _OBSERVING_S
        )
        self._has_learned = self._age_s > _SHORTEST_S and math.hypot(*unlearned.tolist()) < _LEARNED_M_S2
        return PositionSetpoint(target, np.zeros(3), np.zeros(3), math.remainder(yaw_rad, math.tau))

    def reason_to_let_go(self, state: State) -> str | None:
        """During a try."""
        if self._patience_s <= 0 and self._tries >= _WARMING_TRIES and _is_slipping(state):
            return "PX4 gives way to these gusts, but the guardian cannot wait any longer"
        if self._has_learned and len(self._gusts) >= _LEAST_SAMPLES:
            return "PX4's position loop has learned the wind"
        if self._age_s > _LONGEST_S:
            return "PX4's position loop cannot learn the wind"
        return None

    def _feel(self, tick: Tick, gust: Array, corridor: Corridor) -> None:
        """Whether the corridor has room for PX4 to give way to the changes of wind that have been felt."""
        self._impulse += gust[:2] * tick.dt_s
        self._summed_s += tick.dt_s
        if self._summed_s < _SAMPLE_S:
            return
        self._gusts.append(self._impulse / self._summed_s)
        self._impulse, self._summed_s = np.zeros(2), 0.0
        faces = corridor.faces
        give_m = np.ptp(np.array(self._gusts) @ faces.normals[:, :2].T, axis=0) / self._stiffness_per_s2
        room_m = faces.slack(tick.state.position) + corridor.margin.gust_allowance(faces.normals)
        self._has_room = bool((give_m <= room_m).all())

    def _begin(self, place: Array | None) -> None:
        """A try at that place, or with None the wait before one."""
        self._place, self._moved_s, self._age_s, self._integral = place, 0.0, 0.0, np.zeros(2)

    def _shown_integral(self, state: State, target: Array) -> Array:
        speed_error = self._gains.position_gain * (target - state.position) - state.velocity
        up = rotation_matrix(state.attitude)[:, 2]
        integral: Array = GRAVITY * up[:2] / up[2] - self._gains.velocity_gain * speed_error[:2]
        return integral


def _is_slipping(state: State) -> bool:
    return math.hypot(*state.velocity[:2].tolist()) > _SLIPPING_M_S

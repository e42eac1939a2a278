"""The reference trajectory: a lead point that follows the route, and a smooth motion that trails it.

The reference is the lead point passed through the barrier's own lags. The lead point is therefore
the reference's lifted point: while it stays in the polytope, so does the whole reference, and when it
stops, the reference stops behind it. A new route only steers the lead point, so nothing jumps.
"""

import math

import numpy as np

from constraints.kernel import Array, kernel
from constraints.lifted_barrier import Motion
from constraints.polytope import Polytope
from constraints.projection import project
from mapping.route import nearest_index
from mapping.steering import APPROACH_PER_S, Pace, steer

_YAW_RATE_RAD_S = 1.6
_YAW_ACCELERATION_RAD_S2 = 1.8
"""A multicopter yaws weakly. Asked for more, PX4's mixer gives up thrust for it, which acts like a gust."""
_YAW_GAIN_PER_S = 3
_SEARCHED_POINTS = 8
"""How far along the route it looks for its own place."""
_CALM = np.zeros(3)
_LONGEST_SUBSTEP_S = 0.0025

# One array holds all the vectors, so that the kernels are cheap to call. These are its rows.
_LEAD, _LEAD_VELOCITY, _AHEAD, _VELOCITY, _ACCELERATION, _JERK, _PRESENT = range(7)


class Reference:
    def __init__(self, motion: Motion, yaw_rad: float, delay_s: float, lookahead_s: float) -> None:
        """`motion` is the vehicle's, predicted `delay_s` ahead."""
        p, v, a = motion
        self._delay_s, self.lookahead_s = delay_s, lookahead_s
        lead = p + 2 * lookahead_s * v + lookahead_s**2 * a
        self._rows = np.array([lead, v, p, v, a, np.zeros(3), p - delay_s * v])
        self.lead, self.lead_velocity = self._rows[_LEAD], self._rows[_LEAD_VELOCITY]
        self.predicted = Motion(self._rows[_AHEAD], self._rows[_VELOCITY], self._rows[_ACCELERATION])
        """The reference `delay_s` ahead. These arrays change in place."""
        self.jerk, self.position = self._rows[_JERK], self._rows[_PRESENT]
        self.yaw_rad, self.yaw_rate = yaw_rad, 0.0
        self._route, self._index = lead[None].copy(), 0
        self._acceleration = math.inf

    def present(self) -> Motion:
        """The reference now, for controllers that do not predict."""
        velocity = (self.predicted.position - self.position) / self._delay_s
        return Motion(self.position.copy(), velocity, (self.predicted.velocity - velocity) / self._delay_s)

    def follow(self, route: Array) -> None:
        self._route, self._index = route, 0

    def stop(self) -> None:
        """Brake along the present heading."""
        braking_s = math.hypot(*self.lead_velocity.tolist()) / (2 * self._acceleration)
        self.follow((self.lead + max(1 / APPROACH_PER_S, braking_s) * self.lead_velocity)[None])

    def advance(
        self, dt_s: float, free_space: Polytope, standoff_m: float, pace: Pace, gust: Array = _CALM
    ) -> None:
        self._index = nearest_index(self._route, self.lead, self._index, _SEARCHED_POINTS)
        self._acceleration = pace.acceleration
        velocity, allowed = steer(
            self.lead,
            self.lead_velocity,
            self._route[self._index :],
            free_space,
            standoff_m,
            pace,
            gust,
            dt_s,
        )
        _trail(
            self._rows,
            project(velocity, Polytope(free_space.normals, allowed)).point,
            self._delay_s,
            self.lookahead_s,
            dt_s,
        )

    def follow_yaw_reset(self, turn_rad: float) -> None:
        """Keep facing the same way when PX4's heading jumps."""
        self.yaw_rad += turn_rad

    def turn(self, dt_s: float, toward_rad: float) -> None:
        error = math.remainder(toward_rad - self.yaw_rad, math.tau)
        wanted = math.copysign(
            min(
                _YAW_RATE_RAD_S,
                math.sqrt(_YAW_ACCELERATION_RAD_S2 * abs(error)),
                _YAW_GAIN_PER_S * abs(error),
            ),
            error,
        )
        change = _YAW_ACCELERATION_RAD_S2 * dt_s
        self.yaw_rate += min(max(wanted - self.yaw_rate, -change), change)
        self.yaw_rad = math.remainder(self.yaw_rad + self.yaw_rate * dt_s, math.tau)


@kernel
def _trail(rows: Array, lead_velocity: Array, delay_s: float, lookahead_s: float, dt_s: float) -> None:
    """Move the lead point, and pass it through the two lags and the delay."""
    lead, jerk, position = rows[_LEAD], rows[_JERK], rows[_PRESENT]
    p, v, a = rows[_AHEAD], rows[_VELOCITY], rows[_ACCELERATION]
    parts = int(dt_s / _LONGEST_SUBSTEP_S) + 1
    dt = dt_s / parts
    for axis in range(3):
        rows[_LEAD_VELOCITY, axis] = lead_velocity[axis]
        for _ in range(parts):
            lead[axis] += dt * lead_velocity[axis]
            position[axis] += dt * (p[axis] - position[axis]) / delay_s
            p[axis] += dt * v[axis]
            v[axis] += dt * a[axis]
            a[axis] = (lead[axis] - p[axis] - 2 * lookahead_s * v[axis]) / lookahead_s**2
        jerk[axis] = (lead_velocity[axis] - v[axis] - 2 * lookahead_s * a[axis]) / lookahead_s**2

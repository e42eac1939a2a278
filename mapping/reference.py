"""The reference trajectory: a lead point that follows the route, and a smooth motion that trails it.

The reference is the lead point passed through the barrier's own lags. The lead point is therefore
the reference's lifted point: while it stays in the polytope, so does the whole reference, and when it
stops, the reference stops behind it. A new route only steers the lead point, so nothing jumps.
"""

import math
from dataclasses import dataclass

import numpy as np

from constraints.kernel import Array, kernel, length
from constraints.lifted_barrier import Motion
from constraints.polytope import Polytope
from constraints.projection import project
from mapping.route import SPACING_M, nearest_index

_APPROACH_PER_S = 4.0
"""The lead point nears a face, or the route's end, no faster than this times its distance."""
_STEERING_S = 0.1
_BACK_OUT_M_S = 1.5
_YAW_RATE_RAD_S = 1.6
_YAW_ACCELERATION_RAD_S2 = 1.8
"""A multicopter yaws weakly. Asked for more, PX4's mixer gives up thrust for it, which acts like a gust."""
_YAW_GAIN_PER_S = 3
_BRAKING_SHARE = 0.8
_FACE_BRAKING_SHARE = 1.5
"""The lead point brakes at these shares of its acceleration: for bends and the end, and for a face."""
_PURSUIT_POINTS = 2
_PURSUIT_S = 0.15
"""It steers for the route point that is this many ahead, plus as many as it covers in this time."""
_SEARCHED_POINTS = 8
_BEND_POINTS = 40
"""How far along the route it looks for its own place, and for bends."""
_CALM = np.zeros(3)
BRISK_M_S = 3.5
"""Up to this speed the lags spread a bend or a stop over more time than it takes, and so soften it."""
_CORNERING_SHARE = 0.8
E=lambda k,d: float(__import__("os").environ.get(k,d))
_SLOWING_SHARE = E("SS",.8)
_COAST = E("CO",0)
_MOST_LEAN_M_S2 = E("ML",8)
_CURVE_POINTS = 6
_POKING_M = 0.1
_LEAST_SPEEDING_UP = 2.0
_LONGEST_SUBSTEP_S = 0.0025

# One array holds all the vectors, so that the kernels are cheap to call. These are its rows.
_LEAD, _LEAD_VELOCITY, _AHEAD, _VELOCITY, _ACCELERATION, _JERK, _PRESENT = range(7)


@dataclass(frozen=True, slots=True)
class Pace:
    speed: float
    climb_speed: float
    acceleration: float
    braking: float = math.inf
    """All that the vehicle has left after the envelope's gust."""
    level_thrust: float = math.inf
    drag_per_s: float = 0.0
    """Acceleration, drag and the present gust together may take the first, in m/s²."""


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

    def present(self) -> Motion:
        """The reference now, for controllers that do not predict."""
        velocity = (self.predicted.position - self.position) / self._delay_s
        return Motion(self.position.copy(), velocity, (self.predicted.velocity - velocity) / self._delay_s)

    def follow(self, route: Array) -> None:
        self._route, self._index = route, 0

    def stop(self) -> None:
        """Brake along the present heading."""
        self.follow((self.lead + self.lead_velocity / _APPROACH_PER_S)[None])

    def advance(self, dt_s: float, free_space: Polytope, standoff_m: float, pace: Pace, gust: Array = _CALM) -> None:
        self._index = nearest_index(self._route, self.lead, self._index, _SEARCHED_POINTS)
        velocity, allowed = _steer(
            self._rows, self._route[self._index :], free_space.normals, free_space.offsets, standoff_m,
            pace.speed, pace.climb_speed, pace.acceleration, pace.braking, pace.level_thrust, pace.drag_per_s,
            gust, dt_s,
        )  # fmt: skip
        _trail(
            self._rows,
            project(velocity, Polytope(free_space.normals, allowed)).point,
            self._delay_s,
            self.lookahead_s,
            dt_s,
        )

    def can_stop_within(self, free_space: Polytope, pace: Pace) -> bool:
        """Whether these faces leave the lead point the room to brake as the vehicle can."""
        toward = free_space.normals @ self.lead_velocity
        room_m = np.maximum(free_space.offsets - free_space.normals @ self.lead, 0.0)
        return bool(np.all(toward <= np.sqrt(2 * pace.braking * (room_m + 1e-9) + BRISK_M_S**2)))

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
def _steer(
    rows: Array,
    route: Array,
    normals: Array,
    offsets: Array,
    standoff_m: float,
    speed: float,
    climb_speed: float,
    acceleration: float,
    braking: float,
    level_thrust: float,
    drag_per_s: float,
    gust: Array,
    dt_s: float,
) -> tuple[Array, Array]:
    """The lead point's next velocity by pure pursuit, and its greatest speed toward each face."""
    lead, velocity = rows[_LEAD], rows[_LEAD_VELOCITY]
    pursued = min(len(route) - 1, _PURSUIT_POINTS + int(_PURSUIT_S * length(velocity) / SPACING_M))
    wanted = route[pursued] - lead
    distance = length(wanted)
    to_end = distance + (len(route) - 1 - pursued) * SPACING_M
    speed = min(speed, _APPROACH_PER_S * to_end, math.sqrt(2 * _BRAKING_SHARE * acceleration * to_end))
    for n in range(pursued + 1, min(len(route), _BEND_POINTS)):
        # Arrive at each bend slowly enough to take it.
        ahead = route[min(n + 2, len(route) - 1)] - route[n - 1]
        cosine = (ahead[0] * wanted[0] + ahead[1] * wanted[1] + ahead[2] * wanted[2]) / max(
            length(ahead) * distance, 1e-9
        )
        along = distance + (n - pursued) * SPACING_M
        turn = math.sqrt(max(2 - 2 * cosine, 1e-9))
        speed = min(speed, math.sqrt(2 * _BRAKING_SHARE * acceleration * along / turn))
    if speed > BRISK_M_S:
        speed = _fastest_along(route, normals, offsets, speed, acceleration)
    speed = min(speed, climb_speed * distance / max(abs(wanted[2]), 1e-9))
    change = (wanted * (speed / max(distance, 1e-9)) - velocity) / max(_STEERING_S, dt_s)
    change *= min(1.0, acceleration / max(length(change), 1e-9))
    east, north = gust[0] - drag_per_s * velocity[0], gust[1] - drag_per_s * velocity[1]
    most = max(level_thrust, math.hypot(gust[0], gust[1]) + _LEAST_SPEEDING_UP)
    share = min(1.0, most / max(math.hypot(change[0] - east, change[1] - north), 1e-9))
    change[0], change[1] = east + share * (change[0] - east), north + share * (change[1] - north)
    level_m_s = math.hypot(velocity[0], velocity[1])
    if level_m_s > BRISK_M_S:
        forward = (change[0] * velocity[0] + change[1] * velocity[1]) / level_m_s
        lean = forward - (east * velocity[0] + north * velocity[1]) / level_m_s
        excess = max(min(lean - _MOST_LEAN_M_S2, forward), 0.0) / level_m_s
        change[0], change[1] = change[0] - excess * velocity[0], change[1] - excess * velocity[1]
    change *= dt_s

    allowed = np.empty(len(offsets))
    for face in range(len(offsets)):
        slack = offsets[face] - standoff_m
        for axis in range(3):
            slack -= normals[face, axis] * lead[axis]
        allowed[face] = max(_approach_m_s(slack, acceleration, braking), -_BACK_OUT_M_S)
    return velocity + change, allowed


@kernel
def _approach_m_s(slack_m: float, acceleration: float, braking: float) -> float:
    """The greatest speed toward a face that is so far away."""
    hard, room_m = _FACE_BRAKING_SHARE * acceleration, max(slack_m, 0.0)
    lasting = min(braking, hard)
    squared = min(2 * hard * room_m, 2 * lasting * room_m + BRISK_M_S**2 * (1 - lasting / hard))
    return min(_APPROACH_PER_S * slack_m, math.sqrt(squared))


@kernel
def _fastest_along(route: Array, normals: Array, offsets: Array, speed: float, acceleration: float) -> float:
    """At most `speed`: it must take each curve, and slow down before the route leaves the polytope."""
    squared, slowing = speed**2, 2 * _SLOWING_SHARE * acceleration * SPACING_M
    for n in range(min(len(route), int(squared / slowing + _COAST))):
        x, y, z = route[n, 0], route[n, 1], route[n, 2]
        for face in range(len(offsets)):
            if normals[face, 0] * x + normals[face, 1] * y + normals[face, 2] * z > offsets[face] + _POKING_M:
                return math.sqrt(min(squared, BRISK_M_S**2 + slowing * max(n - _COAST, 0)))
        if n + 2 * _CURVE_POINTS < len(route):
            bow = 0.0
            for axis in range(3):
                bow += (route[n, axis] - 2 * route[n + _CURVE_POINTS, axis] + route[n + 2 * _CURVE_POINTS, axis]) ** 2
            curvature = max(math.sqrt(bow), 1e-9) / (_CURVE_POINTS * SPACING_M) ** 2
            cornering = max(_CORNERING_SHARE * acceleration / curvature, BRISK_M_S**2)
            squared = min(squared, cornering + slowing * (n + _CURVE_POINTS))
    return math.sqrt(squared)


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

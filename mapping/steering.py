"""Steers the lead point along its route, no faster than the vehicle can follow and stop."""

import math
from dataclasses import dataclass

import numpy as np

from constraints.kernel import Array, kernel, length
from constraints.polytope import Polytope
from constraints.stopping import BRISK_M_S, SILENCE_S, speed_to_stop_m_s
from mapping.route import SPACING_M

APPROACH_PER_S = 4.0
"""The lead point nears a face, or the route's end, no faster than this times its distance."""
_STEERING_S = 0.1
_BACK_OUT_M_S = 1.5
_BRAKING_SHARE = 0.8
_FACE_BRAKING_SHARE = 1.5
"""The lead point brakes at these shares of its acceleration: for bends and the end, and for a face."""
_FACE_REACTION_S = 2 * SILENCE_S
"""It brakes for a face this much sooner, so that the guardian's stop still fits."""
_PURSUIT_POINTS = 2
_PURSUIT_S = 0.15
"""It steers for the route point that is this many ahead, plus as many as it covers in this time."""
_BEND_POINTS = 40
_CURVE_POINTS = 6
"""How far ahead it looks for bends, and over how many points on each side it measures a curve."""
_POKING_M = 0.1
"""A route that passes a face by less than this only grazes it, and the lead point slides along."""
_LEAST_SPARE_M_S2 = 2.0
"""It may always ask for this much more level thrust than the gust takes."""
_MOST_LEAN_M_S2 = 6.5
"""In fast flight it speeds up with no more forward thrust than this. At 34° a lidar still sees the way."""


@dataclass(frozen=True, slots=True)
class Pace:
    speed: float
    climb_speed: float
    acceleration: float
    braking: float = math.inf
    """All that the vehicle has left after the envelope's gust, m/s²."""
    level_thrust: float = math.inf
    """What the acceleration, the drag and the present gust may take together, m/s²."""
    drag_per_s: float = 0.0


def steer(
    lead: Array,
    velocity: Array,
    route: Array,
    free_space: Polytope,
    standoff_m: float,
    pace: Pace,
    gust: Array,
    dt_s: float,
) -> tuple[Array, Array]:
    """The lead point's next velocity, and its greatest speed toward each face."""
    normals, offsets, acceleration = free_space.normals, free_space.offsets, pace.acceleration
    speed = pace.speed
    if speed > BRISK_M_S and len(route) > 1:
        speed = _fastest_along(route, normals, offsets, speed, acceleration)
    wanted = _pursue(lead, velocity, route, speed, pace.climb_speed, acceleration)
    return (
        _change(velocity, wanted, acceleration, pace.level_thrust, pace.drag_per_s, gust, dt_s),
        _approach_speeds(lead, normals, offsets, standoff_m, acceleration, pace.braking),
    )


@kernel
def _fastest_along(route: Array, normals: Array, offsets: Array, speed: float, acceleration: float) -> float:
    """At most `speed`: it must take each curve, and slow down before the route leaves the polytope.

    Each face alone would let it into a narrowing wedge too fast.
    """
    squared, usable = speed**2, _BRAKING_SHARE * acceleration
    slowing = 2 * usable * SPACING_M
    for n in range(min(len(route), int(squared / slowing))):
        x, y, z = route[n, 0], route[n, 1], route[n, 2]
        for face in range(len(offsets)):
            if normals[face, 0] * x + normals[face, 1] * y + normals[face, 2] * z > offsets[face] + _POKING_M:
                return math.sqrt(min(squared, BRISK_M_S**2 + slowing * n))
        middle, last = n + _CURVE_POINTS, n + 2 * _CURVE_POINTS
        if last < len(route):
            bow = 0.0
            for axis in range(3):
                bow += (route[n, axis] - 2 * route[middle, axis] + route[last, axis]) ** 2
            curvature = max(math.sqrt(bow), 1e-9) / (_CURVE_POINTS * SPACING_M) ** 2
            squared = min(squared, max(usable / curvature, BRISK_M_S**2) + slowing * middle)
    return math.sqrt(squared)


@kernel
def _pursue(
    lead: Array, velocity: Array, route: Array, speed: float, climb_speed: float, acceleration: float
) -> Array:
    """The velocity that pure pursuit wants."""
    pursued = min(len(route) - 1, _PURSUIT_POINTS + int(_PURSUIT_S * length(velocity) / SPACING_M))
    wanted: Array = route[pursued] - lead
    distance = length(wanted)
    to_end = distance + (len(route) - 1 - pursued) * SPACING_M
    speed = min(speed, APPROACH_PER_S * to_end, math.sqrt(2 * _BRAKING_SHARE * acceleration * to_end))
    for n in range(pursued + 1, min(len(route), _BEND_POINTS)):
        # Arrive at each bend slowly enough to take it.
        ahead = route[min(n + 2, len(route) - 1)] - route[n - 1]
        cosine = (ahead[0] * wanted[0] + ahead[1] * wanted[1] + ahead[2] * wanted[2]) / max(
            length(ahead) * distance, 1e-9
        )
        along = distance + (n - pursued) * SPACING_M
        turn = math.sqrt(max(2 - 2 * cosine, 1e-9))
        speed = min(speed, math.sqrt(2 * _BRAKING_SHARE * acceleration * along / turn))
    speed = min(speed, climb_speed * distance / max(abs(wanted[2]), 1e-9))
    return wanted * (speed / max(distance, 1e-9))


@kernel
def _change(
    velocity: Array,
    wanted: Array,
    acceleration: float,
    level_thrust: float,
    drag_per_s: float,
    gust: Array,
    dt_s: float,
) -> Array:
    """One step toward `wanted`, within the acceleration and the thrust that gust and drag leave."""
    change: Array = (wanted - velocity) / max(_STEERING_S, dt_s)
    change *= min(1.0, acceleration / length(change, 1e-9))
    push_x, push_y = gust[0] - drag_per_s * velocity[0], gust[1] - drag_per_s * velocity[1]
    x, y = change[0] - push_x, change[1] - push_y
    most = max(level_thrust, math.hypot(gust[0], gust[1]) + _LEAST_SPARE_M_S2)
    share = min(1.0, most / max(math.hypot(x, y), 1e-9))
    x, y, level_m_s = share * x, share * y, math.hypot(velocity[0], velocity[1])
    if level_m_s > BRISK_M_S:
        east, north = velocity[0] / level_m_s, velocity[1] / level_m_s
        lean, speeding_up = x * east + y * north, (x + push_x) * east + (y + push_y) * north
        excess = max(min(lean - _MOST_LEAN_M_S2, speeding_up), 0.0)
        x, y = x - excess * east, y - excess * north
    change[0], change[1] = x + push_x, y + push_y
    return velocity + dt_s * change


@kernel
def _approach_speeds(
    lead: Array, normals: Array, offsets: Array, standoff_m: float, acceleration: float, braking: float
) -> Array:
    """Only the last part of a stop, from a brisk speed, may be harder than `braking`."""
    allowed, hard = np.empty(len(offsets)), _FACE_BRAKING_SHARE * acceleration
    lasting = min(braking, hard)
    saved_m = BRISK_M_S**2 * (1 / lasting - 1 / hard) / 2
    for face in range(len(offsets)):
        slack = offsets[face] - standoff_m
        for axis in range(3):
            slack -= normals[face, axis] * lead[axis]
        room_m = max(slack, 0.0)
        fast_m_s = max(speed_to_stop_m_s(room_m + saved_m, lasting, _FACE_REACTION_S), BRISK_M_S)
        most_m_s = min(APPROACH_PER_S * slack, math.sqrt(2 * hard * room_m), fast_m_s)
        allowed[face] = max(most_m_s, -_BACK_OUT_M_S)
    return allowed

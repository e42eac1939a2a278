"""A quadrotor as a rigid body: rotors, drag and the ground. World frame ENU, body frame FLU.

The lengths here are the x500's, and grow with a body's `scale`. `sitl.model.builds` has the rest.
"""

import math

import numpy as np

from offboard.settings import GRAVITY
from sitl.model.tuple_algebra import (
    Quaternion,
    Record,
    Triple,
    add_scaled,
    clamp,
    conjugate,
    cross,
    dot,
    kernel_part,
    multiply,
    normalised,
    quaternion,
    rotate,
    store,
    triple,
)

STEP_S = 0.002

ARM_M = 0.174
ROTORS = ((ARM_M, -ARM_M, 0.06), (-ARM_M, ARM_M, 0.06), (ARM_M, ARM_M, 0.06), (-ARM_M, -ARM_M, 0.06))
YAW_REACTION = (-1.0, -1.0, 1.0, 1.0)
TORQUE_PER_THRUST_M = 0.016
ROLLING_PER_DRAG_M = 0.0124

# It stands on the ends of its skids, and lies on its blade tips when it has overturned.
FOOT_M = (0.125, 0.132)
TIP_M = (0.272, 0.272, 0.06)
CONTACTS = 8
FRICTION = 1.0
CONTACT_SWEEPS = 8
MOST_SPIN_RAD_S = 30.0
"""Only a wreck that the wind rolls along spins this fast. Any faster, and the integration would diverge."""

BODY = np.dtype(
    [
        ("position", "f8", 3),
        ("velocity", "f8", 3),
        ("attitude", "f8", 4),
        ("gust", "f8", 3),
        ("wind", "f8", 3),
        ("rates", "f8", 3),
        ("specific_force", "f8", 3),
        ("rotor_rad_s", "f8", 4),
        ("impulses", "f8", 3 * CONTACTS),
        ("inertia", "f8", 3),
        ("mass_kg", "f8"),
        ("thrust_scale", "f8"),
        ("ground_z", "f8"),
        ("ground_slope", "f8", 2),
        ("contacts", "f8", 3 * CONTACTS),
        ("contact_reach_m", "f8"),
        ("scale", "f8"),
        ("centre_of_mass", "f8", 3),
        ("speed_squared", "f8", 3),
        ("hover_rad_s", "f8"),
        ("spin_up", "f8"),
        ("spin_down", "f8"),
        ("thrust_n_s2", "f8"),
        ("drag_n_s2_per_m", "f8"),
    ]
)


@kernel_part
def step_body(body: Record, motors: Quaternion, armed: bool) -> None:
    """Advance by STEP_S under four motor commands from 0 to 1."""
    attitude, rates, before = quaternion(body.attitude), triple(body.rates), triple(body.velocity)
    airspeed = rotate(conjugate(attitude), add_scaled(before, -1.0, triple(body.wind)))
    # A gust pushes on the frame's middle, and the rotors stand round that. A payload moves the mass away.
    middle = add_scaled((0.0, 0.0, 0.0), -1.0, triple(body.centre_of_mass))
    push = rotate(conjugate(attitude), triple(body.gust))
    force = (0.0, 0.0, 0.0)
    torque = add_scaled(force, body.mass_kg, cross(middle, push))
    for index in range(4):
        curve, command = body.speed_squared, motors[index]
        wanted = math.sqrt(max(curve[0] + command * (curve[1] + command * curve[2]), 0.0)) if armed else 0.0
        change = wanted - body.rotor_rad_s[index]
        body.rotor_rad_s[index] += change * (body.spin_up if change > 0 else body.spin_down)
        hub = add_scaled(middle, body.scale, ROTORS[index])
        speed = body.rotor_rad_s[index]
        thrust_n = body.thrust_scale * body.thrust_n_s2 * speed * speed
        flow = add_scaled(airspeed, 1.0, cross(rates, hub))
        across = (-speed * flow[0], -speed * flow[1], 0.0)
        rotor_force = add_scaled((0.0, 0.0, thrust_n), body.drag_n_s2_per_m, across)
        twist = add_scaled(
            (0.0, 0.0, YAW_REACTION[index] * body.scale * TORQUE_PER_THRUST_M * thrust_n),
            body.scale * ROLLING_PER_DRAG_M * body.drag_n_s2_per_m,
            across,
        )
        force = add_scaled(force, 1.0, rotor_force)
        torque = add_scaled(add_scaled(torque, 1.0, twist), 1.0, cross(hub, rotor_force))

    inertia = triple(body.inertia)
    momentum = (inertia[0] * rates[0], inertia[1] * rates[1], inertia[2] * rates[2])
    rates = add_scaled(rates, STEP_S, _over(add_scaled(torque, -1.0, cross(rates, momentum)), inertia))
    outside = add_scaled(triple(body.gust), -GRAVITY, (0.0, 0.0, 1.0))
    velocity = add_scaled(before, STEP_S, add_scaled(outside, 1.0 / body.mass_kg, rotate(attitude, force)))
    if _height_m(body, triple(body.position)) < body.contact_reach_m:
        velocity, rates = _stand_on_ground(body, velocity, rates)
    spin = math.sqrt(dot(rates, rates))
    if spin > MOST_SPIN_RAD_S:
        rates = add_scaled((0.0, 0.0, 0.0), MOST_SPIN_RAD_S / spin, rates)

    felt = add_scaled((0.0, 0.0, GRAVITY), 1.0 / STEP_S, add_scaled(velocity, -1.0, before))
    turn = (1.0, 0.5 * STEP_S * rates[0], 0.5 * STEP_S * rates[1], 0.5 * STEP_S * rates[2])
    store(body.specific_force, rotate(conjugate(attitude), felt))
    store(body.position, add_scaled(triple(body.position), STEP_S, velocity))
    store(body.velocity, velocity)
    store(body.attitude, normalised(multiply(attitude, turn)))
    store(body.rates, rates)


@kernel_part
def _height_m(body: Record, point: Triple) -> float:
    """The ground is the plane through `ground_z` over the origin, with `ground_slope` along x and y."""
    return float(point[2] - body.ground_z - body.ground_slope[0] * point[0] - body.ground_slope[1] * point[1])


@kernel_part
def _over(a: Triple, b: Triple) -> Triple:
    return a[0] / b[0], a[1] / b[1], a[2] / b[2]


@kernel_part
def _stand_on_ground(body: Record, velocity: Triple, rates: Triple) -> tuple[Triple, Triple]:
    """Rigid contact with Coulomb friction, by sequential impulses. A side wind can slide or tip it."""
    east, north = body.ground_slope[0], body.ground_slope[1]
    share = 1.0 / math.sqrt(1.0 + east * east + north * north)
    normal = (-east * share, -north * share, share)
    along = add_scaled((0.0, 0.0, 0.0), 1.0 / math.sqrt(1.0 + east * east), (1.0, 0.0, east))
    axes, above_m = (normal, along, cross(normal, along)), share * _height_m(body, triple(body.position))
    to_body = conjugate(quaternion(body.attitude))
    body_axes = (rotate(to_body, axes[0]), rotate(to_body, axes[1]), rotate(to_body, axes[2]))
    for sweep in range(CONTACT_SWEEPS + 1):
        for point in range(CONTACTS):
            contact = (body.contacts[3 * point], body.contacts[3 * point + 1], body.contacts[3 * point + 2])
            gap = above_m + dot(body_axes[0], contact)
            for axis in range(3):
                slot = 3 * point + axis
                if gap > 0.03:
                    body.impulses[slot] = 0.0
                    continue
                lever = cross(contact, body_axes[axis])
                spin = _over(lever, triple(body.inertia))
                change = body.impulses[slot]  # The first sweep applies the last step's solution.
                if sweep > 0:
                    error = dot(velocity, axes[axis]) + dot(rates, lever)
                    if axis == 0:
                        error += max(gap / STEP_S, -0.01)
                    wanted = change - error / (1.0 / body.mass_kg + dot(lever, spin))
                    grip = FRICTION * body.impulses[3 * point]
                    body.impulses[slot] = max(wanted, 0.0) if axis == 0 else clamp(wanted, -grip, grip)
                    change = body.impulses[slot] - change
                velocity = add_scaled(velocity, change / body.mass_kg, axes[axis])
                rates = add_scaled(rates, change, spin)
    return velocity, rates

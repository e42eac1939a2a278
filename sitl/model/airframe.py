"""PX4's x500 as a rigid body: rotors, drag and the ground. World frame ENU, body frame FLU."""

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
MASS_KG = {"x500": 2.064, "x500_depth": 2.125, "x500_lidar_2d": 2.434}
LEG_HEIGHT_M = 0.227
INERTIA_KG_M2 = (0.0239, 0.0239, 0.0440)

ARM_M = 0.174
ROTORS = ((ARM_M, -ARM_M, 0.06), (-ARM_M, ARM_M, 0.06), (ARM_M, ARM_M, 0.06), (-ARM_M, -ARM_M, 0.06))
YAW_REACTION = (-1.0, -1.0, 1.0, 1.0)
IDLE_RAD_S = 150.0
SPAN_RAD_S = 850.0
SPIN_UP = 1 - math.exp(-STEP_S / 0.0125)
SPIN_DOWN = 1 - math.exp(-STEP_S / 0.025)
THRUST_N_S2 = 8.54858e-6
TORQUE_PER_THRUST_M = 0.016
DRAG_N_S2_PER_M = 8.06428e-5
ROLLING_N_S2 = 1e-6

# The ends of the skids, then the blade tips, on which an overturned vehicle lies.
CONTACTS = tuple(
    (sign_x * x, sign_y * y, z)
    for x, y, z in ((0.125, 0.132, -LEG_HEIGHT_M), (0.272, 0.272, 0.06))
    for sign_x in (1, -1)
    for sign_y in (1, -1)
)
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
        ("impulses", "f8", 3 * len(CONTACTS)),
        ("inertia", "f8", 3),
        ("mass_kg", "f8"),
        ("thrust_scale", "f8"),
        ("ground_z", "f8"),
    ]
)


def hover_thrust(mass_kg: float, thrust_scale: float) -> float:
    """The normalised motor command that carries the weight."""
    return (math.sqrt(mass_kg * GRAVITY / (4 * THRUST_N_S2 * thrust_scale)) - IDLE_RAD_S) / SPAN_RAD_S


@kernel_part
def step_body(body: Record, motors: Quaternion, armed: bool) -> None:
    """Advance by STEP_S under four motor commands from 0 to 1."""
    attitude, rates, before = quaternion(body.attitude), triple(body.rates), triple(body.velocity)
    airspeed = rotate(conjugate(attitude), add_scaled(before, -1.0, triple(body.wind)))
    force = torque = (0.0, 0.0, 0.0)
    for index in range(4):
        change = (IDLE_RAD_S + SPAN_RAD_S * motors[index] if armed else 0.0) - body.rotor_rad_s[index]
        body.rotor_rad_s[index] += change * (SPIN_UP if change > 0 else SPIN_DOWN)
        speed = body.rotor_rad_s[index]
        thrust_n = body.thrust_scale * THRUST_N_S2 * speed * speed
        flow = add_scaled(airspeed, 1.0, cross(rates, ROTORS[index]))
        across = (-speed * flow[0], -speed * flow[1], 0.0)
        rotor_force = add_scaled((0.0, 0.0, thrust_n), DRAG_N_S2_PER_M, across)
        twist = add_scaled(
            (0.0, 0.0, YAW_REACTION[index] * TORQUE_PER_THRUST_M * thrust_n), ROLLING_N_S2, across
        )
        force = add_scaled(force, 1.0, rotor_force)
        torque = add_scaled(add_scaled(torque, 1.0, twist), 1.0, cross(ROTORS[index], rotor_force))

    inertia = triple(body.inertia)
    momentum = (inertia[0] * rates[0], inertia[1] * rates[1], inertia[2] * rates[2])
    rates = add_scaled(rates, STEP_S, _over(add_scaled(torque, -1.0, cross(rates, momentum)), inertia))
    outside = add_scaled(triple(body.gust), -GRAVITY, (0.0, 0.0, 1.0))
    velocity = add_scaled(before, STEP_S, add_scaled(outside, 1.0 / body.mass_kg, rotate(attitude, force)))
    if body.position[2] - body.ground_z < 0.45:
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
def _over(a: Triple, b: Triple) -> Triple:
    return a[0] / b[0], a[1] / b[1], a[2] / b[2]


@kernel_part
def _stand_on_ground(body: Record, velocity: Triple, rates: Triple) -> tuple[Triple, Triple]:
    """Rigid contact with Coulomb friction, by sequential impulses. A side wind can slide or tip it."""
    axes = ((0.0, 0.0, 1.0), (1.0, 0.0, 0.0), (0.0, 1.0, 0.0))
    to_body = conjugate(quaternion(body.attitude))
    body_axes = (rotate(to_body, axes[0]), rotate(to_body, axes[1]), rotate(to_body, axes[2]))
    for sweep in range(CONTACT_SWEEPS + 1):
        for point in range(len(CONTACTS)):
            gap = body.position[2] + dot(body_axes[0], CONTACTS[point]) - body.ground_z
            for axis in range(3):
                slot = 3 * point + axis
                if gap > 0.03:
                    body.impulses[slot] = 0.0
                    continue
                lever = cross(CONTACTS[point], body_axes[axis])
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

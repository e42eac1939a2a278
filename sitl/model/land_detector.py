"""PX4's three-stage land detector. It reads thrust and motion, not the ground, so it can be fooled."""

import math

import numpy as np

from sitl.model.airframe import STEP_S
from sitl.model.px4_loops import POSITION_CONTROL, THRUST_MIN
from sitl.model.tuple_algebra import Record, dot, kernel_part, triple

STAGE_S = 1 / 3
IDLE_SPARE = 0.01
"""Over MPC_MANTHR_MIN."""
MOST_VERTICAL_M_S = 0.25
MOST_HORIZONTAL_M_S = 1.5
MOST_ROTATION_RAD_S = math.radians(20)
FREE_FALL_M_S2 = 2.0

DETECTOR = np.dtype(
    [(name, "f8") for name in ("idle_thrust", "contact_s", "idle_s", "ground_contact", "landed")]
)


@kernel_part
def step_land_detector(detector: Record, loops: Record, estimate: Record) -> None:
    slack = 2.5 if detector.landed else 1.0
    spare_thrust = loops.hover_thrust - THRUST_MIN
    contact = (
        loops.thrust <= THRUST_MIN + 0.6 * spare_thrust
        and abs(estimate.velocity[2]) < slack * MOST_VERTICAL_M_S
        and math.hypot(estimate.velocity[0], estimate.velocity[1]) < MOST_HORIZONTAL_M_S
    )
    idle_thrust = detector.idle_thrust
    if loops.control == POSITION_CONTROL:
        idle_thrust = THRUST_MIN + 0.1 * spare_thrust
        contact = contact and (detector.idle_s >= STAGE_S or loops.climb_demand <= -1.1 * MOST_VERTICAL_M_S)
    detector.contact_s = detector.contact_s + STEP_S if contact else 0.0
    force = triple(estimate.specific_force)
    idle = (
        detector.contact_s >= STAGE_S
        and loops.thrust <= idle_thrust
        and math.hypot(loops.rates_filtered[0], loops.rates_filtered[1]) < slack * MOST_ROTATION_RAD_S
        and dot(force, force) > FREE_FALL_M_S2**2
    )
    detector.idle_s = detector.idle_s + STEP_S if idle else 0.0
    if not loops.armed:
        detector.contact_s = detector.idle_s = 3 * STAGE_S
    detector.ground_contact = detector.contact_s >= STAGE_S
    detector.landed = detector.idle_s >= 2 * STAGE_S

"""The MAVLink edge: NED and FRD on the wire, ENU and FLU inside. Each conversion is its own inverse."""

import math
from collections.abc import Sequence

HALF_ROOT_TWO = math.sqrt(0.5)


def swap_world(vector: Sequence[float]) -> tuple[float, float, float]:
    """Between NED and ENU."""
    return vector[1], vector[0], -vector[2]


def swap_body(vector: Sequence[float]) -> tuple[float, float, float]:
    """Between FRD and FLU."""
    return vector[0], -vector[1], -vector[2]


def swap_attitude(quaternion: Sequence[float]) -> tuple[float, float, float, float]:
    """Between NED-from-FRD and ENU-from-FLU, w first."""
    w, x, y, z = (HALF_ROOT_TWO * part for part in quaternion)
    return w + z, x + y, x - y, w - z


def swap_yaw(angle_rad: float) -> float:
    """Between a heading, clockwise from north, and a yaw, anticlockwise from east."""
    return math.remainder(math.pi / 2 - angle_rad, math.tau)

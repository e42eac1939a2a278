"""Vectors and quaternions (w first) as tuples, because small arrays would make a kernel allocate."""

import math
from typing import Any, cast

from numba.extending import register_jitable

from constraints.kernel import Function

Triple = tuple[float, float, float]
Quaternion = tuple[float, float, float, float]
Record = Any
"""One element of a structured array. Kernels change it in place."""


def kernel_part(function: Function) -> Function:
    """Let kernels call `function`. With no entry point from Python, it compiles faster than a kernel."""
    return cast(Function, register_jitable(error_model="numpy")(function))


@kernel_part
def triple(values: Any) -> Triple:
    return values[0], values[1], values[2]


@kernel_part
def quaternion(values: Any) -> Quaternion:
    return values[0], values[1], values[2], values[3]


@kernel_part
def store(target: Any, values: Any) -> None:
    for index in range(len(values)):
        target[index] = values[index]


@kernel_part
def clamp(value: float, low: float, high: float) -> float:
    return low if value < low else high if value > high else value


@kernel_part
def add_scaled(a: Triple, factor: float, b: Triple) -> Triple:
    return a[0] + factor * b[0], a[1] + factor * b[1], a[2] + factor * b[2]


@kernel_part
def dot(a: Triple, b: Triple) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@kernel_part
def cross(a: Triple, b: Triple) -> Triple:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@kernel_part
def conjugate(q: Quaternion) -> Quaternion:
    return q[0], -q[1], -q[2], -q[3]


@kernel_part
def multiply(p: Quaternion, q: Quaternion) -> Quaternion:
    return (
        p[0] * q[0] - p[1] * q[1] - p[2] * q[2] - p[3] * q[3],
        p[0] * q[1] + p[1] * q[0] + p[2] * q[3] - p[3] * q[2],
        p[0] * q[2] - p[1] * q[3] + p[2] * q[0] + p[3] * q[1],
        p[0] * q[3] + p[1] * q[2] - p[2] * q[1] + p[3] * q[0],
    )


@kernel_part
def normalised(q: Quaternion) -> Quaternion:
    """The unit quaternion with w ≥ 0. All zeros give the identity."""
    norm = math.sqrt(q[0] * q[0] + q[1] * q[1] + q[2] * q[2] + q[3] * q[3])
    if norm < 1e-12:
        return 1.0, 0.0, 0.0, 0.0
    factor = math.copysign(1.0 / norm, q[0])
    return q[0] * factor, q[1] * factor, q[2] * factor, q[3] * factor


@kernel_part
def rotate(q: Quaternion, v: Triple) -> Triple:
    axis = (q[1], q[2], q[3])
    return add_scaled(v, 2.0, cross(axis, add_scaled(cross(axis, v), q[0], v)))


@kernel_part
def about_z(angle_rad: float) -> Quaternion:
    return math.cos(0.5 * angle_rad), 0.0, 0.0, math.sin(0.5 * angle_rad)

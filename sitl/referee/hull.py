"""The solids that make up the vehicle's body. The numbers are the x500's, and grow with its outline."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from sitl.geometry.outline import Outline
from sitl.geometry.proximity import Pieces
from sitl.geometry.shapes import Array, Primitive, rotation_from_euler, upright

_SKID_RADIUS_M = 0.0075
_SKID_Y_M = 0.132
_SKID_LENGTH_M = 0.25
_REACH_M = 0.392


@dataclass(frozen=True, eq=False)
class Hull:
    frame: Pieces
    """The rotors' discs and the hub, which must touch nothing."""
    gear: Pieces
    whole: Pieces
    feet: Array
    """Points on the soles and between them."""
    reach_m: float
    """No point of it lies farther from its centre."""


def frame_of(outline: Outline) -> tuple[Primitive, ...]:
    """The four rotors' discs, and then the hub."""
    k = outline.scale
    return (
        *(
            upright("rotor", "cylinder", (k * x, k * y, k * 0.06), (k * 0.28, k * 0.28, 0.002))
            for x in (0.174, -0.174)
            for y in (0.174, -0.174)
        ),
        upright("hub", "box", (0, 0, k * 0.007), (k * 0.354, k * 0.354, k * 0.05)),
    )


def gear_of(outline: Outline) -> tuple[Primitive, ...]:
    sole_z, (skid_m, half_length_m, y_m) = -outline.leg_height_m, _skid_sizes_m(outline)
    return (
        *(
            upright("skid", "box", (0, y, sole_z + skid_m / 2), (2 * half_length_m, skid_m, skid_m))
            for y in (y_m, -y_m)
        ),
        _leg(outline, 1),
        _leg(outline, -1),
    )


def _skid_sizes_m(outline: Outline) -> tuple[float, float, float]:
    """Its thickness, half its length, and how far to the side it lies."""
    k = outline.scale
    return 2 * k * _SKID_RADIUS_M, k * _SKID_LENGTH_M / 2, k * _SKID_Y_M


@functools.lru_cache(maxsize=8)
def hull_of(outline: Outline) -> Hull:
    k, sole_z, (skid_m, half_length_m, y_m) = outline.scale, -outline.leg_height_m, _skid_sizes_m(outline)
    frame, gear = frame_of(outline), gear_of(outline)
    feet = np.array([(x, y, sole_z) for x in (half_length_m, 0.0, -half_length_m) for y in (y_m, 0.0, -y_m)])
    reach_m = max(k * _REACH_M, math.hypot(half_length_m, y_m + skid_m, sole_z))
    return Hull(Pieces.of(frame), Pieces.of(gear), Pieces.of(frame + gear), feet, reach_m)


def _leg(outline: Outline, side: int) -> Primitive:
    k, radius_m = outline.scale, outline.scale * _SKID_RADIUS_M
    top = k * np.array([0, side * 0.05, -0.018])
    foot = np.array([0, side * k * _SKID_Y_M, radius_m - outline.leg_height_m])
    half_size = np.array([radius_m, radius_m, np.linalg.norm(top - foot) / 2])
    lean = math.atan2(foot[1] - top[1], top[2] - foot[2])
    return Primitive("leg", "capsule", (top + foot) / 2, half_size, rotation_from_euler(lean, 0, 0))

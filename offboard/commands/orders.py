"""The orders that a commanded flight takes. Vectors are in the mission frame, and headings from east."""

import math
from dataclasses import dataclass
from typing import Any

from offboard.errors import InputError
from offboard.table import Vector

LAPSE_S = 0.5
"""A velocity or a stick position that is not renewed within this time lapses, and the vehicle stops."""
FARTHEST_M = 1e5


@dataclass(frozen=True, slots=True)
class TakeOff:
    """Until this comes, a commanded flight sends no setpoint."""


@dataclass(frozen=True, slots=True)
class GoTo:
    goal: Vector
    yaw_rad: float | None = None
    """Which way to face once there."""
    ticket: int = 0
    """Its leg repeats this, so that the sender knows it again."""


@dataclass(frozen=True, slots=True)
class Steer:
    """Guarded flight."""

    velocity: Vector
    yaw_rad: float | None = None
    """By default it faces the way that it is sent."""


@dataclass(frozen=True, slots=True)
class Sticks:
    """Guarded flight by radio or gamepad. Each is from -1 to 1, and relative to the vehicle's heading."""

    forward: float
    left: float
    up: float
    turn: float
    """Anticlockwise."""


@dataclass(frozen=True, slots=True)
class Hold:
    """Brake, and hover until the next order."""

    yaw_rad: float | None = None
    ticket: int = 0
    """If not 0, it only cancels the leg with this ticket."""


@dataclass(frozen=True, slots=True)
class Land:
    """Brake, and land. No later order counts."""

    interrupted: bool = False
    """Whoever commanded the flight has failed or gone."""


Order = TakeOff | GoTo | Steer | Sticks | Hold | Land


def vector_of(value: Any, name: str, unit: str) -> Vector:
    """Three finite numbers from outside, or an InputError that calls them `name`."""
    try:
        x, y, z = (float(part) for part in ((None,) if isinstance(value, str | bytes) else value))  # type: ignore[arg-type]
    except (TypeError, ValueError):
        x = y = z = math.nan
    if not all(abs(part) <= FARTHEST_M for part in (x, y, z)):
        raise InputError(
            f"{name} cannot be {value!r}; give three finite numbers: east, north and up, in {unit}"
        )
    return x, y, z

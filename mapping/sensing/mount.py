"""Where a sensor sits on the body, and how its clock stands to PX4's."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial.transform import Rotation

from constraints.kernel import Array


@dataclass(frozen=True)
class Mount:
    """The fields mean what the keys of `[sensor]` do."""

    position: tuple[float, float, float]
    rotation_deg: tuple[float, float, float]
    clock_offset_s: float

    @cached_property
    def body_from_sensor(self) -> Array:
        matrix: Array = Rotation.from_euler("xyz", self.rotation_deg, degrees=True).as_matrix()
        return matrix


def degrees_between(one: Array, other: Array) -> float:
    """Of two rotation matrices."""
    return math.degrees(math.acos(min(max((np.trace(one.T @ other) - 1) / 2, -1), 1)))

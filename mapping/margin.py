"""How far the body's centre keeps from obstacles."""

from dataclasses import dataclass

import numpy as np

from constraints.kernel import Array
from mapping.grid import VOXEL_M

_VOXEL_REACH_M = 0.6 * VOXEL_M
"""How far a voxel typically reaches from its centre, sideways."""


@dataclass(frozen=True, slots=True)
class Margin:
    body_m: float
    """The body's radius and the position error: nearer than this, contact cannot be ruled out."""
    gust_m: float
    """How far the largest horizontal gust step can push the vehicle through a face."""
    vertical_gust_m: float
    standoff_m: float
    """How far inside a face the ‖L‖W tightening holds the vehicle."""

    def gust_allowance(self, normals: Array) -> Array:
        """The room for gusts along each unit normal."""
        vertical = normals[:, 2] ** 2
        return np.asarray(np.sqrt(self.gust_m**2 * (1 - vertical) + self.vertical_gust_m**2 * vertical))

    @property
    def route_m(self) -> float:
        """The least horizontal distance from the reference to the centre of an occupied voxel."""
        return self.body_m + self.gust_m + self.standoff_m + _VOXEL_REACH_M

    @property
    def vertical_scale(self) -> float:
        """The factor on heights that makes `route_m` right in every direction."""
        return self.route_m / (self.route_m - self.gust_m + self.vertical_gust_m)

"""How far the body's centre keeps from obstacles."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from constraints.kernel import Array
from mapping.grid import VOXEL_M

_VOXEL_REACH_M = 0.6 * VOXEL_M
"""How far a voxel typically reaches from its centre, sideways."""
_DRIFT_PER_ROOT_S = 0.77
_MOST_DRIFT = 2.8
"""Both are factors on the reported accuracy. docs/guarantee.md derives them."""


@dataclass(frozen=True, slots=True)
class Drift:
    """The one model of how far the position strays, along any one direction, after something was seen."""

    accuracy_m: float
    """The position error that PX4 reports."""
    allowed_m: float
    """This much is allowed for in any case."""

    def within_m(self, ages_s: ArrayLike) -> Array:
        share = np.minimum(_DRIFT_PER_ROOT_S * np.sqrt(ages_s), _MOST_DRIFT)
        return np.asarray(np.maximum(self.accuracy_m * share, self.allowed_m))

    def excess_m(self, ages_s: ArrayLike) -> Array:
        return self.within_m(ages_s) - self.allowed_m

    @property
    def holds_s(self) -> float:
        """For how long there is no excess."""
        if self.accuracy_m * _MOST_DRIFT <= self.allowed_m:
            return math.inf
        return (self.allowed_m / (_DRIFT_PER_ROOT_S * self.accuracy_m)) ** 2


@dataclass(frozen=True, slots=True)
class Margin:
    body_m: float
    """The body's radius and the errors of position and map: nearer than this, contact cannot be ruled out."""
    gust_m: float
    """How far the largest horizontal gust step can push the vehicle through a face."""
    vertical_gust_m: float
    standoff_m: float
    """How far inside a face the ‖L‖W tightening holds the vehicle."""
    state_error_m: float = 0.0
    """The part of `body_m` that allows for drift."""
    accuracy_m: float = 0.0
    """The position error that PX4 reports."""

    @property
    def drift(self) -> Drift:
        return Drift(self.accuracy_m, self.state_error_m)

    def stale_m(self, ages_s: ArrayLike) -> Array:
        """How much more room an obstacle needs that was last seen so long ago."""
        return self.drift.excess_m(ages_s)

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

    @property
    def overhead_m(self) -> float:
        """What `route_m` comes to straight up or down."""
        return self.route_m / self.vertical_scale

"""The set that holds the noise: a ball, or a box with a bound for each axis."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from constraints.errors import InputError
from constraints.kernel import Array
from safe_ogd.library.checks import as_array


@dataclass(frozen=True)
class NoiseBound:
    """A ball has zero `half_widths`, and a box a zero `radius`."""

    radius: float
    half_widths: Array
    is_box: bool

    @staticmethod
    def of(bound: ArrayLike, size: int) -> "NoiseBound":
        given = as_array("noise_bound", bound)
        if (given < 0.0).any():
            raise InputError(f"noise_bound must not be negative, but is {given}")
        if given.size == 1:
            return NoiseBound(given.item(), np.zeros(size), False)
        if given.shape != (size,):
            raise InputError(
                f"noise_bound has shape {given.shape}: give one number for the norm, "
                f"or {size}, one for each axis of the state"
            )
        return NoiseBound(0.0, given, True)

    @property
    def is_zero(self) -> bool:
        return not (self.radius or self.half_widths.any())

    def worst_along(self, normals: Array) -> Array:
        """The largest n·w for each row n."""
        worst: Array = np.linalg.norm(normals, axis=1) * self.radius + np.abs(normals) @ self.half_widths
        return worst

    def worst_bend(self, curvature: Array) -> Array:
        """The largest ½ Σ Mᵢ wᵢ² for each row M."""
        worst: Array = (curvature.max(axis=1) * self.radius**2 + curvature @ self.half_widths**2) / 2.0
        return worst

    def exceeded_by(self, noise: Array, rounding: float) -> bool:
        if self.is_box:
            return bool((np.abs(noise) > self.half_widths + rounding).any())
        return bool(noise.dot(noise) > (self.radius + rounding) ** 2)

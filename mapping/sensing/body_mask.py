"""The directions in which the vehicle's own body may be in the way. Silence there says nothing."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.ndimage import binary_dilation, binary_erosion

from constraints.kernel import Array, kernel
from mapping.grid import Index, Mask
from mapping.sensing.evidence import Floats
from mapping.sensing.models import SensorModel
from mapping.sensing.mount import Mount
from mapping.sensing.picture import Picture

_FADING = 0.9
_LEAST_OFTEN = 1.2
"""A cell is masked once the body has answered there in more than one of the last few frames."""
_RIM_RAD = math.radians(1.5)
"""Round the discs' outline, cells this near it are judged neither inside nor outside."""
_LEAST_CUT_RAD = math.radians(60)
"""Surfaces have ended at that outline for so much of its length, summed over the frames."""
_MOST_SEEN_SHARE = 0.1


class Rotors(NamedTuple):
    """Their discs, in the body's frame."""

    centres: tuple[tuple[float, float, float], ...]
    radius_m: float
    are_opaque: bool = False
    """Otherwise they count as that only once frames have shown it."""


class BodyMask:
    """The body answers, or it lies within the blind range and only cuts off what is behind it."""

    def __init__(self, rotors: Rotors, mount: Mount, range_m: float, model: SensorModel | None) -> None:
        self._rotors, self._mount, self._range_m = rotors, mount, range_m
        self._baseline_m, self._blind_m = (0.0, 0.0) if model is None else (model.baseline_m, model.blind_m)
        self._answered: Floats = np.zeros((0, 0), np.float32)
        self._cut_rad = self._seen_rad = 0.0
        self._laid_out: tuple[Mount, tuple[int, ...]] | None = None
        self.is_opaque = rotors.are_opaque
        """Once the rotors have proved to be that, they stay so."""

    def remount(self, mount: Mount) -> None:
        """The discs lie elsewhere in the view than was thought, so what was seen through them is void."""
        self._mount, self._cut_rad, self._seen_rad = mount, 0.0, 0.0

    def learn(self, picture: Picture) -> None:
        self._lay_out(picture)
        self._answered = _FADING * self._answered + picture.own
        if not self.is_opaque:
            may_cut = self._too_near | picture.own
            cut, seen = _weigh(picture.nearest, may_cut, self._outline, self._range_m)
            self._cut_rad += cut * picture.cell_rad
            self._seen_rad += seen * picture.cell_rad
            self.is_opaque = self._cut_rad > max(_LEAST_CUT_RAD, self._seen_rad / _MOST_SEEN_SHARE)

    def applied_to(self, picture: Picture) -> Picture:
        self._lay_out(picture)
        masked = self._answered > _LEAST_OFTEN
        if not (masked.any() or self.is_opaque):
            return picture
        masked = binary_dilation(masked) | (self._discs & self.is_opaque)
        return replace(picture, nearest=np.where(masked & np.isnan(picture.nearest), 0, picture.nearest))

    def hides(self, points: Array) -> Mask:
        """Whether points in the sensor's frame lie behind opaque rotors."""
        return np.isfinite(self._to_discs(points)) if self.is_opaque else np.zeros(len(points), bool)

    def _lay_out(self, picture: Picture) -> None:
        """Finds the discs' cells, and pairs of cells that face each other across their outline."""
        shape, rim = picture.nearest.shape, max(round(_RIM_RAD / picture.cell_rad), 1)
        if self._laid_out == (self._mount, shape):
            return
        self._laid_out, ranges_m = (self._mount, shape), self._to_discs(picture.directions)
        readings_m = ranges_m if picture.wraps else ranges_m * picture.directions[..., 0]
        discs, self._too_near = np.isfinite(ranges_m), readings_m < self._blind_m
        if self._answered.shape != shape:
            self._answered = np.zeros(shape, np.float32)
        self._discs = binary_dilation(discs, iterations=rim)
        cells = np.argwhere(binary_erosion(discs, iterations=rim, border_value=1))
        outside, pairs = np.pad(~self._discs, 3 * rim), []
        for step in np.array([(0, 1), (0, -1), (1, 0), (-1, 0)]):
            facing = cells + (2 * rim + 1) * step
            pairs.append(np.column_stack([cells, facing])[outside[tuple((facing + 3 * rim).T)]])
        self._outline = np.concatenate(pairs)

    def _to_discs(self, rays: Array) -> Array:
        """In lengths of each ray, for either imager of a stereo camera. +inf where it meets none."""
        mount, nearest = self._mount, np.full(rays.shape[:-1], np.inf)
        x, y, z = np.moveaxis(rays @ mount.body_from_sensor.T, -1, 0)
        for eye in mount.position, mount.position - self._baseline_m * mount.body_from_sensor[:, 1]:
            for centre in np.subtract(self._rotors.centres, eye):
                along = centre[2] / np.where(z == 0, 1e-9, z)
                aside_m = np.hypot(along * x - centre[0], along * y - centre[1])
                meets = (along > 0) & (aside_m < self._rotors.radius_m)
                nearest = np.where(meets, np.minimum(nearest, along), nearest)
        return nearest


@kernel
def _weigh(nearest: Floats, may_cut: Mask, outline: Index, range_m: float) -> tuple[int, int]:
    """At how many places a surface ends at the outline, and at how many it shows through the discs.

    A disc beyond the blind range would answer. Where it does not, the surface has an edge of its own.
    """
    cut, seen = 0, 0
    for row, column, outer_row, outer_column in outline:
        if nearest[row, column] > 0:
            seen += 1
        elif may_cut[row, column] and 0 < nearest[outer_row, outer_column] < range_m:
            cut += 1
    return cut, seen

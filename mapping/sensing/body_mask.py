"""The directions in which the vehicle's own body may be in the way. Silence there says nothing."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.ndimage import binary_dilation, binary_erosion

from constraints.kernel import Array, kernel
from mapping.grid import Index
from mapping.sensing.evidence import Floats
from mapping.sensing.mount import Mount
from mapping.sensing.picture import Picture

_FADING = 0.9
_LEAST_OFTEN = 1.2
"""A cell is masked once the body has answered there in more than one of the last few frames."""
_RIM_RAD = math.radians(1.5)
"""Round a disc's outline, cells this near it are judged neither inside nor outside."""
_LEAST_CUT_RAD = math.radians(60)
"""Surfaces have ended at a disc's outline for so much of its length, summed over the frames."""
_MOST_SEEN_SHARE = 0.1


class Rotors(NamedTuple):
    """Their discs, in the body's frame."""

    centres: tuple[tuple[float, float, float], ...]
    radius_m: float
    are_opaque: bool = False
    """Otherwise each counts as that only once frames have shown it."""


class BodyMask:
    """The body answers, or it lies within the blind range and only cuts off what is behind it."""

    def __init__(self, rotors: Rotors, mount: Mount, range_m: float) -> None:
        self._rotors, self._mount, self._range_m = rotors, mount, range_m
        self._answered: Floats = np.zeros((0, 0), np.float32)
        self._cut_rad, self._seen_rad = np.zeros((2, len(rotors.centres)))
        self.opaque = np.full(len(rotors.centres), rotors.are_opaque)

    def applied_to(self, picture: Picture) -> Picture:
        if self._answered.shape != picture.nearest.shape:
            self._lay_out(picture)
        self._answered = _FADING * self._answered + picture.own
        if not self._rotors.are_opaque:
            cut, seen = _weigh(picture.nearest, self._outline, self._range_m, len(self.opaque))
            self._cut_rad += cut * picture.cell_rad
            self._seen_rad += seen * picture.cell_rad
            self.opaque = (self._cut_rad > _LEAST_CUT_RAD) & (
                self._seen_rad < _MOST_SEEN_SHARE * self._cut_rad
            )
        masked = self._answered > _LEAST_OFTEN
        if not (masked.any() or self.opaque.any()):
            return picture
        masked = binary_dilation(masked) | self._discs[self.opaque].any(axis=0)
        return replace(picture, nearest=np.where(masked & np.isnan(picture.nearest), 0, picture.nearest))

    def _lay_out(self, picture: Picture) -> None:
        """Finds each disc's cells, and pairs of cells that face each other across its outline."""
        mount, rim = self._mount, max(round(_RIM_RAD / picture.cell_rad), 1)
        self._answered = np.zeros(picture.nearest.shape, np.float32)
        x, y, z = np.moveaxis(picture.directions @ mount.body_from_sensor.T, -1, 0)
        discs, pairs = [], [np.empty((0, 5), np.int64)]
        for centre in np.subtract(self._rotors.centres, mount.position).reshape(-1, 3):
            along = centre[2] / np.where(z == 0, 1e-9, z)
            discs.append(
                (along > 0) & (np.hypot(along * x - centre[0], along * y - centre[1]) < self._rotors.radius_m)
            )
        self._discs = np.array([binary_dilation(disc, iterations=rim) for disc in discs])
        outside = np.pad(~self._discs.any(axis=0), 3 * rim)
        for number, disc in enumerate(discs):
            cells = np.argwhere(binary_erosion(disc, iterations=rim, border_value=1))
            for step in np.array([(0, 1), (0, -1), (1, 0), (-1, 0)]):
                facing = cells + (2 * rim + 1) * step
                across = outside[tuple((facing + 3 * rim).T)]
                pairs.append(np.column_stack([np.full(len(cells), number), cells, facing])[across])
        self._outline = np.concatenate(pairs)


@kernel
def _weigh(nearest: Floats, outline: Index, range_m: float, count: int) -> tuple[Array, Array]:
    """For each disc: at how many places a surface ends at its outline, and at how many it sees through."""
    cut, seen = np.zeros(count), np.zeros(count)
    for disc, row, column, outer_row, outer_column in outline:
        if nearest[row, column] > 0:
            seen[disc] += 1
        elif 0 < nearest[outer_row, outer_column] < range_m:
            cut[disc] += 1
    return cut, seen

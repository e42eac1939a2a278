"""The height of the surfaces under the sensor, far more finely than a voxel.

Drift would turn level ground into steps. So each frame first moves the whole map up or down to where that
frame sees it, and only then adds to it.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from constraints.kernel import Array, kernel
from mapping.grid import VOXEL_M, Index

FARTHEST_M = 5.0
"""From farther away a low bump is lost in the noise, or between the rays."""
_LEAST_DROP_M = 0.3
_FLATTEST_RAY = 0.2
_SIDE = 256
_TOP, _LOW, _WEIGHT, _FRAMES, _FRAME_TOP, _FRAME_LOW, _FRAME_WEIGHT = range(7)
_NEAR_M = 2.0
"""A reading's weight falls with the fourth power of its range, from about here on."""
_MEMORY_FRAMES = 8.0
_FADING = 0.97
"""Frames as good as the last few replace them. Worse ones only wear them down, by this factor each."""
_SAME_SURFACE_M = 0.12
_UPWARD_FAVOUR = 2.0
"""A thin thing is missed in many frames, so a reading that shows more relief counts this much more."""
_LEAST_FRAMES = 2
_NOISE_M = 0.02
"""Of one reading."""
_LEVEL_CELL_M = 0.06
_MOST_SHIFT_M = 0.6
_SHIFT_SPREAD_M = 0.05
_LEAST_OVERLAP = 60


class Patch(NamedTuple):
    """A square of columns. NaN where nothing is known."""

    first: Index
    top_m: Array
    low_m: Array
    """The highest and the lowest point that frames show in each, less what noise may account for."""


class HeightMap:
    """25 m by 25 m round the vehicle. Of several levels, a column holds the one mostly seen of late."""

    def __init__(self) -> None:
        self._cells = np.zeros((_SIDE, _SIDE, 7), np.float32)
        self._tags = np.zeros((_SIDE, _SIDE), np.int64)
        """The arrays wrap round, so each cell names the column that it holds."""
        self._shift_m = 0.0
        self.aligned_s = -math.inf
        """When the map last agreed with the position estimate."""

    def add(self, time_s: float, eye: Array, world_from_sensor: Array, hits: Array) -> None:
        """`hits` are in the sensor's frame."""
        touched, shifts_m = _gather(
            self._cells, self._tags, eye - [0, 0, self._shift_m], world_from_sensor, hits
        )
        shift_m = 0.0
        if len(shifts_m) >= _LEAST_OVERLAP:
            shifts_m.sort()
            low_m, middle_m, high_m = (shifts_m[len(shifts_m) * n // 4] for n in (1, 2, 3))
            if high_m - low_m < _SHIFT_SPREAD_M:
                shift_m, self.aligned_s = float(middle_m), time_s
        self._shift_m += shift_m
        _merge(self._cells, touched, shift_m)

    def add_known(self, points: Array) -> None:
        """Points of a prior map, for the columns that the sensor has not measured."""
        _add_known(self._cells, self._tags, points - [0, 0, self._shift_m])

    def forget(self) -> None:
        self._tags[:] = 0

    def patch(self, first: Index, side: int) -> Patch:
        return Patch(first, *_patch(self._cells, self._tags, first, side, self._shift_m))


@kernel
def _tag(i: int, j: int) -> int:
    return (i << 32) + j + (1 << 62)


@kernel
def _claim(cells: NDArray[np.float32], tags: Index, x: float, y: float) -> tuple[int, int]:
    i, j = math.floor(x / VOXEL_M + 0.5), math.floor(y / VOXEL_M + 0.5)
    a, b = i & (_SIDE - 1), j & (_SIDE - 1)
    if tags[a, b] != _tag(i, j):
        tags[a, b] = _tag(i, j)
        cells[a, b, _WEIGHT] = cells[a, b, _FRAMES] = 0.0
    return a, b


@kernel
def _gather(
    cells: NDArray[np.float32], tags: Index, eye: Array, r: Array, hits: Array
) -> tuple[Index, Array]:
    """Bins one frame. Gives its cells, and how far above the map it sees each level one."""
    touched, count = np.empty((len(hits), 2), np.int64), 0
    for n in range(len(hits)):
        x, y, z = hits[n, 0], hits[n, 1], hits[n, 2]
        drop, squared = -(r[2, 0] * x + r[2, 1] * y + r[2, 2] * z), x * x + y * y + z * z
        if drop < _LEAST_DROP_M or squared > min(FARTHEST_M, drop / _FLATTEST_RAY) ** 2:
            continue
        east, north = r[0, 0] * x + r[0, 1] * y + r[0, 2] * z, r[1, 0] * x + r[1, 1] * y + r[1, 2] * z
        (a, b), height = _claim(cells, tags, eye[0] + east, eye[1] + north), eye[2] - drop
        if cells[a, b, _FRAME_WEIGHT] == 0:
            cells[a, b, _FRAME_WEIGHT] = 1 / (1 + (squared / _NEAR_M**2) ** 2)
            cells[a, b, _FRAME_TOP] = cells[a, b, _FRAME_LOW] = height
            touched[count, 0], touched[count, 1] = a, b
            count += 1
        cells[a, b, _FRAME_TOP] = max(cells[a, b, _FRAME_TOP], height)
        cells[a, b, _FRAME_LOW] = min(cells[a, b, _FRAME_LOW], height)
    shifts, level = np.empty(count), 0
    for n in range(count):
        cell = cells[touched[n, 0], touched[n, 1]]
        shifts[level] = (cell[_FRAME_TOP] + cell[_FRAME_LOW] - cell[_TOP] - cell[_LOW]) / 2
        spread = max(cell[_FRAME_TOP] - cell[_FRAME_LOW], cell[_TOP] - cell[_LOW])
        level += cell[_FRAMES] > 0 and spread < _LEVEL_CELL_M and abs(shifts[level]) < _MOST_SHIFT_M
    return touched[:count], shifts[:level]


@kernel
def _merge(cells: NDArray[np.float32], touched: Index, shift_m: float) -> None:
    for n in range(len(touched)):
        cell = cells[touched[n, 0], touched[n, 1]]
        top, low, new = cell[_FRAME_TOP] - shift_m, cell[_FRAME_LOW] - shift_m, cell[_FRAME_WEIGHT]
        old = min(cell[_WEIGHT], max(_MEMORY_FRAMES * new, _FADING * cell[_WEIGHT]))
        up = new * (_UPWARD_FAVOUR if top > cell[_TOP] else 1.0)
        down = new * (_UPWARD_FAVOUR if low < cell[_LOW] else 1.0)
        cell[_FRAME_WEIGHT] = 0.0
        if old > 0 and abs(top - cell[_TOP]) < _SAME_SURFACE_M:
            cell[_TOP] += (top - cell[_TOP]) * up / (old + up)
            cell[_LOW] += (max(low, top - _SAME_SURFACE_M) - cell[_LOW]) * down / (old + down)
            cell[_WEIGHT], cell[_FRAMES] = old + new, cell[_FRAMES] + 1
        elif old > up:
            cell[_WEIGHT] = old - up  # Another surface, or a stray return: the majority decides.
        else:
            cell[_TOP], cell[_LOW], cell[_WEIGHT], cell[_FRAMES] = top, low, new, 1.0


@kernel
def _add_known(cells: NDArray[np.float32], tags: Index, points: Array) -> None:
    for n in range(len(points)):
        a, b = _claim(cells, tags, points[n, 0], points[n, 1])
        cell = cells[a, b]
        if cell[_FRAMES] < _LEAST_FRAMES or (cell[_WEIGHT] == 1 and points[n, 2] > cell[_TOP]):
            cell[_TOP] = cell[_LOW] = points[n, 2]
            cell[_WEIGHT], cell[_FRAMES] = 1.0, _LEAST_FRAMES


@kernel
def _patch(
    cells: NDArray[np.float32], tags: Index, first: Index, side: int, shift_m: float
) -> tuple[Array, Array]:
    top, low = np.full((side, side), np.nan), np.full((side, side), np.nan)
    for i in range(side):
        for j in range(side):
            a, b = (first[0] + i) & (_SIDE - 1), (first[1] + j) & (_SIDE - 1)
            if tags[a, b] == _tag(first[0] + i, first[1] + j) and cells[a, b, _FRAMES] >= _LEAST_FRAMES:
                noise_m = _NOISE_M / math.sqrt(min(cells[a, b, _FRAMES], _MEMORY_FRAMES))
                top[i, j] = cells[a, b, _TOP] + shift_m - noise_m
                low[i, j] = cells[a, b, _LOW] + shift_m + noise_m
    return top, low

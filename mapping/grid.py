"""An occupancy grid that moves with the vehicle and remembers the obstacles it leaves behind.

A voxel holds a count of evidence, not log-odds: hits raise it, misses lower it, and free space stops at −1.
"""

import ctypes
import itertools
import math
from collections import OrderedDict
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from constraints.kernel import Array, kernel

Cells = NDArray[np.int8]
Index = NDArray[np.int64]
Mask = NDArray[np.bool_]
Outline = tuple[tuple[float, float], ...]

VOXEL_M = 0.1
"""Voxel i is centred on i * VOXEL_M."""

UNKNOWN = 0
"""Free voxels are below this."""
SUSPECT = 1
"""Unseen, and could not be brought into view: routes avoid it until it is seen."""
OCCUPIED = 2
"""Occupied voxels are at this or above."""
PINNED = 127
"""From a prior map or a fence. No reading clears it."""

BLOCK = 4
"""For each cube of this many voxels a side, it keeps the newest hit's time and whether a thing is dark."""

_TILE = 32
_FLOOR_STRIDE = 4
_LEAST_FLOOR_SAMPLES = 25
"""A level counts as seen once 4 m² of it are free."""
_OFF_CENTRE_TILES = 0.7
_LEVELS_OF_TILES = 5
SHORTEST_REACH_M = 9.0
"""The grid holds at least this much round the vehicle."""
_REMEMBERED_TILES = 4096  # 16 MB


def voxel_of(point: Array) -> Index:
    return np.rint(point / VOXEL_M).astype(np.int64)


def overlap(origin: Index, shape: tuple[int, ...], low: Index, high: Index) -> tuple[slice, ...]:
    """The slices of an array starting at index `origin` that lie in [low, high)."""
    return tuple(
        slice(min(max(a - o, 0), n), min(max(b - o, 0), n))
        for o, n, a, b in zip(origin.tolist(), shape, low.tolist(), high.tolist(), strict=True)
    )


def scroll(values: NDArray[np.generic], by: Index, fill: float) -> None:
    """Make the element at index `by` of a contiguous array its first. A new array would take far longer."""
    if np.any(np.abs(by) >= values.shape):
        values[:] = fill
        return
    start, step = values.ctypes.data, int(by @ values.strides)
    ctypes.memmove(start + max(-step, 0), start + max(step, 0), values.nbytes - abs(step))
    for axis, count in enumerate(by.tolist()):
        values.swapaxes(0, axis)[slice(-count, None) if count > 0 else slice(-count)] = fill


class OccupancyGrid:
    """A square round the vehicle, 16 m high. Its memory does not grow with the distance flown."""

    def __init__(
        self,
        prior_points: Array | None = None,
        fences: tuple[Outline, ...] = (),
        reach_m: float = SHORTEST_REACH_M,
    ) -> None:
        """It holds `reach_m` on each side of the vehicle, to within a voxel. By default it is 22 m wide."""
        half = (max(reach_m, SHORTEST_REACH_M) / VOXEL_M - 1) / _TILE + _OFF_CENTRE_TILES
        side = 2 * math.ceil(half - 0.5) + 1
        self.cells: Cells = np.full(np.array([side, side, _LEVELS_OF_TILES]) * _TILE, UNKNOWN, np.int8)
        self.reach_m = reach_m
        self._shape = np.array(self.cells.shape)
        self.origin: Index = np.zeros(3, np.int64)
        """The index of cells[0, 0, 0]."""
        self.seen_s = np.full(self._shape // BLOCK, -np.inf, np.float32)
        self.holds_dark = np.zeros(self._shape // BLOCK, np.bool_)
        self.changed: Index = no_change()
        """Lowest and highest index at which an obstacle has come or gone since `take_changes`."""
        self._placed = False
        self._remembered: OrderedDict[tuple[int, ...], NDArray[np.uint8]] = OrderedDict()
        self._prior = {} if prior_points is None else _pack_by_tile(voxel_of(prior_points))
        self._prior_low_m = np.inf if prior_points is None else float(prior_points[:, 2].min(initial=np.inf))
        self._lowest_tile = min((tile[2] for tile in self._prior), default=2**20)
        self._fences, self._fence_columns = fences, _columns_along(fences)

    def follow(self, position: Array) -> None:
        """Move by whole tiles once the vehicle is well out of the middle one."""
        voxel = voxel_of(position)
        stays = self._placed & (np.abs(voxel - self.origin - self._shape // 2) <= _OFF_CENTRE_TILES * _TILE)
        if stays.all():
            return
        origin = np.where(stays, self.origin, (voxel // _TILE - self._shape // _TILE // 2) * _TILE)
        before = set(_tiles(self.origin, self._shape)) if self._placed else set()
        after = set(_tiles(origin, self._shape))
        self._lift_fences()  # They may have moved by the time that a tile comes back.
        for tile in sorted(before - after):
            self._remember(tile)
        scroll(self.cells, origin - self.origin, UNKNOWN)
        scroll(self.seen_s, (origin - self.origin) // BLOCK, -math.inf)
        scroll(self.holds_dark, (origin - self.origin) // BLOCK, False)
        self.origin, self._placed = origin, True
        for tile in sorted(after - before):
            self._restore(tile)
        self._pin_fences()

    def move_fences(self, fences: tuple[Outline, ...]) -> None:
        """Where they stood is unseen, but for what the prior map has there."""
        if fences == self._fences:
            return
        self._lift_fences()
        self._fences, self._fence_columns = fences, _columns_along(fences)
        for tile in _tiles(self.origin, self._shape):
            self._fill(tile, self._prior.get(tile), PINNED)
        self._pin_fences()
        self.touch_all()

    def view(self, low: Index, high: Index) -> tuple[Cells, Index]:
        """The voxels in [low, high) that the grid covers, to read or write, and the first one's index."""
        part = overlap(self.origin, self.cells.shape, low, high)
        return self.cells[part], self.origin + [axis.start for axis in part]

    def declare_clear(self, low: Array, high_z: float, radius_m: float) -> None:
        """Take the unseen part of an upright cylinder, standing on the point `low`, as free."""
        reach = np.array([radius_m, radius_m, 0.0])
        cells, first = self.view(voxel_of(low - reach), voxel_of(np.append(low[:2], high_z) + reach) + 1)
        x, y = ((first[i] + np.arange(cells.shape[i])) * VOXEL_M - low[i] for i in range(2))
        inside = (x[:, None] ** 2 + y[None, :] ** 2 <= radius_m**2)[:, :, None]
        cells[inside & (cells == UNKNOWN)] = -1

    def add_disc(self, centre: Array, normal: Array, radius_m: float, value: int, time_s: float) -> None:
        """A surface that the vehicle has touched, and so knows as well as one that it saw at that time."""
        cells, first = self.view(voxel_of(centre - radius_m), voxel_of(centre + radius_m) + 1)
        offsets = (np.moveaxis(np.indices(cells.shape), 0, -1) + first) * VOXEL_M - centre
        thin = np.abs(offsets @ normal) <= VOXEL_M / 2 * np.abs(normal).sum()
        inside = thin & (np.linalg.norm(offsets, axis=-1) <= radius_m)
        cells[inside] = np.maximum(cells[inside], value)
        self.seen_s[tuple((np.argwhere(inside) + first - self.origin).T // BLOCK)] = time_s
        self._touch(first, first + cells.shape)

    def is_unseen(self, points: Array) -> Mask:
        values = self._at(points)
        return np.asarray((values == UNKNOWN) | (values == SUSPECT))

    def is_occupied(self, points: Array) -> Mask:
        return np.asarray(self._at(points) >= OCCUPIED)

    def lowest_free_m(self, place: Array) -> float:
        """In the column at that x and y; +inf if none of it is free."""
        i, j = np.clip(voxel_of(place[:2]) - self.origin[:2], 0, len(self.cells) - 1)
        return self._first_level_m(self.cells[i, j] < UNKNOWN)

    def lowest_level_m(self) -> float:
        """The lowest height with room, as far as is known: seen, or over the prior map's lowest point."""
        free = self.cells[::_FLOOR_STRIDE, ::_FLOOR_STRIDE] < UNKNOWN
        return min(self._first_level_m(free.sum(axis=(0, 1)) >= _LEAST_FLOOR_SAMPLES), self._prior_low_m)

    def tops_m(self, first: Index, side: int, below_m: float) -> Array:
        """The highest obstacle under `below_m` in a square of columns, or −inf. Remembered ones count too."""
        tops = np.full((side, side), -np.inf)
        highest = round(below_m / VOXEL_M)
        _raise_tops(tops, first, self.cells, self.origin, highest)
        (i, j), (last_i, last_j) = first // _TILE, (first + side) // _TILE
        levels = range(self._lowest_tile, int(self.origin[2]) // _TILE)
        for tile in itertools.product(range(i, last_i + 1), range(j, last_j + 1), levels):
            for packed in (self._remembered.get(tile), self._prior.get(tile)):
                if packed is not None:
                    cells = (np.unpackbits(packed).view(np.int8) * np.int8(OCCUPIED)).reshape((_TILE,) * 3)
                    _raise_tops(tops, first, cells, np.array(tile) * _TILE, highest)
        return tops

    def unseen_near(self, point: Array, radius_m: float) -> Index:
        reach = int(radius_m / VOXEL_M) + 1
        cells, first = self.view(voxel_of(point) - reach, voxel_of(point) + reach + 1)
        voxels: Index = np.argwhere((cells == UNKNOWN) | (cells == SUSPECT)) + first
        return voxels.compress(np.linalg.norm(voxels * VOXEL_M - point, axis=1) <= radius_m, axis=0)

    def suspect(self, voxels: Index) -> bool:
        """Mark unseen voxels as suspect, and say whether any of them was not already."""
        where = tuple((voxels - self.origin).T)
        any_new = bool(np.any(self.cells[where] != SUSPECT))
        self.cells[where] = SUSPECT
        self._touch(voxels.min(axis=0), voxels.max(axis=0))
        return any_new

    def clear_suspects(self) -> bool:
        """Make all suspect voxels unknown again, and say whether there were any."""
        suspects = self.cells == SUSPECT
        self.cells[suspects] = UNKNOWN
        self.touch_all()
        return bool(suspects.any())

    def note_dark(self, points: Array) -> None:
        """The obstacles at these points return nothing."""
        self.holds_dark[tuple(self.indices_of(points).T // BLOCK)] = True

    def indices_of(self, points: Array) -> Index:
        """Into `cells`, of those points that the grid covers."""
        voxels = voxel_of(points) - self.origin
        return np.asarray(voxels[((voxels >= 0) & (voxels < self._shape)).all(axis=1)])

    def forget_beyond(self, point: Array, radius_m: float) -> None:
        """Drop what the sensor has seen, but for a cube round `point` and for dark things.

        Any other obstacle shows again when it is looked at. A dark one might then pass for open space.
        """
        kept, _ = self.view(voxel_of(point - radius_m), voxel_of(point + radius_m) + 1)
        saved = kept.copy()
        is_dark = self.holds_dark.repeat(BLOCK, axis=0).repeat(BLOCK, axis=1).repeat(BLOCK, axis=2)
        self.cells[self.cells < np.where(is_dark, np.int8(OCCUPIED), np.int8(PINNED))] = UNKNOWN
        kept[:] = saved
        self._remembered.clear()
        self.touch_all()

    def ages_s(self, points: Array, time_s: float) -> Array:
        """How long ago the sensor saw the obstacle at each point. 0 for unseen voxels and for pinned ones."""
        voxels = voxel_of(points) - self.origin
        cells = self.cells[tuple(voxels.T)]
        sensed = (cells >= OCCUPIED) & (cells != PINNED)
        return np.where(sensed, np.maximum(time_s - self.seen_s[tuple(voxels.T // BLOCK)], 0.0), 0.0).astype(
            float
        )

    def occupied_points(self) -> Array:
        return _occupied_points(self.cells, self.origin)

    def take_changes(self) -> tuple[Index, Index] | None:
        low, high = self.changed
        self.changed = no_change()
        return (low, high) if low[0] <= high[0] else None

    def _at(self, points: Array) -> Cells:
        """For points near the vehicle."""
        voxels = np.clip(voxel_of(points) - self.origin, 0, np.array(self.cells.shape) - 1)
        return np.asarray(self.cells[tuple(voxels.T)])

    def _first_level_m(self, levels: Mask) -> float:
        return float((self.origin[2] + levels.argmax()) * VOXEL_M) if levels.any() else np.inf

    def _touch(self, low: Index, high: Index) -> None:
        self.changed = np.array([np.minimum(self.changed[0], low), np.maximum(self.changed[1], high)])

    def touch_all(self) -> None:
        self._touch(self.origin, self.origin + self.cells.shape - 1)

    def _tile_cells(self, tile: tuple[int, ...]) -> tuple[Cells, Index]:
        first = np.array(tile) * _TILE
        return self.view(first, first + _TILE)

    def _remember(self, tile: tuple[int, ...]) -> None:
        occupied = self._tile_cells(tile)[0] >= OCCUPIED
        if occupied.any():
            self._remembered[tile] = np.packbits(occupied)
            self._lowest_tile = min(self._lowest_tile, tile[2])
            if len(self._remembered) > _REMEMBERED_TILES:
                self._remembered.popitem(last=False)

    def _restore(self, tile: tuple[int, ...]) -> None:
        self._fill(tile, self._remembered.pop(tile, None), 3 * OCCUPIED)
        self._fill(tile, self._prior.get(tile), PINNED)

    def _fill(self, tile: tuple[int, ...], packed: NDArray[np.uint8] | None, value: int) -> None:
        if packed is not None:
            cells, first = self._tile_cells(tile)
            cells[np.unpackbits(packed).view(np.bool_).reshape(cells.shape)] = value
            self._touch(first, first + _TILE - 1)

    def _pin_fences(self) -> None:
        if len(columns := self._fences_in_grid()):
            self.cells[columns[:, 0], columns[:, 1]] = PINNED
            self.touch_all()

    def _lift_fences(self) -> None:
        columns = self._fences_in_grid()
        self.cells[columns[:, 0], columns[:, 1]] = UNKNOWN

    def _fences_in_grid(self) -> Index:
        columns = self._fence_columns - self.origin[:2]
        return np.asarray(columns[np.all((columns >= 0) & (columns < self.cells.shape[:2]), axis=1)])


@kernel
def _raise_tops(tops: Array, first: Index, cells: Cells, origin: Index, highest: int) -> None:
    octets = cells.view(np.int64)
    for i in range(max(first[0], origin[0]), min(first[0] + len(tops), origin[0] + cells.shape[0])):
        for j in range(max(first[1], origin[1]), min(first[1] + len(tops), origin[1] + cells.shape[1])):
            a, b, k = i - origin[0], j - origin[1], min(highest - origin[2], cells.shape[2] - 1)
            while k >= 0 and cells[a, b, k] < OCCUPIED:
                k = (k & ~7 if -1 <= octets[a, b, k >> 3] <= 0 else k) - 1  # Eight are free or unseen.
            if k >= 0:
                tops[i - first[0], j - first[1]] = max(
                    tops[i - first[0], j - first[1]], (k + origin[2]) * VOXEL_M
                )


@kernel
def _occupied_points(cells: Cells, origin: Index) -> Array:
    flat, (_, rows, levels) = cells.reshape(-1), cells.shape
    octets, found = flat.view(np.int64), [0][:0]
    for octet in range(len(octets)):
        if not -1 <= octets[octet] <= 0:  # Otherwise all eight are free, or all unseen.
            for n in range(8 * octet, 8 * octet + 8):
                if flat[n] >= OCCUPIED:
                    found.append(n)
    points = np.empty((len(found), 3))
    for row, n in enumerate(found):
        points[row, 0] = (n // (rows * levels) + origin[0]) * VOXEL_M
        points[row, 1] = (n // levels % rows + origin[1]) * VOXEL_M
        points[row, 2] = (n % levels + origin[2]) * VOXEL_M
    return points


def no_change() -> Index:
    return np.array([[2**40] * 3, [-(2**40)] * 3], np.int64)


def _tiles(origin: Index, shape: Index) -> Iterator[tuple[int, ...]]:
    first, counts = (origin // _TILE).tolist(), (shape // _TILE).tolist()
    return itertools.product(*(range(a, a + n) for a, n in zip(first, counts, strict=True)))


def _pack_by_tile(voxels: Index) -> dict[tuple[int, ...], NDArray[np.uint8]]:
    voxels = voxels[np.lexsort((voxels // _TILE).T)]
    borders = np.flatnonzero(np.diff(voxels // _TILE, axis=0).any(axis=1)) + 1
    packed = {}
    for group in np.split(voxels, borders) if len(voxels) else []:
        occupied = np.zeros((_TILE,) * 3, np.bool_)
        occupied[tuple((group % _TILE).T)] = True
        packed[tuple((group[0] // _TILE).tolist())] = np.packbits(occupied)
    return packed


def _columns_along(outlines: tuple[Outline, ...]) -> Index:
    edges = [
        np.linspace(a, b, int(2 * np.linalg.norm(np.subtract(b, a)) / VOXEL_M) + 2)
        for outline in outlines
        for a, b in zip(outline, outline[1:] + outline[:1], strict=True)
    ]
    return voxel_of(np.concatenate([np.empty((0, 2)), *edges]))

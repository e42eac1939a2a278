"""Decides which of the points that a Livox lidar doubts can be left out.

A direction with no point counts as open, and a dark wall or a wire is tagged as readily as dust. So a tag
alone removes nothing.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import cKDTree

from mapping.grid import Mask

_DOUBTS = 0b1111
"""Two bits for a point that hangs between objects, and two for rain, fog and dust. The next two are left
alone, since older lidars count their returns in them."""
_NEIGHBOURS = 3
"""With so many others near it, a point lies on a surface. The map asks for two of any point."""
_NOISE_M = 0.03
_NEAR_SHARE = 0.06
"""Of its range: about two gaps between a Mid-360's rays in one scan."""
_CELL_RAD = math.radians(6)
_BLINDING = 8
"""So many doubtful points in a cell, of a Mid-360's 34 rays, may hide whatever lies behind them."""


def specks(points_m: NDArray[np.float32], tags: NDArray[Any]) -> Mask:
    """The doubtful points that lie on no surface and blind no direction. All must be finite."""
    is_speck = np.zeros(len(points_m), bool)
    doubted = np.flatnonzero(tags & _DOUBTS)
    if not len(doubted):
        return is_speck
    tree = cKDTree(points_m, balanced_tree=False, compact_nodes=False)
    apart_m = tree.query(points_m[doubted], k=[_NEIGHBOURS + 1])[0][:, 0]  # The first is the point itself.
    ranges_m = np.linalg.norm(points_m[doubted].astype(float), axis=1)
    is_speck[doubted] = apart_m > _NOISE_M + _NEAR_SHARE * ranges_m
    cells = _cells_of(points_m)
    lost = np.bincount(cells, is_speck)
    is_blinded = (lost >= _BLINDING) & (lost > np.bincount(cells, ~is_speck))
    return np.asarray(is_speck & ~is_blinded[cells])


def _cells_of(points_m: NDArray[np.float32]) -> NDArray[np.int64]:
    x, y, z = points_m.T
    rows = (np.arctan2(z, np.hypot(x, y)) + math.pi / 2) // _CELL_RAD + 1
    columns = (np.arctan2(y, x) + math.pi) // _CELL_RAD + 1
    return np.asarray(rows * (math.ceil(math.tau / _CELL_RAD) + 2) + columns, np.int64)

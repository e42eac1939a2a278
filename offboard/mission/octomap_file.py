"""OctoMap's binary trees (.bt), as points on the surface of their occupied space."""

import io
import math

import numpy as np

from offboard.mission.mesh_files import MAX_POINTS, Array

_DEPTH = 16
_OCCUPIED, _PARENT = 2, 3
"""Each node holds two bits for each of its eight children. The other two values are unknown and free."""
_OCTANTS = [(child & 1, child >> 1 & 1, child >> 2) for child in range(8)]
_INSET_M = 1e-4
"""Keeps a face's points out of the voxel beyond it."""


class TooLargeError(ValueError):
    pass


def octomap_points(raw: bytes, spacing_m: float) -> Array:
    """The points are at most twice `spacing_m` apart. Raises ValueError or KeyError for a damaged file."""
    file, header = io.BytesIO(raw), dict[str, str]()
    if not file.readline().lower().startswith(b"# octomap octree binary"):
        raise ValueError("it does not begin as an OctoMap .bt file does")
    while "data" not in header and (line := file.readline()):
        if words := line.decode("latin-1").lower().split():
            header[words[0]] = words[-1]
    leaf_m, data = float(header["res"]), file.read()
    if not 0 < leaf_m < math.inf:
        raise ValueError(f"its resolution is {leaf_m:g}")
    cubes = _occupied_cubes(data) if int(header["size"]) else {}
    steps = {leaves: math.ceil(leaves * leaf_m / (2 * spacing_m) - 1e-6) for leaves in cubes}
    if sum(len(cubes[leaves]) * ((n + 1) ** 3 - (n - 1) ** 3) for leaves, n in steps.items()) > MAX_POINTS:
        raise TooLargeError(
            f"its occupied space, in cubes of up to {max(cubes) * leaf_m:,.1f} m, "
            f"needs over {MAX_POINTS:,} points"
        )
    blocks = [
        leaf_m * np.array(corners)[:, None] + _cube_surface(leaves * leaf_m, steps[leaves])
        for leaves, corners in cubes.items()
    ]
    return np.concatenate([np.empty((0, 3)), *(block.reshape(-1, 3) for block in blocks)])


def _occupied_cubes(data: bytes) -> dict[int, list[tuple[int, int, int]]]:
    """For each side, the lower corners. Both count leaves. Nodes are stored depth first."""
    half = 1 << _DEPTH - 1
    cubes: dict[int, list[tuple[int, int, int]]] = {}
    pending, at = [((-half, -half, -half), half)], 0
    while pending:
        (x, y, z), side = pending.pop()
        if at + 2 > len(data) or side == 0:
            raise ValueError("its tree is cut short or damaged")
        bits, at = data[at] | data[at + 1] << 8, at + 2
        for child in range(7, -1, -1):
            if (kind := bits >> 2 * child & 3) in (_OCCUPIED, _PARENT):
                a, b, c = _OCTANTS[child]
                corner = x + a * side, y + b * side, z + c * side
                if kind == _PARENT:
                    pending.append((corner, side // 2))
                else:
                    cubes.setdefault(side, []).append(corner)
    return cubes


def _cube_surface(side_m: float, steps: int) -> Array:
    marks = np.linspace(_INSET_M, side_m - _INSET_M, steps + 1)
    sheet = np.stack(np.meshgrid(marks[[0, -1]], marks, marks), axis=-1).reshape(-1, 3)
    return np.unique(np.concatenate([np.roll(sheet, turn, axis=1) for turn in range(3)]), axis=0)

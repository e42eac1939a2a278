"""Rays against triangles, from either side. No ray slips between two that share an edge or a corner.

The test is that of Woop, Benthin and Wald, "Watertight Ray/Triangle Intersection" (2013). It shears space
until the ray is an axis. Two neighbours then compute their edge from the same two products, so they cannot
both place the ray outside. Fused multiply-adds would spoil that, so these kernels must not use `fastmath`.
"""

import math
from typing import NamedTuple

import numpy as np

from constraints.kernel import Array, kernel
from sitl.geometry.box_tree import BoxTree, Indices, box_tree
from sitl.geometry.convex import Vector, dot, row
from sitl.geometry.ray_bundles import Singles

_PADDING_M = 1e-7
"""Round each triangle's box: more than rounding can move a ray within `shapes.FAR_M` of the origin."""
_BACK_FACE_LAG_M = 1e-8
"""A face seen from behind counts as this much farther. So a ray that grazes an edge stays outside."""


class Triangles:
    def __init__(self, corners: Array) -> None:
        """From (N, 3, 3). Those with no area are left out."""
        normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
        sizes = np.linalg.norm(normals, axis=1)
        kept = np.flatnonzero(sizes > 0)
        a, b, c = corners[kept].transpose(1, 0, 2)
        low, high = np.minimum(np.minimum(a, b), c), np.maximum(np.maximum(a, b), c)
        self._tree = box_tree(np.stack([low - _PADDING_M, high + _PADDING_M], axis=1))
        kept = kept[self._tree.order]
        self._corners = np.ascontiguousarray(corners[kept], np.float64)
        self._normals = normals[kept] / sizes[kept, None]

    def shortened(self, origin: Array, directions: Singles, lengths: Singles) -> Singles:
        """`lengths`, cut where each of (N, 3) directions first meets a triangle."""
        cut = lengths.astype(np.float64)
        self._cast(np.tile(origin, (len(directions), 1)), directions, cut)
        return cut.astype(np.float32)

    def hits(self, origins: Array, direction: Array) -> tuple[Array, Array]:
        """From (N, 3) origins: the distance and the unit normal, or +inf and zero."""
        distances, normals = np.full(len(origins), np.inf), np.zeros((len(origins), 3))
        struck = self._cast(origins, np.tile(direction, (len(origins), 1)), distances)
        normals[struck >= 0] = self._normals[struck[struck >= 0]]
        return distances, normals

    def _cast(self, origins: Array, directions: Array | Singles, lengths: Array) -> Indices:
        struck = np.full(len(lengths), -1, np.int64)
        if len(self._corners):
            origins, directions = (np.array(rays, np.float64, order="C") for rays in (origins, directions))
            faces = self._corners, self._normals
            _cast(self._tree, faces, origins, directions, lengths, struck)
        return struck


class _Shear(NamedTuple):
    """The frame in which a ray runs from the origin along z, at unit speed."""

    axes: tuple[int, int, int]
    """The world's axes that become x, y and z. The last is the one that the ray follows most."""
    origin: Vector
    """On those axes."""
    x_per_z: float
    y_per_z: float
    z_scale: float


@kernel
def _shear_of(origin: Vector, direction: Vector) -> _Shear:
    z = 0
    for axis in range(1, 3):
        if abs(direction[axis]) > abs(direction[z]):
            z = axis
    x, y, scale = (z + 1) % 3, (z + 2) % 3, 1.0 / direction[z]
    return _Shear(
        (x, y, z), (origin[x], origin[y], origin[z]), direction[x] * scale, direction[y] * scale, scale
    )


@kernel
def _sheared(corners: Array, triangle: int, corner: int, shear: _Shear) -> Vector:
    x = corners[triangle, corner, shear.axes[0]] - shear.origin[0]
    y = corners[triangle, corner, shear.axes[1]] - shear.origin[1]
    z = corners[triangle, corner, shear.axes[2]] - shear.origin[2]
    return x - shear.x_per_z * z, y - shear.y_per_z * z, shear.z_scale * z


@kernel
def _crossing(a: Vector, b: Vector, c: Vector) -> float:
    """Where the z axis crosses a triangle, edges included; +inf if it does not."""
    u, v, w = c[0] * b[1] - c[1] * b[0], a[0] * c[1] - a[1] * c[0], b[0] * a[1] - b[1] * a[0]
    if min(u, v, w) < 0.0 < max(u, v, w) or u + v + w == 0.0:
        return math.inf
    return (u * a[2] + v * b[2] + w * c[2]) / (u + v + w)


@kernel
def _inverse(step: float) -> float:
    return 1.0 / (step if step != 0.0 else 1e-30)


@kernel
def _entry(boxes: Array, node: int, origin: Vector, inverse: Vector) -> float:
    """Where a ray enters a node's box; +inf if it does not."""
    enter, leave = 0.0, math.inf
    for axis in range(3):
        low = (boxes[node, 0, axis] - origin[axis]) * inverse[axis]
        high = (boxes[node, 1, axis] - origin[axis]) * inverse[axis]
        enter, leave = max(enter, min(low, high)), min(leave, max(low, high))
    return enter if enter <= leave else math.inf


@kernel
def _cast(
    tree: BoxTree,
    faces: tuple[Array, Array],
    origins: Array,
    directions: Array,
    lengths: Array,
    struck: Indices,
) -> None:
    """Cut `lengths` at the first triangle, and note it in `struck`. The nearer child is searched first."""
    corners, normals = faces
    boxes, firsts, counts = tree.boxes, tree.firsts, tree.counts
    nodes, entries = np.empty(tree.depth + 1, np.int64), np.empty(tree.depth + 1)
    for ray in range(len(lengths)):
        origin, direction, length = row(origins, ray), row(directions, ray), lengths[ray]
        if not math.isfinite(sum(origin) + sum(direction)):
            continue  # It would enter every box.
        inverse = _inverse(direction[0]), _inverse(direction[1]), _inverse(direction[2])
        shear = _shear_of(origin, direction)
        nodes[0], entries[0], waiting = 0, 0.0, 1
        while waiting:
            waiting -= 1
            node, entry = nodes[waiting], entries[waiting]
            while entry < length and counts[node] == 0:
                node, far = firsts[node], firsts[node] + 1
                entry, far_entry = _entry(boxes, node, origin, inverse), _entry(boxes, far, origin, inverse)
                if far_entry < entry:
                    node, entry, far, far_entry = far, far_entry, node, entry
                if far_entry < length:
                    nodes[waiting], entries[waiting] = far, far_entry
                    waiting += 1
            if entry >= length:
                continue
            for triangle in range(firsts[node], firsts[node] + counts[node]):
                crossing = _crossing(
                    _sheared(corners, triangle, 0, shear),
                    _sheared(corners, triangle, 1, shear),
                    _sheared(corners, triangle, 2, shear),
                )
                if 0.0 <= crossing < length:
                    lag = _BACK_FACE_LAG_M if dot(row(normals, triangle), direction) > 0.0 else 0.0
                    if crossing + lag < length:
                        length, lengths[ray], struck[ray] = crossing + lag, crossing, triangle

"""The true obstacles, reduced to what a top view or a browser can draw."""

import numpy as np
from numpy.typing import NDArray

from constraints.kernel import Array
from sitl.geometry.shapes import Primitive
from sitl.geometry.world import World

_MOST_TRIANGLES = 80_000


def cross_section(world: World, height_m: float) -> tuple[list[Array], Array]:
    """A level cut: a polygon for each convex solid, and (N, 2, 2) segments for meshes."""
    polygons, segments = [], [np.empty((0, 2, 2))]
    for shape in world.obstacles.shapes:
        cut = _cut(shape.triangles, height_m)
        if not isinstance(shape, Primitive) or shape.kind == "plane":
            segments.append(cut)
        elif len(cut):
            corners = cut.reshape(-1, 2)
            x, y = (corners - corners.mean(axis=0)).T
            polygons.append(corners[np.argsort(np.arctan2(y, x))])
    return polygons, np.concatenate(segments)


def surface(world: World, low: Array, high: Array) -> tuple[Array, NDArray[np.int64]]:
    """Vertices and faces of what reaches into a box, coarsened until a browser can turn it."""
    triangles = np.concatenate([np.empty((0, 3, 3)), *(shape.triangles for shape in world.obstacles.shapes)])
    corners = triangles[((triangles.max(axis=1) >= low) & (triangles.min(axis=1) <= high)).all(axis=1)]
    cell_m = 0.002
    while True:
        cells, faces = np.unique(np.rint(corners.reshape(-1, 3) / cell_m), axis=0, return_inverse=True)
        faces = faces.reshape(-1, 3)
        faces = faces[(faces != np.roll(faces, 1, axis=1)).all(axis=1)]
        if len(faces) <= _MOST_TRIANGLES:
            used, faces = np.unique(faces, return_inverse=True)
            return cells[used] * cell_m, faces.reshape(-1, 3)
        corners, cell_m = cells[faces] * cell_m, max(2 * cell_m, 0.04)


def _cut(triangles: Array, height_m: float) -> Array:
    following = np.roll(triangles, -1, axis=1)
    crossing = (triangles[:, :, 2] > height_m) != (following[:, :, 2] > height_m)
    # A triangle has two edges that cross, or none.
    a, b = triangles[crossing], following[crossing]
    points = a + (b - a) * (height_m - a[:, 2:]) / (b[:, 2:] - a[:, 2:])
    return np.asarray(points[:, :2].reshape(-1, 2, 2))

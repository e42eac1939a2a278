"""SDF's <polyline>: outlines that rise from z = 0. One that lies inside another is a hole in it."""

import mapbox_earcut
import numpy as np
from matplotlib.path import Path as Polygon

from sitl.geometry.shapes import Array
from sitl.sdf.xml_tree import Node


def extruded(polylines: list[Node]) -> Array:
    """Triangles, anticlockwise from outside. As in Gazebo, the first outline's height holds for all."""
    (height,) = polylines[0].numbers("height", 1)
    if height <= 0:
        raise polylines[0].error(f"the polyline's height is {height:g}; give it a height above zero")
    rings = [_ring(node) for node in polylines]
    around = [
        [n for n, other in enumerate(rings) if other is not ring and Polygon(other).contains_point(ring[0])]
        for ring in rings
    ]
    blocks = []
    for n, ring in enumerate(rings):
        is_hole = len(around[n]) % 2 == 1
        blocks.append(_walls(ring[::-1] if is_hole else ring, height))
        if not is_hole:
            holes = [hole for hole, outer in zip(rings, around, strict=True) if set(outer) == {n, *around[n]}]
            cap = _cap([ring, *holes])
            blocks += [_at(cap, height), _at(cap[:, ::-1], 0.0)]
    return np.concatenate(blocks)


def _ring(node: Node) -> Array:
    """Anticlockwise, with no point twice in a row."""
    node.refuse_misspelt("point", "height")
    points = np.reshape([point.values(2) for point in node.all("point")], (-1, 2))
    points = points[np.any(points != np.roll(points, 1, axis=0), axis=1)]
    area = np.linalg.det(np.stack([points, np.roll(points, -1, axis=0)], axis=1)).sum()
    if abs(area) < 1e-12:
        raise node.error("the polyline encloses no area; give it three points or more, not in one line")
    return points if area > 0 else points[::-1]


def _cap(rings: list[Array]) -> Array:
    points, ends = np.concatenate(rings), np.cumsum([len(ring) for ring in rings]).astype(np.uint32)
    triangles = points[mapbox_earcut.triangulate_float64(points, ends).reshape(-1, 3)]
    clockwise = np.linalg.det(triangles[:, 1:] - triangles[:, :1]) < 0
    return np.where(clockwise[:, None, None], triangles[:, ::-1], triangles)


def _walls(ring: Array, height: float) -> Array:
    following = np.roll(ring, -1, axis=0)
    a, b, c, d = _at(ring, 0.0), _at(following, 0.0), _at(following, height), _at(ring, height)
    return np.concatenate([np.stack([a, b, c], axis=1), np.stack([a, c, d], axis=1)])


def _at(points: Array, z: float) -> Array:
    return np.concatenate([points, np.full((*points.shape[:-1], 1), z)], axis=-1)

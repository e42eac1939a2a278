"""Rays against a world: a tree of boxes for triangles, and arithmetic for planes, boxes and cylinders."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from sitl.geometry.ray_bundles import Singles, shorten_rays
from sitl.geometry.shapes import Array, Primitive, Shape
from sitl.geometry.triangle_rays import Triangles

_MAX_SIMPLE_SOLIDS = 2000
"""With more boxes and cylinders than this, the tree of triangles takes them all."""


def _triangles_of(shapes: Sequence[Shape]) -> Triangles:
    return Triangles(np.concatenate([shape.triangles for shape in shapes]))


class _SimpleSolids:
    def __init__(self, solids: Sequence[Primitive]) -> None:
        self._bounds = np.array([solid.bounds for solid in solids])
        self._positions = np.array([solid.position for solid in solids])
        self._rotations = np.array([solid.rotation for solid in solids])
        self._half_sizes = np.array([solid.half_size for solid in solids])
        self._is_cylinder = np.array([solid.kind == "cylinder" for solid in solids])

    def shortened(self, origin: Array, directions: Singles, lengths: Singles) -> Singles:
        boxes = self._bounds - origin
        reach = lengths.max() * np.abs(directions).max()
        near = np.flatnonzero(np.maximum(boxes[:, 0], -boxes[:, 1]).max(axis=1) < reach)
        rotations = self._rotations[near]
        starts = np.einsum("ni,nij->nj", origin - self._positions[near], rotations, order="C")
        solids = boxes[near], starts, rotations, self._half_sizes[near], self._is_cylinder[near]
        shorten_rays(directions, lengths, *solids)
        return lengths


class RayScene:
    def __init__(self, shapes: Sequence[Shape]) -> None:
        self._planes = [shape for shape in shapes if isinstance(shape, Primitive) and shape.kind == "plane"]
        self._bounded = [shape for shape in shapes if shape.kind != "plane"]

    @cached_property
    def _triangles(self) -> Triangles:
        return _triangles_of(self._bounded)

    @cached_property
    def _groups(self) -> list[Triangles | _SimpleSolids]:
        simple = [s for s in self._bounded if isinstance(s, Primitive) and s.kind in ("box", "cylinder")]
        if not 0 < len(simple) <= _MAX_SIMPLE_SOLIDS:
            return [self._triangles] if self._bounded else []
        others = [shape for shape in self._bounded if shape.kind not in ("box", "cylinder")]
        return [_SimpleSolids(simple), *([_triangles_of(others)] if others else [])]

    def fan(self, origin: Array, directions: Singles, limit: float) -> Singles:
        """How many of its own lengths each of (N, 3) directions runs to a surface; +inf past `limit`."""
        lengths = np.full(len(directions), limit, np.float32)
        for plane in self._planes:
            normal = plane.rotation[:, 2]
            height = np.float32(max(float(normal @ (origin - plane.position)), 0.0))
            descent = np.maximum(directions @ -normal.astype(np.float32), np.float32(1e-20))
            np.minimum(lengths, height / descent, out=lengths)
        for group in self._groups:
            lengths = group.shortened(origin, directions, lengths)
        lengths[lengths >= np.float32(limit)] = np.inf
        return lengths

    def hits(self, origins: Array, direction: Array) -> tuple[Array, Array]:
        """From (N, 3) origins along one unit direction: the distance, or +inf, and the surface's normal."""
        distances, normals = np.full(len(origins), np.inf), np.zeros((len(origins), 3))
        if self._bounded:
            distances, normals = self._triangles.hits(origins, direction)
        for plane in self._planes:
            normal = plane.rotation[:, 2]
            if (descent := -normal @ direction) > 1e-6:
                along = (origins - plane.position) @ normal / descent
                nearer = along < distances
                distances[nearer], normals[nearer] = along[nearer], normal
        return distances, normals

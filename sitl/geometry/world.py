"""The true geometry of a place. Only the simulator and the referee may look at it."""

import hashlib
import math
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from offboard.mission.mesh_files import sample_triangles, thinned
from sitl.geometry.proximity import PieceTree
from sitl.geometry.rays import RayScene
from sitl.geometry.shapes import FAR_M, Array, Mesh, Primitive, Shape

if TYPE_CHECKING:
    import trimesh

DOWN = np.array([0.0, 0.0, -1.0])
_PLANE_MARGIN_M = 15.0
"""Planes are drawn and sampled this far past the other solids and the origin."""
_OUTLINE_POINTS = 30_000
_DIGEST_STEP = 1e-4 * math.pi
"""Round numbers do not fall halfway between its multiples, where a processor's last bit would tip them."""
# Slanted, so that no ray runs along the edges of a mesh that is square to the axes.
_PROBES = np.array([[2, 3, 6], [-6, 2, -3], [3, -6, -2], [-2, -3, 6]]) / 7


@dataclass(frozen=True, eq=False)
class World:
    name: str
    shapes: tuple[Shape, ...]
    wind: tuple[float, float, float] = (0.0, 0.0, 0.0)
    """The steady air velocity, m/s."""
    source: Path | None = None
    notes: tuple[str, ...] = ()
    """What its file has that is left out, or held still."""

    def __reduce__(self) -> tuple[Any, ...]:
        """Worker processes build their own ray scenes, which cannot be pickled."""
        return World, (self.name, self.shapes, self.wind, self.source, self.notes)

    @cached_property
    def rays(self) -> RayScene:
        return RayScene(self.shapes)

    @cached_property
    def tree(self) -> PieceTree:
        return PieceTree(self.shapes)

    @cached_property
    def obstacles(self) -> "World":
        """The same world without its ground plane."""
        return replace(self, shapes=tuple(shape for shape in self.shapes if not shape.is_ground))

    @cached_property
    def digest(self) -> str:
        """Of the solids' names and geometry, whichever files they came from. Summaries store it."""
        digest = hashlib.sha256()
        for shape in self.shapes:
            digest.update(f"{shape.kind} {shape.name!a}".encode())
            if isinstance(shape, Mesh):
                numbers = shape.triangles
            else:
                numbers = np.vstack([shape.position, shape.half_size, shape.rotation])
            digest.update(np.rint(numbers / _DIGEST_STEP).astype("<i8").tobytes())
        return digest.hexdigest()[:16]

    def distance(self, points: ArrayLike) -> Array:
        """From (N, 3) points to the nearest surface, the ground included: negative inside a solid."""
        return self._closest(np.reshape(np.asarray(points, dtype=float), (-1, 3)))[1]

    def nearest(self, point: ArrayLike) -> Array:
        """The nearest point of any surface but the ground plane; +inf where there is no other."""
        surface: Array = self.obstacles._closest(np.reshape(np.asarray(point, dtype=float), (1, 3)))[0][0]
        return surface

    def nearest_points(self, points: Array) -> Array:
        """For each of (N, 3) points, the nearest point of any surface, the ground included."""
        return self._closest(points)[0]

    def ground_height(self, x: float, y: float, below_z: float) -> float:
        """The height of the first surface under (x, y, below_z); −inf if there is none."""
        return float(below_z - self.rays.hits(np.array([[x, y, below_z]], dtype=float), DOWN)[0][0])

    def mesh(self) -> "trimesh.Trimesh":
        """Every surface, with the planes cut off some way past the other solids."""
        import trimesh

        corners = self._triangles().reshape(-1, 3)
        mesh = trimesh.Trimesh(corners, np.arange(len(corners)).reshape(-1, 3), process=False)
        mesh.merge_vertices()
        return mesh

    def surface_points(self, spacing_m: float) -> Array:
        """(N, 3) points on every surface of `mesh()`, about `spacing_m` apart."""
        return sample_triangles(self._triangles(), spacing_m, self.source or self.name)

    def outlines(self) -> list[dict[str, Any]]:
        """The obstacles as JSON data, for the adversary of `sitl.wind.gusts`. A mesh becomes points."""
        outlines = [_outline(shape) for shape in self.obstacles._primitives]
        if self._meshes:
            triangles = np.concatenate([mesh.triangles for mesh in self._meshes])
            sides = np.cross(triangles[:, 1] - triangles[:, 0], triangles[:, 2] - triangles[:, 0])
            spacing_m = max(0.4, float(np.linalg.norm(sides, axis=1).sum() / 2 / _OUTLINE_POINTS) ** 0.5)
            points = thinned(sample_triangles(triangles, spacing_m, self.source or self.name), spacing_m)
            outlines += [{"kind": "ball", "centre": p, "footprint": p[:2] * 2} for p in points.tolist()]
        return outlines

    @cached_property
    def _primitives(self) -> list[Primitive]:
        return [shape for shape in self.shapes if isinstance(shape, Primitive)]

    @cached_property
    def _meshes(self) -> list[Mesh]:
        return [shape for shape in self.shapes if isinstance(shape, Mesh)]

    @cached_property
    def _mesh_tree(self) -> PieceTree:
        return PieceTree(self._meshes)

    @cached_property
    def _closed_meshes(self) -> RayScene:
        closed = [mesh for mesh in self._meshes if mesh.outward]
        return RayScene([Mesh(mesh.name, mesh.triangles[:, :: int(mesh.outward)]) for mesh in closed])

    def _triangles(self) -> Array:
        corners = np.concatenate([np.zeros((1, 3)), *(s.bounds for s in self.shapes if s.kind != "plane")])
        low, high = corners.min(axis=0), corners.max(axis=0)
        blocks = [np.empty((0, 3, 3))]
        for shape in self.shapes:
            if isinstance(shape, Primitive) and shape.kind == "plane":
                middle = shape.closest((low + high)[None] / 2)[0][0]
                half_size = (high - low) / 2 @ np.abs(shape.rotation) + _PLANE_MARGIN_M
                shape = replace(shape, position=middle, half_size=half_size)
            blocks.append(shape.triangles)
        return np.concatenate(blocks)

    def _closest(self, points: Array) -> tuple[Array, Array]:
        surface, distance = np.full(points.shape, np.inf), np.full(len(points), np.inf)
        if self._meshes:
            nearest = self._mesh_tree.nearest_to_points(points)
            # From outside a closed mesh, no ray meets the back of a face first.
            inside = np.any([self._closed_meshes.hits(points, ray)[1] @ ray > 0 for ray in _PROBES], axis=0)
            surface, distance = points + nearest.offset, np.where(inside, -nearest.gap_m, nearest.gap_m)
        bounds = np.reshape([shape.bounds for shape in self._primitives], (-1, 2, 3))
        for first in range(0, len(points), 4096):
            block = slice(first, first + 4096)
            apart = np.maximum(bounds[:, 0] - points[block].max(0), points[block].min(0) - bounds[:, 1])
            least = np.linalg.norm(np.maximum(apart, 0), axis=1)
            for index in np.argsort(least):
                if least[index] > max(distance[block].max(), 0):
                    break
                found, gap = self._primitives[index].closest(points[block])
                nearer = gap < distance[block]
                surface[block][nearer], distance[block][nearer] = found[nearer], gap[nearer]
        return surface, distance


def _outline(shape: Primitive) -> dict[str, Any]:
    centre, (radius, _, half_length) = shape.position, shape.half_size.tolist()
    slabs = np.column_stack([shape.rotation.T, shape.half_size]).tolist()
    outline: dict[str, Any] = {"kind": "box", "slabs": slabs}
    if shape.kind == "plane":
        outline["slabs"], centre = [[*slabs[2][:3], FAR_M]], centre - FAR_M * shape.rotation[:, 2]
    elif shape.kind == "sphere":
        outline = {"kind": "ball", "radius": radius}
    elif shape.kind != "box":
        half_length += radius if shape.kind == "capsule" else 0.0
        outline = {"kind": "cylinder", "radius": radius, "slabs": [[*slabs[2][:3], half_length]]}
    return outline | {"centre": centre.tolist(), "footprint": shape.bounds[:, :2].ravel().tolist()}

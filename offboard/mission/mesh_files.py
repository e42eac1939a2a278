"""Triangles from users' mesh files, and points spread over them."""

import io
import json
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from urllib.parse import unquote
from xml.etree.ElementTree import tostring

import numpy as np
from defusedxml import EntitiesForbidden
from defusedxml.ElementTree import fromstring
from numpy.typing import NDArray

from offboard.errors import InputError
from offboard.input_files import check_size, list_as_read

MESH_SUFFIXES = (".dae", ".stl", ".obj", ".ply", ".off", ".glb", ".gltf")
MAX_MESH_BYTES = 256 * 2**20
MAX_TRIANGLES = 2_000_000
MAX_POINTS = 30_000_000
_MAX_COLLADA_NODES = 100_000
_GLB_HEADER = struct.Struct("<12xI4x")
"""It gives the length of the JSON that follows it."""

Array = NDArray[np.float64]
Part = tuple[set[str], Array, Array]
"""The names that a part of a mesh goes by, its own triangles, and the 4×4 transform that places them."""

_Z_UP_FROM = {
    "Y_UP": np.array([[1.0, 0, 0], [0, 0, -1], [0, 1, 0]]),
    "X_UP": np.array([[0.0, -1, 0], [0, 0, -1], [1, 0, 0]]),
}


def read_triangles(path: Path, submesh: str | None = None, turn_upright: bool = False) -> Array:
    """Corners in metres, (N, 3, 3). `turn_upright` heeds the up axis of Collada and glTF files."""
    check_size(path, MAX_MESH_BYTES)
    suffix = path.suffix.lower()
    if suffix not in MESH_SUFFIXES:
        raise InputError(f"{path}: this mesh format is not read; export one of {', '.join(MESH_SUFFIXES)}")
    try:
        parts, up_axis = _collada_parts(path) if suffix == ".dae" else _trimesh_parts(path, submesh)
    except InputError:
        raise
    except EntitiesForbidden:
        raise InputError(f"{path}: declares XML entities, which are not expanded; remove them") from None
    except Exception as error:  # The loaders raise every kind of error on a damaged file.
        cause = " ".join(str(error).split())[:120]
        raise InputError(f"{path}: is not a readable mesh ({cause}); export it again") from None
    if submesh is not None:
        parts = [part for part in parts if submesh in part[0]]
        if not parts:
            raise InputError(f"{path}: has no submesh named {submesh!r}; correct the name")
    count = sum(len(triangles) for _, triangles, _ in parts)
    if count == 0:
        raise InputError(f"{path}: holds no triangles; export it again with its faces")
    if count > MAX_TRIANGLES:
        raise InputError(f"{path}: {count:,} triangles are over the limit of {MAX_TRIANGLES:,}; simplify it")
    placed = np.concatenate([transformed(triangles, to[:3, :3], to[:3, 3]) for _, triangles, to in parts])
    if not np.isfinite(placed).all():
        raise InputError(f"{path}: has corners that are not finite; export it again")
    return placed @ _Z_UP_FROM[up_axis].T if turn_upright and up_axis in _Z_UP_FROM else placed


def transformed(triangles: Array, linear: Array, shift: Array) -> Array:
    """The moved triangles. A mirror image has its corners reordered, so that outside stays outside."""
    moved = (triangles.reshape(-1, 3) @ linear.T + shift).reshape(-1, 3, 3)
    return moved[:, ::-1] if np.linalg.det(linear) < 0 else moved


def _trimesh_parts(path: Path, submesh: str | None) -> tuple[list[Part], str]:
    import trimesh

    scene = trimesh.load_scene(path, process=False, skip_materials=True, split_objects=submesh is not None)
    parts = []
    for node in scene.graph.nodes_geometry:
        transform, name = scene.graph[node]
        if isinstance(geometry := scene.geometry[name], trimesh.Trimesh):
            parts.append(({str(node), str(name)}, np.asarray(geometry.triangles), np.asarray(transform)))
    if path.suffix.lower() not in (".glb", ".gltf"):
        return parts, "Z_UP"
    list_as_read(_gltf_buffers(path))
    return parts, "Y_UP"


def _gltf_buffers(mesh: Path) -> list[Path]:
    """The other files in which it keeps its triangles."""
    text = mesh.read_bytes()
    if mesh.suffix.lower() == ".glb":
        text = text[_GLB_HEADER.size :][: _GLB_HEADER.unpack_from(text)[0]]
    uris = [buffer.get("uri", "") for buffer in json.loads(text.decode(errors="replace")).get("buffers", [])]
    names = {name for uri in uris if not uri.startswith("data:") for name in (uri, unquote(uri))}
    return [path.resolve() for name in sorted(names) if (path := mesh.parent / name).is_file()]


def _collada_parts(path: Path) -> tuple[list[Part], str]:
    import collada

    root = fromstring(path.read_bytes())
    if root.find(".//{*}instance_controller") is not None:
        raise InputError(f"{path}: is a skinned mesh; export it as a rigid one")
    # With the appearance gone, any error that remains is about geometry, and none need be ignored.
    appearance = ("library_images", "library_effects", "library_materials", "library_animations")
    appearance_here = ("bind_material", "instance_light", "instance_camera", "library_lights")
    for parent in list(root.iter()):
        parent[:] = [child for child in parent if not child.tag.endswith(appearance + appearance_here)]
    document = collada.Collada(io.BytesIO(tostring(root)))
    metres = float(document.assetInfo.unitmeter or 1.0)
    known: dict[int, Array] = {}
    parts: list[Part] = []
    waiting = [
        (node, np.diag([metres] * 3 + [1.0]), "") for node in (document.scene or document.scenes[0]).nodes
    ]
    for _ in range(_MAX_COLLADA_NODES):
        if not waiting:
            return parts, (root.findtext("{*}asset/{*}up_axis") or "Y_UP").strip()
        node, transform, name = waiting.pop()
        if (geometry := getattr(node, "geometry", None)) is not None:
            if id(geometry) not in known:
                known[id(geometry)] = np.concatenate([np.empty((0, 3, 3)), *_collada_triangles(geometry)])
            parts.append(({name, geometry.name, geometry.id}, known[id(geometry)], transform))
        elif hasattr(node, "children"):
            name = node.xmlnode.get("name") or node.xmlnode.get("id") or name
            waiting += [(child, transform @ node.matrix, name) for child in node.children]
    raise InputError(f"{path}: has over {_MAX_COLLADA_NODES:,} nodes; join its objects")


def _collada_triangles(geometry: Any) -> Iterator[Array]:
    for primitive in geometry.primitives:
        faces = primitive.triangleset() if hasattr(primitive, "triangleset") else primitive
        if len(faces) and faces.vertex_index.shape[1] == 3:
            yield faces.vertex[faces.vertex_index].astype(np.float64)


def sample_triangles(triangles: Array, spacing_m: float, source: object) -> Array:
    """Points on rows along each triangle's longest edge, about `spacing_m` apart, edges included."""
    longest = np.linalg.norm(np.roll(triangles, -1, axis=1) - triangles, axis=2).argmax(axis=1)
    a, b, apex = (triangles[np.arange(len(triangles)), (longest + turn) % 3] for turn in range(3))
    base_m = np.linalg.norm(b - a, axis=1)
    height_m = np.linalg.norm(np.cross(b - a, apex - a), axis=1) / np.maximum(base_m, 1e-12)
    if np.sum((base_m / spacing_m + 1) * (height_m / spacing_m + 2)) / 2 > MAX_POINTS:
        raise InputError(
            f"{source}: its surface needs over {MAX_POINTS:,} points {spacing_m:g} m apart; "
            "crop it, and check that it is in metres"
        )
    owner, rise = _steps(np.maximum(height_m, 1e-6), spacing_m)
    left, right = (corner[owner] + rise * (apex - corner)[owner] for corner in (a, b))
    row, along = _steps(np.linalg.norm(right - left, axis=1), spacing_m)
    return thinned(left[row] + along * (right - left)[row], spacing_m / 2)


def _steps(lengths: Array, spacing_m: float) -> tuple[NDArray[np.intp], Array]:
    """Even steps from 0 to 1 along each length: whose each step is, and its share as a column."""
    gaps = np.ceil(lengths / spacing_m - 1e-9).astype(np.intp)
    owner = np.repeat(np.arange(len(lengths)), gaps + 1)
    first = np.cumsum(gaps + 1) - gaps - 1
    return owner, ((np.arange(len(owner)) - first[owner]) / np.maximum(gaps, 1)[owner])[:, None]


def thinned(points: Array, cell_m: float) -> Array:
    """One of the points from each cubic cell."""
    if len(points) == 0:
        return points
    cells = np.floor(points / cell_m)
    order = np.lexsort(cells.T)
    first_in_cell = np.concatenate([[True], np.diff(cells[order], axis=0).any(axis=1)])
    kept: Array = points[order[first_in_cell]]
    return kept

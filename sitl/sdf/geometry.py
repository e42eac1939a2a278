"""One <geometry> of an SDF file as a shape."""

from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from offboard.errors import InputError
from offboard.mission.mesh_files import read_triangles, transformed
from sitl.geometry.shapes import Array, Mesh, Primitive, Shape, revolved, round_outline, sides_for, upright
from sitl.sdf.paths import locate
from sitl.sdf.polyline import extruded
from sitl.sdf.xml_tree import Node, is_true

MeshCache = dict[tuple[Path, str], Array]

_DIMENSIONS: dict[str, dict[str, tuple[float, ...]]] = {
    "box": {"size": (1, 1, 1)},
    "cylinder": {"radius": (1,), "length": (1,)},
    "sphere": {"radius": (1,)},
    "capsule": {"radius": (0.5,), "length": (1,)},
    "ellipsoid": {"radii": (1, 1, 1)},
    "cone": {"radius": (1,), "length": (1,)},
}
"""The elements of each solid, with SDF's defaults."""


def read_geometry(collision: Node, files: Sequence[Path], meshes: MeshCache) -> Shape | None:
    """The shape of a <collision> in its own frame, or None if it is declared empty."""
    geometry = collision.find("geometry")
    solids = [child for child in geometry.children if ":" not in child.tag] if geometry else []
    if solids and all(solid.tag == "polyline" for solid in solids):
        return Mesh("", extruded(solids))
    if len(solids) != 1:
        raise collision.error(f"collision {collision.name!r} needs a <geometry> with exactly one shape")
    node = solids[0]
    if node.tag == "empty":
        return None
    if node.tag == "mesh":
        return Mesh("", _mesh(node, files, meshes))
    if node.tag == "plane":
        return _plane(node)
    if node.tag not in _DIMENSIONS:
        raise node.error(
            f"<{node.tag}> cannot be loaded; use a mesh, plane, polyline, {', '.join(_DIMENSIONS)}"
        )
    node.refuse_misspelt(*_DIMENSIONS[node.tag])
    sizes = np.concatenate([node.numbers(tag, *default) for tag, default in _DIMENSIONS[node.tag].items()])
    if sizes.min() < 0 or not sizes.any():
        raise node.error(f"the {node.tag} measures {sizes.min():g}; give it a size above zero")
    return _SOLIDS[node.tag](*sizes)


def _ellipsoid(*radii: float) -> Mesh:
    largest = max(radii)
    return Mesh("", revolved(round_outline(largest, 0), sides_for(2 * largest)) * radii / largest)


def _cone(radius: float, length: float) -> Mesh:
    return Mesh("", revolved([(0, -length / 2), (radius, -length / 2), (0, length / 2)], sides_for(radius)))


_SOLIDS: dict[str, Callable[..., Shape]] = {
    "box": lambda *size: upright("", "box", (0, 0, 0), size),
    "cylinder": lambda radius, length: upright("", "cylinder", (0, 0, 0), (2 * radius, 2 * radius, length)),
    "capsule": lambda radius, length: upright("", "capsule", (0, 0, 0), (2 * radius, 2 * radius, length)),
    "sphere": lambda radius: upright("", "sphere", (0, 0, 0), (2 * radius,) * 3),
    "ellipsoid": _ellipsoid,
    "cone": _cone,
}


def _plane(node: Node) -> Primitive:
    node.refuse_misspelt("normal", "size")
    normal = node.numbers("normal", 0, 0, 1)
    if not normal.any():
        raise node.error("the plane's normal is zero; write 0 0 1 for level ground")
    normal /= np.linalg.norm(normal)
    x_axis = np.cross((0, 1, 0) if abs(normal[1]) < 0.9 else (0, 0, 1), normal)
    x_axis /= np.linalg.norm(x_axis)
    rotation = np.column_stack([x_axis, np.cross(normal, x_axis), normal])
    return Primitive("", "plane", np.zeros(3), np.append(np.abs(node.numbers("size", 1, 1)) / 2, 0), rotation)


def _mesh(node: Node, files: Sequence[Path], meshes: MeshCache) -> Array:
    node.refuse_misspelt("uri", "scale", "submesh")
    uri, submesh, scale = node.word("uri"), node.find("submesh"), node.numbers("scale", 1, 1, 1)
    if not scale.all():
        raise node.error("a mesh's scale cannot be zero; write 1 1 1 for its own size")
    if (path := locate(uri, files)) is None:
        raise node.error(f"the mesh {uri!r} is not on this machine; add its folder to GZ_SIM_RESOURCE_PATH")
    part = submesh.word("name") if submesh else ""
    if (path, part) not in meshes:
        try:
            # Gazebo ignores Collada's up axis, and worlds are posed to look right in Gazebo.
            meshes[path, part] = read_triangles(path, part or None, turn_upright=False)
        except InputError as error:
            raise node.error(str(error)) from None
    triangles = meshes[path, part]
    if submesh and is_true(submesh.word("center")):
        triangles = triangles - Mesh("", triangles).bounds.mean(axis=0)
    return triangles if (scale == 1).all() else transformed(triangles, np.diag(scale), np.zeros(3))


def placed(shape: Shape, name: str, transform: Array, scale: Array) -> Shape:
    """`shape` stretched along its own axes, as Gazebo Classic's saved scale does it, and then moved."""
    rotation, position = transform[:3, :3], transform[:3, 3]
    if isinstance(shape, Mesh):
        return Mesh(name, transformed(shape.triangles, rotation * scale, position))
    if shape.kind == "sphere":
        scale = np.full(3, scale.max())
    elif shape.kind in ("cylinder", "capsule"):
        scale = np.array([scale[:2].max(), scale[:2].max(), scale[2]])
    return Primitive(name, shape.kind, position, shape.half_size * scale, rotation @ shape.rotation)

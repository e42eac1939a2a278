"""A world as flat, static SDF for Gazebo Harmonic, which then holds exactly what the referee judges."""

import math
import re
from collections.abc import Iterable
from pathlib import Path
from xml.etree.ElementTree import Element, ElementTree, SubElement, indent

import numpy as np

from sitl.geometry.shapes import Array, Mesh, Shape
from sitl.geometry.world import World

# PX4's default place, for which its simulated compass is set up.
LATITUDE_DEG = 47.397971057728974
LONGITUDE_DEG = 8.546163739800146
_GROUND_DRAWN_M = 400.0


def world_to_sdf(world: World, folder: Path) -> Element:
    """The <world> element, with no plugin. Meshes are written into `folder`."""
    root = Element("world", name=_identifier(world.name))
    _add(root, "physics", max_step_size=0.004, real_time_factor=1, real_time_update_rate=250).set(
        "type", "ode"
    )
    _fill(root, gravity="0 0 -9.8", magnetic_field="6e-06 2.3e-05 -4.2e-05")
    SubElement(root, "atmosphere", type="adiabatic")
    _add(root, "scene", grid="false", ambient="0.6 0.6 0.6 1", background="0.7 0.8 0.9 1", shadows="false")
    _add(
        root,
        "spherical_coordinates",
        surface_model="EARTH_WGS84",
        world_frame_orientation="ENU",
        latitude_deg=LATITUDE_DEG,
        longitude_deg=LONGITUDE_DEG,
        elevation=0,
    )
    if any(world.wind):
        _add(root, "wind", linear_velocity=_numbers(world.wind))
    sun = _add(root, "light", pose="0 0 100 0 0 0", direction="0.3 0.5 -0.8", diffuse="0.9 0.9 0.9 1")
    sun.attrib.update(name="sun", type="directional")

    taken = {"sun", "world"}
    for index, shape in enumerate(world.shapes):
        name = _identifier(shape.name)
        while name in taken:
            name = f"{name}_{index}"
        taken.add(name)
        root.append(_model(shape, name, folder))
    return root


def write_world(world: World, path: Path) -> None:
    """A whole SDF file, with its meshes beside it."""
    root = Element("sdf", version="1.9")
    root.append(world_to_sdf(world, path.parent))
    indent(root)
    root.tail = "\n"
    ElementTree(root).write(path, encoding="utf-8", xml_declaration=True)


def _model(shape: Shape, name: str, folder: Path) -> Element:
    model = Element("model", name=name)
    _fill(model, static="true")
    if isinstance(shape, Mesh):
        dimensions = {"uri": f"file://{_write_stl(shape.triangles, folder / f'{name}.stl')}"}
    else:
        _fill(model, pose=_numbers([*shape.position, *_euler(shape.rotation)]))
        radius, length = _numbers(shape.half_size[:1]), _numbers(2 * shape.half_size[2:])
        dimensions = {
            "plane": {"normal": "0 0 1", "size": _numbers([_GROUND_DRAWN_M] * 2)},
            "box": {"size": _numbers(2 * shape.half_size)},
            "sphere": {"radius": radius},
        }.get(shape.kind, {"radius": radius, "length": length})
    link = SubElement(model, "link", name="link")
    for tag in ("collision", "visual"):
        _add(SubElement(SubElement(link, tag, name=tag), "geometry"), shape.kind, **dimensions)
    colour = {"plane": "0.5 0.6 0.45 1", "cylinder": "0.45 0.33 0.22 1"}.get(shape.kind, "0.75 0.73 0.7 1")
    _add(link[-1], "material", ambient=colour, diffuse=colour)
    return model


def _write_stl(triangles: Array, path: Path) -> Path:
    import trimesh

    path.parent.mkdir(parents=True, exist_ok=True)
    faces = np.arange(3 * len(triangles)).reshape(-1, 3)
    trimesh.Trimesh(triangles.reshape(-1, 3), faces, process=False).export(path)
    return path.resolve()


def _euler(rotation: Array) -> tuple[float, float, float]:
    level = math.hypot(rotation[0, 0], rotation[1, 0])
    pitch = math.atan2(-rotation[2, 0], level)
    if level < 1e-8:  # Roll and yaw then turn about the same axis.
        return math.atan2(-rotation[1, 2], rotation[1, 1]), pitch, 0.0
    return math.atan2(rotation[2, 1], rotation[2, 2]), pitch, math.atan2(rotation[1, 0], rotation[0, 0])


def _identifier(name: str) -> str:
    """A name that is valid in a Gazebo topic, and as a file name."""
    return re.sub(r"[^A-Za-z0-9]+", "_", name).strip("_")[-80:] or "unnamed"


def _numbers(values: Iterable[float]) -> str:
    return " ".join(f"{round(value, 9) + 0.0:.12g}" for value in values)


def _fill(element: Element, **children: object) -> Element:
    for tag, value in children.items():
        SubElement(element, tag).text = str(value)
    return element


def _add(parent: Element, tag: str, /, **children: object) -> Element:
    return _fill(SubElement(parent, tag), **children)

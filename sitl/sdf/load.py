"""Loads a world by name, or from an SDF file of Gazebo or Gazebo Classic."""

import functools
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from offboard.errors import InputError
from offboard.input_files import (
    Stamp,
    file_stamp,
    files_read,
    find_file,
    list_as_read,
    match_path,
    suggestion,
)
from sitl.geometry.forest import DEFAULT_DENSITY, GAP_M, LENGTH_M, generate_forest
from sitl.geometry.shapes import Array, Shape, rotation_from_euler, upright
from sitl.geometry.world import World
from sitl.sdf.geometry import placed
from sitl.sdf.models import Model, ModelReader
from sitl.sdf.movers import notes_on_movers
from sitl.sdf.xml_tree import Node, parse_xml, pose_of
from worlds import bundled, bundled_names
from worlds.town import town_of


def load_world(reference: str | Path) -> World:
    """A bundled name, a generated world's name, or a path. It is read again once any of its files changes."""
    name = str(reference).strip()
    if name.lower().startswith("town:"):
        return _town(name.lower())
    if name.lower().startswith("forest:"):
        if not (parts := re.fullmatch(r"forest:(\d+)" + 3 * r"(?::(\d+\.?\d*))?", name.lower())):
            raise InputError(
                f"{name}: write forest:SEED, as in forest:7. After it may come :DENSITY, :GAP and :LENGTH"
            )
        density, gap_m, length_m = (
            float(part or default)
            for part, default in zip(parts.groups()[1:], (DEFAULT_DENSITY, GAP_M, LENGTH_M), strict=True)
        )
        return _generated(int(parts[1]), density, gap_m=gap_m, length_m=length_m)
    path = bundled("world", name)
    if path is None and re.fullmatch(r"[\w-]*", name) and match_path(Path(name or "?")) is None:
        raise InputError(f"no bundled world is named {name!r}; {suggestion(name, bundled_names('world'))}")
    path = path or find_file(name, Path.cwd(), "world")
    world, stamps = _read_and_stamp(path)
    if any(file_stamp(part) != stamp for part, stamp in stamps.items()):
        _read_and_stamp.cache_clear()
        world, stamps = _read_and_stamp(path)
    list_as_read(stamps)
    return world


_generated = functools.lru_cache(maxsize=8)(generate_forest)


@functools.lru_cache(maxsize=8)
def _town(name: str) -> World:
    town = town_of(name)
    assert town is not None
    shapes = (
        replace(upright(s.name, s.kind, s.centre, s.size), rotation=rotation_from_euler(*s.angles_rad))
        for s in town.solids
    )
    return World(name.replace(":", "_"), tuple(shapes))


@functools.lru_cache(maxsize=8)
def _read_and_stamp(path: Path) -> tuple[World, dict[Path, Stamp]]:
    with files_read() as parts:
        world = _read(path)
    return world, {part: file_stamp(part) for part in parts}


def _read(path: Path) -> World:
    root = parse_xml(path)
    if root.tag != "sdf" or not root.all("world", "model"):
        raise root.error("there is no <sdf> with a <world> or <model> in it; give an SDF world")
    world = root.find("world") or replace(root, tag="world", attributes={"name": path.stem})
    state = world.find("state")
    if state:
        inserted = [model for insertions in state.all("insertions") for model in insertions.all("model")]
        deleted = {name.text.strip() for deletions in state.all("deletions") for name in deletions.children}
        kept = [child for child in world.children if child.tag != "model" or child.name not in deleted]
        world = replace(world, children=kept + inserted)
    reader = ModelReader()
    model = reader.read(world, (path,))
    if reader.missing:
        raise next(iter(reader.missing.values())).error(
            f"these models are not on this machine: {', '.join(reader.missing)}; add their folder to "
            "GZ_SIM_RESOURCE_PATH, or fetch those from Fuel with `gz fuel download -u URL`"
        )
    shapes = _uniquely_named(list(_flatten(model, "", np.eye(4), state)))
    if not shapes:
        raise world.error("nothing here has a <collision>, not even the ground; add one to each solid")
    wind = world.find("wind")
    if wind:
        wind.refuse_misspelt("linear_velocity")
    x, y, z = wind.numbers("linear_velocity", 0, 0, 0).tolist() if wind else (0.0, 0.0, 0.0)
    return World(world.name, shapes, (x, y, z), path, notes=tuple(notes_on_movers(model, state)))


def _flatten(model: Model, name: str, world_from_model: Array, state: Node | None) -> Iterator[Shape]:
    """Every solid in the world frame. The poses of a saved `state` are in that frame too, and they win."""
    scale = state.numbers("scale", 1, 1, 1) if state else np.ones(3)
    if state and scale.min() <= 0:
        raise state.error(f"the saved scale of {name!r} must be above zero")
    saved_links = {link.name: link for link in state.all("link") if link.find("pose")} if state else {}
    for solid in model.solids:
        saved = saved_links.get(solid.link)
        world_from_link = pose_of(saved)[0] if saved else world_from_model @ solid.model_from_link
        part = solid.link if solid.name.lower().startswith("collision") else solid.name
        label = name if len(model.solids) == 1 else f"{name}::{part}"
        yield placed(solid.shape, label, world_from_link @ solid.link_from_shape, scale)

    # Where models share a name, the first saved state belongs to the first of them, and so on.
    saved_models: dict[str, list[Node]] = {}
    for entry in state.all("model") if state else ():
        saved_models.setdefault(entry.name, []).append(entry)
    for child in model.children:
        saved = saved_models[child.name].pop(0) if saved_models.get(child.name) else None
        pose = pose_of(saved)[0] if saved and saved.find("pose") else world_from_model @ model.pose(child)
        yield from _flatten(child.model, f"{name}::{child.name}" if name else child.name, pose, saved)


def _uniquely_named(shapes: list[Shape]) -> tuple[Shape, ...]:
    seen: Counter[str] = Counter()
    for index, shape in enumerate(shapes):
        seen[shape.name] += 1
        if seen[shape.name] > 1:
            shapes[index] = replace(shape, name=f"{shape.name} ({seen[shape.name]})")
    return tuple(shapes)


def sample_world(reference: str, spacing_m: float) -> Array:
    """Points on a world's surfaces, for use as a prior map."""
    return load_world(reference).surface_points(spacing_m)

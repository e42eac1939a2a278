"""SDF's tree of models, includes and frames, with every pose resolved against its parent."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from offboard.mission.mesh_files import MAX_TRIANGLES
from sitl.geometry.shapes import Array, Mesh, Shape, ground_plane
from sitl.sdf.geometry import MeshCache, read_geometry
from sitl.sdf.paths import locate, model_file
from sitl.sdf.xml_tree import Node, is_true, parse_xml, pose_of

MAX_INCLUDE_DEPTH = 16
MAX_PARTS = 100_000
"""Models and solids together."""
_MAX_FRAME_CHAIN = 100


@dataclass(frozen=True, eq=False)
class Solid:
    link: str
    name: str
    shape: Shape
    model_from_link: Array
    link_from_shape: Array


@dataclass(frozen=True, eq=False)
class Child:
    """A model inside another. An included file is read once, however often it is placed."""

    name: str
    model: "Model"
    posed_by: Node
    placement_frame: str
    merged: bool = False
    include: Node | None = None


@dataclass(eq=False)
class Model:
    """A <model> or a <world>: a scope in which frames have names."""

    node: Node
    children: list[Child] = field(default_factory=list)
    solids: list[Solid] = field(default_factory=list)
    frames: dict[str, Node | Child] = field(default_factory=dict)
    actors: list[str] = field(default_factory=list)
    parts: int = 1
    triangles: int = 0

    def count(self, parts: int, triangles: int) -> None:
        """Add to its size, and refuse a model that has grown too large."""
        self.parts += parts
        self.triangles += triangles
        if self.parts > MAX_PARTS:
            raise self.node.error(f"holds over {MAX_PARTS:,} models and solids; crop the world")
        if self.triangles > MAX_TRIANGLES:
            raise self.node.error(f"holds over {MAX_TRIANGLES:,} triangles; use simpler collision meshes")

    def pose(self, member: Node | Child, depth: int = 0) -> Array:
        """This model's frame from that of a link, joint, frame or model inside it."""
        node = member.posed_by if isinstance(member, Child) else member
        if depth > _MAX_FRAME_CHAIN:
            raise node.error(f"the pose of {member.name!r} depends on itself; break the cycle of frames")
        transform, parent = pose_of(node)
        if isinstance(member, Child):
            if member.placement_frame:
                transform = transform @ np.linalg.inv(member.model.frame(member.placement_frame, node))
        else:
            parent = parent or node.attributes.get("attached_to", "") or node.word("child")
        return self.frame(parent, node, depth + 1) @ transform

    def frame(self, name: str, asked_by: Node, depth: int = 0) -> Array:
        """This model's frame from the named one."""
        if name in ("", "__model__") or (name == "world" and self.node.tag == "world"):
            return np.eye(4)
        if name in self.frames:
            return self.pose(self.frames[name], depth)
        outer, _, inner = name.partition("::")
        for child in self.children:
            if inner and child.name == outer:
                return self.pose(child, depth) @ child.model.frame(inner, asked_by)
            if child.merged and outer in child.model.frames:
                return self.pose(child, depth) @ child.model.frame(name, asked_by)
        raise asked_by.error(f"there is no frame {name!r} in {self.node.name!r}; correct the name")


class ModelReader:
    def __init__(self) -> None:
        self.missing: dict[str, Node] = {}
        """The includes that are not on this machine, so that one error can name them all."""
        self._included: dict[Path, Model | None] = {}
        self._meshes: MeshCache = {}

    def read(self, node: Node, files: tuple[Path, ...]) -> Model:
        """`files` leads from the world's file to the one that holds `node`."""
        structure = ("model", "include", "frame", "link", "pose", "state", "wind", "population")
        node.refuse_misspelt(*structure, others=("static", "light"))
        if "{%" in node.text:
            raise node.error("this is a template, which is not run; expand it into plain SDF")
        model = Model(node)
        for member in node.children:
            if member.tag == "population":
                raise member.error("<population> cannot be loaded; place its models one by one")
            if member.tag == "actor" and any(link.all("collision") for link in member.all("link")):
                raise member.error(
                    f"the actor {member.name!r} is solid and moves; remove it or make it a model"
                )
            if member.tag == "collision" or (member.tag == "link" and node.tag == "world"):
                raise member.error(f"<{member.tag}> is out of place; write it as <model><link><collision>")
            if member.tag == "actor":
                model.actors.append(member.name)
            elif member.tag in ("link", "joint", "frame"):
                model.frames.setdefault(member.name, member)
            elif child := self._child(member, files):
                model.children.append(child)
                model.frames.setdefault(child.name, child)
                model.count(child.model.parts, child.model.triangles)
        for link in node.all("link"):
            self._add_solids(model, link, files)
        return model

    def _child(self, node: Node, files: tuple[Path, ...]) -> Child | None:
        if node.tag == "model":
            return Child(node.name, self.read(node, files), node, node.attributes.get("placement_frame", ""))
        if node.tag != "include":
            return None
        node.refuse_misspelt("uri", "name", "pose", "placement_frame")
        if any(child.tag.endswith(":params") for child in node.children):
            raise node.error("changes to an included model are not applied; make them in the model's file")
        if (model := self._include(node, files)) is None:
            return None
        return Child(
            name=node.word("name") or model.node.name,
            model=model,
            posed_by=node if node.find("pose") else model.node,
            placement_frame=node.word("placement_frame") or model.node.attributes.get("placement_frame", ""),
            merged=is_true(node.attributes.get("merge", "")),
            include=node,
        )

    def _include(self, node: Node, files: tuple[Path, ...]) -> Model | None:
        if not (uri := node.word("uri")):
            raise node.error("<include> has no <uri>; add one")
        if (place := locate(uri, files)) is None:
            return self._built_in(uri, node)
        path = model_file(place)
        if path in files:
            raise node.error(f"{uri} includes itself; break the cycle")
        if len(files) > MAX_INCLUDE_DEPTH:
            raise node.error(f"includes are nested over {MAX_INCLUDE_DEPTH} deep; flatten them")
        if path not in self._included:
            root = parse_xml(path)
            inner = root.find("model") or root.find("actor")
            if inner is None and root.find("light") is None:
                raise node.error(f"{path} holds no SDF <model>; include a model, and convert URDF first")
            self._included[path] = self.read(inner, (*files, path)) if inner else None
        return self._included[path]

    def _built_in(self, uri: str, node: Node) -> Model | None:
        """The two models that came with Gazebo Classic, and their copies on Fuel."""
        name = uri.lower().rstrip("/").replace("%20", " ").replace(" ", "_")
        if name == "model://ground_plane" or name.endswith("/openrobotics/models/ground_plane"):
            scope = Node("model", {"name": "ground_plane"}, node.path, node.line)
            return Model(scope, solids=[Solid("link", "collision", ground_plane(), np.eye(4), np.eye(4))])
        if name != "model://sun" and not name.endswith("/openrobotics/models/sun"):
            self.missing.setdefault(uri, node)
        return None

    def _add_solids(self, model: Model, link: Node, files: tuple[Path, ...]) -> None:
        link.refuse_misspelt("collision", "pose", others=("self_collide",))
        model_from_link = model.pose(link)
        for collision in link.all("collision"):
            collision.refuse_misspelt("geometry", "pose")
            if (shape := read_geometry(collision, files, self._meshes)) is None:
                continue
            transform, parent = pose_of(collision)
            if parent:
                transform = np.linalg.inv(model_from_link) @ model.frame(parent, collision) @ transform
            model.solids.append(Solid(link.name, collision.name, shape, model_from_link, transform))
            model.count(1, len(shape.triangles) if isinstance(shape, Mesh) else 0)

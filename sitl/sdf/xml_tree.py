"""SDF's XML, read as leniently as Gazebo reads it, with errors that name the file and the line."""

import difflib
import math
from collections.abc import Collection
from dataclasses import dataclass, field
from pathlib import Path
from xml.parsers import expat

import numpy as np

from offboard.errors import InputError
from offboard.input_files import read_text
from sitl.geometry.shapes import FAR_M, Array, rotation_from_euler, rotations_from_quaternions
from sitl.sdf.lenient_xml import EntityError, made_strict

MAX_XML_DEPTH = 100


@dataclass(eq=False, slots=True)
class Node:
    """An element. Its tag and the names of its attributes are in lower case."""

    tag: str
    attributes: dict[str, str]
    path: Path
    line: int
    text: str = ""
    children: list["Node"] = field(default_factory=list)

    @property
    def name(self) -> str:
        return self.attributes.get("name", self.tag)

    def error(self, message: str) -> InputError:
        return InputError(f"{self.path}: line {self.line}: {message}")

    def all(self, *tags: str) -> list["Node"]:
        return [child for child in self.children if child.tag in tags]

    def find(self, tag: str) -> "Node | None":
        return next((child for child in self.children if child.tag == tag), None)

    def word(self, tag: str) -> str:
        """The text of a child, or nothing."""
        child = self.find(tag)
        return child.text.strip() if child else ""

    def values(self, count: int) -> Array:
        try:
            values = [float(word.removesuffix(",")) for word in self.text.split()]
        except ValueError:
            values = []
        if len(values) != count or not all(abs(value) < FAR_M for value in values):
            raise self.error(
                f"<{self.tag}> is {' '.join(self.text.split())!r:.60}; write {count} "
                f"number{'s' * (count > 1)} under {FAR_M:,.0f}, with decimal points and spaces"
            )
        return np.array(values)

    def numbers(self, tag: str, *default: float) -> Array:
        """The numbers of a child, as many as its default has."""
        child = self.find(tag)
        return child.values(len(default)) if child else np.array(default, dtype=float)

    def refuse_misspelt(self, *tags: str, others: Collection[str] = ()) -> None:
        """SDF is open to new elements, but a slip in one of `tags` would remove or move a solid."""
        for child in self.children:
            if child.tag in tags or child.tag in others or ":" in child.tag:
                continue
            if close := difflib.get_close_matches(child.tag, tags, n=1, cutoff=0.72):
                raise child.error(f"unknown element <{child.tag}>; did you mean <{close[0]}>?")


def is_true(text: str) -> bool:
    return text.strip().lower() in ("true", "1")


def pose_of(node: Node) -> tuple[Array, str]:
    """The 4×4 transform in an element's <pose>, and the frame that it names, if any."""
    transform, pose = np.eye(4), node.find("pose")
    if pose is None:
        return transform, ""
    form = pose.attributes.get("rotation_format", "euler_rpy").lower()
    if form not in ("euler_rpy", "quat_xyzw"):
        raise pose.error(f"rotation_format cannot be {form!r}; use euler_rpy or quat_xyzw")
    if pose.text.strip():
        values = pose.values(6 if form == "euler_rpy" else 7)
        transform[:3, 3], turn = values[:3], values[3:]
        if form == "euler_rpy":
            unit = math.pi / 180 if is_true(pose.attributes.get("degrees", "")) else 1.0
            transform[:3, :3] = rotation_from_euler(*(unit * turn))
        elif turn.any():
            transform[:3, :3] = rotations_from_quaternions(np.roll(turn, 1))
        else:
            raise pose.error("the quaternion is zero; write 0 0 0 1 for no rotation")
    return transform, (pose.attributes.get("relative_to") or pose.attributes.get("frame", "")).strip()


def parse_xml(path: Path) -> Node:
    """The root element. Entities are refused, so a file can neither swell nor reach outside itself."""
    parser = expat.ParserCreate()
    parser.buffer_text = True
    open_nodes = [Node("", {}, path, 0)]

    def begin(tag: str, attributes: dict[str, str]) -> None:
        lowered = {name.lower(): value for name, value in attributes.items()}
        node = Node(tag.lower(), lowered, path, parser.CurrentLineNumber)
        if node.tag.startswith(("xacro:", "xi:")):
            raise node.error(f"<{tag}> belongs to a template, which is not run; expand it into plain SDF")
        if len(open_nodes) > MAX_XML_DEPTH:
            raise node.error(f"elements are nested over {MAX_XML_DEPTH} deep; flatten them")
        open_nodes[-1].children.append(node)
        open_nodes.append(node)

    def add_text(data: str) -> None:
        if data.strip() or open_nodes[-1].text:
            open_nodes[-1].text += data

    parser.StartElementHandler = begin
    parser.EndElementHandler = lambda _: open_nodes.pop()
    parser.CharacterDataHandler = add_text
    try:
        parser.Parse(made_strict(read_text(path)), True)
    except EntityError:
        raise InputError(
            f"{path}: declares XML entities, which are not expanded; write their values in"
        ) from None
    except expat.ExpatError as error:
        cause = expat.ErrorString(error.code)
        raise InputError(f"{path}: line {error.lineno}: is not valid XML ({cause}); mend it there") from None
    document = open_nodes[0].children[0]
    if not document.children:
        raise document.error("is not valid XML (it holds no element); give an SDF file")
    return document.find("sdf") or document.children[0]

"""What would move in Gazebo. Our worlds are still, so the user is told of each."""

from collections.abc import Iterator

from offboard.errors import InputError
from sitl.sdf.models import Model
from sitl.sdf.xml_tree import Node, is_true

_SOLVER_NOISE_M_S = 0.05
"""A body at rest is saved with less speed than this."""


def notes_on_movers(model: Model, state: Node | None, scope: str = "") -> Iterator[str]:
    """`state` is a Classic world's saved state of that model."""
    for actor in model.actors:
        yield f"the actor {scope}{actor} is left out of the world"
    saved = {entry.name: entry for entry in state.all("model")} if state else {}
    for child in model.children:
        name, inner = scope + child.name, child.model
        if inner.node.tag == "actor":
            yield f"the actor {name} is left out of the world"
            continue
        cause = _why_it_moves(inner.node, child.include or inner.node, saved.get(child.name))
        if cause and _is_solid(inner):
            yield f"the model {name} {cause}, but is held still where the file puts it"
        yield from notes_on_movers(inner, saved.get(child.name), f"{name}::")


def _why_it_moves(model: Node, placed_by: Node, state: Node | None) -> str | None:
    """`placed_by` is the model itself, or the <include> that places it."""
    if model.all("plugin") or placed_by.all("plugin"):
        return "has a plugin that may move it"
    if is_true(placed_by.word("static") or model.word("static")):
        return None
    if any(joint.attributes.get("type", "").lower() != "fixed" for joint in model.all("joint")):
        return "has a joint"
    if state and any(_has_speed(link) for link in state.all("link")):
        return "was moving when the world was saved"
    return None


def _has_speed(link: Node) -> bool:
    try:
        return bool(abs(link.numbers("velocity", 0, 0, 0, 0, 0, 0)).max() > _SOLVER_NOISE_M_S)
    except InputError:  # The solver had diverged. Only the poses of a state count.
        return False


def _is_solid(model: Model) -> bool:
    return bool(model.solids) or any(_is_solid(child.model) for child in model.children)

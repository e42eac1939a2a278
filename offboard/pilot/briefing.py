"""What passes between the pilot and the guardian."""

from typing import NamedTuple

from mapping.corridor import Corridor
from mapping.ground.sites import Site
from mapping.ground.way_down import WayDown
from offboard.messages import ControlStep, State, Status
from offboard.pilot.stages import Outcome, Stage
from offboard.shield.shield import Memory


class Briefing(NamedTuple):
    """All that the guardian needs to go on from the pilot's newest step."""

    memory: Memory
    corridor: Corridor | None
    """None before lift-off."""
    stage: Stage
    site: Site | None
    """That of a landing which is under way."""
    aligned_s: float
    """When the sensor last confirmed the ground's height."""
    ways_down: tuple[WayDown, ...]
    """The newest that the planner has found."""


class GuardianStep(NamedTuple):
    """A step that the guardian has flown, with its inputs."""

    state: State | None
    status: Status
    now_s: float
    step: ControlStep
    events: tuple[str, ...] = ()
    ends_as: Outcome | None = None
    """Once the guardian keeps the vehicle for good, the flight's outcome."""

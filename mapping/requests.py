"""What the planner is asked, and what it answers."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from constraints.kernel import Array
from constraints.str_enum import StrEnum
from mapping.alignment.track import NO_POSES
from mapping.corridor import Corridor
from mapping.failsafe.path import Failsafe
from mapping.grid import Outline
from mapping.ground.overlook import Overlook
from mapping.ground.sites import Site
from mapping.ground.way_down import WayDown
from mapping.intake import IntakeSettings, SensorReport
from mapping.lanes.steps import Prowess
from mapping.margin import Margin
from mapping.navigator import Obstruction
from mapping.sensing.mount import Mount
from mapping.sensing.sighting import Sighting
from mapping.sensing.view import Sight


class Task(StrEnum):
    WATCH = "watch"
    """Only check the sensor."""
    CLIMB = "climb"
    """Straight up the declared column to the target."""
    TRAVEL = "travel"
    STAY = "stay"
    GUARD = "guard"
    """No route, only as much free space along the commanded course as there is."""
    APPROACH = "approach"
    """Find a landing site and fly to a point above it. It lands as nearly under the target as it can."""
    DESCEND = "descend"
    """Down to that site, which is measured again meanwhile."""
    DESCEND_BLIND = "descend_blind"
    """Down through unseen space to the target, a point on the ground, after a lasting fault."""


@dataclass(frozen=True, slots=True)
class PlannerSettings:
    margin: Margin
    """The least that a request will ask for."""
    box: tuple[Array, Array]
    floor_sinks: bool
    """The box's floor follows the lowest ground that is known."""
    unseen_blocked: bool
    measures_ground: bool
    """Only the sensor can tell where the ground is, and it sees in three dimensions."""
    is_planar: bool
    """It flies by a planar lidar."""
    sensors: tuple[IntakeSettings, ...]
    body_radius_m: float
    seed_length_m: float
    lowest_bump_m: float
    shows_map: bool = False
    """Some plans carry the obstacles, for those who watch."""
    failsafe: Failsafe = field(default_factory=Failsafe)
    slows_for_failsafe: bool = False
    seeks_ways_down: bool = False
    """Some carry a way down, for the guardian."""
    prowess: Prowess | None = None
    """Only for a flight that is fast enough to need lanes."""


class Column(NamedTuple):
    """The space over the start that is declared clear."""

    radius_m: float
    overhead_m: float
    """How far it reaches above the end of the climb."""


class Strike(NamedTuple):
    """A surface that the vehicle has run into."""

    point: Array
    normal: Array


class Reach(NamedTuple):
    """What orders in flight, or a plan that has moved, have changed."""

    box: tuple[Array, Array] | None = None
    """The flight box of this leg."""
    leg: int = 0
    """With each new number, places that it had given up on get another chance."""
    course: Array | None = None
    """In guarded flight: the sum of the present velocity and the commanded one."""
    fences: tuple[Outline, ...] = ()
    """Those of this leg."""


@dataclass(frozen=True, slots=True)
class Request:
    time_s: float
    task: Task
    target: Array
    stopping_path: Array
    """The points that the polytope must hold: the vehicle first and the lead point last."""
    yaw_rad: float
    """The heading of the view, which is the body's if the sensor looks ahead."""
    sightings: tuple[Sighting, ...]
    on_ground: bool
    ground_m: float
    """The height of the take-off point."""
    realign: bool
    """The heading has been reset, so that only the nearest part of the map still lines up."""
    margin: Margin
    column: Column
    steady_view: Array
    """The leading sensor's world_from_sensor as it would be with no acceleration, leaning into the wind."""
    sight: Sight | None = None
    """None if no sensor has to see the way."""
    leading: int = 0
    """The sensor that shows the way."""
    mounts: tuple[Mount, ...] = ()
    """By which each sensor's frames were placed."""
    sure_m: tuple[float, ...] = ()
    """Each sensor is sure to resolve the thinnest obstacle within this distance."""
    speed_m_s: float = float("inf")
    wind_m_s2: float = 0.0
    """The strongest of late."""
    strikes: tuple[Strike, ...] = ()
    poses: Array = field(default_factory=lambda: NO_POSES)
    """The body's, since the last request, as a `Track` takes them."""
    reach: Reach = field(default_factory=Reach)
    lead_velocity: Array = field(default_factory=lambda: np.zeros(3))
    velocity: Array = field(default_factory=lambda: np.zeros(3))
    gust: Array = field(default_factory=lambda: np.zeros(3))


@dataclass(frozen=True, slots=True)
class Plan:
    request: Request
    sensors: tuple[SensorReport, ...]
    corridor: Corridor | None = None
    route: Array | None = None
    gaze: Array | None = None
    """A point to face."""
    obstruction: Obstruction | None = None
    site: Site | None = None
    aligned_s: float = float("-inf")
    """When the sensor last confirmed the ground's height, whatever the drift."""
    overlook: Overlook | None = None
    obstacles: Array | None = None
    must_look: bool = False
    """Guarded flight should turn to `gaze` before it goes on."""
    failsafe_is_clear: bool = False
    """PX4 alone would now stop the vehicle in space that is known to be free."""
    failsafe_speed_m_s: float = float("inf")
    """With `slows_for_failsafe`, the speed up to which that stays so."""
    way_down: WayDown | None = None
    why_aside: str = ""
    """Why the site is not under the target, if it is not."""

"""The way of one sensor's frames into the map, and all that is remembered of that sensor."""

import math
from dataclasses import dataclass

from constraints.kernel import Array
from mapping.fusion import fuse_picture, fuse_points
from mapping.grid import OccupancyGrid
from mapping.ground.sites import GROUND_LAYER_M
from mapping.margin import Margin
from mapping.sensing.health import SensorHealth
from mapping.sensing.models import SensorModel
from mapping.sensing.mount import Mount
from mapping.sensing.picture import picture_of
from mapping.sensing.sighting import Sighting


@dataclass(frozen=True, slots=True)
class IntakeSettings:
    model: SensorModel | None
    mount: Mount
    """As declared."""
    range_m: float
    """As much of it as is mapped."""
    body_m: float
    """Returns from within this of the body's centre are the vehicle itself."""
    column_m: float = 0.0


@dataclass(frozen=True, slots=True)
class Conditions:
    """What a frame is taken in under."""

    margin: Margin
    ground_m: float = -math.inf
    """The height of the take-off point."""
    on_ground: bool = False
    maps: bool = True
    """Otherwise the sensor is only checked."""
    sure_m: float = math.inf
    """The sensor is sure to resolve the thinnest obstacle within this distance."""


@dataclass(frozen=True, slots=True)
class SensorReport:
    mount: Mount
    """By which its next frames are to be placed."""
    defect: str | None = None
    newest_frame_s: float = -math.inf
    """The stamp of its newest sound frame so far."""


class Intake:
    def __init__(self, settings: IntakeSettings, grid: OccupancyGrid) -> None:
        self.settings, self._grid = settings, grid
        self.health = SensorHealth(grid, settings.range_m, settings.model)
        self.newest: Sighting | None = None
        """Its newest sound frame."""
        self._defect: str | None = None

    def report(self) -> SensorReport:
        newest_s = -math.inf if self.newest is None else self.newest.frame.time_s
        return SensorReport(self.settings.mount, self._defect, newest_s)

    def take(self, sighting: Sighting, conditions: Conditions) -> Array | None:
        """Gives the hits that it has mapped, in the sensor's frame."""
        settings, grid = self.settings, self._grid
        stands_on_m = conditions.ground_m if conditions.on_ground else None
        self._defect = self.health.defect(sighting, stands_on_m, conditions.margin)
        if self._defect is not None:
            return None
        self.newest = sighting
        if not conditions.maps or self.health.is_pressed:
            return None
        if (picture := picture_of(sighting, settings.model, settings.range_m, settings.body_m)) is None:
            floor_m = conditions.ground_m + GROUND_LAYER_M
            return fuse_points(grid, sighting, settings.range_m, settings.body_m, settings.column_m, floor_m)
        fuse_picture(grid, picture, settings.range_m, settings.model, conditions.sure_m)
        return picture.hits

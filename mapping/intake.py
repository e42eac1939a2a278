"""The way of one sensor's frames into the map, and all that is remembered of that sensor."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from constraints.kernel import Array
from mapping.alignment import verdict
from mapping.alignment.aligner import Aligner, Alignment
from mapping.alignment.recent_frames import RecentFrames
from mapping.alignment.track import Track
from mapping.dark.darkness import Darkness
from mapping.fusion import fuse_picture, fuse_points
from mapping.grid import OccupancyGrid
from mapping.ground.sites import GROUND_LAYER_M
from mapping.margin import Margin
from mapping.sensing.body_mask import BodyMask, Rotors
from mapping.sensing.health import SensorHealth
from mapping.sensing.models import SensorModel
from mapping.sensing.mount import Mount
from mapping.sensing.picture import Picture, picture_of
from mapping.sensing.sighting import Sighting
from mapping.sensing.specks import Specks

_KEPT_M = 1.5
"""So much of the map round the vehicle is kept when it is made again."""
_DUSTY_SHARE = 0.03
_BLINDING_SHARE = 0.055
"""Of the picture's cells. With more specks than this, they begin to pass for surfaces."""
_CONFIRMING_MOTIONS = 3
"""So many in a row must show a defect. While little is known, a single one can turn the estimate by 20°."""


@dataclass(frozen=True, slots=True)
class IntakeSettings:
    model: SensorModel | None
    mount: Mount
    """As declared."""
    range_m: float
    """As much of it as is mapped."""
    body_m: float
    """Returns from within this of the body's centre are the vehicle itself."""
    rotors: Rotors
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
    room_m: float = 0.0
    """What the margin must add, because its mounting or its clock is not as declared."""
    findings: tuple[str, ...] = ()
    """All that it has noticed so far and copes with, in words."""


class Intake:
    def __init__(self, settings: IntakeSettings, grid: OccupancyGrid, track: Track) -> None:
        self.settings, self._grid = settings, grid
        self.health = SensorHealth(grid, settings.range_m, settings.model)
        self.mask = BodyMask(settings.rotors, settings.mount, settings.range_m, settings.model)
        self._specks, self._darkness = Specks(grid), Darkness(grid, settings.range_m)
        self.aligner = Aligner(settings.mount, settings.range_m, track)
        self._recent = RecentFrames(track)
        self._mapped_by, self._mapped_masked = settings.mount, self.mask.is_opaque
        self.newest: Sighting | None = None
        """Its newest sound frame."""
        self.report = SensorReport(settings.mount)
        self._misaligned: str | None = None
        self._motions_amiss = 0
        self._told: Alignment | None = None
        self._findings: dict[str, str] = {}

    def forget(self) -> None:
        """Its recent frames no longer line up with the world, so they are not mapped again."""
        self._recent.clear()

    def forget_before(self, time_s: float) -> None:
        """Call it with each new time, so that it keeps nothing whose poses the track has lost."""
        self.aligner.forget_before(time_s)
        self._recent.forget_before(time_s)

    def is_outdated(self, mount: Mount) -> bool:
        """Its part of the map was made by another mount, or through rotors that have proved opaque."""
        return verdict.place_apart(self._mapped_by, mount) or self.mask.is_opaque != self._mapped_masked

    def map_again(self, mount: Mount, conditions: Conditions) -> list[tuple[Sighting, Array]]:
        """Places its recent frames by `mount`, and gives each with the hits that it has mapped."""
        self._darkness.forget_frames()
        self.mask.remount(mount)
        self._mapped_by, self._mapped_masked = mount, self.mask.is_opaque
        return [
            (sighting, self._fuse(sighting, picture, conditions))
            for sighting, picture in self._recent.placed_by(mount)
        ]

    def take(self, sighting: Sighting, conditions: Conditions) -> Array | None:
        """Gives the hits that it has mapped, in the sensor's frame."""
        stands_on_m = conditions.ground_m if conditions.on_ground else None
        defect, picture, hits = self.health.defect(sighting, stands_on_m, conditions.margin), None, None
        if defect is None and not self.health.is_pressed:
            picture = self._picture(sighting)
            if picture is not None and conditions.maps:
                self._align(picture, conditions)
            defect = self._misaligned
            if self._specks.share > _BLINDING_SHARE:
                defect = "dust or rain blinds it"
            if defect is None and conditions.maps:
                hits = self._fuse(sighting, picture, conditions)
                self._recent.add(sighting, picture)
        if defect is None:
            self.newest = sighting
        newest_s = -math.inf if self.newest is None else self.newest.frame.time_s
        findings = tuple(self._findings.values())
        self.report = replace(self.report, defect=defect, newest_frame_s=newest_s, findings=findings)
        return hits

    def _picture(self, sighting: Sighting) -> Picture | None:
        """With the dust taken out."""
        settings = self.settings
        if (picture := picture_of(sighting, settings.model, settings.range_m, settings.body_m)) is None:
            return None
        picture = self._specks.taken_out_of(picture, 0.0 if settings.model is None else math.nan)
        if self._specks.share > _DUSTY_SHARE:
            self._findings["dust"] = "it sees dust or rain, which is left out of the map"
        if settings.model is not None:
            self.mask.learn(picture)
        if self.mask.is_opaque and not settings.rotors.are_opaque:
            self._findings["rotors"] = "the rotors block a part of its view, which is now masked"
        return picture

    def _align(self, picture: Picture, conditions: Conditions) -> None:
        """Frames are placed as declared, until they have shown beyond doubt that that is wrong."""
        if not self.aligner.add(picture.sighting, picture.hits, conditions.margin.accuracy_m):
            return
        alignment = self.aligner.alignment
        defect = verdict.defect_of(alignment)
        self._motions_amiss = 0 if defect is None else self._motions_amiss + 1
        if 0 < self._motions_amiss < _CONFIRMING_MOTIONS:
            return
        self._misaligned = defect
        if (errors := verdict.errors_in_words(alignment)) or "alignment" in self._findings:
            self.report = replace(self.report, mount=alignment.mount, room_m=verdict.room_m(alignment))
        if errors and (self._told is None or verdict.is_news(alignment, self._told)):
            self._told = alignment
            self._findings["alignment"] = (
                f"{' and '.join(errors)}; that is allowed for, but run calibrate --sensor"
            )

    def _fuse(self, sighting: Sighting, picture: Picture | None, conditions: Conditions) -> Array:
        settings, grid = self.settings, self._grid
        if picture is None:
            floor_m = conditions.ground_m + GROUND_LAYER_M
            return fuse_points(grid, sighting, settings.range_m, settings.body_m, settings.column_m, floor_m)
        if settings.model is not None:
            picture = self.mask.applied_to(picture)
        fuse_picture(grid, picture, settings.range_m, settings.model, conditions.sure_m)
        if settings.model is not None and (place := self._darkness.look(picture)) is not None:
            x, y, z = (round(coordinate) for coordinate in place.tolist())
            self._findings.setdefault(
                "dark", f"something near ({x}, {y}, {z}) returns nothing, and is avoided"
            )
        return picture.hits


def map_again(
    grid: OccupancyGrid, position: Array, sensors: Sequence[tuple[Intake, Mount, Conditions]]
) -> list[tuple[Sighting, Array]]:
    """Makes the map again from all recent frames. Gives each with the hits that it mapped, oldest first."""
    grid.forget_beyond(position, _KEPT_M)
    mapped = [pair for intake, mount, conditions in sensors for pair in intake.map_again(mount, conditions)]
    return sorted(mapped, key=lambda pair: pair[0].frame.time_s)

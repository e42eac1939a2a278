"""What a shadow's summary.json holds. docs/shadow.md describes each key."""

import json
import math
import statistics
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Literal

from pydantic import TypeAdapter

from offboard.errors import InputError
from offboard.input_files import read_text
from offboard.sensor_settings import names_of
from offboard.shadow.activity import AIRBORNE, Activity
from offboard.shadow.envelope import Gusts, gusts_of, needed_envelope, why_unfit
from offboard.shadow.follower import Follower
from offboard.shadow.interventions import Intervention, interventions_of
from offboard.table import Vector

VERSION = 1
SUMMARY_FILE = "summary.json"

Ending = Literal["disarmed", "time_up", "interrupted", "end_of_log", "link_lost"]


@dataclass(frozen=True, slots=True)
class SensorSummary:
    name: str
    frames: int
    rotation_deg: Vector
    clock_offset_s: float
    """By which its last frames were placed."""


@dataclass(frozen=True, slots=True)
class ShadowSummary:
    """Times count from the first state."""

    source: str
    ended: Ending
    failures: list[str]
    """What kept the shadow itself from doing all that was asked."""
    warnings: list[str]
    duration_s: float
    flown_s: float
    carried_s: float
    peak_speed_m_s: float
    has_map: bool
    interventions: list[Intervention]
    gusts: Gusts | None
    hover_thrust: float | None
    position_accuracy_m: float | None
    latency_s: float | None
    envelope_held: bool | None
    needed_envelope: dict[str, float]
    sensors: list[SensorSummary]
    sensor_faults: list[tuple[float, str]]
    events: list[tuple[float, str]]
    px4_start_s: float | None
    folder: str
    kind: Literal["shadow"] = "shadow"
    version: int = VERSION

    def to_json(self) -> str:
        return json.dumps(asdict(self), indent=2, allow_nan=False)


def summarise(
    follower: Follower,
    *,
    source: str,
    ended: Ending,
    failures: list[str],
    warnings: list[str],
    latency_s: float | None,
    folder: Path,
) -> ShadowSummary:
    settings, track = follower.settings, follower.track
    moving = [row for row in track.rows if row.activity is not Activity.STANDING]
    gusts, accuracy_m = (
        gusts_of(track, settings.envelope),
        max((row.accuracy_m for row in moving), default=0.0),
    )
    hover_thrust = round(statistics.median(follower.hover_thrusts), 3) if follower.hover_thrusts else None
    needed, held = needed_envelope(gusts, accuracy_m, latency_s), None
    if gusts is not None:
        held = gusts.within_envelope and accuracy_m <= settings.envelope.position_accuracy_m
    if (why := why_unfit(needed, settings, hover_thrust)) is not None:
        warnings = [*warnings, f"a flight would refuse the envelope that this one needs: {why}"]
    return ShadowSummary(
        source=source,
        ended=ended,
        failures=failures,
        warnings=warnings,
        duration_s=round(follower.elapsed_s, 2),
        flown_s=round(track.seconds(*AIRBORNE), 2),
        carried_s=round(track.seconds(Activity.CARRIED), 2),
        peak_speed_m_s=round(max((row.speed_m_s for row in moving), default=0.0), 2),
        has_map=any(follower.frames) or settings.map.prior is not None,
        interventions=interventions_of(track),
        gusts=gusts,
        hover_thrust=hover_thrust,
        position_accuracy_m=round(accuracy_m, 3) or None,
        latency_s=None if latency_s is None else round(latency_s, 4),
        envelope_held=held,
        needed_envelope=needed,
        sensors=_sensors(follower) if settings.has_sensor else [],
        sensor_faults=follower.sensor_news,
        events=follower.events,
        px4_start_s=None if math.isnan(follower.start_s) else follower.start_s,
        folder=str(folder),
    )


def _sensors(follower: Follower) -> list[SensorSummary]:
    return [
        SensorSummary(name, frames, report.mount.rotation_deg, report.mount.clock_offset_s)
        for name, frames, report in zip(
            names_of(follower.settings.sensors), follower.frames, follower.sensors, strict=False
        )
    ]


def read_shadow_summary(path: Path) -> ShadowSummary:
    text = read_text(path)
    try:
        is_newer = json.loads(text)["version"] > VERSION
        summary = None if is_newer else TypeAdapter(ShadowSummary).validate_json(text)
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{path}: is not the summary of a shadow") from None
    if summary is None:
        raise InputError(f"{path}: was written by a newer safe-ogd; upgrade to read it")
    return summary

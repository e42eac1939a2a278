"""Measures each sensor's rotation and clock offset from a log, as a flight does, but in several passes."""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mapping.alignment import verdict
from mapping.alignment.aligner import MEMORY_S, Aligner, Alignment
from mapping.alignment.track import Track
from mapping.intake import SensorReport
from mapping.sensing.mount import Mount
from mapping.sensing.picture import picture_of
from offboard.errors import InputError
from offboard.log import format as wire
from offboard.log.reader import LogReader
from offboard.pilot.frame_queue import FrameQueue
from offboard.pilot.planning_jobs import intake_settings
from offboard.sensor_settings import Sensor, title_of
from offboard.sensor_views import mount_of
from offboard.shield.estimate.tracker import StateTracker
from offboard.shield.uncertainty import Uncertainty

_MOST_PASSES = 5
_STRIDE_S = 0.15
_SETTLED_RAD = math.radians(0.2)
_SETTLED_S = 0.002
"""A pass that changes less than this is the last."""
_LEAST_MOTIONS = 6
_WORST_DEVIATION_RAD = math.radians(1.0)
_WORST_DEVIATION_S = 0.008
_UPRIGHT = 0.7


@dataclass(frozen=True, slots=True)
class SensorCalibration:
    title: str
    declared: Sensor
    measured: Alignment | None
    why_unmeasured: str = ""
    """With the fix."""


def calibrate_sensors(place: Path) -> list[SensorCalibration]:
    """From a flight's or a shadow's folder, or its log. InputError if none of its sensors can be measured."""
    log = LogReader(place / wire.FLIGHT_LOG if place.is_dir() else place)
    if not log.settings.has_sensor:
        raise InputError(f"{place}: that flight had no sensor; give one that had")
    results = [_calibrate(log, index) for index in range(len(log.settings.sensors))]
    if all(result.measured is None for result in results):
        raise InputError(f"{place}: {results[0].title} cannot be measured: {results[0].why_unmeasured}")
    return results


def _calibrate(log: LogReader, index: int) -> SensorCalibration:
    sensor, title = log.settings.sensors[index], title_of(log.settings.sensors, index)
    if sensor.column_m:
        return SensorCalibration(
            title, sensor, None, "a planar lidar sees no surfaces; measure it with a ruler"
        )
    mount = mount_of(sensor)
    for _ in range(_MOST_PASSES):
        alignment, motions = _one_pass(log, index, mount)
        mount = alignment.mount
        if alignment.angle_rad < _SETTLED_RAD and abs(alignment.clock_s) < _SETTLED_S:
            break
    why = _what_is_missing(alignment, motions)
    return SensorCalibration(title, sensor, None if why else alignment, why or "")


def _one_pass(log: LogReader, index: int, mount: Mount) -> tuple[Alignment, int]:
    """The frames are placed by `mount`, which the alignment then counts from. Also how many motions told."""
    settings, sensor = log.settings, log.settings.sensors[index]
    intake = intake_settings(settings, sensor, Uncertainty(settings).least)
    tracker, track, queue = StateTracker(settings), Track(2 * MEMORY_S), FrameQueue(sensor)
    aligner, posed_s, motions = Aligner(mount, intake.range_m, track, _STRIDE_S), -math.inf, 0
    queue.hear(SensorReport(mount))
    for entry in log.entries():
        if entry.topic == wire.FRAME and (message := log.parse(entry)).sensor == index:
            queue.add(wire.decode_frame(message))
        elif entry.topic == wire.STEP:
            state, status, now_s, _ = wire.decode_step(log.parse(entry), None)
            if state is None or not status.estimate_valid or not tracker.accept(state, now_s, standing=False):
                continue
            for sighting in queue.take(tracker):
                track.extend(tracker.poses_since(posed_s))
                posed_s = tracker.measured_s
                aligner.forget_before(posed_s)
                picture = picture_of(sighting, intake.model, intake.range_m, intake.body_m)
                motions += picture is not None and aligner.add(sighting, picture.hits, state.accuracy_m)
    return aligner.alignment, motions


def _what_is_missing(alignment: Alignment, motions: int) -> str | None:
    if motions < _LEAST_MOTIONS:
        return (
            "it hardly moved while it saw any flat surface; fly or carry the vehicle about for 15 s, "
            "1 to 3 m over the ground, with turns and tilts"
        )
    if not verdict.agrees(alignment):
        return (
            "its frames do not move as the vehicle does; correct rotation_deg to within 20° and "
            "clock_offset_s to within 0.2 s, and keep moving things out of its view"
        )
    missing = []
    if alignment.rotation_deviation_rad > _WORST_DEVIATION_RAD:
        axis = np.linalg.eigh(alignment.rotation_covariance)[1][:, -1]
        name = ("roll", "pitch", "yaw")[int(np.abs(axis).argmax())]
        motion = (
            "tilt it by 15° each way" if abs(axis[2]) > _UPRIGHT else "turn it by 90°, and move it by 3 m"
        )
        missing.append(
            (
                f"its {name} on the body is open by {math.degrees(alignment.rotation_deviation_rad):.1f}°",
                motion,
            )
        )
    if alignment.clock_deviation_s > _WORST_DEVIATION_S:
        motion = "start and stop briskly, or rock it to and fro"
        missing.append((f"its clock is open by {1000 * alignment.clock_deviation_s:.0f} ms", motion))
    if not missing:
        return None
    causes, motions_wanted = zip(*missing, strict=True)
    return f"with so little motion {' and '.join(causes)}; record again, and {', and '.join(motions_wanted)}"

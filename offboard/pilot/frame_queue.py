"""One sensor's frames, as they wait for the poses of their own moments, and what the planner says of it."""

import math
import statistics
from collections import deque
from typing import NamedTuple

import numpy as np

from mapping.frames import Frame, PointCloud
from mapping.intake import SensorReport
from mapping.sensing.sighting import Sighting, pose_times_s, sighting_of
from offboard.control.sight import ray_spacing_deg
from offboard.sensor_settings import Sensor
from offboard.sensor_views import mount_of
from offboard.shield.estimate.tracker import StateTracker

_FRAMES_A_JOB = 3
_TIMED_FRAMES = 9


class _Waiting(NamedTuple):
    frame: Frame
    first_s: float
    last_s: float
    """When its scan began and ended, after the stamp."""


class FrameQueue:
    def __init__(self, sensor: Sensor) -> None:
        self.sensor, self._model = sensor, sensor.traits
        self.report = SensorReport(mount_of(sensor))
        self.ray_spacing_deg: float | None = None
        self._frames: deque[_Waiting] = deque(maxlen=2 * _FRAMES_A_JOB)
        self._periods_s: deque[float] = deque(maxlen=_TIMED_FRAMES)
        self._added_s = -math.inf

    @property
    def period_s(self) -> float:
        """0 until two frames have come."""
        return statistics.median(self._periods_s or [0.0])

    def age_s(self, time_s: float) -> float:
        """Of the newest sound frame."""
        return time_s - self.report.newest_frame_s - self.report.mount.clock_offset_s

    def add(self, frame: Frame) -> None:
        model, span_s = self._model, (0.0, 0.0)
        is_skewed = model is not None and model.scans and not self.sensor.deskewed
        if isinstance(frame, PointCloud) and model is not None and is_skewed and len(frame.points_m):
            if frame.delays_s is None:
                span_s = 0.0, min(max(frame.time_s - self._added_s, 0.0), model.frame_period_s)
            else:
                span_s = float(frame.delays_s.min()), float(frame.delays_s.max())
        if self.ray_spacing_deg is None:
            self.ray_spacing_deg = ray_spacing_deg(frame, self.sensor)
        if 0 < frame.time_s - self._added_s < math.inf:
            self._periods_s.append(frame.time_s - self._added_s)
        self._added_s = frame.time_s
        self._frames.append(_Waiting(frame, *span_s))

    def hear(self, report: SensorReport) -> None:
        self.report = report

    def has_frame(self, measured_s: float) -> bool:
        """A frame waits until an estimate from after its stamp, or its whole scan, has come."""
        if not self._frames:
            return False
        frame, _, last_s = self._frames[0]
        return frame.time_s + self.report.mount.clock_offset_s + last_s <= measured_s

    def take(self, tracker: StateTracker) -> list[Sighting]:
        """The newest few that have their poses."""
        sightings = []
        while self.has_frame(tracker.measured_s):
            if (sighting := self._sighting(self._frames.popleft(), tracker)) is not None:
                sightings.append(sighting)
        return sightings[-_FRAMES_A_JOB:]

    def _sighting(self, waiting: _Waiting, tracker: StateTracker) -> Sighting | None:
        frame, span_s, mount = waiting.frame, (waiting.first_s, waiting.last_s), self.report.mount
        poses = [tracker.pose_at(time_s) for time_s in pose_times_s(frame, span_s, mount).tolist()]
        known = [pose for pose in poses if pose is not None]
        if len(known) < len(poses):
            return None
        positions, rotations = map(np.array, zip(*known, strict=True))
        return sighting_of(frame, span_s, mount, positions, rotations)

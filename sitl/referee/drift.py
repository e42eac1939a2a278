"""Judges the assumption that the position has not drifted too far since each near surface was seen."""

import math

import numpy as np

from constraints.kernel import Array
from mapping.margin import Margin
from offboard.messages import MISSION_PHASES, ControlStep
from offboard.sensor_settings import Sensor
from sitl.geometry.proximity import Mask
from sitl.geometry.shapes import rotation_from_euler, rotations_from_quaternions
from sitl.geometry.world import World
from sitl.referee.truth import POSITION, QUATERNION, TIME

_PERIOD_S = 0.1
_LOOKS_BACK = 600
"""Samples. A surface that has not been in view in these counts as known from the start."""
_NEAR_M = 0.5
"""A surface matters if it lies within this of the margin."""


class DriftJudge:
    def __init__(self, sensors: list[Sensor]) -> None:
        self._sensors = sensors
        self._rows: list[list[float]] = []
        """Time, the estimated position, and whether the ground counts as an obstacle then."""

    def note(self, step: ControlStep) -> None:
        due = not self._rows or step.time_s >= self._rows[-1][0] + _PERIOD_S
        if due and step.corridor is not None and step.counted:
            self._rows.append([step.time_s, *step.position.tolist(), step.phase in MISSION_PHASES])

    def breach(
        self, world: World, truth: Array, takeoff_end_s: float, margin: Margin
    ) -> tuple[float, str] | None:
        """When the drift toward or away from a near surface first passed its allowance, in words too."""
        rows = np.reshape(self._rows, (-1, 5))
        times_s = rows[:, 0] - takeoff_end_s
        positions = np.column_stack(
            [np.interp(times_s, truth[:, TIME], column) for column in truth[:, POSITION].T]
        )
        attitudes = truth[np.minimum(np.searchsorted(truth[:, TIME], times_s), len(truth) - 1), QUATERNION]
        errors, rotations = rows[:, 1:4] - positions, rotations_from_quaternions(attitudes)
        breaches = []
        for surfaces, judged in ((world.obstacles, times_s >= 0), (world, rows[:, 4] > 0)):
            points = surfaces.nearest_points(positions)
            gaps_m = np.linalg.norm(points - positions, axis=1)
            for row in np.flatnonzero(judged & (gaps_m > 0) & (gaps_m < margin.route_m + _NEAR_M)):
                earlier = slice(max(row - _LOOKS_BACK, 0), row + 1)
                offsets = points[row] - positions[earlier]
                views = [_in_view(sensor, offsets, rotations[earlier]) for sensor in self._sensors]
                seen = np.flatnonzero(np.any(views, axis=0))
                last = earlier.start + seen[-1] if len(seen) else 0
                drift_m = abs((errors[row] - errors[last]) @ (points[row] - positions[row])) / gaps_m[row]
                age_s = times_s[row] - times_s[last] if len(seen) else 0.0
                if drift_m > (allowed_m := margin.state_error_m + float(margin.stale_m(age_s))):
                    text = f"the position drifted over {allowed_m:.2f} m since a surface nearby was seen"
                    breaches.append((round(float(times_s[row]), 2), text))
                    break
        return min(breaches, default=None)


def _in_view(sensor: Sensor, offsets: Array, world_from_body: Array) -> Mask:
    """Whatever hides it is left out of account."""
    model = sensor.traits
    in_body = np.einsum("ni,nij->nj", offsets, world_from_body) - sensor.position
    x, y, z = (in_body @ rotation_from_euler(*np.radians(sensor.rotation_deg))).T
    in_range = (np.linalg.norm(in_body, axis=1) < sensor.range_m) & (sensor.source != "none")
    if sensor.column_m:
        return np.asarray(in_range)
    if model is not None and model.scans:
        return np.asarray(in_range & model.scan_covers(x, y, z))
    across, down = (
        math.tan(math.radians(fov / 2)) for fov in (sensor.horizontal_fov_deg, sensor.vertical_fov_deg)
    )
    return np.asarray(in_range & (np.abs(y) < across * x) & (np.abs(z) < down * x))

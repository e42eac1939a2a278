"""A frame with the poses that it was taken from."""

from dataclasses import dataclass

import numpy as np

from constraints.kernel import Array
from mapping.frames import Frame
from mapping.sensing.mount import Mount
from mapping.sensing.scan import Sweep

_POSES_A_SCAN = 7


@dataclass(frozen=True, slots=True)
class Sighting:
    """A frame, and where the sensor and the body were at its time stamp, or in the middle of its scan."""

    frame: Frame
    position: Array
    world_from_sensor: Array
    body_position: Array
    sweep: Sweep | None = None

    @property
    def body_in_sensor_frame(self) -> Array:
        return self.world_from_sensor.T @ (self.body_position - self.position)

    def in_world(self, points: Array) -> Array:
        return points @ self.world_from_sensor.T + self.position


def pose_times_s(frame: Frame, span_s: tuple[float, float], mount: Mount) -> Array:
    """When the body's poses must be known to place a frame. Its scan lasts for `span_s` after its stamp."""
    count = _POSES_A_SCAN if span_s[1] > span_s[0] else 1
    return frame.time_s + mount.clock_offset_s + np.linspace(*span_s, count)


def sighting_of(
    frame: Frame, span_s: tuple[float, float], mount: Mount, positions: Array, world_from_body: Array
) -> Sighting:
    """From the body's poses at `pose_times_s`."""
    eyes, rotations = positions + world_from_body @ mount.position, world_from_body @ mount.body_from_sensor
    middle, sweep = len(eyes) // 2, Sweep(*span_s, eyes, rotations) if len(eyes) > 1 else None
    return Sighting(frame, eyes[middle], rotations[middle], positions[middle], sweep)

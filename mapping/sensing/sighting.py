"""A frame with the poses that it was taken from."""

from dataclasses import dataclass

from constraints.kernel import Array
from mapping.frames import Frame
from mapping.sensing.scan import Sweep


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

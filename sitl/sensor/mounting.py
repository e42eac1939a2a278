"""Where a simulated sensor really is: on the body, and along the body's recent path."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from constraints.kernel import Array
from offboard.rotations import rotation_matrix
from offboard.sensor_settings import Sensor
from sitl.geometry.ray_bundles import Singles
from sitl.geometry.rays import RayScene
from sitl.geometry.shapes import rotation_from_euler


@dataclass(frozen=True, slots=True)
class Eye:
    position: Array
    world_from_sensor: Array

    def cast(self, scene: RayScene, rays: Singles, limit: float) -> Singles:
        """As `RayScene.fan`, for rays in the sensor's frame."""
        return scene.fan(self.position, rays @ self.world_from_sensor.T.astype(np.float32, order="C"), limit)


class Mounting:
    def __init__(self, sensor: Sensor) -> None:
        self._offset = np.array(sensor.position)
        self._body_from_sensor = rotation_from_euler(*np.radians(sensor.rotation_deg))

    def at(self, position: ArrayLike, quaternion: ArrayLike) -> Eye:
        world_from_body = rotation_matrix(np.array(quaternion, dtype=float))
        return Eye(
            np.asarray(position) + world_from_body @ self._offset, world_from_body @ self._body_from_sensor
        )

    def along(self, trail: Array, times_s: ArrayLike) -> list[Eye]:
        """`trail` has rows of time, position and quaternion, with no flip of sign. Its ends are held."""
        poses = np.column_stack([np.interp(np.ravel(times_s), trail[:, 0], column) for column in trail.T[1:]])
        return [self.at(pose[:3], pose[3:]) for pose in poses]

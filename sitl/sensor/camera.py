"""A simulated range sensor: rays cast into the true world, with noise and dropouts."""

import numpy as np
from numpy.typing import ArrayLike

from mapping.frames import DepthImage, Frame, Pinhole, PointCloud
from offboard.rotations import rotation_matrix
from offboard.settings import Sensor
from sitl.geometry.shapes import rotation_from_euler
from sitl.geometry.world import World
from worlds.scenario import Simulation

NEAR_M = 0.2
NOISE_FLOOR_M = 0.005
LIDAR_RAYS = 1080
LIDAR_HALF_ANGLE_DEG = 135.0
LIDAR_MISS_M = 30.0


class RaycastCamera:
    """A depth camera, or for the model x500_lidar_2d a planar lidar."""

    def __init__(self, world: World, sensor: Sensor, simulation: Simulation, seed: int) -> None:
        self._scene, self._sensor, self._simulation = world.rays, sensor, simulation
        self._random = np.random.default_rng(seed)
        self._mount = np.array(sensor.position)
        self._body_from_sensor = rotation_from_euler(*np.radians(sensor.rotation_deg))
        self._pinhole: Pinhole | None = None
        if simulation.model == "x500_lidar_2d":
            angles = np.radians(np.linspace(-LIDAR_HALF_ANGLE_DEG, LIDAR_HALF_ANGLE_DEG, LIDAR_RAYS))
            rays = [np.cos(angles), np.sin(angles), np.zeros(LIDAR_RAYS)]
        else:
            width, height = simulation.sensor_pixels
            pinhole = self._pinhole = Pinhole.from_field_of_view(
                width, height, sensor.horizontal_fov_deg, sensor.vertical_fov_deg
            )
            rows, columns = np.indices((height, width)).reshape(2, -1)
            # Rays are cast in bands of eight rows, so that 64 in a row form a square that is culled as one.
            order = np.lexsort((rows, columns, rows // 8))
            rows, columns, self._ray_of_pixel = rows[order], columns[order], np.argsort(order)
            # Each ray is one unit long on the optical axis, so the number of its lengths is the depth.
            rays = [np.ones(rows.size), (pinhole.cx - columns) / pinhole.fx, (pinhole.cy - rows) / pinhole.fy]
        self._rays = np.column_stack(rays).astype(np.float32)
        # The first cast compiles and builds the scene, which must not stall a flight in real time.
        self._scene.fan(np.zeros(3), self._rays, sensor.range_m)

    def capture(self, time_s: float, position: ArrayLike, quaternion: ArrayLike) -> Frame | None:
        """What it sees with the body at that true pose, or None if the frame is lost."""
        if self._random.random() < self._simulation.sensor_dropout:
            return None
        world_from_body = rotation_matrix(np.array(quaternion, dtype=float))
        origin = np.asarray(position) + world_from_body @ self._mount
        directions = self._rays @ (world_from_body @ self._body_from_sensor).T.astype(np.float32, order="C")
        depth = self._scene.fan(origin, directions, self._sensor.range_m)

        too_near = depth < NEAR_M
        seen = np.flatnonzero(depth < np.inf)
        returns = depth[seen]
        deviation = NOISE_FLOOR_M + self._simulation.sensor_noise * returns * returns
        depth[seen] = returns + deviation * self._random.standard_normal(seen.size, dtype=np.float32)
        if self._pinhole is None:
            depth[too_near] = np.nan
            return PointCloud(time_s, self._rays * np.minimum(depth, LIDAR_MISS_M)[:, None])
        depth[too_near] = -np.inf
        image = depth.take(self._ray_of_pixel).reshape(self._simulation.sensor_pixels[::-1])
        return DepthImage(time_s, image, self._pinhole)

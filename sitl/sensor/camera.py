"""The ideal range sensor: rays cast into the true world, with a little noise and lost frames."""

import numpy as np
from numpy.typing import ArrayLike

from mapping.frames import DepthImage, Frame, PointCloud
from offboard.sensor_settings import Sensor
from sitl.sensor.mounting import Eye, Mounting
from sitl.sensor.pixel_rays import PixelRays
from sitl.sensor.surroundings import Surroundings
from worlds.scenario import Simulation

NEAR_M = 0.2
NOISE_FLOOR_M = 0.005
LIDAR_RAYS = 1080
LIDAR_HALF_ANGLE_DEG = 135.0
LIDAR_MISS_M = 30.0


class RaycastCamera:
    """A depth camera, or for the model x500_lidar_2d a planar lidar."""

    def __init__(self, around: Surroundings, sensor: Sensor, simulation: Simulation, seed: int) -> None:
        self._around, self._sensor, self._simulation = around, sensor, simulation
        self._random, self._mounting = np.random.default_rng(seed), Mounting(sensor)
        self._pixels: PixelRays | None = None
        if simulation.model == "x500_lidar_2d":
            angles = np.radians(np.linspace(-LIDAR_HALF_ANGLE_DEG, LIDAR_HALF_ANGLE_DEG, LIDAR_RAYS))
            self._rays = np.column_stack([np.cos(angles), np.sin(angles), np.zeros(LIDAR_RAYS)]).astype(
                np.float32
            )
        else:
            self._pixels = PixelRays(sensor, *simulation.sensor_pixels)
            self._rays = self._pixels.rays
        # The first cast compiles and builds the scene, which must not stall a flight in real time.
        around.cast(Eye(np.zeros(3), np.eye(3)), self._rays, sensor.range_m)

    def capture(self, time_s: float, position: ArrayLike, quaternion: ArrayLike) -> Frame | None:
        """What it sees with the body at that true pose, or None if the frame is lost."""
        if self._random.random() < self._simulation.sensor_dropout:
            return None
        depth = self._around.cast(self._mounting.at(position, quaternion), self._rays, self._sensor.range_m)
        too_near = depth < NEAR_M
        seen = np.flatnonzero(depth < np.inf)
        returns = depth[seen]
        deviation = NOISE_FLOOR_M + self._simulation.sensor_noise * returns * returns
        depth[seen] = returns + deviation * self._random.standard_normal(seen.size, dtype=np.float32)
        if self._pixels is None:
            self._around.dust_in_rays(depth)
            depth[too_near] = np.nan
            return PointCloud(time_s, self._rays * np.minimum(depth, LIDAR_MISS_M)[:, None])
        depth[too_near] = -np.inf
        return DepthImage(time_s, self._pixels.image(depth), self._pixels.pinhole)

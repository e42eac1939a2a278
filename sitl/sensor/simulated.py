"""A scenario's range sensor in a simulated flight: its pace, its latency, its frames and its faults."""

import math
from collections import deque
from dataclasses import replace
from functools import cached_property

import numpy as np

from constraints.kernel import Array
from mapping.frames import DepthImage, Frame
from offboard.sensor_settings import index_of
from sitl.fault_schedule import FaultSchedule, size_of
from sitl.geometry.outline import outline_of
from sitl.geometry.world import World
from sitl.sensor.camera import LIDAR_HALF_ANGLE_DEG, LIDAR_RAYS, RaycastCamera
from sitl.sensor.lidar import ScanningLidar
from sitl.sensor.mounting import Mounting
from sitl.sensor.pixel_rays import PixelRays
from sitl.sensor.stereo import FARTHEST_M, StereoDefects
from sitl.sensor.surroundings import Surroundings
from worlds.scenario import Scenario

_TRAIL_SPARE_S = 0.1
_SEEDS_APART = 2**32


class SimulatedSensor:
    def __init__(self, scenario: Scenario, world: World, seed: int, index: int = 0) -> None:
        """`index` is its place in the scenario's list."""
        sensor, simulation = self._sensor, self._simulation = scenario.as_it_is(index)
        self._index, self._seed = index, seed + index * _SEEDS_APART
        self._around = Surroundings(world, sensor, simulation, outline_of(scenario), self._seed)
        self._faults = FaultSchedule(
            fault
            for fault in scenario.fault
            if fault.sensor is None or index_of(scenario.sensors, fault.sensor) == index
        )
        self._period_s = 1 / simulation.sensor_rate_hz
        self._next_s = 0.0 if sensor.source == "simulator" else math.inf
        self._last: Frame | None = None
        self._model, self._mounting = sensor.traits, Mounting(sensor)
        self.latency_s = 0.0 if self._model is None else self._model.latency_s
        self._trail: deque[Array] = deque()
        self._dropouts = np.random.default_rng([self._seed, 1])

    def follow(self, time_s: float, position: Array, attitude: Array) -> None:
        """Note the body's true pose. A late or scanned frame is taken along these."""
        trail = self._trail
        sign = -1.0 if trail and trail[-1][4:] @ attitude < 0 else 1.0
        trail.append(np.concatenate([[time_s], position, sign * attitude]))
        while len(trail) > 1 and trail[1][0] < time_s - self._period_s - self.latency_s - _TRAIL_SPARE_S:
            trail.popleft()

    def trail(self) -> Array:
        return np.array(self._trail)

    def due(self, time_s: float) -> bool:
        """True once in each frame period."""
        if time_s + 1e-9 < self._next_s:
            return False
        self._next_s = max(self._next_s + self._period_s, time_s + self._period_s / 2)
        return True

    def capture(self, trail: Array) -> Frame | None:
        """The sound frame that arrives at the end of `trail`, or None for a dropout."""
        return self._as_sent(self._measure(trail))

    def _measure(self, trail: Array) -> Frame | None:
        if self._model is None:
            return self._camera.capture(trail[-1, 0], trail[-1, 1:4], trail[-1, 4:])
        if self._is_lost():
            return None
        time_s = trail[-1, 0] - self.latency_s
        if self._model.scans:
            return self._lidar.scan(time_s - self._period_s, self._period_s, trail)
        (eye,), pixels = self._mounting.along(trail, time_s), self._pixels
        depth = pixels.image(self._around.cast(eye, pixels.rays, FARTHEST_M))
        return self._defects.over(DepthImage(time_s, depth, pixels.pinhole), eye)

    def from_rendered(self, frame: Frame, trail: Array) -> Frame | None:
        """What this sensor makes of a frame that Gazebo has rendered, or None for a dropout."""
        if self._is_lost():
            return None
        if self._model is not None and isinstance(frame, DepthImage):
            frame = self._defects.over(frame, *self._mounting.along(trail, frame.time_s))
        return self._as_sent(frame)

    def _as_sent(self, frame: Frame | None) -> Frame | None:
        if frame is None:
            return None
        if isinstance(frame, DepthImage) and self._around.dust:
            frame = replace(frame, depth_m=frame.depth_m.copy())
            self._around.dust_in_image(frame)
        return replace(frame, time_s=frame.time_s + self._simulation.stamp_error_s, sensor=self._index)

    def warm_up(self) -> None:
        """The first frame compiles kernels and builds the scene, which must not stall a flight."""
        if self._model is not None:
            self.capture(np.array([[0.0, 0, 0, 1, 1, 0, 0, 0]]))

    def with_faults(self, frame: Frame | None, t: float) -> Frame | None:
        """What is left of a frame `t` seconds after take-off. A frozen picture keeps getting fresh stamps."""
        cloud = self._faults.active("sensor_dust", t)
        # The dust shows from the next frame on.
        self._around.dust = self._simulation.dust if cloud is None else size_of(cloud)
        if frame is None or self._faults.active("sensor_stop", t):
            return None
        if self._last is not None and self._faults.active("sensor_freeze", t):
            return replace(self._last, time_s=frame.time_s)
        self._last = frame
        if self._faults.active("sensor_nan", t):
            return _filled(frame, math.nan)
        if self._faults.active("sensor_inf", t):
            return _filled(frame, math.inf)
        return frame

    def _is_lost(self) -> bool:
        return self._dropouts.random() < self._simulation.sensor_dropout

    @cached_property
    def _camera(self) -> RaycastCamera:
        return RaycastCamera(self._around, self._sensor, self._simulation, self._seed)

    @cached_property
    def _pixels(self) -> PixelRays:
        return PixelRays(self._sensor, *self._simulation.sensor_pixels)

    @cached_property
    def _defects(self) -> StereoDefects:
        return StereoDefects(self._simulation.sensor_noise, self._seed)

    @cached_property
    def _lidar(self) -> ScanningLidar:
        return ScanningLidar(self._around, self._sensor, self._seed)


def simulated_sensors(scenario: Scenario, world: World, seed: int) -> list[SimulatedSensor]:
    return [SimulatedSensor(scenario, world, seed, index) for index in range(len(scenario.sensors))]


def pixel_width_deg(scenario: Scenario, index: int = 0) -> float | None:
    """The widest angle between neighbouring rays. A scan that does not repeat has none."""
    sensor, simulation = scenario.as_it_is(index)
    if simulation.model == "x500_lidar_2d":
        return 2 * LIDAR_HALF_ANGLE_DEG / LIDAR_RAYS
    if sensor.scans:
        return None
    return math.degrees(1 / PixelRays(sensor, *simulation.sensor_pixels).pinhole.fx)


def _filled(frame: Frame, value: float) -> Frame:
    if isinstance(frame, DepthImage):
        return replace(frame, depth_m=np.full_like(frame.depth_m, value))
    return replace(frame, points_m=np.full_like(frame.points_m, value))

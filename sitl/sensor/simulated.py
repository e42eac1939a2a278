"""A scenario's range sensor in a simulated flight: its pace, its ray-cast frames and its faults."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from constraints.kernel import Array
from mapping.frames import DepthImage, Frame
from sitl.fault_schedule import FaultSchedule
from sitl.geometry.world import World
from sitl.sensor.camera import RaycastCamera
from worlds.scenario import Scenario


class SimulatedSensor:
    def __init__(self, scenario: Scenario, world: World, seed: int) -> None:
        self._scenario, self._world, self._seed = scenario, world, seed
        self._faults = FaultSchedule(scenario.fault)
        self._period_s = 1 / scenario.simulation.sensor_rate_hz
        self._next_s = 0.0 if scenario.sensor.source == "simulator" else math.inf
        self._last: Frame | None = None

    def due(self, time_s: float) -> bool:
        """True once in each frame period."""
        if time_s + 1e-9 < self._next_s:
            return False
        self._next_s = max(self._next_s + self._period_s, time_s + self._period_s / 2)
        return True

    def capture(self, time_s: float, position: Array, attitude: Array) -> Frame | None:
        """A sound frame from the body's true pose, or None for a dropout."""
        return self._camera.capture(time_s, position, attitude)

    def with_faults(self, frame: Frame | None, t: float) -> Frame | None:
        """What is left of a frame `t` seconds after take-off. A frozen picture keeps getting fresh stamps."""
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

    @cached_property
    def _camera(self) -> RaycastCamera:
        return RaycastCamera(self._world, self._scenario.sensor, self._scenario.simulation, self._seed)


def _filled(frame: Frame, value: float) -> Frame:
    if isinstance(frame, DepthImage):
        return replace(frame, depth_m=np.full_like(frame.depth_m, value))
    return replace(frame, points_m=np.full_like(frame.points_m, value))

"""The airframe, estimator, control loops and land detector, stepped together."""

import inspect
import math
import zlib
from collections.abc import Callable, Sequence
from itertools import accumulate
from pathlib import Path

import numpy as np

from constraints.kernel import Array, kernel
from offboard.messages import State
from offboard.rotations import attitude_from_axis
from offboard.settings import VehicleProfile
from sitl.model.airframe import BODY, STEP_S, step_body
from sitl.model.builds import build_of
from sitl.model.estimator import (
    ESTIMATE,
    NOISE_CHANNELS,
    SAMPLE_SIZE,
    WALK_CHANNELS,
    boot_estimator,
    step_estimator,
)
from sitl.model.land_detector import DETECTOR, step_land_detector
from sitl.model.positioning import errors_of
from sitl.model.px4_loops import ATTITUDE_COMMAND, ATTITUDE_CONTROL, LOOPS, step_loops, tune_loops
from sitl.model.px4_parameters import PX4_DEFAULTS
from sitl.model.tuple_algebra import about_z
from sitl.model.vibration import CHANNELS, load_vibration
from worlds.scenario import Simulation

HISTORY_STEPS = 512
_LATEST_VIBRATION_START_S = 60.0
# All four records lie in one flat array: handing numba a record costs as much as ten physics steps.
_LAYOUTS = (BODY, ESTIMATE, LOOPS, DETECTOR)
_ESTIMATE_AT, _LOOPS_AT, _DETECTOR_AT, _END = accumulate(layout.itemsize // 8 for layout in _LAYOUTS)


class Vehicle:
    """A simulated quadrotor that stands disarmed on `ground`, a point in the world."""

    def __init__(
        self,
        simulation: Simulation,
        ground: tuple[float, float, float],
        yaw_rad: float,
        rng: np.random.Generator,
        profile: VehicleProfile,
        slope: tuple[float, float] = (0.0, 0.0),
    ) -> None:
        """`profile` only matters if the simulation's model is built from it."""
        build, errors = build_of(simulation, profile), errors_of(simulation)
        self._memory = np.zeros(_END)
        self._bytes = self._memory.data
        parts = np.split(self._memory, (_ESTIMATE_AT, _LOOPS_AT, _DETECTOR_AT))
        self.body, self.estimate, self.loops, self.detector = (
            part.view(layout)[0] for part, layout in zip(parts, _LAYOUTS, strict=True)
        )
        self.motion: Array = self._memory[:13]
        """A live view of the true position, velocity, attitude and gust."""
        self.steps = 0
        self.accuracy_m = errors.reported_m
        self._rng, (self._walk_rng,) = rng, rng.spawn(1)
        self._vibration = load_vibration(simulation.vibration)
        self._vibration_start_s = self._walk_rng.uniform(0, _LATEST_VIBRATION_START_S)
        self._walk_noise = np.zeros((HISTORY_STEPS, WALK_CHANNELS))
        self._shake = np.zeros((HISTORY_STEPS, CHANNELS))
        self._noise = np.zeros((HISTORY_STEPS, NOISE_CHANNELS))
        self._history = np.zeros((HISTORY_STEPS, SAMPLE_SIZE))

        body = self.body
        up = np.array([-slope[0], -slope[1], 1.0]) / math.hypot(*slope, 1.0)
        body["position"] = ground + build.outline.leg_height_m * up
        body["attitude"] = self.loops["attitude_target"] = attitude_from_axis(up, yaw_rad)
        body["ground_z"], body["ground_slope"] = ground[2] - np.dot(slope, ground[:2]), slope
        build.fill(body, simulation.mass_scale)
        self.set_thrust_scale(simulation.thrust_scale)
        self.loops["hover_thrust"] = min(
            build.hover_thrust(simulation.mass_scale, simulation.thrust_scale), 0.9
        )
        self.loops["tilt_gain"] = build.tilt_gain / simulation.attitude_lag_scale
        self.loops["rate_gain_scale"], self.loops["rate_lead_scale"] = (
            build.rate_gain_scale,
            build.motor_lag_scale,
        )
        self.loops["yaw_target"] = math.nan
        tune_loops(self.loops, PX4_DEFAULTS)
        boot_estimator(self.estimate, body, errors)
        self._arrays = self._memory, self._noise, self._walk_noise, self._shake, self._history
        _run(*self._arrays, 0, HISTORY_STEPS)  # Settle on the ground, and fill the history.

    @property
    def time_s(self) -> float:
        return self.steps * STEP_S

    @property
    def landed(self) -> bool:
        """The land detector's verdict, which is its last field."""
        return self._memory.item(-1) != 0.0

    def set_attitude_target(self, attitude: Sequence[float], thrust: float, yaw_rate: float) -> None:
        command = ATTITUDE_CONTROL, yaw_rate, thrust, *attitude
        ATTITUDE_COMMAND.pack_into(self._bytes, 8 * _LOOPS_AT, *command)

    def set_thrust_scale(self, scale: float) -> None:
        self.body["thrust_scale"] = scale

    def step(self, count: int) -> None:
        """Advance by `count` times STEP_S."""
        while count > 0:
            first = self.steps % HISTORY_STEPS
            if first == 0:
                self._rng.standard_normal(out=self._noise)
                self._walk_rng.standard_normal(out=self._walk_noise)
                times_s = self._vibration_start_s + STEP_S * np.arange(self.steps, self.steps + HISTORY_STEPS)
                self._shake[:] = self._vibration.at(times_s)
            batch = min(count, HISTORY_STEPS - first)
            _run(*self._arrays, first, first + batch)
            self.steps += batch
            count -= batch

    def state(self, age_steps: int = 0) -> State:
        """The estimate as it was `age_steps` ago."""
        step = self.steps - age_steps
        row = self._history[(step - 1) % HISTORY_STEPS].copy()
        return State(
            step * STEP_S,
            row[:3],
            row[3:6],
            row[6:10],
            row[10:13],
            row[13:16],
            int(row[16]),
            *self.accuracy_m,
        )


def _compile(sources_digest: int) -> Callable[..., None]:
    """numba's cache watches only this file and the closure, so the closure holds a digest of the parts."""

    @kernel
    def run(
        memory: Array, noise: Array, walk_noise: Array, shake: Array, history: Array, first: int, end: int
    ) -> None:
        _ = sources_digest
        body = memory[:_ESTIMATE_AT].view(BODY)[0]
        estimate = memory[_ESTIMATE_AT:_LOOPS_AT].view(ESTIMATE)[0]
        loops = memory[_LOOPS_AT:_DETECTOR_AT].view(LOOPS)[0]
        detector = memory[_DETECTOR_AT:].view(DETECTOR)[0]
        for row in range(first, end):
            step_land_detector(detector, loops, estimate)
            motors = step_loops(loops, estimate, detector.landed != 0, detector.ground_contact != 0)
            step_body(body, motors, loops.armed != 0)
            step_estimator(estimate, body, noise[row], walk_noise[row], shake[row])
            for column in range(SAMPLE_SIZE):
                history[row, column] = memory[_ESTIMATE_AT + column]

    return run


_PARTS = (step_body, step_estimator, step_land_detector, step_loops, about_z)
_run = _compile(zlib.crc32(b"".join(Path(inspect.getfile(part)).read_bytes() for part in _PARTS)))

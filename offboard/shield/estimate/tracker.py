"""Turns PX4's estimates into a continuous state in the mission frame, and bridges short gaps in them."""

import bisect
import itertools
import math
from collections import deque
from typing import NamedTuple

import numpy as np

from constraints.kernel import Array, kernel
from offboard.messages import AttitudeSetpoint, Estimate, Setpoint, State
from offboard.rotations import attitude_from_axis, rotation_matrix, tilt_of, yaw_of
from offboard.settings import GRAVITY, FlightSettings
from offboard.shield.estimate.dealiasing import Dealiaser
from offboard.shield.estimate.forces import ForceEstimator

HARMLESS_TURN_RAD = math.radians(3)
"""After a larger reset of the heading, the map no longer lines up with the world."""
_OLDEST_S = 0.25
_JUMP_M = 0.5
_JUMP_RAD = math.radians(20)
"""Between two close samples, this much is a reset even if PX4 does not announce one."""
_CLOSE_S = 0.1
_YAW_MEANINGFUL_RAD = 1.0
"""Past this tilt the heading swings by itself."""
_LONGEST_COAST_STEP_S = 0.05
_HISTORY = 256


class Reset(NamedTuple):
    distance_m: float
    yaw_rad: float


class StateTracker:
    def __init__(self, settings: FlightSettings) -> None:
        self._vehicle = settings.vehicle
        self._standing = np.add(settings.mission.start, [0, 0, settings.vehicle.leg_height_m])
        self._anchored = settings.mission.px4_origin is not None
        self.offset = np.array(settings.mission.px4_origin, float) if self._anchored else self._standing
        """Mission frame minus PX4's local frame."""
        self._on_earth = settings.mission.on_earth
        self._placed_offset: Array | None = None
        """The mission frame minus a frame that is fixed on the earth, when the plan was placed."""
        self.earth_shift = np.zeros(3)
        """How far the plan's places have since moved in the mission frame, which follows the map."""
        self.state: State | None = None
        self.measured_s = -math.inf
        """The stamp of the newest estimate that was accepted."""
        self.dealiaser = Dealiaser()
        self._reset: Reset | None = None
        self._history: deque[State] = deque(maxlen=_HISTORY)

    def accept(self, raw: State | None, now_s: float, standing: bool) -> bool:
        """Take a new, fresh and finite estimate.

        A `standing` vehicle is by definition at the start, unless the mission is anchored to PX4's frame.
        """
        if raw is None or not (self.measured_s < raw.time_s and abs(now_s - raw.time_s) < _OLDEST_S):
            return False
        if not _is_sound(raw.position, raw.velocity, raw.attitude, raw.body_rates, raw.specific_force):
            return False
        if self._on_earth is not None and self._placed_offset is None:
            self._place_plan(raw)
        if standing:
            self._stand(raw)
        elif self.state is not None:
            self._absorb_reset(raw, self.state)
        if self._placed_offset is not None and math.isfinite(raw.origin_moved_m[0]):
            self.earth_shift = self.offset - raw.origin_moved_m - self._placed_offset
        self.state = State(
            raw.time_s, raw.position + self.offset, raw.velocity, raw.attitude, raw.body_rates,
            self.dealiaser.specific_force(raw), raw.reset_counter, raw.horizontal_accuracy_m,
            raw.vertical_accuracy_m,
        )  # fmt: skip
        self.measured_s = raw.time_s
        self._history.append(self.state)
        return True

    def resume(self, estimate: Estimate) -> None:
        self.state, self.measured_s, self.offset = estimate.state, estimate.measured_s, estimate.offset
        self.dealiaser.resume(estimate.state, estimate.vibration_m_s2)

    def take_reset(self) -> Reset | None:
        reset, self._reset = self._reset, None
        return reset

    def _stand(self, raw: State) -> None:
        at_start = self._standing - raw.position
        if not self._anchored:
            self.offset, self._placed_offset = at_start, None
        elif self._on_earth is not None and self._on_earth.heights_from_launch:
            self.offset = np.append(self.offset[:2], at_start[2])

    def _place_plan(self, raw: State) -> None:
        if math.isfinite(raw.origin_moved_m[0]):
            self._placed_offset = self.offset - raw.origin_moved_m

    def _absorb_reset(self, raw: State, last: State) -> None:
        """Move the frame with a jump in position, so that reference and map stay where they are."""
        dt_s = raw.time_s - last.time_s
        jump_m = _jump_m(raw.position, self.offset, last.position, last.velocity, dt_s)
        turn = math.remainder(
            yaw_of(raw.attitude) - yaw_of(last.attitude) - float(raw.body_rates[2]) * dt_s, math.tau
        )
        unannounced = raw.time_s - self.measured_s < _CLOSE_S and (
            jump_m > _JUMP_M or (abs(turn) > _JUMP_RAD and tilt_of(raw.attitude) < _YAW_MEANINGFUL_RAD)
        )
        if raw.reset_counter != last.reset_counter or unannounced:
            self.offset = last.position + last.velocity * dt_s - raw.position
            self._reset = Reset(jump_m, turn)
            self._history.clear()

    def coast(self, time_s: float, setpoint: Setpoint | None, estimator: ForceEstimator) -> None:
        """Dead reckoning: carry the state forward under the last setpoint and the last gust."""
        last = self.state
        if last is None or time_s <= last.time_s:
            return
        dt_s, rotation = min(time_s - last.time_s, _LONGEST_COAST_STEP_S), rotation_matrix(last.attitude)
        up, rates = rotation[:, 2], last.body_rates
        if isinstance(setpoint, AttitudeSetpoint):
            wanted = (
                rotation.T
                @ np.cross(up, rotation_matrix(setpoint.attitude)[:, 2])
                / self._vehicle.attitude_lag_s
            )
            rates = rates + (wanted - rates) * min(dt_s / self._vehicle.attitude_delay_s, 1.0)
        acceleration = estimator.commanded * estimator.scale * up + estimator.disturbance - [0, 0, GRAVITY]
        up = up + dt_s * np.cross(rotation @ rates, up)
        self.state = State(
            time_s,
            last.position + (last.velocity + 0.5 * dt_s * acceleration) * (time_s - last.time_s),
            last.velocity + dt_s * acceleration,
            attitude_from_axis(up / np.linalg.norm(up), yaw_of(last.attitude) + dt_s * rates[2]),
            rates,
            last.specific_force,
            last.reset_counter,
            last.horizontal_accuracy_m,
            last.vertical_accuracy_m,
        )

    def poses_since(self, time_s: float) -> Array:
        """A row of time, position and attitude for each measured estimate after that."""
        newer = itertools.takewhile(lambda state: state.time_s > time_s, reversed(self._history))
        rows = [(state.time_s, *state.position.tolist(), *state.attitude.tolist()) for state in newer]
        return np.reshape(rows[::-1], (-1, 8))

    def pose_at(self, time_s: float) -> tuple[Array, Array] | None:
        """Position and world_from_body at a stamp, if measured estimates lie close on both sides of it."""
        after = bisect.bisect_left(self._history, time_s, key=lambda state: state.time_s)
        if not 0 < after < len(self._history):
            return None
        a, b = self._history[after - 1], self._history[after]
        if b.time_s - a.time_s > _CLOSE_S:
            return None
        share = (time_s - a.time_s) / (b.time_s - a.time_s)
        attitude = (1 - share) * a.attitude + math.copysign(share, a.attitude @ b.attitude) * b.attitude
        return a.position + share * (b.position - a.position), rotation_matrix(attitude)


@kernel
def _is_sound(position: Array, velocity: Array, attitude: Array, rates: Array, force: Array) -> bool:
    total = 0.0
    for axis in range(3):
        total += abs(position[axis]) + abs(velocity[axis]) + abs(rates[axis]) + abs(force[axis])
    norm = attitude[0] ** 2 + attitude[1] ** 2 + attitude[2] ** 2 + attitude[3] ** 2
    return bool(total < 1e6 and abs(norm - 1) < 0.05)


@kernel
def _jump_m(position: Array, offset: Array, last_position: Array, last_velocity: Array, dt_s: float) -> float:
    squared = 0.0
    for axis in range(3):
        squared += (position[axis] + offset[axis] - last_position[axis] - last_velocity[axis] * dt_s) ** 2
    return math.sqrt(squared)

"""The paths of PX4's automatic modes: straight legs under an acceleration limit, blind to obstacles."""

import math

import numpy as np

from constraints.kernel import Array
from mapping.failsafe.path import Failsafe
from offboard.rotations import yaw_of
from sitl.model.px4_loops import POSITION_CONTROL
from sitl.model.tuple_algebra import Record

VERTICAL_M_S2 = 3.0
APPROACH_M_S2 = 1.5
"""It plans to slow down toward a target at this rate, which is within every MPC_ACC_HOR."""
CRUISE_M_S = 5.0
CLIMB_M_S = 1.5
SINK_M_S = 1.5
LANDING_M_S = 0.7
APPROACH_PER_S = 1.5
ARRIVED_M = 0.3
PRESS_DOWN_M = 1.0


def stop_point(estimate: Record, limits: Failsafe) -> Array:
    """Where PX4's navigator aims to stop: straight ahead, at the present height."""
    east, north, _ = estimate["velocity"]
    course_rad, distance_m = math.atan2(north, east), limits.hold_point_m(math.hypot(east, north))
    ahead = np.array((math.cos(course_rad), math.sin(course_rad), 0.0))
    point: Array = estimate["position"] + distance_m * ahead
    return point


class AutoModePath:
    """Leads the position loop from the present state through `targets`, then holds or lands.

    It first brakes, within the acceleration and the jerk of `limits`. It lands where that ends, or else
    moves over `land_at` on the way down.
    """

    def __init__(
        self,
        estimate: Record,
        targets: list[Array],
        limits: Failsafe,
        land: bool = False,
        land_at: Array | None = None,
    ) -> None:
        self.position: Array = estimate["position"].copy()
        self.velocity: Array = estimate["velocity"].copy()
        self.yaw_rad = yaw_of(estimate["attitude"])
        self.targets = targets
        self._limits, self._land, self._land_at = limits, land, land_at
        self._braking = True
        self._braking_m_s2 = 0.0

    @property
    def landing(self) -> bool:
        return self._land and not self.targets

    def aim_at(self, position: Array, yaw_rad: float) -> None:
        """A yaw of NaN keeps the heading."""
        self.targets = [position]
        if math.isfinite(yaw_rad):
            self.yaw_rad = yaw_rad

    def press_down(self) -> None:
        """For a landed vehicle, which the estimator's drift must not lift off."""
        self.position[2] -= PRESS_DOWN_M

    def shift(self, shift_m: Array, yaw_rad: float) -> None:
        """Follow an estimator reset."""
        self.position += shift_m
        self.targets = [target + shift_m for target in self.targets]
        if self._land_at is not None:
            self._land_at = self._land_at + shift_m
        self.yaw_rad += yaw_rad

    def steer(self, loops: Record, estimate: Record, dt_s: float, position_valid: bool) -> None:
        change = self._wanted_velocity() - self.velocity
        most_m_s2 = self._limits.acceleration_m_s2
        if self._braking:
            change[:2], most_m_s2 = -self.velocity[:2], self._brake(dt_s)
        if (sideways_m_s := math.hypot(*change[:2])) > most_m_s2 * dt_s:
            change[:2] *= most_m_s2 * dt_s / sideways_m_s
        else:
            self._braking = False
        change[2] = min(max(change[2], -VERTICAL_M_S2 * dt_s), VERTICAL_M_S2 * dt_s)
        self.velocity += change
        self.position += dt_s * self.velocity
        if self.targets and not self._braking and math.dist(self.targets[0], self.position) < 0.02:
            height_error_m = abs(self.targets[0][2] - estimate["position"][2])
            self.targets = self.targets[1:] if height_error_m < ARRIVED_M else self.targets

        loops["control"] = POSITION_CONTROL
        loops["position_target"] = self.position
        loops["velocity_target"] = self.velocity
        loops["acceleration_target"] = change / dt_s
        loops["yaw_target"], loops["yaw_rate_target"] = self.yaw_rad, 0.0
        if self.landing:
            loops["position_target"][2] = math.nan
        if not position_valid:
            loops["position_target"][:2] = loops["velocity_target"][:2] = math.nan
            loops["acceleration_target"][:2] = 0.0

    def _brake(self, dt_s: float) -> float:
        """The deceleration, which builds up and fades out again at the jerk's limit."""
        jerk_m_s3 = self._limits.jerk_m_s3
        self._braking_m_s2 = min(
            self._braking_m_s2 + jerk_m_s3 * dt_s,
            self._limits.acceleration_m_s2,
            math.sqrt(2 * jerk_m_s3 * math.hypot(*self.velocity[:2])),
        )
        return self._braking_m_s2

    def _wanted_velocity(self) -> Array:
        if self.targets:
            return self._velocity_toward(self.targets[0])
        velocity = np.zeros(3)
        if self._land_at is not None:
            velocity = self._velocity_toward(np.array((*self._land_at[:2], self.position[2])))
        if self._land:
            velocity[2] = -LANDING_M_S
        return velocity

    def _velocity_toward(self, target: Array) -> Array:
        offset = target - self.position
        distance_m = max(math.hypot(*offset), 1e-9)
        speed = min(CRUISE_M_S, math.sqrt(2 * APPROACH_M_S2 * distance_m), APPROACH_PER_S * distance_m)
        velocity: Array = offset * speed / distance_m
        velocity[2] = min(max(velocity[2], -SINK_M_S), CLIMB_M_S)
        return velocity

"""The paths of PX4's automatic modes: straight legs under an acceleration limit, blind to obstacles."""

import math

import numpy as np

from constraints.kernel import Array
from offboard.rotations import yaw_of
from sitl.model.px4_loops import POSITION_CONTROL
from sitl.model.tuple_algebra import Record

ACCELERATION_M_S2 = 3.0
CRUISE_M_S = 5.0
CLIMB_M_S = 1.5
SINK_M_S = 1.5
LANDING_M_S = 0.7
APPROACH_PER_S = 1.5
ARRIVED_M = 0.3
PRESS_DOWN_M = 1.0


class AutoModePath:
    """Leads the position loop from the present state through `targets`, then holds or lands."""

    def __init__(self, estimate: Record, targets: list[Array], land: bool = False) -> None:
        self.position: Array = estimate["position"].copy()
        self.velocity: Array = estimate["velocity"].copy()
        self.yaw_rad = yaw_of(estimate["attitude"])
        self.targets = targets
        self._land = land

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
        self.yaw_rad += yaw_rad

    def steer(self, loops: Record, estimate: Record, dt_s: float, position_valid: bool) -> None:
        change = self._wanted_velocity() - self.velocity
        change *= ACCELERATION_M_S2 * dt_s / max(math.hypot(*change), ACCELERATION_M_S2 * dt_s)
        self.velocity += change
        self.position += dt_s * self.velocity
        if self.targets and math.dist(self.targets[0], self.position) < 0.02:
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

    def _wanted_velocity(self) -> Array:
        if not self.targets:
            return np.array((0.0, 0.0, -LANDING_M_S if self._land else 0.0))
        offset = self.targets[0] - self.position
        distance_m = max(math.hypot(*offset), 1e-9)
        speed = min(CRUISE_M_S, math.sqrt(ACCELERATION_M_S2 * distance_m), APPROACH_PER_S * distance_m)
        velocity: Array = offset * speed / distance_m
        velocity[2] = min(max(velocity[2], -SINK_M_S), CLIMB_M_S)
        return velocity

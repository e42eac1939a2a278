"""PX4's commander: flight modes, arming, the offboard-loss failsafe and the battery."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from enum import Enum

import numpy as np

from constraints.kernel import Array
from mapping.failsafe.path import CHECK_PERIOD_S, Failsafe
from offboard.messages import AttitudeSetpoint, PositionSetpoint, Status
from offboard.px4.versions import Version
from sitl.model.estimator import reset_estimator
from sitl.model.land_detector import IDLE_SPARE
from sitl.model.px4_loops import POSITION_CONTROL, RATE_CONTROL, tune_loops
from sitl.model.px4_navigator import AutoModePath, stop_point
from sitl.model.px4_parameters import parameters_of, played_release, scenario_parameters, within_range
from sitl.model.tuple_algebra import about_z, multiply
from sitl.model.vehicle import Vehicle
from worlds.scenario import Simulation

HOVER_ENDURANCE_S = 1080.0
KIND_CHANGE_S = 0.5
"""PX4 tells its loops twice a second which kind of setpoint to follow. This is the longest wait for that."""
LANDS_AHEAD_SINCE = Version(1, 16)
"""Since this release, Land aims at the same point as Hold."""
_ROUNDING_S = 1e-9


class SimulatedMode(Enum):
    """The values are PX4's main and sub mode."""

    POSITION = (3, 0)
    TAKEOFF = (4, 2)
    HOLD = (4, 3)
    RETURN = (4, 5)
    LAND = (4, 6)
    OFFBOARD = (6, 0)


@dataclass(frozen=True, slots=True)
class RateSetpoint:
    body_rates: Array
    thrust: float


OffboardSetpoint = AttitudeSetpoint | PositionSetpoint | RateSetpoint
# By COM_OBL_RC_ACT. Position stands for all modes that need sticks.
OFFBOARD_LOSS_MODES = {
    0: SimulatedMode.POSITION,
    1: SimulatedMode.POSITION,
    2: SimulatedMode.POSITION,
    4: SimulatedMode.LAND,
    5: SimulatedMode.HOLD,
    6: SimulatedMode.LAND,
    7: SimulatedMode.LAND,
}


class Commander:
    def __init__(self, vehicle: Vehicle, simulation: Simulation, parameters: Mapping[str, float]) -> None:
        self.release = played_release(simulation.px4)
        tuned = {}
        if simulation.model == "profile":  # As its owner would have.
            tuned = dict.fromkeys(("MC_ROLL_P", "MC_PITCH_P"), float(vehicle.loops["tilt_gain"]))
            tuned["MPC_THR_HOVER"] = round(float(vehicle.loops["hover_thrust"]), 2)
        self.parameters = parameters_of(
            self.release, {**tuned, **parameters, **scenario_parameters(simulation)}
        )
        self.global_position, self.radio = simulation.global_position, simulation.radio
        self.sticks = (0, 0, 500, 0)
        """As a gamepad sends them in MANUAL_CONTROL. They fly none of the simulator's own modes."""
        self.mode = SimulatedMode.HOLD
        self.armed = False
        self.estimate_valid = True
        self.estimator_glitch = False
        self.ground_station = False
        self.battery_fraction = 1.0
        self.home: Array = np.zeros(3)
        self._vehicle = vehicle
        self.chosen_mode = self._mode_after_landing = SimulatedMode.HOLD
        self._path = AutoModePath(vehicle.estimate, [], Failsafe())
        self._takeoff_z: float | None = None
        self._setpoint: tuple[OffboardSetpoint, float] | None = None
        self.hears_setpoints = False
        """The verdict of the last check. A setpoint renews it at once."""
        self._silence_s = math.inf
        self._unchecked_s = 0.0
        self._followed_kind: type[OffboardSetpoint] | None = None
        self._other_kind_s = 0.0
        self._tuned_to: dict[str, float] = {}
        self._on_ground_s = 0.0
        self._has_flown = False
        self._tune()

    @property
    def landed(self) -> bool:
        return self._vehicle.landed

    @property
    def landing(self) -> bool:
        return self.mode is not SimulatedMode.OFFBOARD and self._path.landing

    @property
    def failsafe(self) -> bool:
        return self.mode is not self.chosen_mode

    def status(self) -> Status:
        offboard = self.mode is SimulatedMode.OFFBOARD
        return Status(self.armed, offboard, self.landed, self.estimate_valid, self.battery_fraction)

    def hear_ground_station(self, heard: bool) -> None:
        self.ground_station = heard

    def move_sticks(self, sticks: tuple[int, int, int, int]) -> None:
        self.sticks = sticks

    def judge_estimate(self, valid: bool, glitch: bool = False) -> None:
        """PX4 flies on through a `glitch`."""
        self.estimate_valid, self.estimator_glitch = valid, glitch

    def drain_battery_to(self, fraction: float) -> None:
        self.battery_fraction = min(self.battery_fraction, fraction)

    def receive(self, setpoint: OffboardSetpoint, yaw_rate: float = 0.0) -> None:
        self._setpoint = setpoint, yaw_rate
        self._silence_s = 0.0
        self.hears_setpoints = self.parameters["COM_OF_LOSS_T"] > 0
        if self.mode is SimulatedMode.OFFBOARD and self._followed_kind in (None, type(setpoint)):
            self._follow(setpoint, yaw_rate)

    def request_mode(self, mode: SimulatedMode, takeoff_z: float | None = None) -> bool:
        """Disarmed, any mode is accepted, and arming is refused later."""
        if self.armed and not self._can_run(mode):
            return False
        self.chosen_mode, self._takeoff_z = mode, takeoff_z
        if mode in (SimulatedMode.HOLD, SimulatedMode.POSITION, SimulatedMode.OFFBOARD):
            self._mode_after_landing = mode
        self._enter(mode)
        return True

    def go_to(self, position: Array, yaw_rad: float) -> bool:
        """Hold at another place. A yaw of NaN keeps the heading."""
        if not self.request_mode(SimulatedMode.HOLD):
            return False
        self._path.aim_at(position, yaw_rad)
        return True

    def arming_refusal(self) -> str | None:
        """The name of the PX4 event that says why it will not arm, if so."""
        if self.parameters["NAV_DLL_ACT"] > 0 and not self.ground_station:
            return "check_rc_dl_no_dllink"
        if self.battery_fraction < self.parameters["BAT_CRIT_THR"]:
            return "check_battery_low"
        if self.mode in (SimulatedMode.LAND, SimulatedMode.RETURN):
            return "check_modes_cannot_takeoff"
        if self._can_run(self.mode):
            return None
        if self.mode is SimulatedMode.POSITION and self.estimate_valid:
            return "check_modes_manual_control"
        if self.mode is SimulatedMode.HOLD and self.estimate_valid:
            return "check_modes_global_pos"
        offboard_silent = self.mode is SimulatedMode.OFFBOARD and not self.hears_setpoints
        return "check_modes_offboard_signal" if offboard_silent else "check_modes_local_pos"

    def arm(self) -> bool:
        if not self.armed and self.arming_refusal() is None:
            self.armed = self._vehicle.loops["armed"] = True
            self.home = self._vehicle.estimate["position"].copy()
            self._on_ground_s, self._has_flown = 0.0, False
            self._enter(self.mode)
        return self.armed

    def disarm(self, force: bool = False) -> bool:
        if self.armed and (force or self.landed):
            self.armed = self._vehicle.loops["armed"] = False
            self.request_mode(self._mode_after_landing)
        return not self.armed

    def reset_estimate(self, shift_m: Array, yaw_rad: float) -> None:
        """PX4 moves its own targets along with a reset. Later offboard setpoints are taken as they come."""
        vehicle = self._vehicle
        reset_estimator(vehicle.estimate, vehicle.body, shift_m, yaw_rad)
        self._path.shift(shift_m, yaw_rad)
        self.home = self.home + shift_m
        vehicle.loops["position_target"] += shift_m
        vehicle.loops["attitude_target"] = multiply(about_z(yaw_rad), tuple(vehicle.loops["attitude_target"]))

    def update(self, dt_s: float) -> None:
        self._tune()
        self._watch_setpoints(dt_s)
        if not self.armed:
            return
        self._vehicle.detector["idle_thrust"] = self.parameters["MPC_MANTHR_MIN"] + IDLE_SPARE
        self.battery_fraction = max(0.0, self.battery_fraction - dt_s / HOVER_ENDURANCE_S)
        mode = self.chosen_mode if self._can_run(self.chosen_mode) else self._fallback()
        if mode is not self.mode:
            self._enter(mode)
        if mode is not SimulatedMode.OFFBOARD:
            self._path.steer(self._vehicle.loops, self._vehicle.estimate, dt_s, self.estimate_valid)
            if mode is SimulatedMode.TAKEOFF and not self._path.targets and self.global_position:
                self.mode = self.chosen_mode = SimulatedMode.HOLD
        if self.landed:
            self._on_ground_s += dt_s
            limit_s = self.parameters["COM_DISARM_LAND" if self._has_flown else "COM_DISARM_PRFLT"]
            if 0 < limit_s <= self._on_ground_s:
                self.disarm()
        else:
            self._on_ground_s, self._has_flown = 0.0, True

    def _tune(self) -> None:
        if self.parameters != self._tuned_to:
            self._tuned_to = dict(self.parameters)
            tune_loops(self._vehicle.loops, self.parameters)

    def _watch_setpoints(self, dt_s: float) -> None:
        """Until a new kind of setpoint acts, the last one of the old kind stands."""
        self._silence_s += dt_s
        self._unchecked_s += dt_s
        if self._unchecked_s >= CHECK_PERIOD_S - _ROUNDING_S:
            self._unchecked_s = 0.0
            if self.hears_setpoints and self._silence_s > self.parameters["COM_OF_LOSS_T"]:
                self.hears_setpoints = False
        if self.mode is not SimulatedMode.OFFBOARD or self._setpoint is None:
            return
        if type(self._setpoint[0]) is not self._followed_kind:
            self._other_kind_s += dt_s
            if self._other_kind_s >= KIND_CHANGE_S - _ROUNDING_S:
                self._follow(*self._setpoint)

    def _can_run(self, mode: SimulatedMode) -> bool:
        if mode in (SimulatedMode.HOLD, SimulatedMode.RETURN):
            return self.estimate_valid and self.global_position
        if mode is SimulatedMode.POSITION:
            return self.estimate_valid and self.radio is not False
        if mode is not SimulatedMode.OFFBOARD:
            return self.estimate_valid or mode is SimulatedMode.LAND
        if self._setpoint is None or not self.hears_setpoints:
            return False
        return self.estimate_valid or not isinstance(self._setpoint[0], PositionSetpoint)

    def _fallback(self) -> SimulatedMode:
        """What cannot run falls through to Return, and that to Land."""
        modes = [SimulatedMode.RETURN, SimulatedMode.LAND]
        if self.chosen_mode is SimulatedMode.OFFBOARD:
            modes.insert(0, OFFBOARD_LOSS_MODES.get(int(self.parameters["COM_OBL_RC_ACT"]), modes[0]))
        return next(m for m in modes if self._can_run(m) and (self.radio or m is not SimulatedMode.POSITION))

    def _enter(self, mode: SimulatedMode) -> None:
        self.mode = mode
        estimate = self._vehicle.estimate
        if mode is SimulatedMode.OFFBOARD:
            if self._setpoint is not None:
                self._follow(*self._setpoint)
            return
        self._followed_kind = None
        limits = Failsafe(
            acceleration_m_s2=within_range("MPC_ACC_HOR", self.parameters["MPC_ACC_HOR"]),
            jerk_m_s3=within_range("MPC_JERK_AUTO", self.parameters["MPC_JERK_AUTO"]),
        )
        here, targets, land_at = estimate["position"], [], None
        if mode in (SimulatedMode.HOLD, SimulatedMode.POSITION) and not self.landed:
            targets = [stop_point(estimate, limits)]
        elif (
            mode is SimulatedMode.LAND and self.global_position and self.release.version >= LANDS_AHEAD_SINCE
        ):
            land_at = stop_point(estimate, limits)
        elif mode is SimulatedMode.TAKEOFF:
            usual_z = here[2] + self.parameters["MIS_TAKEOFF_ALT"]
            targets = [np.array((*here[:2], usual_z if self._takeoff_z is None else self._takeoff_z))]
        elif mode is SimulatedMode.RETURN and not self.landed:
            # Near home it climbs only to the surface of a 45° cone.
            climb_m = min(self.parameters["RTL_RETURN_ALT"], math.dist(here[:2], self.home[:2]))
            height = max(here[2], self.home[2] + climb_m)
            targets = [np.array((*here[:2], height)), np.array((*self.home[:2], height))]
        land = mode in (SimulatedMode.LAND, SimulatedMode.RETURN)
        self._path = AutoModePath(estimate, targets, limits, land=land, land_at=land_at)
        if self.landed and mode is not SimulatedMode.TAKEOFF:
            self._path.press_down()
        self._path.steer(self._vehicle.loops, estimate, 1e-3, self.estimate_valid)

    def _follow(self, setpoint: OffboardSetpoint, yaw_rate: float) -> None:
        loops = self._vehicle.loops
        self._followed_kind, self._other_kind_s = type(setpoint), 0.0
        if isinstance(setpoint, PositionSetpoint):
            loops["control"] = POSITION_CONTROL
            loops["position_target"] = setpoint.position
            loops["velocity_target"] = setpoint.velocity
            loops["acceleration_target"] = setpoint.acceleration
            loops["yaw_target"], loops["yaw_rate_target"] = setpoint.yaw_rad, yaw_rate
            return
        by_attitude = isinstance(setpoint, AttitudeSetpoint)
        target = (
            setpoint.attitude if isinstance(setpoint, AttitudeSetpoint) else setpoint.body_rates
        ).tolist()
        if not math.isfinite(sum(target) + setpoint.thrust):
            # PX4 checks nothing: NaN reaches the motors, which stop.
            loops["control"], loops["rate_target"], loops["thrust"] = RATE_CONTROL, 0.0, 0.0
        elif by_attitude:
            self._vehicle.set_attitude_target(target, min(max(setpoint.thrust, 0.0), 1.0), yaw_rate)
        else:
            loops["control"], loops["rate_target"] = RATE_CONTROL, target
            loops["thrust"] = min(max(setpoint.thrust, 0.0), 1.0)

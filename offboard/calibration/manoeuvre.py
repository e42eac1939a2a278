"""The calibration flight's pilot. It knows nothing of the vehicle, so PX4's position loop flies it."""

import math
from collections.abc import Callable

import numpy as np

from constraints.kernel import Array
from mapping.frames import Frame
from offboard.causes import Cause
from offboard.messages import ControlStep, Phase, PositionSetpoint, Setpoint, State, Status
from offboard.pilot.supervisor import LONGEST_OFFER_S
from offboard.rotations import yaw_of
from offboard.settings import Limits
from offboard.shield.guard import guard
from offboard.shield.shield import STALL_S

CLIMB_M = 2.5
AT_HEIGHT_M = 0.4
LEAST_HEIGHT_M = 1.5
CLIMB_TIMEOUT_S = 25.0
SETTLE_S = 1.5
SHAKE_S = 4.8
"""On each of the three axes in turn."""
PERIOD_S = 1.6
ACCELERATION_M_S2 = 1.5
"""Back and forth: about 9° of tilt and 0.25 m of travel."""
STRAY_LIMIT_M = 1.5
STATE_AGE_LIMIT_S = 0.5
_LIMITS = Limits()


def shake(elapsed_s: float) -> tuple[Array, Array, Array]:
    """Offset, velocity and acceleration of a square wave in acceleration, at rest whenever a period ends."""
    axis = np.eye(3)[min(int(elapsed_s / SHAKE_S), 2)]
    quarter_s = PERIOD_S / 4
    phase_s = (elapsed_s + quarter_s) % PERIOD_S - quarter_s
    if phase_s < quarter_s:
        offset, velocity, acceleration = phase_s**2 / 2, phase_s, 1.0
    else:
        from_far_end_s = phase_s - 2 * quarter_s
        offset, velocity, acceleration = quarter_s**2 - from_far_end_s**2 / 2, -from_far_end_s, -1.0
    scale = ACCELERATION_M_S2 * axis
    return offset * scale, velocity * scale, acceleration * scale


class CalibrationManoeuvre:
    """Climbs if it starts on the ground, shakes along each axis, and gives the vehicle back to PX4."""

    def __init__(self, landing_battery_fraction: float) -> None:
        self.phase = Phase.WAITING
        self.takeoff_end_s: float | None = None
        self.hand_over: str | None = None
        self.disarms_by_force = False
        self.failure = "it was interrupted"
        """Why it did not finish; empty once it has."""
        self._landing_battery_fraction = landing_battery_fraction
        self._state: State | None = None
        self._centre = np.zeros(3)
        self._ground_z = self._yaw_rad = self._began_s = self._stepped_s = 0.0
        self._took_off = False

    def step(
        self,
        state: State | None,
        status: Status,
        now_s: float,
        send: Callable[[Setpoint], bool] = lambda _: True,
    ) -> ControlStep:
        if state is not None and np.isfinite([*state.position, *state.attitude]).all():
            self._state = state
        setpoint = None
        if self._state is not None and self.phase is not Phase.RELEASED:
            setpoint = guard(self._steer(self._state, status, now_s), _LIMITS)
        if setpoint is not None:
            send(setpoint)
        self._stepped_s = now_s
        position = self._centre if self._state is None else self._state.position
        return ControlStep(
            now_s, self.phase, setpoint, position, self._centre, np.zeros(3), math.inf, Cause.NO_BARRIER, None
        )

    def request_stop(self) -> None:
        self._finish("it was interrupted")

    def add_frame(self, frame: Frame) -> None:
        """It flies in open space, with no sensor."""

    def next_job(self) -> None:
        """It plans nothing."""

    def deliver(self, plan: object) -> None:
        """It plans nothing."""

    def _steer(self, state: State, status: Status, now_s: float) -> PositionSetpoint | None:
        if self.phase is Phase.WAITING:
            self._wait(state, status, now_s)
        elif not (status.armed and status.offboard):
            self.failure = self.failure if self.phase is Phase.BRAKE else "PX4 left offboard mode"
            self.phase = Phase.RELEASED
        elif fault := self._fault(state, status, now_s):
            self._release(fault)
        elif self.phase is Phase.BRAKE and now_s - self._began_s > LONGEST_OFFER_S:
            self.phase = Phase.RELEASED
        elif self.phase is Phase.TAKEOFF and math.dist(state.position, self._centre) < AT_HEIGHT_M:
            self.phase, self.takeoff_end_s = Phase.CRUISE, now_s

        offset = velocity = acceleration = np.zeros(3)
        if self.takeoff_end_s is not None and self.phase is Phase.CRUISE:
            elapsed_s = now_s - self.takeoff_end_s - SETTLE_S
            if elapsed_s >= 3 * SHAKE_S:
                self._finish("")
            elif elapsed_s >= 0:
                offset, velocity, acceleration = shake(elapsed_s)
        if self.phase is Phase.RELEASED:
            return None
        return PositionSetpoint(self._centre + offset, velocity, acceleration, self._yaw_rad)

    def _wait(self, state: State, status: Status, now_s: float) -> None:
        self._centre, self._yaw_rad = state.position, yaw_of(state.attitude)
        if status.landed:
            self._ground_z = state.position[2]
        if status.armed and status.offboard and now_s - state.time_s < STATE_AGE_LIMIT_S:
            self.phase, self._began_s, self._took_off = Phase.TAKEOFF, now_s, status.landed
            height_m = max(state.position[2] - self._ground_z, 0.0)
            rise_m = CLIMB_M if status.landed else max(LEAST_HEIGHT_M - height_m, 0.0)
            self._centre = state.position + np.array((0.0, 0.0, rise_m))

    def _fault(self, state: State, status: Status, now_s: float) -> str | None:
        shaking, climbing = self.phase is Phase.CRUISE, self.phase is Phase.TAKEOFF
        stray_m = float(np.linalg.norm((state.position - self._centre)[: 3 if shaking else 2]))
        faults = {
            "this process stalled": now_s - self._stepped_s > STALL_S,
            "PX4's state stopped arriving": now_s - state.time_s > STATE_AGE_LIMIT_S,
            "PX4's estimate turned invalid": not status.estimate_valid,
            "the battery ran low": status.battery_fraction < self._landing_battery_fraction,
            f"the vehicle strayed more than {STRAY_LIMIT_M} m": stray_m > STRAY_LIMIT_M,
            "the vehicle did not climb": climbing and now_s - self._began_s > CLIMB_TIMEOUT_S,
        }
        return next((fault for fault, happened in faults.items() if happened), None)

    def _finish(self, failure: str) -> None:
        """A vehicle that a human handed over stays in place until PX4 or the human has it again."""
        if self._took_off or self.phase not in (Phase.TAKEOFF, Phase.CRUISE):
            self._release(failure)
        else:
            self.phase, self.failure, self.hand_over = Phase.BRAKE, failure, "hold"
            self._began_s = self._stepped_s

    def _release(self, failure: str) -> None:
        if self.phase is not Phase.RELEASED:
            self.phase, self.failure = Phase.RELEASED, self.failure if self.phase is Phase.BRAKE else failure
            self.hand_over = "land" if self._took_off else "hold"

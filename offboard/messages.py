"""What passes between the vehicle and the pilot. All of it is ENU, FLU and SI; quaternions are w first."""

from dataclasses import dataclass
from typing import NamedTuple

from constraints.kernel import Array
from constraints.str_enum import StrEnum
from mapping.corridor import Corridor
from offboard.causes import Cause


@dataclass(frozen=True, slots=True)
class State:
    """PX4's estimate, in PX4's local frame. It may be stale or NaN: the pilot checks."""

    time_s: float
    """PX4's clock."""
    position: Array
    velocity: Array
    attitude: Array
    body_rates: Array
    specific_force: Array
    """In the body frame: about (0, 0, 9.8) at rest. From PX4, it is the newest accelerometer reading."""
    reset_counter: int = 0
    horizontal_accuracy_m: float = 0.0
    vertical_accuracy_m: float = 0.0
    """The standard deviations that PX4 reports for its position, the first over both axes. 0 is unknown."""
    origin_moved_m: tuple[float, float, float] = (0.0, 0.0, 0.0)
    """How far resets have moved PX4's local origin on the earth. NaN until that is known after one."""

    @property
    def accuracy_m(self) -> float:
        return max(self.horizontal_accuracy_m, self.vertical_accuracy_m)


@dataclass(frozen=True, slots=True)
class Status:
    """The slow part of PX4's telemetry."""

    armed: bool = False
    offboard: bool = False
    landed: bool = True
    estimate_valid: bool = True
    battery_fraction: float = 1.0
    thrust: float = 0.0
    """PX4's own normalised thrust command. 0 is unknown."""


@dataclass(frozen=True, slots=True)
class AttitudeSetpoint:
    attitude: Array
    thrust: float
    """PX4's normalised collective thrust, 0 to 1."""


@dataclass(frozen=True, slots=True)
class PositionSetpoint:
    """For PX4's own position loop, in PX4's local frame."""

    position: Array
    velocity: Array
    acceleration: Array
    yaw_rad: float


Setpoint = AttitudeSetpoint | PositionSetpoint


class Phase(StrEnum):
    """What logs and the console show of the pilot's stage."""

    WAITING = "waiting"
    """Streaming neutral setpoints until PX4 is armed and in offboard mode."""
    TAKEOFF = "takeoff"
    CRUISE = "cruise"
    HOLD = "hold"
    """Hovering at the goal, or until the next order."""
    GUARDED = "guarded"
    """Flying at a commanded velocity, as far as the barrier lets it."""
    BRAKE = "brake"
    """Stopped by a fault, under its own barrier. It resumes if the fault clears."""
    LANDING = "landing"
    TOUCHDOWN = "touchdown"
    """From the first touch of a foot. The driver disarms once PX4 reports that it has landed."""
    DONE = "done"
    """Landed and disarmed."""
    RELEASED = "released"
    """PX4 or the human pilot has the vehicle. No setpoint is ever sent again."""


MISSION_PHASES = (Phase.CRUISE, Phase.HOLD, Phase.GUARDED)
LAST_PHASES = (Phase.DONE, Phase.RELEASED)


class Estimate(NamedTuple):
    """What the shield knew in one step. The audit checks that step, and the guardian goes on from it."""

    state: State
    """In the mission frame. It is dead reckoning if it is newer than `measured_s`."""
    measured_s: float
    offset: Array
    """The mission frame minus PX4's local frame."""
    dt_s: float
    gust: Array
    """With any thrust that the mixer has given up."""
    hover_thrust: float
    thrust_scale: float
    """True thrust over that of the profile's curve, at that hover thrust."""
    commanded_m_s2: float
    delivered_m_s2: float
    """On that curve: the thrust of the setpoint before this one, and what the motors have given of it."""
    vibration_m_s2: float
    filters_s: tuple[float, float]
    yaw_integral_rad_s: float
    input: Array
    """The thrust vector that this step's setpoint stands for in the barrier's model."""


@dataclass(frozen=True, slots=True)
class ControlStep:
    """One control step's answer and its record. Vectors are in the mission frame."""

    time_s: float
    phase: Phase
    setpoint: Setpoint | None
    """None means "send nothing"."""
    position: Array
    reference: Array
    gust_estimate: Array
    """m/s²."""
    barrier_m: float
    """The least barrier value over all faces."""
    causes: Cause
    """The conditions of the certificate that have failed."""
    corridor: Corridor | None
    """The same object until a new one is taken over."""
    counted: bool = False
    """It counts as certified or uncertified. On the ground and in the drop, only if something is amiss."""
    estimate: Estimate | None = None
    by_guardian: bool = False

    @property
    def certified(self) -> bool:
        return not self.causes

    @property
    def unshielded(self) -> bool:
        """It is one of a landing's last, which have no barrier by design."""
        return self.corridor is not None and self.setpoint is not None and not self.counted

"""The numbers of a simulated vehicle: those of PX4's models, or ones derived from a vehicle profile."""

import math
from dataclasses import dataclass

import numpy as np

from offboard.settings import GRAVITY, VehicleProfile
from offboard.shield.thrust_curve import ThrustCurve
from sitl.geometry.outline import X500, Outline, outline_of_profile
from sitl.model.airframe import FOOT_M, STEP_S, TIP_M
from sitl.model.px4_loops import TILT_P
from sitl.model.tuple_algebra import Record, Triple
from worlds.scenario import Simulation

_X500_MASS_KG = 2.064
_PAYLOADS = {
    "x500": (0.0, (0.0, 0.0, 0.0)),
    "x500_depth": (0.061, (0.124, 0.0, 0.016)),
    "x500_lidar_2d": (0.37, (0.12, 0.0, 0.064)),
}
"""What PX4's models carry, in kg, and where, in m from the frame's middle."""
_X500_PROFILE = VehicleProfile()
_X500_INERTIA_KG_M2 = (0.0239, 0.0239, 0.0440)
_X500_MOTOR_LAGS_S = (0.0125, 0.025)
_X500_SPEED_SQUARED = (150.0**2, 2 * 150.0 * 850.0, 850.0**2)
_X500_THRUST_N_S2 = 8.54858e-6
_X500_DRAG_N_S2_PER_M = 8.06428e-5
_HOVER_RAD_S = 769.0
"""Every built vehicle's rotors turn as fast as the x500's, since only their force shows."""
_FASTEST_RATE_LOOP = 2.0
"""As a factor on the x500's. The gyro's filter allows no more."""
_CONTACT_SPARE_M = 0.06


@dataclass(frozen=True, slots=True)
class Build:
    outline: Outline
    mass_kg: float
    inertia_kg_m2: Triple = _X500_INERTIA_KG_M2
    speed_squared: Triple = _X500_SPEED_SQUARED
    """A rotor's speed squared, as a polynomial in its command."""
    thrust_n_s2: float = _X500_THRUST_N_S2
    drag_n_s2_per_m: float = _X500_DRAG_N_S2_PER_M
    motor_lag_scale: float = 1.0
    tilt_gain: float = TILT_P
    rate_gain_scale: float = 1.0
    """PX4's rate loop as its owner would have tuned it: a factor on the default gains."""
    centre_of_mass_m: Triple = (0.0, 0.0, 0.0)
    """The motors on its side work harder, and so saturate sooner."""

    def hover_thrust(self, mass_scale: float, thrust_scale: float) -> float:
        """The normalised motor command that carries the weight."""
        needed = self.mass_kg * mass_scale * GRAVITY / (4 * self.thrust_n_s2 * thrust_scale)
        constant, linear, square = self.speed_squared
        return 2 * (needed - constant) / (linear + math.sqrt(linear**2 + 4 * square * (needed - constant)))

    def fill(self, body: Record, mass_scale: float) -> None:
        scale, leg_m = self.outline.scale, self.outline.leg_height_m
        corners = (*np.multiply(scale, FOOT_M), -leg_m), np.multiply(scale, TIP_M)
        contacts = np.array([(a * x, b * y, z) for x, y, z in corners for a in (1, -1) for b in (1, -1)])
        body["contacts"] = contacts.ravel()
        body["contact_reach_m"] = np.linalg.norm(contacts, axis=1).max() + _CONTACT_SPARE_M
        body["scale"], body["mass_kg"] = scale, self.mass_kg * mass_scale
        body["centre_of_mass"] = self.centre_of_mass_m
        body["inertia"] = np.multiply(self.inertia_kg_m2, mass_scale)
        body["speed_squared"], body["thrust_n_s2"] = self.speed_squared, self.thrust_n_s2
        body["hover_rad_s"] = math.sqrt(self.mass_kg * GRAVITY / (4 * self.thrust_n_s2))
        body["drag_n_s2_per_m"] = self.drag_n_s2_per_m
        body["spin_up"], body["spin_down"] = (
            1 - math.exp(-STEP_S / (self.motor_lag_scale * lag_s)) for lag_s in _X500_MOTOR_LAGS_S
        )


def build_of(simulation: Simulation, profile: VehicleProfile) -> Build:
    if simulation.model != "profile":
        return _x500_with(*_PAYLOADS[simulation.model])
    outline, x500 = outline_of_profile(profile), _X500_PROFILE
    commands = np.array([0.0, 0.5, 1.0])
    speeds_squared = [_HOVER_RAD_S**2 * ThrustCurve(profile).thrust_m_s2(u) / GRAVITY for u in commands]
    constant, linear, square = np.polynomial.polynomial.polyfit(commands, speeds_squared, 2).tolist()
    roll, pitch, yaw = np.multiply(_X500_INERTIA_KG_M2, profile.mass_kg / x500.mass_kg * outline.scale**2)
    motor_lag_scale = profile.thrust_lag_s / x500.thrust_lag_s
    agility = (
        profile.thrust_slope / profile.hover_thrust / outline.scale / (x500.thrust_slope / x500.hover_thrust)
    )
    quickness = min(
        x500.attitude_delay_s / profile.attitude_delay_s, _FASTEST_RATE_LOOP / max(motor_lag_scale, 1.0)
    )
    return Build(
        outline,
        profile.mass_kg,
        (roll, pitch, yaw),
        (constant, linear, square),
        thrust_n_s2=profile.mass_kg * GRAVITY / (4 * _HOVER_RAD_S**2),
        drag_n_s2_per_m=profile.mass_kg * profile.drag_per_s / (4 * _HOVER_RAD_S),
        motor_lag_scale=motor_lag_scale,
        tilt_gain=1 / profile.attitude_lag_s,
        rate_gain_scale=quickness / agility,
    )


def _x500_with(payload_kg: float, place_m: Triple) -> Build:
    mass_kg, squares = _X500_MASS_KG + payload_kg, np.square(place_m)
    share = payload_kg / mass_kg
    roll, pitch, yaw = (_X500_INERTIA_KG_M2 + share * _X500_MASS_KG * (squares.sum() - squares)).tolist()
    x, y, z = np.multiply(share, place_m).tolist()
    return Build(X500, mass_kg, (roll, pitch, yaw), centre_of_mass_m=(x, y, z))

"""What thrust and tilt leave the vehicle in the envelope's largest gust."""

import math

from constraints.stopping import Stopping
from offboard.errors import InputError
from offboard.settings import GRAVITY, Envelope, FlightSettings, Limits, VehicleProfile
from offboard.shield.law import MOST_TILT_RATE_RAD_S
from offboard.shield.overdrive import LEAST_THRUST_M_S2
from offboard.shield.thrust_curve import ThrustCurve
from offboard.shield.timing import timing_of

_POLYTOPE_LOSS = math.cos(math.pi / 12)
_HORIZONTAL_RESERVE_M_S2 = 1.5
_VERTICAL_RESERVE_M_S2 = 0.5
"""What must be left over for manoeuvring in the largest gust."""


def horizontal_authority(vehicle: VehicleProfile, limits: Limits) -> float:
    """The largest level acceleration that tilt and thrust allow, m/s²."""
    most = _POLYTOPE_LOSS * ThrustCurve(vehicle).thrust_m_s2(1.0)
    by_thrust = math.sqrt(max(most**2 - GRAVITY**2, 0.0))
    return _POLYTOPE_LOSS * min(GRAVITY * math.tan(math.radians(limits.tilt_deg)), by_thrust)


def stopping_of(settings: FlightSettings) -> Stopping:
    timing = timing_of(settings.vehicle)
    braking_m_s2 = horizontal_authority(settings.vehicle, settings.limits) - settings.envelope.gust
    return Stopping(
        lookahead_s=timing.lookahead_s,
        delay_s=settings.vehicle.attitude_delay_s,
        braking_m_s2=braking_m_s2,
        swing_s=timing.input_lag_s + braking_m_s2 / (2 * GRAVITY * MOST_TILT_RATE_RAD_S),
    )


def cruise_acceleration(settings: FlightSettings) -> float:
    """What the reference may use and still leave enough for the largest gust, m/s²."""
    return min(settings.limits.acceleration, stopping_of(settings).braking_m_s2)


def check_envelope(vehicle: VehicleProfile, envelope: Envelope, limits: Limits) -> None:
    """Refuse an envelope whose gust, from any side, would leave too little to fly with."""
    most = _POLYTOPE_LOSS * ThrustCurve(vehicle).thrust_m_s2(1.0)
    level = horizontal_authority(vehicle, limits) - _HORIZONTAL_RESERVE_M_S2
    vertical = min(most - GRAVITY, GRAVITY - LEAST_THRUST_M_S2) - _VERTICAL_RESERVE_M_S2
    if envelope.gust > min(level, vertical):
        raise InputError(
            f"envelope.gust is {envelope.gust:g} m/s², but a vehicle that hovers at thrust "
            f"{vehicle.hover_thrust:g} and tilts at most {limits.tilt_deg:g}° can meet only "
            f"{max(min(level, vertical), 0):.1f} m/s²; lower envelope.gust, or "
            + ("raise limits.tilt_deg" if level < vertical else "lighten the vehicle")
        )

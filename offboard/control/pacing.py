"""How the reference and the planner may use what the vehicle has."""

from mapping.lanes.steps import MOST_SLOPE, Prowess
from mapping.steering import Pace
from offboard.sensor_views import leading
from offboard.settings import FlightSettings
from offboard.shield.authority import cruise_acceleration, horizontal_authority, stopping_of

FAST_M_S = 5.0
"""Above this speed limit, routes begin with a lane and a lidar turns for the lean of fast flight."""
_LEVEL_SHARE = 0.8
"""Of the level thrust. The rest is for the feedback and the barriers."""
_CRUISE_SHARE = 0.9
"""A lidar is turned for the drag at this share of the full speed."""
_PLAN_AGE_S = 0.15


def cruise_pace(settings: FlightSettings) -> Pace:
    limits, authority = settings.limits, horizontal_authority(settings.vehicle, settings.limits)
    return Pace(
        limits.speed,
        limits.climb_speed,
        cruise_acceleration(settings),
        braking=stopping_of(settings).braking_m_s2,
        level_thrust=_LEVEL_SHARE * authority,
        drag_per_s=settings.vehicle.drag_per_s,
    )


def cruise_lean_m_s2(pace: Pace) -> float:
    """The headwind that would tilt the vehicle as its own flight does."""
    return pace.drag_per_s * _CRUISE_SHARE * pace.speed if pace.speed > FAST_M_S else 0.0


def prowess_of(settings: FlightSettings, speed_m_s: float) -> Prowess | None:
    """None for a flight that is too slow to gain from lanes, or that sees only in one plane."""
    if speed_m_s <= FAST_M_S or leading(settings.sensors).column_m:
        return None
    trailing_s = stopping_of(settings).trailing_s + _PLAN_AGE_S
    slope = min(MOST_SLOPE, settings.limits.climb_speed / speed_m_s)
    return Prowess(float(speed_m_s), cruise_acceleration(settings), slope, trailing_s)

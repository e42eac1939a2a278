"""What a vehicle and its sensor can do together. docs/sensors.md gives the formulas."""

import math

from mapping.margin import Margin
from offboard.control.envelope import cruise_acceleration
from offboard.control.margins import Margins
from offboard.control.timing import timing_of
from offboard.findings import Finding
from offboard.settings import FlightSettings

_LATTICE_SPARE_M = 0.1
_GAP_STEP_M = 0.05
_PLANNING_S = 0.1
_IDEAL_FRAME_PERIOD_S = 0.1
_LEAST_DOWNWARD_DEG = 20


def narrowest_gap_m(margin: Margin) -> float:
    return math.ceil((2 * margin.route_m + _LATTICE_SPARE_M) / _GAP_STEP_M) * _GAP_STEP_M


def describe_capabilities(
    settings: FlightSettings,
    accuracy_m: float,
    pixel_deg: float | None = None,
    frame_period_s: float | None = None,
) -> list[Finding]:
    """`accuracy_m` is what PX4 reports. The other two are the sensor's, where they are known."""
    filter_s = settings.control.estimator_filter_s
    margin = Margins(settings).at((filter_s, filter_s), accuracy_m)
    detail = f"{narrowest_gap_m(margin):.2f} m, for a margin of {margin.body_m + margin.gust_m:.2f} m"
    findings = [Finding("narrowest gap", "ok", detail)]
    if settings.sensor.source != "none":
        findings += _sight(settings, margin, pixel_deg, frame_period_s)
    return findings


def _sight(
    settings: FlightSettings, margin: Margin, pixel_deg: float | None, frame_period_s: float | None
) -> list[Finding]:
    sensor, model, speed = settings.sensor, settings.sensor.traits, settings.limits.speed
    period_s = frame_period_s or (_IDEAL_FRAME_PERIOD_S if model is None else model.frame_period_s)
    trailing_s = 2 * timing_of(settings.vehicle).lookahead_s + settings.vehicle.attitude_delay_s
    reaction_s = (
        period_s + _PLANNING_S + trailing_s + settings.envelope.latency_s + (model.latency_s if model else 0)
    )
    braking = cruise_acceleration(settings)
    room_m = max(sensor.range_m - margin.route_m, 0.0)
    fastest = braking * (math.sqrt(reaction_s**2 + 2 * room_m / braking) - reaction_s)
    detail = f"{fastest:.1f} m/s, from which it stops within the sensor's {sensor.range_m:g} m"
    if speed > fastest:
        detail += f"; limits.speed is {speed:g} m/s, which is more"
    findings = [Finding("highest safe speed", "ok", detail)]

    speed = min(speed, fastest)
    stopping_m = margin.route_m + reaction_s * speed + speed**2 / (2 * braking)
    resolution_deg = max(pixel_deg or 0.0, model.resolution_deg if model else 0.0)
    if resolution_deg:
        width_m = stopping_m * math.radians(resolution_deg)
        detail = f"{width_m:.2f} m at {speed:.1f} m/s, seen from {stopping_m:.1f} m"
    else:
        detail = f"whatever fills one pixel from {stopping_m:.1f} m, at {speed:.1f} m/s"
    findings.append(Finding("thinnest obstacle", "ok", detail))

    if model is not None and model.scans:
        roll, pitch, _ = map(math.radians, sensor.rotation_deg)
        tilt_deg = math.degrees(math.acos(math.cos(roll) * math.cos(pitch)))
        downward_deg = tilt_deg - math.degrees(model.elevations_rad[0])
        if downward_deg < _LEAST_DOWNWARD_DEG:
            detail = f"it sees only {downward_deg:.0f}° below level, so a tailwind can stop the vehicle"
            findings.append(
                Finding("sensor tilt", "warn", detail, f"pitch it down by about {model.middle_deg:.0f}°")
            )
    return findings

"""What a vehicle and its sensor can do together. docs/sensors.md gives the formulas."""

import math

from mapping.margin import Margin
from offboard.control.sight import SLOWEST_M_S, Acuity
from offboard.findings import Finding
from offboard.sensor_views import sight_of
from offboard.settings import FlightSettings
from offboard.shield.uncertainty import Uncertainty

_LATTICE_SPARE_M = 0.1
_GAP_STEP_M = 0.05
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
    margin = Uncertainty(settings).before_flight(accuracy_m)
    detail = f"{narrowest_gap_m(margin):.2f} m, for a margin of {margin.body_m + margin.gust_m:.2f} m"
    findings = [Finding("narrowest gap", "ok", detail)]
    if settings.has_sensor:
        findings += _sight(Acuity(settings, margin, pixel_deg, frame_period_s))
    return findings


def check_thinnest(acuity: Acuity) -> Finding:
    name, speed, wanted_m = (
        "thinnest obstacle",
        acuity.speed_m_s,
        acuity.settings.envelope.thinnest_obstacle_m,
    )
    if acuity.fastest_m_s(acuity.sure_m) < SLOWEST_M_S:
        least_m = math.ceil(acuity.sight_needed_m(SLOWEST_M_S) * acuity.resolution_rad * 1000) / 1000
        detail = (
            f"the sensor resolves {wanted_m:g} m only from {acuity.sure_m:.1f} m, which is too late to stop"
        )
        return Finding(name, "fail", detail, f"raise envelope.thinnest_obstacle_m to {least_m:g} or more")
    speed = min(speed, acuity.fastest_m_s(acuity.sensor.range_m))
    sight_m = acuity.sight_needed_m(speed)
    if not acuity.resolution_rad:
        return Finding(name, "ok", f"whatever fills one pixel from {sight_m:.1f} m, at {speed:.1f} m/s")
    return Finding(name, "ok", f"{acuity.thinnest_m:.2f} m at {speed:.1f} m/s, seen from {sight_m:.1f} m")


def _sight(acuity: Acuity) -> list[Finding]:
    settings, sensor, model = acuity.settings, acuity.sensor, acuity.sensor.traits
    fastest = acuity.fastest_m_s(sensor.range_m)
    detail = f"{fastest:.1f} m/s, from which it stops within the sensor's {sensor.range_m:g} m"
    if settings.limits.speed > fastest:
        detail += f"; limits.speed is {settings.limits.speed:g} m/s, which is more"
    findings = [Finding("highest safe speed", "ok", detail), check_thinnest(acuity)]
    if not sensor.column_m:
        findings.append(
            Finding("lowest bump", "ok", f"{settings.envelope.lowest_bump_m:g} m, under a landing")
        )
    if model is not None and model.scans and model.middle_deg > 0:
        downward_deg = math.degrees(sight_of(settings.sensors).down_rad)
        if downward_deg < _LEAST_DOWNWARD_DEG:
            detail = f"it sees only {downward_deg:.0f}° below level, so a tailwind can stop the vehicle"
            findings.append(
                Finding("sensor tilt", "warn", detail, f"pitch it down by about {model.middle_deg:.0f}°")
            )
    return findings

"""Checks of what PX4 reports about itself: estimator, battery and mode."""

import numpy as np

from offboard.findings import Finding
from offboard.px4.holding import holding_modes
from offboard.px4.telemetry import Mode, Telemetry
from offboard.settings import Envelope

INNOVATION_RATIOS = {
    "vel_ratio": "velocity",
    "pos_horiz_ratio": "position",
    "pos_vert_ratio": "height",
    "mag_ratio": "compass",
}
BATTERY_RESERVE = 0.1
FILTERED_STICKS = "PX4 has a radio, but its MANUAL_CONTROL messages do not get here"
UNFILTER_STICKS = "let message 69 through the router, or connect without one"


def check_estimator(telemetry: Telemetry) -> list[Finding]:
    state, missing = telemetry.state(), telemetry.missing_estimates()
    if "ODOMETRY" in telemetry.lacking:
        detail = "this firmware has no ODOMETRY stream, which PX4 leaves out for boards with little flash"
        fix = "flash a build of PX4 without CONSTRAINED_FLASH, or use a board that has room for one"
        return [Finding("estimator", "fail", detail, fix)]
    if state is None:
        fix = "check that EKF2 runs, and that no router filters that message"
        return [Finding("estimator", "fail", "PX4 sends no ODOMETRY", fix)]
    fix = "wait for a GNSS fix, or feed PX4 optical flow or visual odometry"
    if missing:
        return [Finding("estimator", "fail", f"it has no valid {', '.join(missing)}", fix)]
    if not np.isfinite([*state.position, *state.velocity, *state.attitude]).all():
        return [Finding("estimator", "fail", "its state is not finite", fix)]
    status = telemetry.newest["ESTIMATOR_STATUS"]
    if rejected := [name for field, name in INNOVATION_RATIOS.items() if (status[field] or 0) > 1]:
        fix = "calibrate the sensors, and move away from steel and walls"
        return [Finding("estimator", "fail", f"it rejects its {' and '.join(rejected)} measurements", fix)]
    return [Finding("estimator", "ok", "attitude, velocity and position are valid")]


def check_accuracy(telemetry: Telemetry, envelope: Envelope) -> list[Finding]:
    state = telemetry.state()
    if state is None or not state.accuracy_m:
        return []
    detail = f"PX4 reports {state.accuracy_m:.2f} m"
    if state.accuracy_m <= envelope.position_accuracy_m:
        return [Finding("position accuracy", "ok", detail)]
    fix = "wait for a better fix, or raise envelope.position_accuracy_m, which widens the margin"
    return [Finding("position accuracy", "warn", f"{detail}, so no step would be certified", fix)]


def check_battery(telemetry: Telemetry, landing_fraction: float) -> Finding:
    fraction = telemetry.battery_fraction()
    if fraction is None:
        fix = "set up the power module, or it cannot land on a low battery"
        return Finding("battery", "warn", "PX4 does not know the charge", fix)
    detail = f"{fraction:.0%}, and it lands at {landing_fraction:.0%}"
    if fraction > landing_fraction + BATTERY_RESERVE:
        return Finding("battery", "ok", detail)
    return Finding("battery", "fail" if fraction <= landing_fraction else "warn", detail, "charge it")


def check_hand_over(telemetry: Telemetry) -> list[Finding]:
    if telemetry.missing_estimates():
        return []
    if Mode.HOLD in holding_modes(telemetry):
        return [Finding("hand-over", "ok", "PX4 has a global position, so it can take over in Hold")]
    if telemetry.sticks_are_filtered():
        detail = f"{FILTERED_STICKS}, so a stop lands the vehicle where it could have been handed over"
        return [Finding("hand-over", "warn", detail, UNFILTER_STICKS)]
    if telemetry.has_radio():
        detail = "with no global position, PX4 takes over in Position mode, if the throttle stick is centred"
        return [Finding("hand-over", "ok", detail)]
    detail = "with neither a global position nor a radio PX4 cannot hold the vehicle, so every stop lands it"
    return [Finding("hand-over", "warn", detail, "switch a radio on")]


def check_mode(telemetry: Telemetry, arm: bool) -> Finding:
    """PX4 goes back to offboard by itself when setpoints resume, if that was the last mode chosen."""
    status = telemetry.status()
    detail = (
        f"{'armed' if status.armed else 'disarmed'}, {'on the ground' if status.landed else 'in the air'}"
    )
    if status.armed and telemetry.intended_mode is None:
        detail += ", in a failsafe that may have come from Offboard, so the first setpoint could seize it"
        return Finding(
            "mode", "fail", detail, "choose Position, Hold or Land by the radio or a ground station"
        )
    if telemetry.intended_mode != Mode.OFFBOARD or (arm and not status.armed):
        return Finding("mode", "ok", detail)
    detail += ", with Offboard already chosen, so the flight would start " + (
        "at once" if status.armed else "on arming"
    )
    fix = "stop any other offboard program, and switch to Position or Hold"
    return Finding("mode", "fail" if status.armed else "warn", detail, fix)

"""Whether the vehicle profile is this vehicle's, as far as PX4 can tell."""

import asyncio

from offboard.control.hover_thrust import HoverThrust
from offboard.findings import Finding, Level
from offboard.px4.link import Link
from offboard.px4.parameters import Parameters, Unread
from offboard.settings import VehicleProfile

CALIBRATE = "run safe-ogd calibrate, and name its profile as the scenario's vehicle"
UNTOUCHED_HOVER = 0.5
"""PX4's default MPC_THR_HOVER, which many vehicles keep whatever they hover at."""
MOST_HOVER_RATIO = 1.4
"""PX4's own x500 with a lidar needs 1.34 times its MPC_THR_HOVER."""
LAG_RATIOS = (0.75, 1.5)
"""A profile's lag also holds the link's latency, which PX4's gains do not."""
WATCH_S = 1.0
WATCH_STEP_S = 0.02


async def check_profile(link: Link, vehicle: VehicleProfile, own_simulator: bool) -> list[Finding]:
    """In a simulator of our own, flying a wrong profile is a fair test."""
    if not link.clock.simulated and "hover_thrust" not in vehicle.model_fields_set:
        detail = f"none gives the hover thrust, and that of PX4's simulated x500 is {vehicle.hover_thrust:g}"
        return [Finding("vehicle profile", "fail", detail, CALIBRATE)]
    parameters = Parameters(link)
    return [
        await _check_attitude_gain(parameters, vehicle),
        await _check_hover(link, parameters, vehicle, "warn" if own_simulator else "fail"),
    ]


async def _check_attitude_gain(parameters: Parameters, vehicle: VehicleProfile) -> Finding:
    roll, pitch = [await parameters.read(name) for name in ("MC_ROLL_P", "MC_PITCH_P")]
    if isinstance(roll, Unread) or isinstance(pitch, Unread) or min(roll, pitch) <= 0:
        return Finding("vehicle profile", "warn", "MC_ROLL_P and MC_PITCH_P could not be read", CALIBRATE)
    lag_s = 1 / min(roll, pitch)
    detail = f"its attitude lag is {vehicle.attitude_lag_s:.2f} s, and PX4's gains imply {lag_s:.2f} s"
    if LAG_RATIOS[0] <= vehicle.attitude_lag_s / lag_s <= LAG_RATIOS[1]:
        return Finding("vehicle profile", "ok", detail)
    return Finding("vehicle profile", "warn", detail, CALIBRATE)


async def _check_hover(link: Link, parameters: Parameters, vehicle: VehicleProfile, worst: Level) -> Finding:
    measured = await _watch_hover(link, vehicle)
    known = measured or await parameters.read("MPC_THR_HOVER")
    if isinstance(known, Unread) or known <= 0:
        return Finding("hover thrust", "warn", "MPC_THR_HOVER could not be read", CALIBRATE)
    source = "the vehicle is hovering at" if measured else "PX4's MPC_THR_HOVER is"
    detail = f"the profile's is {vehicle.hover_thrust:.2f}, and {source} {known:.2f}"
    ratio = vehicle.hover_thrust / known
    if 1 / MOST_HOVER_RATIO <= ratio <= MOST_HOVER_RATIO:
        return Finding("hover thrust", "ok", detail)
    if measured:
        return Finding("hover thrust", worst, detail, CALIBRATE)
    fix = f"{CALIBRATE}, or if you have, set MPC_THR_HOVER to {vehicle.hover_thrust:.2f}"
    # Too little thrust only makes the take-off slow, and nobody may ever have set the parameter.
    return Finding("hover thrust", "warn" if ratio < 1 and known == UNTOUCHED_HOVER else worst, detail, fix)


async def _watch_hover(link: Link, vehicle: VehicleProfile) -> float | None:
    """None on the ground."""
    telemetry, hover = link.telemetry, HoverThrust(vehicle)
    for _ in range(round(WATCH_S / WATCH_STEP_S)):
        state, status = telemetry.state(), telemetry.status()
        if state is None or status.landed:
            return None
        hover.watch(state, status, WATCH_STEP_S)
        await asyncio.sleep(WATCH_STEP_S)
    return hover.value

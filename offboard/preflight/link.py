"""Checks of the link: who is at the other end, how often it speaks, and how soon it answers."""

import asyncio
import statistics

from offboard.findings import Finding, Level
from offboard.px4.clock import SETTLE_S
from offboard.px4.link import Link
from offboard.px4.rates import STREAMS
from offboard.px4.versions import RELEASES, UNSTATED, Version, release_of

AUTOPILOT_PX4 = 12
BUILTIN_SIMULATOR_UID = int.from_bytes(b"safe-ogd", "big")
SITL_UID = int.from_bytes(b"ONIDLATI", "little")
"""Two words of every SITL's "SIMULATIONID0000". Newer releases add the system id, less one."""
MOST_SYSTEMS = 255
MULTICOPTER_TYPES = (2, 3, 13, 14, 15, 29, 35, 43)
RATE_WINDOW_S = 1.0
LEAST_RATE_HZ = 40.0
GOOD_RATE_HZ = 80.0
PINGS = 15
FASTER_LINK = (
    "use USB, 921600 baud with MAV_n_RATE = 0, or Ethernet with MAV_n_RATE = 100000, and set MAV_n_MODE to "
    "Onboard (n as in the MAV_n_CONFIG that names the port)"
)
"""To PX4 a rate of 0 means half the baud rate, which on Ethernet is taken to be 57600."""


def is_simulator(link: Link) -> bool:
    """Recognises the built-in simulator and any PX4 SITL. A flight controller counts as a real vehicle."""
    uid = link.telemetry.newest.get("AUTOPILOT_VERSION", {}).get("uid", 0)
    return bool(uid == BUILTIN_SIMULATOR_UID or 0 <= uid - SITL_UID < MOST_SYSTEMS)


def check_version(version: Version) -> Finding:
    oldest, newest = RELEASES[0], RELEASES[-1]
    if release_of(version) is not None:
        return Finding("PX4 version", "ok", str(version))
    if UNSTATED < version < oldest.version and version.major == oldest.version.major:
        return Finding("PX4 version", "fail", f"{version} is too old", f"flash PX4 {oldest.name} or later")
    name = "it does not say which it is" if version == UNSTATED else f"{version} is not known"
    fix = f"rehearse with its SIH first, or use PX4 {oldest.name} to {newest.name}"
    return Finding("PX4 version", "warn", f"{name}, so it is taken to behave like {newest.name}", fix)


async def check_identity(link: Link) -> Finding:
    heartbeat = link.telemetry.newest.get("HEARTBEAT")
    if heartbeat is None:
        return Finding(
            "vehicle", "fail", "its autopilot sends no heartbeat", "connect to the flight controller"
        )
    if heartbeat["autopilot"] != AUTOPILOT_PX4 or heartbeat["type"] not in MULTICOPTER_TYPES:
        detail = f"it has MAV_AUTOPILOT {heartbeat['autopilot']} and MAV_TYPE {heartbeat['type']}"
        return Finding("vehicle", "fail", detail, "only PX4 multicopters can be flown")
    detail = f"{'a simulated' if link.clock.simulated else 'a'} PX4 multicopter, system {link.system_id}"
    if others := await link.other_vehicles():
        detail += f", was heard first, and system {', '.join(map(str, others))} is ignored"
        return Finding("vehicle", "warn", detail, "give each vehicle a port of its own")
    return Finding("vehicle", "ok", detail)


async def check_rates(link: Link) -> list[Finding]:
    """Counts on PX4's clock, so that a slow simulator passes."""
    telemetry, clock = link.telemetry, link.clock
    await asyncio.sleep(SETTLE_S)  # Lets any backlog through.
    start_s, before = clock.newest_stamp_s, telemetry.counts.copy()
    await link.until(lambda: clock.newest_stamp_s >= start_s + RATE_WINDOW_S, 10 * RATE_WINDOW_S)
    elapsed_s, counts = max(RATE_WINDOW_S, clock.newest_stamp_s - start_s), telemetry.counts.copy() - before
    findings = []
    for label, name in (("state rate", "ODOMETRY"), ("IMU rate", "HIGHRES_IMU")):
        if name == "ODOMETRY" and name in telemetry.lacking:
            continue  # No link would help, and the estimator's check names the cause.
        rate_hz = counts[name] / elapsed_s
        level: Level = "ok" if rate_hz >= GOOD_RATE_HZ else "warn" if rate_hz >= LEAST_RATE_HZ else "fail"
        detail = f"{name} arrives at {rate_hz:.0f} Hz of the {STREAMS[name][1]:.0f} asked for"
        findings.append(Finding(label, level, detail, "" if level == "ok" else FASTER_LINK))
    if "EXTENDED_SYS_STATE" not in telemetry.newest:
        findings.append(Finding("land detector", "fail", "EXTENDED_SYS_STATE does not arrive", FASTER_LINK))
    return findings


async def check_latency(link: Link, allowed_s: float) -> Finding:
    """A round trip is as long as a state's way here and its setpoint's way back."""
    link.round_trips_s.clear()
    for _ in range(PINGS):
        answers = len(link.round_trips_s)
        link.ping()
        await link.until(lambda: len(link.round_trips_s) > answers, 0.2)  # noqa: B023
    trips = sorted(link.round_trips_s.copy())
    # A simulator shares this computer's load, and slows down with it.
    worst: Level = "warn" if link.clock.simulated else "fail"
    if not trips:
        return Finding("latency", worst, f"PX4 answered none of {PINGS} pings", FASTER_LINK)
    link.clock.allow_for_round_trip(trips[0])
    typical_s = statistics.median(trips)
    detail = f"a round trip takes {typical_s * 1e3:.1f} ms, and at worst {trips[-1] * 1e3:.1f} ms"
    if typical_s <= allowed_s:
        return Finding("latency", "ok", detail)
    fix = f"raise envelope.latency_s from {allowed_s:g} to {typical_s + 0.005:.3f}, or {FASTER_LINK}"
    return Finding("latency", worst if trips[0] > allowed_s else "warn", detail, fix)

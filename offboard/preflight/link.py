"""Checks of the link: who is at the other end, how often it speaks, and how soon it answers."""

import asyncio
import statistics
import time

from offboard.findings import Finding, Level
from offboard.preflight.parameters import read_parameter
from offboard.px4.clock import SETTLE_S
from offboard.px4.link import REQUEST_MESSAGE, STREAMS, Link
from offboard.px4.telemetry import Fields

AUTOPILOT_PX4 = 12
AUTOPILOT_VERSION_ID = 148
BUILTIN_SIMULATOR_UID = int.from_bytes(b"safe-ogd")
MULTICOPTER_TYPES = (2, 3, 13, 14, 15, 29, 35, 43)
RATE_WINDOW_S = 1.0
LEAST_RATE_HZ = 40.0
GOOD_RATE_HZ = 80.0
PINGS = 15
FASTER_LINK = "use Ethernet, USB or 921600 baud, with MAV_n_MODE = Onboard and MAV_n_RATE = 0"


async def is_simulator(link: Link) -> bool:
    """Recognises the built-in simulator and PX4 in Gazebo. Anything else counts as a real vehicle."""
    uids: list[int] = []
    link.listen("AUTOPILOT_VERSION", lambda fields: uids.append(fields["uid"]))
    await link.command(REQUEST_MESSAGE, AUTOPILOT_VERSION_ID)
    await link.until(lambda: uids, 0.3)
    return BUILTIN_SIMULATOR_UID in uids or await read_parameter(link, "SIM_GZ_EN", integer=True) == 1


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
        rate_hz = counts[name] / elapsed_s
        level: Level = "ok" if rate_hz >= GOOD_RATE_HZ else "warn" if rate_hz >= LEAST_RATE_HZ else "fail"
        detail = f"{name} arrives at {rate_hz:.0f} Hz of the {STREAMS[name][1]:.0f} asked for"
        findings.append(Finding(label, level, detail, "" if level == "ok" else FASTER_LINK))
    if "EXTENDED_SYS_STATE" not in telemetry.newest:
        findings.append(Finding("land detector", "fail", "EXTENDED_SYS_STATE does not arrive", FASTER_LINK))
    return findings


async def check_latency(link: Link, allowed_s: float) -> Finding:
    """A round trip is as long as a state's way here and its setpoint's way back."""
    trips_s: dict[int, float] = {}

    def note_answer(fields: Fields) -> None:
        if fields["tc1"] != 0 and fields["ts1"] in sent_ns:
            trips_s[fields["ts1"]] = (time.monotonic_ns() - fields["ts1"]) * 1e-9

    sent_ns: set[int] = set()
    link.listen("TIMESYNC", note_answer)
    for _ in range(PINGS):
        sent_ns.add(stamp_ns := time.monotonic_ns())
        link.send("TIMESYNC", tc1=0, ts1=stamp_ns)
        await link.until(lambda: stamp_ns in trips_s, 0.2)
    trips = sorted(trips_s.copy().values())
    # A simulator shares this computer's load, and slows down with it.
    worst: Level = "warn" if link.clock.simulated else "fail"
    if not trips:
        return Finding("latency", worst, f"PX4 answered none of {PINGS} TIMESYNC requests", FASTER_LINK)
    link.clock.allow_for_round_trip(trips[0])
    typical_s = statistics.median(trips)
    detail = f"a round trip takes {typical_s * 1e3:.1f} ms, and at worst {trips[-1] * 1e3:.1f} ms"
    if typical_s <= allowed_s:
        return Finding("latency", "ok", detail)
    fix = f"raise envelope.latency_s from {allowed_s:g} to {typical_s + 0.005:.3f}, or {FASTER_LINK}"
    return Finding("latency", worst if trips[0] > allowed_s else "warn", detail, fix)

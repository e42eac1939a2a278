"""All checks before a flight. `safe-ogd check --connect` lists them, and a flight refuses on any failure."""

from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Protocol

from mapping.frames import Frame
from offboard.control.sight import ray_spacing_deg
from offboard.errors import InputError
from offboard.findings import Finding
from offboard.preflight.capabilities import describe_capabilities
from offboard.preflight.completion import complete_sensors, named_for
from offboard.preflight.failsafes import check_failsafes
from offboard.preflight.link import check_identity, check_latency, check_rates, check_version, is_simulator
from offboard.preflight.lost_companion import check_lost_companion
from offboard.preflight.parameters import check_parameters
from offboard.preflight.profile import check_profile
from offboard.preflight.sensor import check_sensor, how_to_get_frames
from offboard.preflight.vehicle import (
    check_accuracy,
    check_battery,
    check_estimator,
    check_hand_over,
    check_mode,
)
from offboard.px4.events import Px4Events
from offboard.px4.link import Link, connect
from offboard.px4.options import LinkOptions
from offboard.px4.telemetry import Whereabouts
from offboard.sensor_settings import Sensor, as_tables
from offboard.sensor_views import leading
from offboard.sensors.source import Sources, open_frames
from offboard.settings import Control, Envelope, FlightSettings, Limits, MapSettings, Mission, VehicleProfile
from offboard.shield.authority import check_envelope

PREARM_CHECK_BIT = 1 << 28
CHECK_OPTIONS = LinkOptions(connect_timeout_s=10.0, ready_timeout_s=10.0)


class CheckedSettings(Protocol):
    """Flight settings, or a scenario."""

    @property
    def sensors(self) -> tuple[Sensor, ...]: ...
    @property
    def vehicle(self) -> VehicleProfile: ...
    @property
    def envelope(self) -> Envelope: ...
    @property
    def limits(self) -> Limits: ...
    @property
    def map(self) -> MapSettings: ...
    @property
    def control(self) -> Control: ...


async def check_vehicle(
    url: str,
    settings: CheckedSettings,
    fix_parameters: bool = False,
    options: LinkOptions = CHECK_OPTIONS,
    check_place: Callable[[Whereabouts], Finding] | None = None,
    on_sensors: Callable[[tuple[Sensor, ...]], None] = lambda _: None,
) -> list[Finding]:
    """Connects and checks. It sends no setpoint, and changes neither the mode nor the arming state.

    `on_sensors` gets the sensors as their drivers have completed them, before `check_place` is called.
    """
    options = replace(options, fix_parameters=fix_parameters)
    async with connect(url, options.connect_timeout_s, options.simulated) as link:
        events = Px4Events(link)
        await wait_until_ready(link, options.ready_timeout_s)
        findings = await check_airframe(link, settings, options)
        findings += await check_lost_companion(link, settings.limits.speed, settings.envelope.gust)
        complaints: list[str] = []
        heard: list[Frame] = []
        sensors = settings.sensors
        try:
            with open_frames(sensors, link.clock, complaints.append, options.ros2) as frames:
                sensors, sensing, silent = await complete_sensors(
                    link, sensors, frames, options.ready_timeout_s
                )
                on_sensors(sensors)
                sensing += await _check_sensing(link, settings, sensors, frames, options, heard, silent)
        except InputError as error:
            sensing = [Finding.from_error("sensor", error)]
        where = link.telemetry.whereabouts(settings.vehicle.leg_height_m)
        if check_place is not None and where is not None and not link.telemetry.missing_estimates():
            findings.append(check_place(where))
        findings += sensing
        findings += [Finding("sensor stream", "warn", text, "mend the driver") for text in complaints[:1]]
        return [*findings, *_capabilities(link, settings, sensors, heard), await _check_arming(link, events)]


async def wait_until_ready(link: Link, timeout_s: float) -> None:
    """Waits for the estimator to settle. The checks say what is wrong if it does not."""
    await link.ask_for_version()
    if is_simulator(link):
        link.clock.mark_simulated()
    telemetry = link.telemetry
    if "ODOMETRY" in telemetry.lacking:
        return
    needed = {"HEARTBEAT", "ODOMETRY", "HIGHRES_IMU", "SYS_STATUS", "EXTENDED_SYS_STATE"}
    await link.until(
        lambda: needed <= telemetry.newest.keys() and not telemetry.missing_estimates(), timeout_s
    )
    await link.until(telemetry.has_global_position, 0.5)


async def check_px4(link: Link, envelope: Envelope, limits: Limits, options: LinkOptions) -> list[Finding]:
    """The checks that need neither a vehicle profile nor a sensor."""
    return [
        await check_identity(link),
        check_version(link.telemetry.version),
        *await check_rates(link),
        await check_latency(link, envelope.latency_s),
        *check_estimator(link.telemetry),
        *check_accuracy(link.telemetry, envelope),
        check_battery(link.telemetry, limits.battery_fraction),
        check_mode(link.telemetry, options.arm),
        *check_hand_over(link.telemetry),
        *await check_parameters(link, options.fix_parameters, options.sticks),
        *await check_failsafes(link, limits),
    ]


async def check_airframe(link: Link, settings: CheckedSettings, options: LinkOptions) -> list[Finding]:
    """The checks before a flight that need no sensor."""
    return [
        *await check_px4(link, settings.envelope, settings.limits, options),
        *await _check_profile(link, settings, options),
    ]


async def check_sight(
    link: Link,
    settings: CheckedSettings,
    sensors: Sequence[Sensor],
    frames: Sources | None,
    options: LinkOptions,
) -> list[Finding]:
    """The rest of them."""
    heard: list[Frame] = []
    return [
        *await _check_sensing(link, settings, sensors, frames, options, heard),
        *(
            finding
            for finding in _capabilities(link, settings, settings.sensors, heard)
            if finding.level == "fail"
        ),
    ]


def _capabilities(
    link: Link, settings: CheckedSettings, sensors: Sequence[Sensor], frames: list[Frame]
) -> list[Finding]:
    """None for a vehicle that cannot meet its envelope, which has failed a check already."""
    with suppress(InputError):
        check_envelope(settings.vehicle, settings.envelope, settings.limits)
        state = link.telemetry.state()
        flight = FlightSettings(
            mission=Mission(waypoints=((0.0, 0.0, 0.0),)), vehicle=settings.vehicle, limits=settings.limits,
            envelope=settings.envelope, sensor=as_tables(sensors), control=settings.control,
        )  # fmt: skip
        sensor = leading(sensors)
        frames = [frame for frame in frames if frame.sensor == sensors.index(sensor)]
        spacing_deg = ray_spacing_deg(frames[-1], sensor) if frames else None
        period_s = (frames[-1].time_s - frames[0].time_s) / (len(frames) - 1) if len(frames) > 1 else None
        return describe_capabilities(
            flight, 0.0 if state is None else state.accuracy_m, spacing_deg, period_s
        )
    return []


async def _check_profile(link: Link, settings: CheckedSettings, options: LinkOptions) -> list[Finding]:
    vehicle, envelope = settings.vehicle, settings.envelope
    try:
        check_envelope(vehicle, envelope, settings.limits)
        detail = f"hovering at {vehicle.hover_thrust:.2f} leaves enough for gusts of {envelope.gust:g} m/s²"
        margin = Finding("thrust margin", "ok", detail)
    except InputError as error:
        margin = Finding.from_error("thrust margin", error)
    return [margin, *await check_profile(link, vehicle, options.simulated)]


async def _check_sensing(
    link: Link,
    settings: CheckedSettings,
    sensors: Sequence[Sensor],
    frames: Sources | None,
    options: LinkOptions,
    heard: list[Frame],
    skipped: Collection[int] = (),
) -> list[Finding]:
    if frames is not None:
        findings = []
        for index, sensor in enumerate(sensors):
            if index in skipped:
                continue
            found = await check_sensor(
                link,
                frames.of(index),
                sensor,
                settings.vehicle,
                options.ready_timeout_s,
                on_frame=heard.append,
                driver=frames.driver_of(index),
                fix_for_silence=how_to_get_frames(sensors, index),
            )
            findings += named_for(found, sensors, index)
        return findings
    if settings.map.prior is not None:
        return [Finding("sensor", "ok", "none: it flies on the prior map alone")]
    if settings.map.unseen == "free":
        return [Finding("sensor", "warn", "none: it flies blind", "make sure that the space is empty")]
    fix = 'set sensor.source or map.prior, or state that the space is empty with map.unseen = "free"'
    return [Finding("sensor", "fail", "there is neither a sensor nor a map", fix)]


async def _check_arming(link: Link, events: Px4Events) -> Finding:
    telemetry = link.telemetry
    health = telemetry.newest.get("SYS_STATUS", {}).get("onboard_control_sensors_health", 0)
    if telemetry.status().armed or health & PREARM_CHECK_BIT:
        return Finding("arming", "ok", "PX4's own checks pass")
    events.forget()
    reasons = "; ".join(await events.refusal_reasons()) or "it gave no reason"
    fix = "see the arming check report in QGroundControl"
    return Finding("arming", "warn", f"PX4 would not arm in its present mode: {reasons}", fix)

"""The offboard process: connects to PX4, checks it, and flies a pilot over MAVLink."""

import asyncio
import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace

from offboard.commands.desk import Desk
from offboard.errors import InputError
from offboard.findings import Finding, refuse_failures
from offboard.pilot.pilot import Pilot
from offboard.preflight.checks import check_airframe, check_sight, wait_until_ready
from offboard.preflight.completion import complete_sensors
from offboard.preflight.vehicle import check_estimator
from offboard.process.guardian_contact import GuardianContact
from offboard.process.guardian_process import start_guardian
from offboard.process.interrupts import Interrupts
from offboard.process.linked_flight import LinkedFlight
from offboard.px4.events import Px4Events
from offboard.px4.link import Link, connect
from offboard.px4.options import Hooks, LinkOptions, LinkReport
from offboard.px4.parameters import Parameters, Unread
from offboard.px4.telemetry import Whereabouts
from offboard.px4.tuning import TUNING_DEFAULTS
from offboard.px4.url import mavsdk_url
from offboard.sensor_settings import Sensor, listed
from offboard.sensors.source import open_frames


async def _wait_for_the_program(link: Link, desk: Desk) -> None:
    await link.until(lambda: desk.has_frames or desk.wants_takeoff or desk.wants_to_land, math.inf)
    if desk.wants_to_land:
        raise InputError("the program left before the flight began; nothing was armed")


async def _read_tuning(link: Link) -> dict[str, float]:
    parameters = Parameters(link)
    values = {name: await parameters.read(name) for name in TUNING_DEFAULTS}
    return {name: value for name, value in values.items() if not isinstance(value, Unread)}


def _tell(findings: Sequence[Finding], say: Callable[[str], None]) -> None:
    """Also those that pass, since the flight then differs from its scenario."""
    refuse_failures(findings, say)
    for finding in findings:
        if finding.level == "ok":
            say(f"Note: {finding}")


async def fly_vehicle(
    url: str,
    make_pilot: Callable[[Whereabouts, dict[str, float]], Pilot],
    sensors: Sensor | Sequence[Sensor],
    options: LinkOptions,
    hooks: Hooks,
    on_sensors: Callable[[tuple[Sensor, ...]], None] = lambda _: None,
) -> LinkReport:
    """Flies until the pilot has landed or let go.

    `make_pilot` is called with the vehicle's place and its tuning, once PX4's estimate is ready and before
    anything is armed. Before it, `on_sensors` gets the sensors as their drivers have completed them, which is
    how the pilot must have them. InputError means that the flight did not begin. Any other exception in
    flight stops the setpoints and hands over on its way out.
    """
    loop, interrupts = asyncio.get_running_loop(), Interrupts()
    on_message, desk = hooks.on_message, hooks.desk

    def say(text: str) -> None:
        with suppress(OSError):  # A terminal that has gone must not end the flight.
            on_message(text)

    def say_from_thread(text: str) -> None:
        loop.call_soon_threadsafe(say, text)

    async def fly() -> LinkReport:
        async with (
            start_guardian(mavsdk_url(url)) as guardian,
            connect(url, options.connect_timeout_s, options.simulated, through=guardian.url) as link,
        ):
            events = Px4Events(link)
            with open_frames(sensors, link.clock, say_from_thread, options.ros2, desk) as frames:
                await wait_until_ready(link, options.ready_timeout_s)
                refuse_failures(check_estimator(link.telemetry), say)
                completion = await complete_sensors(link, listed(sensors), frames, options.ready_timeout_s)
                _tell(completion.findings, say)
                on_sensors(completion.sensors)
                tuning = await _read_tuning(link)
                whereabouts = link.telemetry.whereabouts(options.leg_height_m)
                assert whereabouts is not None
                pilot = make_pilot(whereabouts, tuning)
                findings = await check_airframe(link, pilot.settings, options)
                if any(sensor.source == "program" for sensor in listed(sensors)):
                    # Its driver may only start once the program has the drone.
                    refuse_failures(findings, lambda _: None)
                    hooks.on_ready()
                    await _wait_for_the_program(link, desk)
                findings += await check_sight(link, pilot.settings, completion.sensors, frames, options)
                refuse_failures(findings, say)
                safe_hooks = replace(hooks, on_message=say)
                contact = GuardianContact(guardian, link, url, pilot, safe_hooks)
                flight = LinkedFlight(link, events, options, safe_hooks, interrupts)
                return await flight.fly(pilot, frames, [*completion.findings, *findings], contact)

    return await interrupts.run(fly())

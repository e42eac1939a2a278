"""The offboard process: connects to PX4, checks it, and flies a pilot over MAVLink."""

import asyncio
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

from offboard.frame_source import open_frames
from offboard.interrupts import Interrupts
from offboard.link import connect
from offboard.link_options import Hooks, LinkOptions, LinkReport
from offboard.linked_flight import LinkedFlight
from offboard.pilot import Pilot
from offboard.preflight import check_flight, refuse_failures, wait_until_ready
from offboard.preflight_vehicle import check_estimator
from offboard.px4_events import Px4Events
from offboard.settings import Sensor
from offboard.telemetry import Fix

__all__ = ["Fix", "Hooks", "LinkOptions", "LinkReport", "fly_vehicle"]


async def fly_vehicle(
    url: str, make_pilot: Callable[[Fix | None], Pilot], sensor: Sensor, options: LinkOptions, hooks: Hooks
) -> LinkReport:
    """Flies until the pilot has landed or let go.

    `make_pilot` is called once PX4's estimate is ready, before anything is armed. InputError means that the
    flight did not begin. Any other exception in flight stops the setpoints and asks for Hold on its way out.
    """
    loop, interrupts = asyncio.get_running_loop(), Interrupts()
    on_message = hooks.on_message

    def say(text: str) -> None:
        with suppress(OSError):  # A terminal that has gone must not end the flight.
            on_message(text)

    def say_from_thread(text: str) -> None:
        loop.call_soon_threadsafe(say, text)

    async def fly() -> LinkReport:
        async with connect(url, options.connect_timeout_s, options.simulated) as link:
            events = Px4Events(link)
            with open_frames(sensor, link.clock, say_from_thread) as frames:
                await wait_until_ready(link, options.ready_timeout_s)
                refuse_failures(check_estimator(link.telemetry), say)
                pilot = make_pilot(link.telemetry.fix(options.leg_height_m))
                findings = await check_flight(link, pilot.settings, sensor, frames, options)
                refuse_failures(findings, say)
                flight = LinkedFlight(link, events, options, replace(hooks, on_message=say), interrupts)
                return await flight.fly(pilot, pilot.settings.limits, frames, findings)

    return await interrupts.run(fly())

"""The offboard process: connects to PX4, checks it, and flies a pilot over MAVLink."""

import asyncio
import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

from offboard.commands.desk import Desk
from offboard.errors import InputError
from offboard.findings import refuse_failures
from offboard.pilot.pilot import Pilot
from offboard.preflight.checks import check_airframe, check_sight, wait_until_ready
from offboard.preflight.vehicle import check_estimator
from offboard.process.interrupts import Interrupts
from offboard.process.linked_flight import LinkedFlight
from offboard.px4.events import Px4Events
from offboard.px4.link import Link, connect
from offboard.px4.options import Hooks, LinkOptions, LinkReport
from offboard.px4.parameters import Parameters, Unread
from offboard.px4.telemetry import Whereabouts
from offboard.sensors.source import open_frames
from offboard.settings import YAW_GAIN_PER_S, Sensor


async def _wait_for_the_program(link: Link, desk: Desk) -> None:
    await link.until(lambda: desk.has_frames or desk.wants_takeoff or desk.wants_to_land, math.inf)
    if desk.wants_to_land:
        raise InputError("the program left before the flight began; nothing was armed")


async def _read_yaw_gain(link: Link) -> float:
    gain_per_s = await Parameters(link).read("MC_YAW_P")
    return YAW_GAIN_PER_S if isinstance(gain_per_s, Unread) or gain_per_s <= 0 else gain_per_s


async def fly_vehicle(
    url: str,
    make_pilot: Callable[[Whereabouts, float], Pilot],
    sensor: Sensor,
    options: LinkOptions,
    hooks: Hooks,
) -> LinkReport:
    """Flies until the pilot has landed or let go.

    `make_pilot` is called with the vehicle's place and its MC_YAW_P, once PX4's estimate is ready and before
    anything is armed. InputError means that the flight did not begin. Any other exception in flight stops
    the setpoints and hands over on its way out.
    """
    loop, interrupts = asyncio.get_running_loop(), Interrupts()
    on_message, desk = hooks.on_message, hooks.desk

    def say(text: str) -> None:
        with suppress(OSError):  # A terminal that has gone must not end the flight.
            on_message(text)

    def say_from_thread(text: str) -> None:
        loop.call_soon_threadsafe(say, text)

    async def fly() -> LinkReport:
        async with connect(url, options.connect_timeout_s, options.simulated) as link:
            events = Px4Events(link)
            with open_frames(sensor, link.clock, say_from_thread, options.ros2, desk) as frames:
                await wait_until_ready(link, options.ready_timeout_s)
                refuse_failures(check_estimator(link.telemetry), say)
                yaw_gain_per_s = await _read_yaw_gain(link)
                whereabouts = link.telemetry.whereabouts(options.leg_height_m)
                assert whereabouts is not None
                pilot = make_pilot(whereabouts, yaw_gain_per_s)
                findings = await check_airframe(link, pilot.settings, options)
                if sensor.source == "program":  # Its driver may only start once the program has the drone.
                    refuse_failures(findings, lambda _: None)
                    hooks.on_ready()
                    await _wait_for_the_program(link, desk)
                findings += await check_sight(link, pilot.settings, sensor, frames, options)
                refuse_failures(findings, say)
                flight = LinkedFlight(link, events, options, replace(hooks, on_message=say), interrupts)
                return await flight.fly(pilot, frames, findings)

    return await interrupts.run(fly())

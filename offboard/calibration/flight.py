"""Calibration from a short flight in open space."""

import asyncio

import numpy as np

from offboard.calibration.fit import OFFBOARD_PATH_S, Calibration, Samples, Series, fit_profile
from offboard.calibration.manoeuvre import CalibrationManoeuvre
from offboard.errors import FlightError, InputError
from offboard.findings import refuse_failures
from offboard.messages import Phase
from offboard.preflight.checks import check_px4, wait_until_ready
from offboard.process.giving_back import MODE_TIMEOUT_S
from offboard.process.handover import LinkedFlight
from offboard.process.interrupts import Interrupts
from offboard.px4.events import Px4Events
from offboard.px4.holding import parking_mode
from offboard.px4.link import Link, connect
from offboard.px4.options import Hooks, LinkOptions
from offboard.px4.telemetry import Fields, Mode, numbers
from offboard.settings import Envelope, Limits

ATTITUDE_TARGET_ID = 83
LANDING_TIMEOUT_S = 60.0
TOLERANT_ENVELOPE = Envelope(latency_s=0.2)
"""PX4 closes the loop, so the link's latency hardly matters."""
NO_HOOKS = Hooks()


class _Recording:
    """Rows of PX4's time and values, as they are on the wire."""

    def __init__(self, link: Link, manoeuvre: CalibrationManoeuvre) -> None:
        self._manoeuvre = manoeuvre
        self._attitude: list[list[float]] = []
        self._target: list[list[float]] = []
        self._imu: list[list[float]] = []
        self._motion: list[list[float]] = []
        link.listen("ODOMETRY", lambda fields: self._add(self._attitude, fields["time_usec"], fields["q"]))
        link.listen("ODOMETRY", lambda fields: self._add(self._motion, fields["time_usec"], [fields[f"v{a}"] for a in "xyz"]))
        link.listen("HIGHRES_IMU", lambda fields: self._add(self._imu, fields["time_usec"], [fields["zacc"]]))
        link.listen("ATTITUDE_TARGET", self._add_target)

    def samples(self) -> Samples:
        attitude = np.array(self._attitude).reshape(-1, 5)
        target = np.array(self._target).reshape(-1, 6)
        imu = np.array(self._imu).reshape(-1, 2)
        motion = np.array(self._motion).reshape(-1, 4)
        return Samples(
            attitude=Series(attitude[:, 0], attitude[:, 1:]),
            attitude_setpoint=Series(target[:, 0], target[:, 1:5]),
            thrust=Series(target[:, 0], target[:, 5]),
            thrust_m_s2=Series(imu[:, 0], -imu[:, 1]),
            unseen_delay_s=OFFBOARD_PATH_S,
            velocity=Series(motion[:, 0], motion[:, 1:]),
        )

    def _add_target(self, fields: Fields) -> None:
        self._add(self._target, fields["time_boot_ms"] * 1000, [*fields["q"], fields["thrust"]])

    def _add(self, rows: list[list[float]], time_us: int, values: list[float | None]) -> None:
        if self._manoeuvre.phase is Phase.CRUISE:
            rows.append([time_us * 1e-6, *numbers(values)])


async def calibration_flight(url: str, options: LinkOptions, hooks: Hooks = NO_HOOKS) -> Calibration:
    """Shakes the vehicle gently for 15 s under PX4's position loop, and fits a profile.

    With `options.arm` it climbs 2.5 m first, and lands afterwards. Otherwise it waits for a human to hover
    and switch to offboard, and has PX4 hold it at the end. It sees no obstacles. Raises InputError before
    anything is armed, and FlightError after.
    """
    limits, interrupts = Limits(), Interrupts()
    manoeuvre = CalibrationManoeuvre(limits.battery_fraction)

    async def fly() -> Samples:
        async with connect(url, options.connect_timeout_s, options.simulated) as link:
            events, recording = Px4Events(link), _Recording(link, manoeuvre)
            await link.request_stream(ATTITUDE_TARGET_ID, 100.0)
            await wait_until_ready(link, options.ready_timeout_s)
            findings = await check_px4(link, TOLERANT_ENVELOPE, limits, options)
            refuse_failures(findings, hooks.on_message)
            flight = LinkedFlight(link, events, options, hooks, interrupts)
            report = await flight.fly(manoeuvre, limits, None, findings)
            if report.handed_over == "land":
                hooks.on_message("PX4 is landing.")
                await _see_it_down(link, interrupts)
            return recording.samples()

    samples = await interrupts.run(fly())
    if manoeuvre.failure:
        raise FlightError(f"the calibration flight ended early: {manoeuvre.failure}")
    try:
        return fit_profile(samples, "the calibration flight")
    except InputError as error:
        raise FlightError(str(error)) from error


async def _see_it_down(link: Link, interrupts: Interrupts) -> None:
    """On disarming, PX4 goes back to the mode that it had before Land. That must not stay Offboard."""
    interrupted = asyncio.Event()
    interrupts.handle_with(interrupted.set)
    telemetry = link.telemetry
    await link.until(lambda: interrupted.is_set() or not telemetry.status().armed, LANDING_TIMEOUT_S)
    if not telemetry.status().armed and await link.until(lambda: telemetry.mode == Mode.OFFBOARD, 1.0):
        await link.set_mode(parking_mode(telemetry), MODE_TIMEOUT_S)

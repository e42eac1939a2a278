"""Calibration from a short flight in open space."""

import asyncio

import numpy as np

from offboard.calibration.defaults import TUNING_PARAMETERS, Tuning
from offboard.calibration.fit import OFFBOARD_PATH_S, Calibration, Samples, Series, fit_profile
from offboard.calibration.manoeuvre import CalibrationManoeuvre
from offboard.errors import FlightError, InputError
from offboard.findings import refuse_failures
from offboard.messages import Phase, State
from offboard.preflight.checks import check_px4, wait_until_ready
from offboard.process.giving_back import MODE_TIMEOUT_S
from offboard.process.interrupts import Interrupts
from offboard.process.linked_flight import LinkedFlight
from offboard.px4.events import Px4Events
from offboard.px4.holding import parking_mode
from offboard.px4.link import Link, connect
from offboard.px4.ned import swap_attitude
from offboard.px4.options import Hooks, LinkOptions
from offboard.px4.parameters import Parameters, Unread
from offboard.px4.rates import STREAMS
from offboard.px4.telemetry import Fields, Mode, numbers
from offboard.settings import Envelope, Limits
from offboard.shield.estimate.dealiasing import Dealiaser

LANDING_TIMEOUT_S = 60.0
TOLERANT_ENVELOPE = Envelope(latency_s=0.2)
"""PX4 closes the loop, so the link's latency hardly matters."""
NO_HOOKS = Hooks()


class _Recording:
    """What the manoeuvre did, on PX4's clock."""

    def __init__(self, link: Link, manoeuvre: CalibrationManoeuvre) -> None:
        self._manoeuvre, self._telemetry = manoeuvre, link.telemetry
        self._states: dict[float, State] = {}
        self._target: list[list[float]] = []
        link.listen("ODOMETRY", self._add_state)
        link.listen("ATTITUDE_TARGET", self._add_target)

    def samples(self) -> Samples:
        """The accelerometer's stream aliases vibration, so thrust comes from the change of velocity."""
        states, dealiaser = list(self._states.values()), Dealiaser()
        time_s, target = np.array(list(self._states)), np.array(self._target).reshape(-1, 6)
        felt_m_s2 = np.array([dealiaser.specific_force(state)[2] for state in states])
        return Samples(
            attitude=Series(time_s, np.reshape([state.attitude for state in states], (-1, 4))),
            attitude_setpoint=Series(target[:, 0], target[:, 1:5]),
            thrust=Series(target[:, 0], target[:, 5]),
            thrust_m_s2=Series((time_s[:-1] + time_s[1:]) / 2, felt_m_s2[1:]),
            unseen_delay_s=OFFBOARD_PATH_S,
        )

    def _add_state(self, _: Fields) -> None:
        if self._manoeuvre.phase is Phase.CRUISE and (state := self._telemetry.state()) is not None:
            self._states[state.time_s] = state

    def _add_target(self, fields: Fields) -> None:
        if self._manoeuvre.phase is Phase.CRUISE:
            attitude = swap_attitude(numbers(fields["q"]))
            self._target.append([fields["time_boot_ms"] * 1e-3, *attitude, *numbers([fields["thrust"]])])


async def calibration_flight(url: str, options: LinkOptions, hooks: Hooks = NO_HOOKS) -> Calibration:
    """Shakes the vehicle gently for 15 s under PX4's position loop, and fits a profile.

    With `options.arm` it climbs 2.5 m first, and lands afterwards. Otherwise it waits for a human to hover
    and switch to offboard, and has PX4 hold it at the end. It sees no obstacles. Raises InputError before
    anything is armed, and FlightError after.
    """
    limits, interrupts = Limits(), Interrupts()
    manoeuvre = CalibrationManoeuvre(limits.battery_fraction)

    async def fly() -> tuple[Samples, Tuning]:
        async with connect(url, options.connect_timeout_s, options.simulated) as link:
            events, recording = Px4Events(link), _Recording(link, manoeuvre)
            await link.request_stream(STREAMS["ATTITUDE_TARGET"][0], 100.0)
            await wait_until_ready(link, options.ready_timeout_s)
            findings = await check_px4(link, TOLERANT_ENVELOPE, limits, options)
            refuse_failures(findings, hooks.on_message)
            tuning = await _read_tuning(link)
            flight = LinkedFlight(link, events, options, hooks, interrupts)
            report = await flight.fly(manoeuvre, None, findings)
            if report.handed_over == "land":
                await _see_it_down(link, interrupts)
            return recording.samples(), tuning

    samples, tuning = await interrupts.run(fly())
    if manoeuvre.failure:
        raise FlightError(f"the calibration flight ended early: {manoeuvre.failure}")
    try:
        return fit_profile(samples, "the calibration flight", tuning)
    except InputError as error:
        raise FlightError(str(error)) from error


async def _read_tuning(link: Link) -> Tuning:
    parameters = Parameters(link)
    values = {name: await parameters.read(name) for name in TUNING_PARAMETERS}
    return Tuning.of({name: value for name, value in values.items() if not isinstance(value, Unread)})


async def _see_it_down(link: Link, interrupts: Interrupts) -> None:
    """On disarming, PX4 goes back to the mode that it had before Land. That must not stay Offboard."""
    interrupted = asyncio.Event()
    interrupts.handle_with(interrupted.set)
    telemetry = link.telemetry
    await link.until(lambda: interrupted.is_set() or not telemetry.status().armed, LANDING_TIMEOUT_S)
    if not telemetry.status().armed and await link.until(lambda: telemetry.mode == Mode.OFFBOARD, 1.0):
        await link.set_mode(parking_mode(telemetry), MODE_TIMEOUT_S)

"""One flight over an open link: getting control, keeping it, and giving it back."""

import asyncio
import gc
import itertools
import math
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from offboard.errors import FlightError, InputError
from offboard.findings import Finding, refuse_failures
from offboard.messages import LAST_PHASES, Phase
from offboard.preflight.vehicle import check_mode
from offboard.process.control_loop import ControlLoop
from offboard.process.giving_back import MODE_TIMEOUT_S, GivingBack
from offboard.process.guardian_contact import GuardianContact
from offboard.process.interrupts import Interrupts
from offboard.px4.autopilot import ACCEPTED, ARM_DISARM, POLL_S, RETRY_S, SWITCH_INTERVAL_S
from offboard.px4.events import Px4Events
from offboard.px4.holding import why_it_cannot_hold
from offboard.px4.link import Link
from offboard.px4.options import Flyer, Hooks, LinkOptions, LinkReport
from offboard.px4.sticks import relay_sticks
from offboard.px4.telemetry import Mode
from offboard.sensors.source import FrameSource

SETPOINTS_BEFORE_OFFBOARD = 20


@contextmanager
def _prompt_interpreter() -> Iterator[None]:
    """Freezing hides the compiler's heap from the collector, whose full pass takes many control steps."""
    interval_s = sys.getswitchinterval()
    gc.collect()
    gc.freeze()
    sys.setswitchinterval(SWITCH_INTERVAL_S)
    try:
        yield
    finally:
        sys.setswitchinterval(interval_s)
        gc.unfreeze()


class LinkedFlight:
    def __init__(
        self, link: Link, events: Px4Events, options: LinkOptions, hooks: Hooks, interrupts: Interrupts
    ) -> None:
        self._link, self._events, self._options, self._hooks = link, events, options, hooks
        self._interrupts, self._giving_back = interrupts, GivingBack(link, hooks.on_message)
        self._arming = self._asked_for_offboard = self._abandoned = self._withdrawn = False

    async def fly(
        self,
        pilot: Flyer,
        frames: FrameSource | None,
        findings: Sequence[Finding],
        contact: GuardianContact | None = None,
    ) -> LinkReport:
        with _prompt_interpreter():
            await asyncio.sleep(0)  # Lets a signal that came during the preparations end it here.
            if self._options.sticks:
                await relay_sticks(self._link, self._hooks.desk)
            self._refuse_to_seize()
            if contact is not None:
                contact.set_up()
            control = ControlLoop(self._link, pilot, frames, self._hooks, contact)
            try:
                await self._stream_and_engage(pilot, control)
            except BaseException:
                self._interrupts.handle_with(lambda: None)
                is_taken = contact is not None and await contact.leave_to_it()
                if not is_taken and (self._asked_for_offboard or pilot.phase is not Phase.WAITING):
                    await self._giving_back.leave("hold")
                raise
            if contact is not None:
                contact.guardian.brief(None)
                await contact.see_out()
        parks = self._abandoned or pilot.phase is Phase.DONE or (self._withdrawn and self._asked_for_offboard)
        wanted = "hold" if parks else pilot.hand_over
        if wanted is not None:
            await self._giving_back.leave(wanted)
        entered = None if pilot.phase is Phase.DONE else self._giving_back.entered
        if contact is not None and contact.guardian.ended is not None:
            entered = contact.guardian.ended.handed_over
        if entered is not None:
            self._hooks.on_message(f"PX4 has the vehicle, in {entered.title()} mode.")
        counts = control.counts
        return LinkReport(
            findings=tuple(findings),
            states=counts["states"],
            setpoints=counts["setpoints"],
            refused_setpoints=counts["refused_setpoints"],
            frames=counts["frames"],
            jobs=counts["jobs"],
            failed_jobs=counts["failed_jobs"],
            gap_ms_p99=control.gap_ms(0.99),
            gap_ms_max=control.gap_ms(1.0),
            handed_over=entered,
            abandoned=self._abandoned,
        )

    def _refuse_to_seize(self) -> None:
        """The mode may have changed since it was checked, and the first setpoint must seize nothing."""
        refuse_failures([check_mode(self._link.telemetry, self._options.arm)], lambda _: None)

    async def _stream_and_engage(self, pilot: Flyer, control: ControlLoop) -> None:
        streaming = asyncio.create_task(control.run())
        engaging = asyncio.create_task(self._engage(pilot, control))
        beside = [
            engaging,
            asyncio.create_task(self._giving_back.serve_offers(pilot)),
            asyncio.create_task(self._withdraw_if_unwanted(pilot, engaging)),
        ]
        signals = itertools.count(1)

        def on_interrupt() -> None:
            count = next(signals)
            if streaming.done():
                return
            if count > 2 or (pilot.phase is Phase.WAITING and (count > 1 or not self._arming)):
                self._abandoned = streaming.cancel()
                engaging.cancel()
            elif count == 2:
                beside.append(asyncio.create_task(self._hand_over_now(control)))
            else:
                control.request_stop()
                self._hooks.on_message("Stopping. Interrupt again to have PX4 hold the vehicle at once.")

        self._interrupts.handle_with(on_interrupt)
        try:
            await asyncio.wait((streaming, engaging), return_when=asyncio.FIRST_COMPLETED)
            if engaging.done() and not engaging.cancelled():
                engaging.result()
            engaging.cancel()
            await asyncio.wait((streaming,))
        finally:
            for task in (streaming, *beside):
                task.cancel()
        if not self._abandoned:
            streaming.result()
            self._abandoned = pilot.phase not in LAST_PHASES
        elif pilot.phase is Phase.WAITING and not self._arming:
            raise InputError("interrupted before the flight began; nothing was armed")

    async def _withdraw_if_unwanted(self, pilot: Flyer, engaging: asyncio.Task[None]) -> None:
        """An order to land ends a flight that has not begun. Once PX4 may be arming, the pilot sees to it."""
        while pilot.phase is Phase.WAITING:
            if self._hooks.desk.wants_to_land and not self._arming:
                self._withdrawn = True
                engaging.cancel()
                pilot.request_stop()
            await asyncio.sleep(POLL_S)

    async def _hand_over_now(self, control: ControlLoop) -> None:
        """The pilot flies on until PX4 has the vehicle, and lands it if PX4 cannot."""
        control.end_outside_offboard()
        if not await self._giving_back.offer():
            control.request_stop()
            self._hooks.on_message(
                f"PX4 cannot hold the vehicle: {why_it_cannot_hold(self._link.telemetry)}. Landing under the "
                "barrier. A third interrupt leaves it to PX4's Land, which is blind to obstacles."
            )

    async def _engage(self, pilot: Flyer, control: ControlLoop) -> None:
        link, desk, timeout_s = self._link, self._hooks.desk, self._options.ready_timeout_s
        if not desk.wants_takeoff:
            await link.until(lambda: desk.wants_takeoff, math.inf)
            self._refuse_to_seize()
        desk.clear_for_takeoff()
        if not await link.until(lambda: control.counts["setpoints"] >= SETPOINTS_BEFORE_OFFBOARD, timeout_s):
            if pilot.phase is not Phase.WAITING:
                return
            raise InputError(
                f"no sound state, sensor frame and first plan came together within {timeout_s:g} s; "
                "run safe-ogd check --connect URL"
            )
        if not link.telemetry.status().landed:  # Somebody else is flying it, whatever the options say.
            self._hooks.on_message("Ready. The vehicle is in the air: switch to Offboard mode to start.")
            return
        if not self._options.arm:
            self._hooks.on_message("Ready. Take off, hover, and switch to Offboard mode to start.")
            return
        self._events.forget()
        self._asked_for_offboard = True
        if not await link.set_mode(Mode.OFFBOARD, MODE_TIMEOUT_S):
            await self._refuse(pilot, "enter offboard mode")
        elif not link.telemetry.status().armed and not await self._arm(control):
            await self._refuse(pilot, "arm")
        elif not await link.until(lambda: pilot.phase is not Phase.WAITING, timeout_s):
            raise FlightError("PX4 is armed, but the flight did not begin")

    async def _arm(self, control: ControlLoop) -> bool:
        """A simulator that has just started needs seconds to pass its checks. A real vehicle is asked once:
        it must not spring to life while somebody walks up to mend the cause.
        """
        link = self._link
        deadline_s = time.monotonic() + (self._options.ready_timeout_s if link.clock.simulated else 0.0)
        while True:
            self._arming = True
            result = await link.command(ARM_DISARM, 1)
            for _ in range(10 if result in (ACCEPTED, None) else 0):
                link.ask_for_heartbeat()
                if await link.until(lambda: link.telemetry.status().armed, RETRY_S):
                    return True
            self._arming = False
            if control.stop_requested or time.monotonic() >= deadline_s:
                return False
            await asyncio.sleep(1.0)
            if link.telemetry.mode != Mode.OFFBOARD:
                return False

    async def _refuse(self, pilot: Flyer, request: str) -> None:
        reasons = await self._events.refusal_reasons()
        if pilot.phase is Phase.WAITING:  # Otherwise only the news of its consent was lost.
            why = "; ".join(reasons) or "it gave no reason; see the arming check report in QGroundControl"
            raise InputError(f"PX4 refused to {request}: {why}")

"""One flight over an open link: getting control, keeping it, and giving it back."""

import asyncio
import gc
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from offboard.errors import FlightError, InputError
from offboard.findings import Finding
from offboard.messages import Phase
from offboard.process.control_loop import ControlLoop
from offboard.process.interrupts import Interrupts
from offboard.px4.events import Px4Events
from offboard.px4.link import ACCEPTED, ARM_DISARM, RETRY_S, Link
from offboard.px4.options import Flyer, Hooks, LinkOptions, LinkReport
from offboard.px4.telemetry import Mode
from offboard.sensors.source import FrameSource
from offboard.settings import Limits

SWITCH_INTERVAL_S = 2e-4
"""The longest that the planner's Python keeps the control step from the interpreter."""
SETPOINTS_BEFORE_OFFBOARD = 20
MODE_TIMEOUT_S = 5.0
HAND_OVER_MODES = {"hold": Mode.HOLD, "land": Mode.LAND}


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
        self._interrupts = interrupts
        self._arming = self._asked_for_offboard = self._abandoned = False

    async def fly(
        self, pilot: Flyer, limits: Limits, frames: FrameSource | None, findings: Sequence[Finding]
    ) -> LinkReport:
        with _prompt_interpreter():
            await asyncio.sleep(0)  # Lets a signal that came during the preparations end it here.
            control = ControlLoop(self._link, pilot, limits, frames, self._hooks)
            try:
                await self._stream_and_engage(pilot, control)
            except BaseException:
                self._interrupts.handle_with(lambda: None)
                if self._asked_for_offboard or pilot.phase is not Phase.WAITING:
                    await self._hand_over("hold")
                raise
        # After a landing, Hold keeps the next arming from starting in offboard mode.
        wanted = "hold" if self._abandoned or pilot.phase is Phase.DONE else pilot.hand_over
        entered = wanted is not None and await self._hand_over(wanted)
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
            handed_over=wanted if entered and pilot.phase is not Phase.DONE else None,
            abandoned=self._abandoned,
        )

    async def _stream_and_engage(self, pilot: Flyer, control: ControlLoop) -> None:
        streaming = asyncio.create_task(control.run())
        engaging = asyncio.create_task(self._engage(pilot, control))

        def on_interrupt() -> None:
            if streaming.done():
                return
            if control.stop_requested or (pilot.phase is Phase.WAITING and not self._arming):
                self._abandoned = streaming.cancel()
                engaging.cancel()
            else:
                control.request_stop()
                self._hooks.on_message("Stopping. Interrupt again to hand over to PX4's Hold at once.")

        self._interrupts.handle_with(on_interrupt)
        try:
            await asyncio.wait((streaming, engaging), return_when=asyncio.FIRST_COMPLETED)
            if engaging.done() and not engaging.cancelled():
                engaging.result()
            engaging.cancel()
            await asyncio.wait((streaming,))
        finally:
            streaming.cancel()
            engaging.cancel()
        if not self._abandoned:
            streaming.result()
        elif pilot.phase is Phase.WAITING and not self._arming:
            raise InputError("interrupted before the flight began; nothing was armed")

    async def _engage(self, pilot: Flyer, control: ControlLoop) -> None:
        link, timeout_s = self._link, self._options.ready_timeout_s
        if not await link.until(lambda: control.counts["setpoints"] >= SETPOINTS_BEFORE_OFFBOARD, timeout_s):
            if pilot.phase is not Phase.WAITING:
                return
            raise InputError(
                f"no sound state, sensor frame and first plan came together within {timeout_s:g} s; "
                "run safe-ogd check --connect URL"
            )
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

    async def _hand_over(self, name: str) -> bool:
        """Asks for a mode, unless the human pilot has chosen one."""
        link, telemetry = self._link, self._link.telemetry
        if telemetry.intended_mode != Mode.OFFBOARD:
            return False
        if await link.set_mode(HAND_OVER_MODES[name], MODE_TIMEOUT_S):
            return True
        self._hooks.on_message(f"PX4 did not confirm {name} mode. Its offboard-loss failsafe applies.")
        return False

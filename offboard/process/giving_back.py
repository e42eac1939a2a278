"""Gives the vehicle back to PX4, in a mode that this vehicle can really fly."""

import asyncio
import time
from collections.abc import Callable

from offboard.messages import LAST_PHASES
from offboard.px4.autopilot import POLL_S, Autopilot
from offboard.px4.holding import holding_modes, parking_mode, why_it_cannot_hold
from offboard.px4.options import Flyer
from offboard.px4.telemetry import Mode

MODE_TIMEOUT_S = 5.0
OFFER_TIMEOUT_S = 1.0
"""For each mode, while the pilot still flies."""
OFFER_PERIOD_S = 2.0


class GivingBack:
    """It never asks for a mode once the human pilot has chosen one."""

    def __init__(self, link: Autopilot, say: Callable[[str], None]) -> None:
        self._link, self._telemetry, self._say = link, link.telemetry, say
        self._asked: Mode | None = None

    @property
    def entered(self) -> str | None:
        """The mode that was asked for last, if PX4 is in it."""
        asked = self._asked
        return asked.name.lower() if asked is not None and self._telemetry.intended_mode == asked else None

    async def offer(self) -> bool:
        """Whether PX4 or the human pilot now holds the vehicle."""
        for mode in holding_modes(self._telemetry):
            await self._ask_for(mode, OFFER_TIMEOUT_S)
        return not self._is_ours()

    async def serve_offers(self, pilot: Flyer) -> None:
        """Runs beside the control loop, and offers the vehicle whenever the pilot wants that."""
        said, due_s = "", 0.0
        while True:
            if pilot.hand_over == "hold" and pilot.phase not in LAST_PHASES and time.monotonic() >= due_s:
                due_s = time.monotonic() + OFFER_PERIOD_S
                if not await self.offer() and (why := why_it_cannot_hold(self._telemetry)) != said:
                    self._say(f"PX4 cannot hold the vehicle: {(said := why)}.")
            await asyncio.sleep(10 * POLL_S)

    async def leave(self, wanted: str) -> None:
        """The setpoints have stopped.

        If PX4's failsafe has chosen a mode already, that one is asked for. Until a mode has been, a setpoint
        that was held up on its way would put PX4 back into offboard.
        """
        await self._link.refresh_mode()
        telemetry = self._telemetry
        modes = [Mode.LAND]
        if not telemetry.status().armed:
            modes = [parking_mode(telemetry)]
        elif wanted == "hold" and telemetry.mode in (Mode.HOLD, Mode.LAND):
            modes = [Mode(telemetry.mode)]
        elif wanted == "hold":
            by_sticks = [Mode.POSITION] if telemetry.has_radio() else []
            holding = sorted(holding_modes(telemetry), key=lambda mode: mode != telemetry.mode)
            modes = holding or by_sticks or modes
            if modes == [Mode.LAND] and self._is_ours():
                self._say(
                    f"PX4 cannot hold the vehicle: {why_it_cannot_hold(telemetry)}. It is asked to land."
                )
        for mode in modes:
            await self._ask_for(mode, MODE_TIMEOUT_S)
        if self._is_ours():
            self._say(
                f"PX4 did not confirm {modes[-1].name.title()} mode. Its offboard-loss failsafe applies."
            )

    def _is_ours(self) -> bool:
        return self._telemetry.intended_mode == Mode.OFFBOARD

    async def _ask_for(self, mode: Mode, timeout_s: float) -> None:
        if self._is_ours():
            self._asked = mode
            await self._link.set_mode(mode, timeout_s)

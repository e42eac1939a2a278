"""The pipeline's dealings with the guardian in flight."""

import asyncio
import time

from offboard.messages import LAST_PHASES
from offboard.pilot.pilot import Pilot
from offboard.process.guardian_process import GuardianProcess
from offboard.process.line import Setup
from offboard.px4.autopilot import POLL_S
from offboard.px4.link import Link
from offboard.px4.options import Hooks

_BEHIND_S = 0.1
_LONGEST_CATCH_UP_S = 0.3
"""While the guardian's newest step is older than the first, more are on their way, for at most the second."""


class GuardianContact:
    def __init__(self, guardian: GuardianProcess, link: Link, url: str, pilot: Pilot, hooks: Hooks) -> None:
        self.guardian, self._link, self._url, self._pilot, self._hooks = guardian, link, url, pilot, hooks
        self._is_bypassed = False

    def set_up(self) -> None:
        link = self._link
        setup = Setup(
            settings=self._pilot.settings,
            system_id=link.system_id,
            simulated=link.clock.simulated,
            round_trip_s=2 * link.clock.one_way_latency_s,
            telemetry=link.telemetry.newest.copy(),
            borrowed_rates_us=link.rates.borrowed_us,
            log=self._hooks.guardian_log,
        )
        self.guardian.set_up(setup)
        self._hooks.on_guardian(self.guardian)

    def brief(self) -> None:
        self.guardian.brief(self._pilot.briefing())

    async def catch_up(self) -> float | None:
        """The pilot lives through what the guardian has flown. Returns the time of the last step, if any."""
        now_s, heard_host_s = None, 0.0
        while True:
            for flown in self.guardian.take_steps():
                self._pilot.follow(flown)
                self._hooks.on_step(flown.step, 0.0)
                now_s, heard_host_s = flown.now_s, time.monotonic()
            if now_s is None or self._pilot.phase in LAST_PHASES:
                break
            is_behind = self._link.clock.newest_stamp_s - now_s > _BEHIND_S
            if not is_behind or time.monotonic() - heard_host_s > _LONGEST_CATCH_UP_S:
                break
            await asyncio.sleep(POLL_S)
        if self.guardian.has_died and not self._is_bypassed:
            self._is_bypassed = True
            await self._link.bypass_guardian(self._url)
            self._pilot.lose_guardian()
        return now_s

    async def see_out(self) -> None:
        """Until the guardian has ended the flight that it keeps."""
        guardian = self.guardian
        while guardian.keeps_vehicle and guardian.ended is None and not guardian.has_died:
            await asyncio.sleep(POLL_S)
            await self.catch_up()
        for remark in () if guardian.ended is None else guardian.ended.remarks:
            self._hooks.on_message(remark)

    async def leave_to_it(self) -> bool:
        """After a failure in flight. False if the guardian has no vehicle to take."""
        guardian = self.guardian
        if guardian.has_died or self._pilot.briefing() is None:
            return False
        guardian.take_over()
        while guardian.ended is None and not guardian.has_died:
            await asyncio.sleep(POLL_S)
            guardian.take_steps()
        return guardian.ended is not None

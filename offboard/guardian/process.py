"""The guardian's process: it relays, listens for the pipeline's silence, and then flies."""

import asyncio
import gc
import math
import signal
import socket
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from dataclasses import replace
from typing import Any

from constraints.stopping import SILENCE_S
from mapping.corridor import Corridor
from offboard.errors import InputError
from offboard.guardian.guardian import Guardian
from offboard.guardian.relay import Relay
from offboard.guardian.warm_up import warm_up
from offboard.log.recording import FlightLog
from offboard.messages import Phase
from offboard.pilot.briefing import Briefing, GuardianStep
from offboard.pilot.stages import Stage
from offboard.process.giving_back import GivingBack
from offboard.process.line import Ended, Line, Setup, TakeOver
from offboard.px4.autopilot import IDLE_STEP_S, SWITCH_INTERVAL_S
from offboard.px4.holding import holding_modes
from offboard.px4.port import open_port

_DESERTED_S = 2.0


def main(descriptor: int, url: str) -> None:
    """A service manager signals all of a unit's processes, and the pipeline needs this one to land."""
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.SIG_IGN)
    warm_up()
    gc.freeze()
    sys.setswitchinterval(SWITCH_INTERVAL_S)
    asyncio.run(serve(Line(socket.socket(fileno=descriptor)), url))


async def serve(line: Line, url: str) -> None:
    """Until the pipeline has gone, and the flight is over."""
    try:
        relay = Relay(open_port(url))
    except InputError as error:
        line.send(error)
        return
    with closing(relay):
        line.send(relay.url)
        messages: list[Any] = []
        while not (messages or line.is_cut):
            relay.pass_to_pipeline()
            await asyncio.sleep(IDLE_STEP_S)
            messages = line.receive()
        if messages:
            await _Watch(line, relay, messages[0]).run(messages[1:])


class _Watch:
    def __init__(self, line: Line, relay: Relay, setup: Setup) -> None:
        self._line, self._relay, self._setup = line, relay, setup
        self._guardian = Guardian(setup.settings)
        self._link = relay.attach(setup.system_id, setup.simulated, self._guardian.lets_pass)
        self._link.clock.allow_for_round_trip(setup.round_trip_s)
        for name, fields in setup.telemetry.items():
            self._link.telemetry.receive(name, fields)
        self._told: dict[str, Any] = {}
        self._told_host_s = -math.inf
        self._corridor: Corridor | None = None
        self._unlogged: list[GuardianStep] = []
        self._log: FlightLog | None = None
        self._resources, self._remarks = ExitStack(), list[str]()
        # A terminal can hold up whoever writes to it.
        self._printer = self._resources.enter_context(ThreadPoolExecutor(max_workers=1))

    async def run(self, early: list[Any]) -> None:
        self._hear(early)
        keeping_alive = asyncio.create_task(self._link.keep_alive(while_=self._is_alone))
        with self._resources:
            while not self._is_over():
                await self._next_moment()
                self._step()
            if not self._is_deserted():
                await self._end()
        keeping_alive.cancel()
        while not self._line.is_cut:  # A pipeline that wakes after all still needs the link.
            await self._next_moment()

    def _is_alone(self) -> bool:
        return self._guardian.is_flying or self._guardian.pipeline_is_dead

    def _is_deserted(self) -> bool:
        """The pipeline has gone and so has PX4, as a simulator does that the pipeline had started."""
        return self._line.is_cut and self._link.clock.silent_s(time.monotonic()) > _DESERTED_S

    def _is_over(self) -> bool:
        guardian, turn = self._guardian, self._guardian.turn
        if self._is_deserted():
            return True
        return not guardian.is_flying and (
            guardian.pipeline_is_dead or (turn is not None and turn.ends_as is not None)
        )

    async def _next_moment(self) -> None:
        await self._link.next_state(IDLE_STEP_S)
        self._relay.pass_to_pipeline()
        self._line.flush()
        self._hear(self._line.receive())

    def _hear(self, messages: list[Any]) -> None:
        for message in messages:
            if isinstance(message, TakeOver):
                self._guardian.lose_pipeline()
            elif message is None:
                self._guardian.brief(None)
            else:
                self._told, self._told_host_s = self._told | message, time.monotonic()
                self._guardian.brief(Briefing(**self._told))
        if self._line.is_cut:
            self._guardian.lose_pipeline()

    def _step(self) -> None:
        """PX4's clock alone would not do: a simulator's jumps after a gap in the link."""
        guardian, link, telemetry = self._guardian, self._link, self._link.telemetry
        now_s = link.now_s()
        if not self._is_alone() and time.monotonic() - self._told_host_s < SILENCE_S:
            return
        if guardian.turn is None:
            self._unlogged.clear()
        status = telemetry.status()
        flown = guardian.step(telemetry.take_state(), status, now_s, can_hold=bool(holding_modes(telemetry)))
        if flown is None or guardian.turn is None:
            return
        if flown.step.setpoint is not None:
            link.send_setpoint(flown.step.setpoint, now_s)
        force = guardian.turn.stage is Stage.CUT_OFF
        if flown.step.phase is Phase.TOUCHDOWN and (status.landed or force):
            link.ask_to_disarm(force)
        self._report(flown)
        self._record(flown)

    def _report(self, flown: GuardianStep) -> None:
        corridor = flown.step.corridor
        if self._line.is_cut:
            self._remarks += flown.events
            self._print_remarks()
            return
        if corridor is not None and corridor is not self._corridor:
            self._corridor = corridor
            self._line.send(corridor)
        self._line.send((flown._replace(step=replace(flown.step, corridor=None)), corridor is not None))

    def _record(self, flown: GuardianStep) -> None:
        """The pipeline logs the steps of a turn from which it wakes."""
        self._unlogged.append(flown)
        if flown.ends_as is None or self._setup.log is None:
            return
        if self._log is None:
            log = FlightLog(self._setup.log, self._setup.settings, on_message=self._remarks.append)
            self._log = self._resources.enter_context(log)
        for step in self._unlogged:
            self._log.guardian_step(step)
        self._unlogged.clear()

    async def _end(self) -> None:
        """It leaves PX4 as the pipeline would have."""
        turn, link = self._guardian.turn, self._link
        giving_back = GivingBack(link, self._remarks.append)
        if turn is not None and turn.stage is Stage.RELEASED:
            wanted = turn.hand_over
        else:
            wanted = "hold" if turn is not None or link.telemetry.status().offboard else None
        if wanted is not None:
            await giving_back.leave(wanted)
        entered = giving_back.entered if link.telemetry.status().armed else None
        self._hear(self._line.receive())
        self._line.send(Ended(entered, tuple(self._remarks)))
        if self._line.is_cut:
            await link.rates.give_back(self._setup.borrowed_rates_us)
            self._print_remarks()

    def _print_remarks(self) -> None:
        """For when no pipeline is left to pass them on."""
        for remark in self._remarks:
            self._printer.submit(print, f"safe-ogd's guardian: {remark}", file=sys.stderr)
        self._remarks.clear()

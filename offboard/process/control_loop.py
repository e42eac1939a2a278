"""Drives a pilot from a link: each new state in, its setpoint out, and planning beside them."""

import asyncio
import time
from collections import Counter
from collections.abc import Callable

from constraints.stopping import SILENCE_S
from offboard.causes import Cause
from offboard.histogram import Histogram
from offboard.messages import LAST_PHASES, ControlStep, Phase, Setpoint, State
from offboard.process.guardian_contact import GuardianContact
from offboard.process.planner_thread import PlannerThread
from offboard.px4.autopilot import IDLE_STEP_S
from offboard.px4.clock import SETTLE_S, STALL_S
from offboard.px4.link import Link
from offboard.px4.options import Flyer, Hooks
from offboard.sensors.source import FrameSource

ANSWER_AGE_LIMIT_S = 0.25
"""A setpoint is not sent if this process stood still for so long while working it out."""
CLOCK_JUMP_S = 0.1


class ControlLoop:
    def __init__(
        self,
        link: Link,
        pilot: Flyer,
        frames: FrameSource | None,
        hooks: Hooks,
        contact: GuardianContact | None,
    ) -> None:
        self.counts: Counter[str] = Counter()
        self._stops = self._stops_passed_on = 0
        self._link, self._pilot, self._frames, self._hooks = link, pilot, frames, hooks
        self._contact = contact
        self._gaps = Histogram()
        self._sent_host_s: float | None = None
        self._status = link.telemetry.status()
        self._now_s, self._host_s, self._clock_rate = link.now_s(), time.monotonic(), link.clock.rate
        self._takeoff_announced = self._leaving = self._left = False
        self._sending_s = 0.0
        self._last_planner_error = ""

    async def run(self) -> None:
        """Returns when the pilot has landed or let go. No setpoint is sent once it has ended, however."""
        planner = PlannerThread(self._hooks.run_job)
        try:
            while self._pilot.phase not in LAST_PHASES and not self._left:
                await self._link.next_state(self._host_s + IDLE_STEP_S - time.monotonic())
                await self._control()
                self._plan(planner)
        finally:
            planner.close()

    @property
    def stop_requested(self) -> bool:
        return self._stops > 0

    def request_stop(self) -> None:
        """It is passed on to the pilot once that flies."""
        self._stops += 1

    def end_outside_offboard(self) -> None:
        """PX4 is being asked to take over, so a change of mode is no fault for the pilot to report."""
        self._leaving = True

    def gap_ms(self, quantile: float) -> float:
        """A quantile of the time between setpoints."""
        return round(self._gaps.quantile_ms(quantile), 1)

    async def _control(self) -> None:
        link, pilot = self._link, self._pilot
        self._hooks.before_step(pilot, self._now_s)
        if self._stops_passed_on < self._stops and pilot.phase is not Phase.WAITING:
            self._stops_passed_on += 1
            pilot.request_stop()

        host_gap_s = time.monotonic() - self._host_s
        if host_gap_s > STALL_S:
            # The pilot must see the stall, and what PX4 did meanwhile, rather than the head of the backlog.
            await asyncio.sleep(2 * SETTLE_S)
        if self._contact is not None and (followed_s := await self._contact.catch_up()) is not None:
            self._now_s = max(self._now_s, followed_s)
            if pilot.phase in LAST_PHASES:
                return
        elif host_gap_s > STALL_S:
            self._now_s += host_gap_s * self._clock_rate
        self._host_s, self._clock_rate = time.monotonic(), link.clock.rate
        state = link.telemetry.take_state()
        now_s = max(self._now_s, link.now_s())
        if self._contact is not None and self._contact.guardian.has_steps():
            return  # This process has just stood still.
        if link.clock.simulated and now_s - self._now_s > host_gap_s + CLOCK_JUMP_S:
            self._live_through_outage(now_s)
        self._now_s, self._status = now_s, link.telemetry.status()
        self._left = self._leaving and self._status.armed and not self._status.offboard
        if self._left:
            return

        step, step_seconds = self._step(state, now_s, self._send)
        if self._contact is not None:
            self._contact.brief()
        if (
            step.phase is Phase.TOUCHDOWN
            and self._status.armed
            and (self._status.landed or pilot.disarms_by_force)
        ):
            link.ask_to_disarm(pilot.disarms_by_force)
        self._hooks.on_step(step, step_seconds)
        if pilot.takeoff_end_s is not None and not self._takeoff_announced:
            self._takeoff_announced = True
            self._hooks.on_takeoff_end(pilot.takeoff_end_s)

    def _step(
        self, state: State | None, now_s: float, send: Callable[[Setpoint], bool]
    ) -> tuple[ControlStep, float]:
        """With the time that the pilot took, which leaves out the sending."""
        self.counts["states"] += state is not None
        started_s, self._sending_s = time.perf_counter(), 0.0
        step = self._pilot.step(state, self._status, now_s, send)
        self.counts["refused_setpoints"] += Cause.NO_SETPOINT in step.causes
        return step, time.perf_counter() - started_s - self._sending_s

    def _live_through_outage(self, now_s: float) -> None:
        """A simulator's silence passes for a pause. If its clock did run on, the link was down.

        The pilot then gets the empty steps that it would have had on a real vehicle.
        """
        while self._now_s + IDLE_STEP_S < now_s and self._pilot.phase not in LAST_PHASES:
            self._now_s += IDLE_STEP_S
            self._hooks.on_step(*self._step(None, self._now_s, send=lambda _: False))

    def _send(self, setpoint: Setpoint) -> bool:
        """Whether it left in time."""
        host_s = time.monotonic()
        age_s = host_s - self._host_s
        if age_s >= ANSWER_AGE_LIMIT_S or not self._link.send_setpoint(setpoint, self._now_s):
            return False
        self.counts["setpoints"] += 1
        if self._sent_host_s is not None:
            self._gaps.add(host_s - self._sent_host_s)
        self._sent_host_s, self._sending_s = host_s, time.monotonic() - host_s
        return age_s * self._clock_rate <= SILENCE_S

    def _plan(self, planner: PlannerThread) -> None:
        pilot = self._pilot
        if pilot.phase in LAST_PHASES:
            return
        while self._frames is not None and (frame := self._frames.take()) is not None:
            self.counts["frames"] += 1
            pilot.add_frame(frame)
        if finished := planner.take():
            pilot.deliver(finished.plan)
            if finished.error is not None:
                self.counts["failed_jobs"] += 1
                if repr(finished.error) != self._last_planner_error:
                    self._last_planner_error = repr(finished.error)
                    self._hooks.on_message(f"Planning failed: {finished.error!r}")
        if (job := pilot.next_job()) is not None:
            self.counts["jobs"] += 1
            planner.submit(job)

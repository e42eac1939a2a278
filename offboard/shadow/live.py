"""A shadow on a PX4 that is running. It asks for telemetry, and for nothing else. There is no guardian."""

import asyncio
import statistics
import time
from collections import deque
from contextlib import closing

from constraints.kernel import Array
from offboard.errors import InputError
from offboard.log.format import FLIGHT_LOG, SHADOW
from offboard.log.recording import FlightLog
from offboard.mission.keys import FlightKeys
from offboard.pilot.warm_up import warm_up
from offboard.preflight.checks import CHECK_OPTIONS, check_sight, wait_until_ready
from offboard.preflight.completion import complete_sensors
from offboard.preflight.link import FASTER_LINK, check_identity, check_latency, check_rates, check_version
from offboard.preflight.vehicle import check_estimator
from offboard.process.connected import without_simulated_sensor
from offboard.process.interrupts import Interrupts
from offboard.process.planner_thread import PlannerThread
from offboard.px4.autopilot import IDLE_STEP_S
from offboard.px4.link import Link, connect
from offboard.px4.options import LinkOptions
from offboard.px4.rates import STREAMS
from offboard.px4.telemetry import Fields
from offboard.px4.url import mavsdk_url
from offboard.sensors.source import Sources, open_frames
from offboard.shadow.follower import Follower, Sample
from offboard.shadow.shadow import Shadow
from offboard.shadow.summary import Ending

SILENCE_S = 10.0
"""With no new state for this long, the link is taken to be lost."""
_OPTIONS = LinkOptions()
_COMMAND_RATE_HZ = 50.0
"""That of PX4's position loop."""
_COMMAND_AGE_S = 0.5 / _COMMAND_RATE_HZ


class LiveShadow(Shadow):
    def __init__(self, keys: FlightKeys, prior_points: Array | None, url: str, seconds: float | None) -> None:
        keys = without_simulated_sensor(keys)
        if any(sensor.source == "program" for sensor in keys.sensors):
            raise InputError('a shadow has no program to feed it frames; set sensor.source = "stream"')
        super().__init__(keys, prior_points, mavsdk_url(url), seconds)
        if not keys.has_sensor and prior_points is None:
            self._warnings.append("there is no sensor, so nothing is mapped; to map, set sensor.source")
        self._complaints: deque[str] = deque()
        """Of the sensors. Their drivers add to it too, on threads of their own."""

    def _follow(self) -> Ending:
        warm_up(self._settings)
        interrupts = Interrupts()
        return asyncio.run(interrupts.run(self._connect(interrupts)))

    async def _connect(self, interrupts: Interrupts) -> Ending:
        keys = self._keys
        async with connect(self._source, _OPTIONS.connect_timeout_s, simulated=False) as link:
            await link.request_stream(STREAMS["ATTITUDE_TARGET"][0], _COMMAND_RATE_HZ)
            with open_frames(keys.sensors, link.clock, self._complaints.append, keys.ros2) as frames:
                await self._check_vehicle(link)
                await self._check_sensors(link, frames)
                where = link.telemetry.whereabouts(keys.vehicle.leg_height_m)
                assert where is not None
                self._place(where)
                interrupts.handle_with(self._interrupt)
                path = self._folder / FLIGHT_LOG
                with FlightLog(path, self._settings, self._prior_points, self._lose_log, kind=SHADOW) as log:
                    return await self._listen(link, frames, self._begin(log))

    def _lose_log(self, warning: str) -> None:
        """To a flight its log is an extra. A shadow is run for it."""
        self._fail(warning.removeprefix("Warning: "))

    async def _check_vehicle(self, link: Link) -> None:
        """Most of what would refuse a flight is only a warning here: a shadow is for finding that out."""
        await wait_until_ready(link, _OPTIONS.ready_timeout_s)
        telemetry, identity = link.telemetry, await check_identity(link)
        (estimator,) = check_estimator(telemetry)
        if identity.level == "fail":
            raise InputError(str(identity))
        if telemetry.state() is None or telemetry.missing_estimates():
            raise InputError(str(estimator))
        if "EXTENDED_SYS_STATE" not in telemetry.newest:
            raise InputError(f"PX4 does not say whether it has landed; {FASTER_LINK}")
        rates = await check_rates(link)
        latency = await check_latency(link, self._settings.envelope.latency_s)
        if trips_s := link.round_trips_s.copy():
            self._latency_s = statistics.median(trips_s)
        for finding in (identity, check_version(telemetry.version), estimator, *rates, latency):
            if finding.level != "ok":
                self._warn(str(finding))
        if "ATTITUDE_TARGET" in telemetry.lacking:
            self._warn("this PX4 cannot send ATTITUDE_TARGET, so no gust is measured; use --ulog afterwards")

    async def _check_sensors(self, link: Link, frames: Sources | None) -> None:
        if frames is None:
            return
        completion = await complete_sensors(link, self._keys.sensors, frames, CHECK_OPTIONS.ready_timeout_s)
        self._use_sensors(completion.sensors)
        checked = await check_sight(link, self._settings, completion.sensors, frames, CHECK_OPTIONS)
        for finding in (*completion.findings, *checked):
            if finding.level != "ok":
                self._complaints.append(str(finding))

    async def _listen(self, link: Link, frames: Sources | None, follower: Follower) -> Ending:
        """States queue up, so that a busy computer loses none. Nothing waits for an answer to them."""
        telemetry, samples = link.telemetry, deque[Sample]()

        def queue(_: Fields) -> None:
            if (state := telemetry.take_state()) is not None:
                samples.append(Sample(state, telemetry.status(), telemetry.command(), _COMMAND_AGE_S))

        link.listen("ODOMETRY", queue)
        self._on_message("Ready. Fly it or carry it about: safe-ogd only watches. Ctrl-C ends the shadow.")
        heard_s = time.monotonic()
        with closing(PlannerThread(lambda job: job.run())) as planner:
            while (ending := self._ending(follower)) is None:
                await link.next_state(IDLE_STEP_S)
                if not samples and time.monotonic() - heard_s > SILENCE_S:
                    self._fail(f"PX4 sent no new state for {SILENCE_S:g} s; check the link")
                    return "link_lost"
                for _ in range(len(samples)):
                    follower.step(samples.popleft())
                    heard_s = time.monotonic()
                while frames is not None and (frame := frames.take()) is not None:
                    follower.add_frame(frame)
                while self._complaints:
                    follower.note_sensor(self._complaints.popleft())
                if (finished := planner.take()) is not None:
                    self._deliver(follower, finished)
                if (job := follower.next_job()) is not None:
                    planner.submit(job)
        return ending

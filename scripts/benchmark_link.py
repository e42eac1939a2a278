"""State packet in to setpoint packet out, seen from a relay: the offboard process against a bare echo.

python -m scripts.benchmark_link --seconds 600
python -m scripts.benchmark_link --guardian 4 --seconds 10
python -m scripts.benchmark_link --live 4 --seconds 10
"""

import argparse
import asyncio
import itertools
import json
import multiprocessing
import os
import select
import socket
import time
from collections.abc import AsyncIterator, Callable, Iterator
from contextlib import asynccontextmanager, contextmanager, nullcontext, suppress
from dataclasses import dataclass, field, replace
from functools import partial
from multiprocessing.connection import Connection
from pathlib import Path
from tempfile import TemporaryDirectory
from types import SimpleNamespace
from unittest.mock import patch

import numpy as np
import psutil
from mavsdk.asyncio import Configuration, Mavsdk
from mavsdk.asyncio.plugins.mavlink_direct import MavlinkDirectAsync, MavlinkMessage

from offboard.commands.desk import Desk, Watcher
from offboard.log.summary import Summary
from offboard.messages import ControlStep
from offboard.process.connected import ConnectedFlight
from offboard.px4.options import LinkOptions
from offboard.px4.url import LOOPBACK
from offboard.settings import Limits
from safe_ogd.live.watcher import live_view
from scripts.process_faults import is_guardian
from sitl.geometry.shapes import Primitive
from sitl.geometry.world import World
from sitl.mavlink.run import run_builtin
from sitl.process.handle import free_port
from sitl.sdf import load_world, sample_world
from sitl.sdf.writer import write_world
from tests.support.browser import CHROMIUM, NO_CHROMIUM, Browser, chromium
from worlds.scenario import Scenario
from worlds.scenario_file import load_scenario

ODOMETRY, SET_ATTITUDE_TARGET = 331, 82
COPIES, PITCH_M = 10, 29.0


@dataclass
class Timings:
    latencies_s: list[float] = field(default_factory=list)
    answers_s: list[float] = field(default_factory=list)

    def show(self, name: str) -> None:
        median, p99 = 1e3 * np.percentile(self.latencies_s, [50, 99])
        gaps_ms = 1e3 * np.diff(self.answers_s)
        print(f"{name}: median {median:.2f} ms, p99 {p99:.2f} ms, over {np.ptp(self.answers_s):.0f} s")
        first, last = (1e3 * np.median(part) for part in np.array_split(self.latencies_s, 10)[::9])
        print(f"{name}: median {first:.2f} ms in the first tenth, {last:.2f} ms in the last")
        print(f"{name}: longest gap {gaps_ms.max():.0f} ms, {np.sum(gaps_ms > 30)} over 30 ms", flush=True)


def relay(vehicle_port: int, client_port: int, parent: Connection) -> None:
    with socket.socket(type=socket.SOCK_DGRAM) as vehicle, socket.socket(type=socket.SOCK_DGRAM) as client:
        vehicle.bind((LOOPBACK, vehicle_port))
        client.bind((LOOPBACK, 0))
        peer, state_s, latencies_s, answers_s = None, None, [], []
        while not parent.poll():
            for ready in select.select([vehicle, client], [], [], 0.05)[0]:
                packet, sender = ready.recvfrom(4096)
                kind, now_s = int.from_bytes(packet[7:10], "little"), time.perf_counter()
                if ready is vehicle:
                    peer, state_s = sender, (state_s or now_s) if kind == ODOMETRY else state_s
                    client.sendto(packet, (LOOPBACK, client_port))
                elif peer is not None:
                    vehicle.sendto(packet, peer)
                    if kind == SET_ATTITUDE_TARGET and state_s:
                        latencies_s.append(now_s - state_s)
                        answers_s.append(now_s)
                        state_s = None
        parent.send((latencies_s[50:], answers_s[50:]))


@contextmanager
def relayed(scenario: Scenario, folder: Path) -> Iterator[tuple[str, int, Timings]]:
    """The URL and the sensor port of a simulator behind the relay. The timings are filled in at the end."""
    timings = Timings()
    with run_builtin(scenario, load_world(scenario.world), 0, folder) as handle:
        port, (ours, theirs) = free_port(socket.SOCK_DGRAM), multiprocessing.Pipe()
        arguments = int(handle.url.rpartition(":")[2]), port, theirs
        multiprocessing.get_context("spawn").Process(target=relay, args=arguments, daemon=True).start()
        yield f"udpin://{LOOPBACK}:{port}", handle.sensor_port, timings
        ours.send(None)
        timings.latencies_s, timings.answers_s = ours.recv()


async def echo(url: str, states: int) -> None:
    async with Mavsdk(Configuration.create_manual(245, 191, True)) as mavsdk:
        await mavsdk.add_any_connection(url)
        direct = MavlinkDirectAsync(await mavsdk.first_autopilot(20))
        rate = {"target_system": 1, "command": 511, "param1": ODOMETRY, "param2": 1e4}
        await direct.send_message(MavlinkMessage("COMMAND_LONG", fields_json=json.dumps(rate)))
        level = MavlinkMessage("SET_ATTITUDE_TARGET", fields_json='{"type_mask": 7, "q": [1, 0, 0, 0]}')
        async for _ in direct.subscribe_message("ODOMETRY"):
            await direct.send_message(level)
            if (states := states - 1) == 0:
                return


def watch_echo(seconds: float) -> None:
    """It runs beside the flight, so that whatever else stalls the machine stalls both."""
    scenario = load_scenario("hover", sensor={"source": "none"}, map={"unseen": "free"})
    with TemporaryDirectory() as scratch, relayed(scenario, Path(scratch)) as (url, _, timings):
        asyncio.run(echo(url, int(100 * seconds)))
    timings.show("echo")


def long_forest(path: Path) -> str:
    """The bundled forest, COPIES times in a row along x."""
    shapes = [shape for shape in load_world("forest").shapes if isinstance(shape, Primitive)]
    trunks = [
        replace(shape, name=f"{shape.name}_{n}", position=np.add(shape.position, [n * PITCH_M, 0, 0]))
        for n in range(COPIES)
        for shape in shapes
        if not shape.is_ground
    ]
    write_world(World("long_forest", (*(shape for shape in shapes if shape.is_ground), *trunks)), path)
    return str(path)


def fly(
    seconds: float, on_step: Callable[[ControlStep], None] = lambda _: None, watcher: Watcher | None = None
) -> tuple[Summary, Timings]:
    """To and fro in the long forest, with mapping and logging."""
    clearings = [[10 + n * PITCH_M, 10, 1] for n in range(COPIES)]
    laps = (clearings + clearings[-2:0:-1]) * int(seconds / 150 + 1)
    with TemporaryDirectory() as name:
        scratch = Path(name)
        scenario = load_scenario(
            world=long_forest(scratch / "long_forest.sdf"),
            waypoints=laps,
            timeout_s=seconds,
            limits={"battery_fraction": 0},
        )
        with relayed(scenario, scratch) as (url, port, timings):
            sensor = scenario.sensors[0].model_copy(update={"source": "stream", "port": port})
            limits = Limits(**scenario.limits.model_dump())  # All set, so none starts cautious.
            connected = scenario.model_copy(update={"sensor": sensor, "limits": limits})
            flight = ConnectedFlight(connected, url, LinkOptions(arm=True), sample_world)
            if watcher is not None:
                flight.show_to(watcher)
            return flight.run(scratch, on_step), timings


def compare_with_echo(seconds: float) -> None:
    memory_mb: list[float] = []
    process, steps = psutil.Process(), 0

    def watch_memory(_: ControlStep) -> None:
        nonlocal steps
        if (steps := steps + 1) % 500 == 0:
            memory_mb.append(process.memory_info().rss / 2**20)

    peer = multiprocessing.get_context("spawn").Process(target=watch_echo, args=(seconds + 10,))
    peer.start()
    summary, timings = fly(seconds, watch_memory)
    timings.show("safe-ogd")
    peer.join()
    print(f"safe-ogd: step {summary.step_ms_p50:.2f} ms, p99 {summary.step_ms_p99:.2f} ms")
    print(f"safe-ogd: {summary.path_length_m:.0f} m flown, until {summary.outcome}")
    early = memory_mb[len(memory_mb) // 10]
    print(f"safe-ogd: {early:.0f} MB after a tenth of the flight, {memory_mb[-1]:.0f} MB at its end")


@contextmanager
def without_guardian() -> Iterator[None]:
    """No flight offers this: MAVSDK opens the vehicle's address itself."""

    @asynccontextmanager
    async def start_none(_url: str) -> AsyncIterator[SimpleNamespace]:
        yield SimpleNamespace(url=None)

    with patch.multiple("offboard.process.main", start_guardian=start_none, GuardianContact=lambda *_: None):
        yield


def compare_with_guardian(seconds: float, pairs: int) -> None:
    """In the order ABBA, so that a drift of the machine cancels."""
    pooled: dict[str, list[float]] = {"without": [], "with": []}
    memory_mb: list[float] = []
    steps = itertools.count(1)

    def watch_memory(_: ControlStep) -> None:
        if next(steps) % 500 == 0:
            guardians = [child for child in psutil.Process().children() if is_guardian(child)]
            memory_mb.extend(guardian.memory_info().rss / 1e6 for guardian in guardians)

    for pair in range(pairs):
        for kind in ("without", "with")[:: -1 if pair % 2 else 1]:
            with without_guardian() if kind == "without" else nullcontext():
                pooled[kind] += fly(seconds, watch_memory)[1].latencies_s
    figures = {kind: 1e3 * np.percentile(latencies_s, [50, 99]) for kind, latencies_s in pooled.items()}
    for kind, (median, p99) in figures.items():
        print(f"{len(pooled[kind])} setpoints {kind} the guardian: median {median:.2f} ms, p99 {p99:.2f} ms")
    added_ms = figures["with"][0] - figures["without"][0]
    print(f"the guardian adds {added_ms:.2f} ms to the median, and holds {max(memory_mb):.0f} MB")


COUNT_CHANGES = """new MutationObserver(() => window.changes = (window.changes ?? 0) + 1)
    .observe(document.getElementById("headline").parentElement, { childList: true })"""


def leave_only_spare_time(leader: psutil.Process) -> None:
    """Niceness would not do: Linux counts it only within a session, and Chromium as root takes it back."""
    with suppress(OSError):
        Path(f"/proc/{leader.pid}/autogroup").write_text("19", encoding="ascii")
    for process in (leader, *leader.children(recursive=True)):
        with suppress(psutil.NoSuchProcess):
            for thread in process.threads():
                with suppress(ProcessLookupError):
                    os.sched_setscheduler(thread.id, os.SCHED_IDLE, os.sched_param(0))


def fly_watched(seconds: float, idle: bool) -> tuple[Summary, Timings, int]:
    """With the live view open in Chromium. It also gives how often the page was brought up to date."""

    @contextmanager
    def watch(browser: Browser, desk: Desk, _: object) -> Iterator[None]:
        with live_view(commands=False)(desk, lambda _: None) as address:
            browser.open(str(address))
            browser.expect("#headline", "Getting ready")
            browser.value(COUNT_CHANGES)
            if idle:
                leave_only_spare_time(psutil.Process(browser.pid))
            yield

    with chromium((1280, 720)) as browser:
        summary, timings = fly(seconds, watcher=partial(watch, browser))
        return summary, timings, browser.value("window.changes ?? 0")


def compare_with_view(seconds: float, pairs: int, idle: bool) -> None:
    """One flight, with and without the view in the order ABBA, so that a drift of the machine cancels."""
    pooled: dict[str, list[float]] = {"without": [], "with": []}
    for pair in range(pairs):
        for kind in ("without", "with")[:: -1 if pair % 2 else 1]:
            summary, timings, changes = fly_watched(seconds, idle) if kind == "with" else (*fly(seconds), 0)
            pooled[kind] += timings.latencies_s
            median, p99 = 1e3 * np.percentile(timings.latencies_s, [50, 99])
            gap_ms = 1e3 * np.diff(timings.answers_s).max()
            print(
                f"{kind:>7} the view: median {median:.2f} ms, p99 {p99:.2f} ms, "
                f"longest gap {gap_ms:.0f} ms, {summary.path_length_m:.0f} m flown"
                + f", {changes} updates of the page"
                * (kind == "with"),
                flush=True,
            )
            if kind == "with" and changes < np.ptp(timings.answers_s):
                print("Warning: the page was updated less than once a second, as the machine is too busy")
    figures = {kind: 1e3 * np.percentile(latencies_s, [50, 99]) for kind, latencies_s in pooled.items()}
    for kind, (median, p99) in figures.items():
        print(f"all {len(pooled[kind])} setpoints {kind} the view: median {median:.2f} ms, p99 {p99:.2f} ms")
    print(f"p99 with the view is {figures['with'][1] / figures['without'][1]:.2f} times that without")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--seconds", type=float, default=60, help="how long to fly to and fro in the forest")
    parser.add_argument("--guardian", type=int, metavar="PAIRS", help="fly this often with it, and without")
    parser.add_argument(
        "--live", type=int, metavar="PAIRS", help="fly this often with the live view in Chromium, and without"
    )
    parser.add_argument(
        "--browser",
        choices=("idle", "normal"),
        default="idle",
        help="Chromium's priority. It draws without a GPU, so `idle` stands for one on another machine",
    )
    options = parser.parse_args()
    if options.guardian is not None:
        compare_with_guardian(options.seconds, max(options.guardian, 1))
    elif options.live is None:
        compare_with_echo(options.seconds)
    elif options.live < 1 or CHROMIUM is None:
        parser.error("--live " + ("needs at least one pair" if options.live < 1 else NO_CHROMIUM))
    else:
        compare_with_view(options.seconds, options.live, options.browser == "idle")


if __name__ == "__main__":
    main()

"""State packet in to setpoint packet out, seen from a relay: the offboard process against a bare echo.

python -m scripts.benchmark_link --seconds 600
"""

import argparse
import asyncio
import json
import multiprocessing
import select
import socket
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from multiprocessing.connection import Connection
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import psutil
from mavsdk.asyncio import Configuration, Mavsdk
from mavsdk.asyncio.plugins.mavlink_direct import MavlinkDirectAsync, MavlinkMessage

from offboard.messages import ControlStep
from offboard.process.connected import ConnectedFlight
from offboard.px4.options import LinkOptions
from offboard.px4.url import LOOPBACK
from offboard.settings import Limits
from sitl.geometry.shapes import Primitive
from sitl.geometry.world import World
from sitl.mavlink.run import run_builtin
from sitl.process.handle import free_port
from sitl.sdf import load_world, sample_world
from sitl.sdf.writer import write_world
from worlds.scenario import Scenario
from worlds.scenario_file import load_scenario

ODOMETRY, SET_ATTITUDE_TARGET = 331, 82
COPIES, PITCH_M = 10, 29.0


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
def watched(name: str, scenario: Scenario, folder: Path) -> Iterator[tuple[str, int]]:
    """The URL and the sensor port of a simulator behind the relay."""
    with run_builtin(scenario, load_world(scenario.world), 0, folder) as handle:
        port, (ours, theirs) = free_port(socket.SOCK_DGRAM), multiprocessing.Pipe()
        arguments = int(handle.url.rpartition(":")[2]), port, theirs
        multiprocessing.get_context("spawn").Process(target=relay, args=arguments, daemon=True).start()
        yield f"udpin://{LOOPBACK}:{port}", handle.sensor_port
        ours.send(None)
        latencies_s, answers_s = ours.recv()
    median, p99 = 1e3 * np.percentile(latencies_s, [50, 99])
    gaps_ms = 1e3 * np.diff(answers_s)
    print(f"{name}: median {median:.2f} ms, p99 {p99:.2f} ms, over {answers_s[-1] - answers_s[0]:.0f} s")
    first, last = (1e3 * np.median(part) for part in np.array_split(latencies_s, 10)[::9])
    print(f"{name}: median {first:.2f} ms in the first tenth, {last:.2f} ms in the last")
    print(f"{name}: longest gap {gaps_ms.max():.0f} ms, {np.sum(gaps_ms > 30)} over 30 ms", flush=True)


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
    with TemporaryDirectory() as scratch, watched("echo", scenario, Path(scratch)) as (url, _):
        asyncio.run(echo(url, int(100 * seconds)))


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


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--seconds", type=float, default=60, help="how long to fly to and fro in the forest")
    seconds = parser.parse_args().seconds
    clearings = [[10 + n * PITCH_M, 10, 1] for n in range(COPIES)]
    laps = (clearings + clearings[-2:0:-1]) * int(seconds / 150 + 1)
    memory_mb: list[float] = []
    process, steps = psutil.Process(), 0

    def watch_memory(_: ControlStep) -> None:
        nonlocal steps
        if (steps := steps + 1) % 500 == 0:
            memory_mb.append(process.memory_info().rss / 2**20)

    with TemporaryDirectory() as name:
        scratch = Path(name)
        scenario = load_scenario(
            world=long_forest(scratch / "long_forest.sdf"),
            waypoints=laps,
            timeout_s=seconds,
            limits={"battery_fraction": 0},
        )
        peer = multiprocessing.get_context("spawn").Process(target=watch_echo, args=(seconds + 10,))
        peer.start()
        with watched("safe-ogd", scenario, scratch) as (url, port):
            sensor = scenario.sensor.model_copy(update={"source": "stream", "port": port})
            limits = Limits(**scenario.limits.model_dump())  # All set, so none starts cautious.
            connected = scenario.model_copy(update={"sensor": sensor, "limits": limits})
            summary = ConnectedFlight(connected, url, LinkOptions(arm=True), sample_world).run(
                scratch, watch_memory
            )
    peer.join()
    print(f"safe-ogd: step {summary.step_ms_p50:.2f} ms, p99 {summary.step_ms_p99:.2f} ms")
    print(f"safe-ogd: {summary.path_length_m:.0f} m flown, until {summary.outcome}")
    early = memory_mb[len(memory_mb) // 10]
    print(f"safe-ogd: {early:.0f} MB after a tenth of the flight, {memory_mb[-1]:.0f} MB at its end")


if __name__ == "__main__":
    main()

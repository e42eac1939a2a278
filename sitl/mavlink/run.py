"""The built-in simulator in real time, behind MAVLink."""

import select
import socket
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, closing
from importlib.metadata import version
from multiprocessing.connection import Connection
from pathlib import Path

from offboard.px4.port import Port, open_port
from offboard.px4.url import LOOPBACK
from sitl.geometry.world import World
from sitl.mavlink.server import MavlinkServer
from sitl.model.px4_parameters import offboard_ready
from sitl.process.first_hover import FirstHover
from sitl.process.handle import SimulatorHandle, SimulatorSetup, answer_parent, free_port, start_simulator
from sitl.sensor.feed import FrameFeed
from worlds.scenario import Scenario

DEFAULT_URL = f"udpout://{LOOPBACK}:14540"
LONGEST_STRIDE_S = 0.015
"""The most that the clock moves at once. Time lost beyond this, on a starved machine, is never made up."""
READS_PER_STRIDE = 200


def run_builtin(
    scenario: Scenario,
    world: World,
    seed: int,
    folder: Path,
    parameters: Mapping[str, float] | None = None,
) -> AbstractContextManager[SimulatorHandle]:
    """Runs the simulator in a process of its own, which logs to `folder`."""
    parameters = offboard_ready(scenario.simulation) if parameters is None else parameters
    return start_simulator(_run_for_parent, (scenario, world, seed, dict(parameters)), folder)


def serve(
    scenario: Scenario,
    world: World,
    seed: int,
    to_url: str = DEFAULT_URL,
    on_message: Callable[[str], None] = lambda _: None,
) -> None:
    """Serves any MAVLink client, with PX4's default parameters but for the scenario's, until interrupted.

    All frames go to the first sensor's `port`. Gusts and faults count from the vehicle's first hover.
    """
    if all(sensor.source in ("stream", "simulator") for sensor in scenario.sensors):
        scenario = scenario.with_sensor_source("simulator")
    with closing(open_port(to_url)) as port:
        server = MavlinkServer(scenario, world, seed, {})
        simulator, hover, shown = server.simulator, FirstHover(), ""
        commander, body = simulator.commander, simulator.vehicle.body
        vehicle = "quadrotor" if scenario.simulation.model == "profile" else "x500"
        on_message(f"Serving a simulated {vehicle} in {world.name} on {to_url}")
        for _ in _real_time(server, port, scenario.sensors[0].port):
            now_s = simulator.time_s
            if simulator.takeoff_end_s is None and hover.reached(
                now_s, body["position"][2], body["velocity"]
            ):
                simulator.end_takeoff(now_s)
                on_message(f"{now_s:7.1f} s  hovering: gusts and faults count from now")
            state = f"{'armed' if commander.armed else 'disarmed'} in {commander.mode.name.title()}"
            state += " (failsafe)" if commander.failsafe else ""
            if state != shown:
                on_message(f"{now_s:7.1f} s  {(shown := state)}")


def _run_for_parent(
    parent: Connection, scenario: Scenario, world: World, seed: int, parameters: dict[str, float]
) -> None:
    server = MavlinkServer(scenario, world, seed, parameters)
    address, sensor_port = f"{LOOPBACK}:{free_port(socket.SOCK_DGRAM)}", free_port(socket.SOCK_STREAM)
    with closing(open_port(f"udpout://{address}")) as port:
        strides = _real_time(server, port, sensor_port)
        next(strides)
        versions = {"pymavlink": version("pymavlink")}
        held = server.simulator.commander.parameters
        taken = {name: held[name] for name in parameters if name in held}
        parent.send(SimulatorSetup(f"udpin://{address}", sensor_port, "raycast", versions, taken))
        for _ in strides:
            answer_parent(parent, server.simulator)


def _real_time(server: MavlinkServer, port: Port, sensor_port: int) -> Iterator[None]:
    """Keeps the simulator abreast of the wall clock for ever, and yields after each stride."""
    simulator, body = server.simulator, server.simulator.vehicle.body
    simulator.frames()  # The first frame is slow: it builds the ray caster.
    with closing(FrameFeed(simulator.sensors, sensor_port)) as feed:
        boot_s = time.monotonic()
        while True:
            select.select(
                port.descriptors(), [], [], max(boot_s + server.next_event_s - time.monotonic(), 0.0)
            )
            now_s = time.monotonic()
            boot_s = max(boot_s, now_s - simulator.time_s - LONGEST_STRIDE_S)
            for packet in server.advance_to(now_s - boot_s):
                port.write(packet)
            for _ in range(READS_PER_STRIDE):
                if not (data := port.read()):
                    break
                server.receive(data)
            feed.offer_pose(simulator.vehicle.time_s, simulator.t, body["position"], body["attitude"])
            yield

"""Starts Gazebo and the user's PX4 for one flight, feeds its sensor, records its truth, and stops them."""

import math
import os
import select
import shutil
import socket
import tempfile
import time
import uuid
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from multiprocessing.connection import Connection
from pathlib import Path

from constraints.kernel import Array
from mapping.frames import Frame
from offboard.errors import InputError
from offboard.sensors.stream import FrameReceiver
from sitl.fault_schedule import FaultSchedule
from sitl.gazebo import world_file
from sitl.gazebo.installation import Installation, clean_environment
from sitl.gazebo.processes import Program
from sitl.gazebo.px4_instance import SIMULATOR_PARAMETERS, Px4Instance
from sitl.gazebo.rendering import BRIDGE, bridge_arguments, refuse_if_blind, use_rendering
from sitl.gazebo.truth_link import TruthLink
from sitl.geometry.outline import X500
from sitl.geometry.world import World
from sitl.model.px4_loops import TILT_P
from sitl.model.px4_parameters import OFFBOARD_READY
from sitl.process.handle import (
    SimulationError,
    SimulatorHandle,
    SimulatorSetup,
    answer_parent,
    free_port,
    start_simulator,
)
from sitl.referee.truth import POSITION, QUATERNION, TIME
from sitl.sensor.camera import RaycastCamera
from sitl.sensor.feed import FrameFeed
from sitl.sensor.simulated import simulated_sensors
from sitl.sensor.surroundings import Surroundings
from worlds.scenario import Scenario, Simulation

POSSIBLE_FAULTS = (
    "sensor_",
    "planner_",
    "emergency_stop",
    "control_stall",
    "computer_stall",
    "process_kill",
    "interrupt",
    "mode_change",
)
IMPOSSIBLE_VARIATIONS = (
    *("mass_scale", "thrust_scale", "latency_s", "drift_m", "vibration", "positioning"),
    *("global_position", "radio", "px4", "heading_error_deg"),
)
LOAD_FAILURES = ("Error while loading", "Failed to load system plugin [gz-sim-")
"""PX4's models also name plugins of its own, which a flight does not need."""
STAGE_TIMEOUT_S = 150.0
SILENCE_TIMEOUT_S = 20.0


@dataclass(frozen=True, slots=True)
class Launch:
    scenario: Scenario
    world: World
    seed: int
    installation: Installation
    parameters: dict[str, float]
    rendered: bool
    gui: bool
    folder: Path
    scratch: Path


@contextmanager
def run_gazebo(
    scenario: Scenario,
    world: World,
    seed: int,
    folder: Path,
    installation: Installation,
    gui: bool = False,
    parameters: Mapping[str, float] = OFFBOARD_READY,
) -> Iterator[SimulatorHandle]:
    """Yields once PX4 has a position. The programs' logs go to `folder`. A failed start is an InputError."""
    rendered = use_rendering(scenario, installation.can_render)
    if gui and not _has_display():
        raise InputError(
            "--gui needs a display, and neither DISPLAY nor WAYLAND_DISPLAY is set; leave it out"
        )
    changed = {**SIMULATOR_PARAMETERS, **parameters}
    if (lag_scale := scenario.simulation.attitude_lag_scale) != 1:
        changed |= dict.fromkeys(("MC_ROLL_P", "MC_PITCH_P"), TILT_P / lag_scale)
    changed |= scenario.simulation.px4_parameters
    with tempfile.TemporaryDirectory(prefix="safe-ogd-gazebo-") as scratch:
        launch = Launch(
            scenario, world, seed, installation, changed, rendered, gui, folder.resolve(), Path(scratch)
        )
        with start_simulator(_run_for_parent, (launch,), folder) as handle:
            yield handle


def refuse_what_gazebo_cannot_do(scenario: Scenario) -> None:
    usual = Simulation()
    asked = [
        f"the fault {fault.kind}" for fault in scenario.fault if not fault.kind.startswith(POSSIBLE_FAULTS)
    ]
    varied = (
        name for name in IMPOSSIBLE_VARIATIONS if getattr(scenario.simulation, name) != getattr(usual, name)
    )
    if scenario.simulation.model == "profile":
        asked.append("a vehicle built from a profile")
    if asked := [*asked, *(f"simulation.{name}" for name in varied)]:
        raise InputError(f"Gazebo cannot simulate {', '.join(asked)}; remove that, or use --sim builtin")


def refuse_parameters_not_taken(simulation: Simulation, taken: Mapping[str, float]) -> None:
    """Only the running PX4 can tell which parameters it has."""
    if lost := [
        f"{name} = {value:g}" for name, value in simulation.px4_parameters.items() if name not in taken
    ]:
        raise InputError(
            f"simulation.px4_parameters: this PX4 did not take {', '.join(lost)}; "
            "check the name and the type in its parameter reference"
        )


def _has_display() -> bool:
    return os.uname().sysname == "Darwin" or bool(
        os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")
    )


def _run_for_parent(parent: Connection, launch: Launch) -> None:
    with ExitStack() as stack:
        stack.callback(shutil.rmtree, launch.scratch, ignore_errors=True)
        run = _Run(launch, parent, stack)
        try:
            parent.send(run.start())
        except SimulationError as error:
            raise InputError(str(error)) from None
        while True:
            run.serve()


class _Run:
    def __init__(self, launch: Launch, parent: Connection, stack: ExitStack) -> None:
        self._launch, self._parent, self._stack = launch, parent, stack
        self._link = stack.enter_context(closing(TruthLink()))
        self._programs: list[Program] = []
        self._faults = FaultSchedule(launch.scenario.fault)
        self._receiver: FrameReceiver | None = None
        self._takeoff_end_s: float | None = None
        self._first_row = 0
        installation = launch.installation
        staged = world_file.stage_models(installation.px4_models, launch.scratch / "models")
        self._environment = clean_environment(installation.python.parent) | {
            "GZ_PARTITION": f"safe-ogd-{uuid.uuid4().hex}",
            "GZ_SIM_RESOURCE_PATH": f"{staged}{os.pathsep}{installation.px4_models}",
            "GZ_SIM_SERVER_CONFIG_PATH": str(launch.scratch / "server.config"),
            "GZ_SIM_SYSTEM_PLUGIN_PATH": os.pathsep.join(
                filter(None, (str(world_file.PLUGIN_FOLDER), os.environ.get("GZ_SIM_SYSTEM_PLUGIN_PATH")))
            ),
        }

    def start(self) -> SimulatorSetup:
        launch = self._launch
        self._start_gazebo()
        self._start_px4()
        if launch.rendered:
            self._start_bridge()
        sensor_port = free_port(socket.SOCK_STREAM)
        sensors = simulated_sensors(launch.scenario, launch.world, launch.seed)
        self._feed = self._stack.enter_context(closing(FrameFeed(sensors, sensor_port)))
        self._first_row = self._link.count - 1
        versions = {"PX4": self._px4.version(), "gz-sim": launch.installation.gz_version}
        taken = self._px4.parameters_taken()
        refuse_parameters_not_taken(launch.scenario.simulation, taken)
        return SimulatorSetup(
            self._px4.url,
            sensor_port,
            "rendered" if launch.rendered else "raycast",
            versions,
            taken,
        )

    def serve(self) -> None:
        self._watch(0.05)
        answer_parent(self._parent, self)
        row = self._link.rows(self._link.count - 1)[0]
        t = -math.inf if self._takeoff_end_s is None else row[TIME] - self._takeoff_end_s
        if self._receiver is None:
            self._feed.offer_pose(row[TIME], t, row[POSITION], row[QUATERNION])
        else:
            self._feed.offer_rendered(row[TIME], t, row[POSITION], row[QUATERNION], self._receiver.take())
        if self._faults.due("mode_change", t):
            self._px4.switch_to_hold()

    def end_takeoff(self, px4_time_s: float) -> None:
        if self._takeoff_end_s is None:
            self._takeoff_end_s = px4_time_s
            self._link.start_gusts(px4_time_s)

    def truth(self) -> Array:
        """Waits for one more row, so that a plugin that has fallen silent cannot pass for a calm flight."""
        count = self._link.count
        self._await(lambda: self._link.count > count, self._gazebo, "has stopped stepping", SILENCE_TIMEOUT_S)
        rows = self._link.rows(self._first_row)
        rows[:, TIME] -= rows[-1, TIME] if self._takeoff_end_s is None else self._takeoff_end_s
        return rows

    def _start_gazebo(self) -> None:
        launch, path = self._launch, self._launch.scratch / "world.sdf"
        world_file.write_flight_world(
            path, launch.scenario, launch.world, launch.seed, launch.rendered, self._link.port
        )
        world_file.write_server_config(launch.scratch / "server.config", launch.rendered)
        gz_sim = [str(launch.installation.gz), "sim"]
        headless = ["--headless-rendering"] if launch.rendered and not _has_display() else []
        server = [*gz_sim, "-r", "-s", "--seed", str(launch.seed % 2**31 + 1), *headless, str(path)]
        self._gazebo = self._start("Gazebo", server, "gazebo.log")
        self._await(self._plugin_reports, self._gazebo, "did not start the wind plugin")
        if launch.gui:  # Not watched: closing the window does not end the flight.
            gui = Program(
                "Gazebo's GUI", [*gz_sim, "-g"], self._environment, launch.folder / "gazebo-gui.log"
            )
            self._stack.callback(gui.close)

    def _plugin_reports(self) -> bool:
        if any(failure in self._gazebo.output() for failure in LOAD_FAILURES):
            raise self._gazebo.failure("could not load the wind plugin or another system")
        return self._link.count > 0

    def _start_px4(self) -> None:
        launch = self._launch
        environment = self._environment | {
            "PATH": f"{launch.installation.gz.parent}{os.pathsep}{self._environment['PATH']}",
            "PX4_GZ_STANDALONE": "1",
            "PX4_GZ_WORLD": world_file.WORLD_NAME,
            "PX4_GZ_MODEL_NAME": world_file.VEHICLE_NAME,
            "PX4_SIM_MODEL": f"gz_{launch.scenario.simulation.model}",
        }
        self._px4 = Px4Instance(
            launch.installation.px4_build, environment, launch.parameters, launch.scratch, launch.folder
        )
        self._stack.callback(self._px4.close)
        self._programs.append(self._px4.program)
        self._await(self._px4.booted, self._px4.program, "did not find its position")

    def _start_bridge(self) -> None:
        launch, scenario = self._launch, self._launch.scenario
        receiver = self._receiver = self._stack.enter_context(closing(FrameReceiver(0, float, print)))
        arguments = bridge_arguments(scenario, world_file.WORLD_NAME, world_file.VEHICLE_NAME)
        arguments += ["--port", str(receiver.port), "--gz-sim", str(launch.installation.gz_major)]
        self._start(
            "the sensor bridge", [str(launch.installation.python), str(BRIDGE), *arguments], "bridge.log"
        )
        frames: list[Frame] = []

        def frame_came() -> bool:
            frames.extend(filter(None, [receiver.take()]))
            return bool(frames)

        self._await(frame_came, self._gazebo, 'rendered no frame, so try simulation.depth = "raycast"')
        row = self._link.rows(self._link.count - 1)[0]
        sensor, simulation = scenario.as_it_is(0)
        flawless = simulation.model_copy(update={"sensor_dropout": 0.0, "dust": 0.0})
        around = Surroundings(launch.world, sensor, flawless, X500, 0)
        cast = RaycastCamera(around, sensor, flawless, 0).capture(0, row[POSITION], row[QUATERNION])
        assert cast is not None
        refuse_if_blind(frames[0], cast, sensor.range_m)

    def _start(self, name: str, command: list[str], log_name: str) -> Program:
        program = Program(name, command, self._environment, self._launch.folder / log_name)
        self._stack.callback(program.close)
        self._programs.append(program)
        return program

    def _await(
        self, condition: Callable[[], bool], culprit: Program, what: str, timeout_s: float = STAGE_TIMEOUT_S
    ) -> None:
        deadline_s = time.monotonic() + timeout_s
        while not condition():
            if time.monotonic() > deadline_s:
                raise culprit.failure(what)
            time.sleep(0.05)
            self._watch(0)
            answer_parent(self._parent, self)

    def _watch(self, wait_s: float) -> None:
        select.select([self._link.fileno(), self._parent.fileno()], [], [], wait_s)
        self._link.receive()
        if self._link.broken:
            raise self._gazebo.failure("or its wind plugin died")
        for program in self._programs:
            program.check()

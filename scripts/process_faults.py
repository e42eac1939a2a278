"""Kills or freezes the processes of a flight with real signals, at a random moment, and judges what follows.

python -m scripts.process_faults --sim gazebo --flights 10 kill freeze

The simulator runs apart from the flight, as a vehicle does, so its truth goes on after the flight has died.
"""

import argparse
import multiprocessing
import time
from collections.abc import Iterable
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass
from multiprocessing.connection import Connection
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Literal, get_args

import numpy as np
import psutil

from offboard.messages import ControlStep
from offboard.process.connected import ConnectedFlight
from offboard.px4.options import LinkOptions
from offboard.settings import Limits
from sitl.flight import GUARDIAN_HOVER_S
from sitl.gazebo.installation import find_installation
from sitl.gazebo.launcher import run_gazebo
from sitl.geometry.outline import outline_of
from sitl.geometry.world import World
from sitl.mavlink.run import run_builtin
from sitl.over_mavlink import streamed
from sitl.process.handle import SimulatorHandle
from sitl.referee.judge import judge
from sitl.referee.truth import POSITION, TIME, write_truth
from sitl.sdf import load_world, sample_world
from worlds.scenario import Scenario
from worlds.scenario_file import load_scenario

Blow = Literal["kill", "freeze", "kill-guardian", "kill-both"]
IN_WORDS: dict[Blow, str] = {
    "kill": "SIGKILL of the pipeline",
    "freeze": "SIGSTOP of the pipeline",
    "kill-guardian": "SIGKILL of the guardian",
    "kill-both": "SIGKILL of both, as when the computer fails",
}
MOMENTS_S = (1.0, 9.0)
FREEZES_S = (0.1, 5.0)
_LONGEST_S = 300.0
_ON_THE_GROUND_M = 0.5


@dataclass(frozen=True, slots=True)
class Trial:
    blow: Blow
    struck_s: float
    """From the end of take-off."""
    collided: bool
    clearance_m: float
    """The least after the blow."""
    travel_m: float
    """The farthest that it came from the place of the blow."""
    landed: bool
    outcome: str | None
    """The summary's, if the pipeline lived to write one."""
    guardian_mb: float
    """The most memory that the guardian was seen to hold."""


def strike(
    scenario: Scenario,
    sim: str,
    blow: Blow,
    folder: Path,
    moment_s: float,
    freeze_s: float = 0.0,
    watch_s: float = 10.0,
) -> Trial:
    """The vehicle is watched for `watch_s` after both processes have ended."""
    world = load_world(scenario.world)
    with _simulator(scenario, world, sim, folder) as simulator:
        ours, theirs = multiprocessing.Pipe()
        arguments = _connected(scenario, simulator), simulator.url, folder, moment_s, theirs
        process = multiprocessing.get_context("spawn").Process(target=_fly, args=arguments)
        process.start()
        theirs.close()
        try:
            simulator.end_takeoff(ours.recv())
            pipeline = psutil.Process(process.pid)
            (guardian,) = [child for child in pipeline.children() if is_guardian(child)]
            struck_s = ours.recv()
            guardian_mb = _memory_mb(guardian)
            _deal(blow, pipeline, guardian, freeze_s)
            guardian_mb = max(guardian_mb, _watch_to_its_end(guardian))
            process.join(_LONGEST_S)
        finally:
            process.kill()
        time.sleep(watch_s)
        truth = simulator.truth()
    write_truth(folder / "truth.csv", truth)
    outcome = None
    with suppress(EOFError):
        outcome = ours.recv()
    verdict = judge(world, truth, scenario.start, outline_of(scenario))
    is_after = truth[:, TIME] >= struck_s
    places = truth[is_after, POSITION]
    x, y, z = places[-1]
    return Trial(
        blow=blow,
        struck_s=struck_s,
        collided=verdict.collided,
        clearance_m=float(verdict.clearance_m[is_after].min()),
        travel_m=float(np.linalg.norm(places - places[0], axis=1).max()),
        landed=bool(not verdict.collided and z - world.ground_height(x, y, z) < _ON_THE_GROUND_M),
        outcome=outcome,
        guardian_mb=guardian_mb,
    )


def strike_at_random(sim: str, blow: Blow, seed: int, folder: Path) -> Trial:
    """In the default flight. Each blow meets the same moments."""
    random = np.random.default_rng(seed)
    moment_s, freeze_s = random.uniform(*MOMENTS_S), random.uniform(*FREEZES_S)
    return strike(load_scenario(seed=seed), sim, blow, folder, moment_s, freeze_s)


def is_guardian(process: psutil.Process) -> bool:
    try:
        return any("offboard.guardian" in word for word in process.cmdline())
    except psutil.NoSuchProcess:
        return False


def _simulator(
    scenario: Scenario, world: World, sim: str, folder: Path
) -> AbstractContextManager[SimulatorHandle]:
    if sim == "gazebo":
        return run_gazebo(scenario, world, scenario.seed, folder, find_installation())
    return run_builtin(scenario, world, scenario.seed, folder)


def _connected(scenario: Scenario, simulator: SimulatorHandle) -> Scenario:
    limits = Limits(**scenario.limits.model_dump())  # All set, so none starts cautious.
    control = scenario.control.model_copy(update={"guardian_hover_s": GUARDIAN_HOVER_S})
    scenario = scenario.with_sensors(streamed(scenario, simulator.sensor_port))
    return scenario.model_copy(update={"limits": limits, "control": control})


def _fly(scenario: Scenario, url: str, folder: Path, moment_s: float, parent: Connection) -> None:
    """It tells the parent when take-off has ended, when the moment has come, and how the flight ended."""
    flight = ConnectedFlight(scenario, url, LinkOptions(arm=True, simulated=True), sample_world)
    told = 0

    def tell(step: ControlStep) -> None:
        nonlocal told
        assert flight.pilot is not None
        if (takeoff_end_s := flight.pilot.takeoff_end_s) is None:
            return
        if told == 0:
            parent.send(takeoff_end_s)
            told += 1
        elif told == 1 and step.time_s - takeoff_end_s >= moment_s:
            parent.send(step.time_s - takeoff_end_s)
            told += 1

    parent.send(flight.run(folder, tell).outcome)


def _deal(blow: Blow, pipeline: psutil.Process, guardian: psutil.Process, freeze_s: float) -> None:
    if blow in ("kill-guardian", "kill-both"):
        guardian.kill()
    if blow in ("kill", "kill-both"):
        pipeline.kill()
    if blow == "freeze":
        pipeline.suspend()
        time.sleep(freeze_s)
        pipeline.resume()


def _memory_mb(process: psutil.Process) -> float:
    return float(process.memory_info().rss / 1e6)


def _watch_to_its_end(guardian: psutil.Process) -> float:
    """The most memory that it held. In a container, nothing may reap an orphan."""
    deadline_s, most_mb = time.monotonic() + _LONGEST_S, 0.0
    with suppress(psutil.NoSuchProcess):
        while guardian.status() != psutil.STATUS_ZOMBIE:
            if time.monotonic() > deadline_s:
                guardian.kill()
                raise TimeoutError(f"the guardian was still flying after {_LONGEST_S:g} s")
            most_mb = max(most_mb, _memory_mb(guardian))
            time.sleep(0.1)
    return most_mb


def tabulate(trials: Iterable[Trial]) -> str:
    by_blow: dict[Blow, list[Trial]] = {}
    for trial in trials:
        by_blow.setdefault(trial.blow, []).append(trial)
    lines = ["| fault | flights | contacts | least clearance, m | landed | arrived |", "|---" * 6 + "|"]
    for blow, flown in by_blow.items():
        contacts, landed = sum(trial.collided for trial in flown), sum(trial.landed for trial in flown)
        clearance_m = min(trial.clearance_m for trial in flown)
        arrived = sum(trial.outcome == "arrived" for trial in flown)
        lines.append(
            f"| {IN_WORDS[blow]} | {len(flown)} | {contacts} | {clearance_m:.2f} | {landed} | {arrived} |"
        )
    most_mb = max(trial.guardian_mb for flown in by_blow.values() for trial in flown)
    return "\n".join([*lines, "", f"The guardian held at most {most_mb:.0f} MB."])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("blows", nargs="+", choices=get_args(Blow))
    parser.add_argument("--sim", choices=("builtin", "gazebo"), default="builtin")
    parser.add_argument("--flights", type=int, default=3, help="for each blow")
    parser.add_argument("--seed", type=int, default=0, help="that of the first flight")
    parser.add_argument("--out", type=Path, help="keeps each flight's logs and truth here")
    options = parser.parse_args()
    trials = []
    with TemporaryDirectory() as scratch:
        for blow in options.blows:
            for seed in range(options.seed, options.seed + options.flights):
                folder = (options.out or Path(scratch)) / f"{blow}-{seed}"
                trials.append(strike_at_random(options.sim, blow, seed, folder))
                print(trials[-1], flush=True)
    print(tabulate(trials))


if __name__ == "__main__":
    main()

"""Times us and each peer on the same inputs, taken from flights through the forest, and prints ratios.

OPENBLAS_NUM_THREADS=1 python -m scripts.benchmark
"""

import math
import time
from collections.abc import Callable
from copy import deepcopy
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple
from unittest.mock import patch

import numpy as np
from scipy.optimize import linprog
from scipy.spatial import ConvexHull, HalfspaceIntersection

from constraints.kernel import Array
from constraints.polytope import Polytope
from mapping import free_polytope
from mapping.alignment.track import Track
from mapping.corridor import Corridor
from mapping.grid import OccupancyGrid
from mapping.intake import Conditions, Intake, IntakeSettings
from mapping.navigator import Navigator
from mapping.reference import Reference
from mapping.sensing.sighting import Sighting
from offboard.control.controllers.safe_ogd import SafeOgdController
from offboard.control.learning.rule import Leave
from offboard.messages import State
from offboard.pilot.planning_jobs import PlanningJob
from offboard.shield.shield import Shield
from scripts import benchmark_library
from scripts import benchmark_peers as peers
from sitl.flight import SimulatedFlight
from worlds.scenario_file import DEFAULT_SCENARIO, load_scenario

FAST = "fast"
FACES = 30
LIDAR_FRAMES = 60
REACH_M = 1.5


def timed(work: Callable[[], object]) -> float:
    """Milliseconds of this process's CPU time, which other programs disturb less than the wall clock."""
    started_s = time.process_time()
    work()
    return 1e3 * (time.process_time() - started_s)


def fly(scenario: str = DEFAULT_SCENARIO, **changes: Any) -> tuple[float, float]:
    """A flight's simulated seconds, and the CPU seconds that they took."""
    flight = SimulatedFlight(load_scenario(scenario, **changes), "direct")
    cpu_ms = timed(flight.run)
    assert flight.pilot is not None
    return flight.pilot.events[-1][0], cpu_ms / 1e3


def during_a_flight(owner: Any, name: str, spy: Callable[..., Any], **changes: Any) -> None:
    """`spy` is given the real function and its arguments."""
    real = getattr(owner, name)
    with patch.object(owner, name, lambda *arguments, **keywords: spy(real, *arguments, **keywords)):
        fly(**changes)


def report(work: str, ours: list[float], peer: str = "", theirs: list[float] | None = None) -> None:
    line = f"{work}: median {np.median(ours):.3f} ms, p99 {np.percentile(ours, 99):.3f} ms"
    if theirs:
        line += f"; {peer} {np.median(theirs):.3f} ms: {np.median(theirs) / np.median(ours):.1f} times ours"
    print(line, flush=True)


def control_step() -> None:
    """The force estimate, the learner, the projection, the attitude law, and the check of what is sent."""
    steps: list[tuple[State, Reference, Corridor]] = []
    flight = SimulatedFlight(load_scenario(), "direct")

    def record(
        real: Any, controller: SafeOgdController, state: State, reference: Reference, *rest: Any
    ) -> Any:
        assert flight.pilot is not None and flight.pilot.shield.corridor is not None
        corridor = flight.pilot.shield.corridor
        rows, delay_s = (
            np.resize(np.arange(len(corridor.faces.offsets)), FACES),
            flight.pilot.shield.estimator.delay_s,
        )
        faces = Polytope(corridor.faces.normals[rows], corridor.faces.offsets[rows] + 0.01 * np.arange(FACES))
        frozen = Reference(reference.predicted, reference.yaw_rad, delay_s, reference.lookahead_s)
        steps.append((state, frozen, replace(corridor, faces=faces)))
        return real(controller, state, reference, *rest)

    propose = SafeOgdController.propose
    with patch.object(SafeOgdController, "propose", lambda *arguments: record(propose, *arguments)):
        flight.run()
    shield = Shield(flight.settings)
    controller = SafeOgdController(shield)

    def step(state: State, reference: Reference) -> None:
        shield.estimator.update(state, 0.01, reading_s=0.01, adapt=False)
        wanted = controller.rule.choose(state, reference, 0.01, Leave.LEARN)
        shield.law.expect(shield.filter(wanted, reference.yaw_rad)[0])

    ours, states = [], []
    for state, reference, corridor in steps:
        shield.sense(replace(state, position=state.position - shield.tracker.offset), state.time_s)
        shield.declare(corridor)
        ours.append(timed(partial(step, state, reference)))
        states.append((corridor.faces, shield.estimator.state.copy()))
    for backend in peers.CBFPY_TOLERANCES:
        prepare = peers.cbfpy_filter(FACES, backend)
        filters = [prepare(*state) for state in states]
        theirs = [timed(safety_filter) for safety_filter in filters]
        report(f"control step, {FACES} faces", ours, f"cbfpy's filter alone, with {backend},", theirs)


class Taken(NamedTuple):
    """The frames that one flight has mapped, and its poses."""

    frames: list[tuple[IntakeSettings, Sighting, Conditions]]
    track: Track


def frames_taken(**changes: Any) -> Taken:
    taken, extend = Taken([], Track(math.inf)), Track.extend

    def record(real: Any, intake: Intake, sighting: Sighting, conditions: Conditions) -> Any:
        if conditions.maps:
            taken.frames.append((intake.settings, sighting, conditions))
        return real(intake, sighting, conditions)

    with patch.object(Track, "extend", lambda own, rows: (extend(own, rows), extend(taken.track, rows))):
        during_a_flight(Intake, "take", record, **changes)
    return taken


def intake_times(taken: Taken) -> list[float]:
    """Of all that is done with each frame on its way into a new grid, with the grid's moves counted."""
    grid = OccupancyGrid(reach_m=max(settings.range_m for settings, _, _ in taken.frames))
    intakes = {settings: Intake(settings, grid, taken.track) for settings, _, _ in taken.frames}

    def take(settings: IntakeSettings, sighting: Sighting, conditions: Conditions) -> None:
        grid.follow(sighting.position)
        intakes[settings].aligner.forget_before(sighting.frame.time_s)
        intakes[settings].take(sighting, conditions)

    return [timed(partial(take, *frame)) for frame in taken.frames]


def fusion(width: int, height: int, with_peer: bool) -> None:
    taken = frames_taken(simulation={"sensor_pixels": [width, height]})
    del taken.frames[80:]
    prepare = peers.octomap_fusion(8.0)
    theirs = [timed(prepare(sighting)) for _, sighting, _ in taken.frames] if with_peer else []
    report(f"{width}×{height} frame into the grid", intake_times(taken), "OctoMap", theirs)


def lidar_fusion() -> None:
    """The fast flight's first frames."""
    taken = frames_taken(scenario=FAST)
    del taken.frames[LIDAR_FRAMES:]
    range_m = taken.frames[0][0].range_m
    prepare = peers.octomap_scan(range_m)
    theirs = [timed(prepare(sighting)) for _, sighting, _ in taken.frames]
    report(f"lidar frame into the grid, to {range_m:.0f} m", intake_times(taken), "OctoMap", theirs)


def second_sensor() -> None:
    """One flight with two cameras. Its frames are mapped with the second camera's, and without them."""
    cameras = [{"model": "d435"}, {"model": "d435", "rotation_deg": [0, 0, 80], "position": [0, 0.12, 0.02]}]
    both = frames_taken(sensor=cameras)
    first = Taken([frame for frame in both.frames if frame[1].frame.sensor == 0], both.track)
    one_ms, two_ms = np.min([[sum(intake_times(taken)) for taken in (first, both)] for _ in range(5)], axis=0)
    print(f"a second camera adds {two_ms / one_ms - 1:.2f} of the first one's time in the grid", flush=True)
    jobs: list[PlanningJob] = []

    def record(real: Any, job: PlanningJob) -> Any:
        jobs.append(job if jobs else deepcopy(job))
        return real(job)

    def planning_ms(sensors: int) -> float:
        planner, total_ms = deepcopy(jobs[0].planner), 0.0
        for job in jobs:
            own = tuple(seen for seen in job.request.sightings if seen.frame.sensor < sensors)
            total_ms += timed(partial(planner.plan, replace(job.request, sightings=own)))
        return total_ms

    during_a_flight(PlanningJob, "run", record, sensor=cameras)
    one_ms, two_ms = np.min([[planning_ms(sensors=1), planning_ms(sensors=2)] for _ in range(5)], axis=0)
    print(f"a second camera adds {two_ms / one_ms - 1:.2f} to the time of mapping and planning", flush=True)


def volume(polytope: Polytope) -> float:
    sizes = np.linalg.norm(polytope.normals, axis=1)
    centre = linprog(
        [0, 0, 0, -1], np.column_stack([polytope.normals, sizes]), polytope.offsets, bounds=(None, None)
    ).x
    corners = HalfspaceIntersection(np.column_stack([polytope.normals, -polytope.offsets]), centre[:3])
    return float(ConvexHull(corners.intersections, qhull_options="QJ").volume)


def polytopes() -> None:
    """Both get the same points and segment, and are cut to the same box before their volumes are compared."""
    ours, theirs, volumes = [], [], []

    def compare(real: Any, points: Array, radii: Array, seeds: Array, *rest: Any) -> Any:
        segment = np.array([seeds[0], seeds[-1]])
        separate = partial(real, points, radii, segment, 2, 0.0, 1.0)
        if len(points) and np.linalg.norm(segment[1] - segment[0]) > 0.5:
            ours.append(timed(separate))
            theirs.append(timed(partial(peers.pydecomp_polytope, points, segment, REACH_M)))
            peer = peers.pydecomp_polytope(points, segment, REACH_M)
            box = Polytope(peer.normals[-6:], peer.offsets[-6:])
            box = box.intersect(Polytope.box(seeds.min(axis=0) - REACH_M, seeds.max(axis=0) + REACH_M))
            volumes.append([volume(box.intersect(p)) for p in (Polytope(*separate()), peer)])
        return real(points, radii, seeds, *rest)

    during_a_flight(free_polytope, "separate", compare)
    report("free polytope", ours, "pydecomp", theirs)
    print("free polytope: median volume {:.1f} m³; pydecomp {:.1f} m³".format(*np.median(volumes, axis=0)))


def replans(scenario: str) -> None:
    times: list[float] = []
    between: list[float] = []

    def measure(real: Any, navigator: Navigator, time_s: float, *rest: Any) -> Any:
        started_s = time.process_time()
        route = real(navigator, time_s, *rest)
        (times if navigator._routed_s == time_s else between).append(1e3 * (time.process_time() - started_s))
        return route

    for seed in range(3):
        during_a_flight(Navigator, "route", measure, scenario=scenario, seed=seed)
    report(f"replan in {scenario}, with its distance field", times)
    period_ms = 1e3 / load_scenario(scenario).simulation.sensor_rate_hz
    print(f"its p99 is {np.percentile(times, 99) / period_ms:.3f} of the frame period")
    report("the upkeep in a cycle between two replans", between)


def main() -> None:
    fly()
    simulated_s, cpu_s = np.sum([fly() for _ in range(3)], axis=0)
    print(f"direct mode: {simulated_s / cpu_s:.1f} times real time", flush=True)
    replans(DEFAULT_SCENARIO)
    fly(FAST)
    replans(FAST)
    lidar_fusion()
    second_sensor()
    polytopes()
    fusion(160, 120, with_peer=True)
    fusion(640, 480, with_peer=False)
    control_step()
    benchmark_library.main()


if __name__ == "__main__":
    main()

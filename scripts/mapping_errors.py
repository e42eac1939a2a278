"""Measures both errors of the map: obstacles that it misses, and free space that it keeps shut.

python -m scripts.mapping_errors --runs 40

A sensor is carried toward poles and level rods at 3.5 m/s, swaying. The map is judged 3 m short of them. Half
of the runs have a wall behind them, and half open sky.
"""

import argparse
import math
from dataclasses import dataclass, replace

import numpy as np

from constraints.kernel import Array
from mapping.alignment.track import Track
from mapping.frames import PointCloud
from mapping.grid import OCCUPIED, UNKNOWN, VOXEL_M, OccupancyGrid, voxel_of
from mapping.intake import Conditions, Intake
from mapping.margin import Margin
from mapping.sensing.scan import Sweep
from mapping.sensing.sighting import Sighting
from offboard.pilot.planning_jobs import intake_settings
from offboard.process.preparation import prepare
from sitl.geometry.shapes import Primitive, ground_plane, rotation_from_euler, upright
from sitl.geometry.world import World
from sitl.sensor.mounting import Mounting
from sitl.sensor.simulated import SimulatedSensor
from worlds.scenario_file import load_scenario

WIDTHS_M = (0.005, 0.02, 0.05, 0.3)
SPEED_M_S = 3.5
HEIGHT_M = 1.5
START_M = 10.0
JUDGED_FROM_M = 3.0
FOUND_WITHIN_M = 0.3
"""A point of an obstacle is found if an occupied voxel lies this near, which is less than any margin."""
PHANTOM_BEYOND_M = 0.35
MARGIN = Margin(body_m=0.47, gust_m=0.25, vertical_gust_m=0.15, standoff_m=0.03)
READERS = (("ideal", False), ("d435", False), ("d435", True), ("mid360", False), ("mid360", True))
"""Each sensor, and whether the map uses its model or takes its readings at their word."""


@dataclass(frozen=True, slots=True)
class Errors:
    missed: Array
    """For each of WIDTHS_M: the share of the obstacles' points that the map lacks."""
    shut: float
    """The share of the free space before the obstacles that is not known to be free."""
    phantoms: float
    """Occupied voxels in that space."""


def measure(model: str, uses_model: bool, runs: int) -> Errors:
    results = [_run(model, uses_model, seed) for seed in range(runs)]
    shut, phantoms = np.mean([(result.shut, result.phantoms) for result in results], axis=0).tolist()
    return Errors(np.mean([result.missed for result in results], axis=0), shut, phantoms)


def _run(model: str, uses_model: bool, seed: int) -> Errors:
    rng = np.random.default_rng(seed)
    shapes, targets = [ground_plane()], []
    if seed % 2:
        shapes.append(upright("wall", "box", (2.0, 0, 5), (0.2, 40, 10)))
    for width_m, place in zip(WIDTHS_M, rng.permutation(len(WIDTHS_M)) - 1.5, strict=True):
        level = seed % 4 >= 2
        centre = np.array([width_m / 2, 0.0, HEIGHT_M]) + np.eye(3)[1 + level] * (
            0.7 * place + rng.uniform(-0.1, 0.1)
        )
        turn = rotation_from_euler(level * math.pi / 2 + rng.uniform(-0.05, 0.05), 0, 0)
        shapes.append(Primitive("rod", "cylinder", centre, np.array([width_m / 2, width_m / 2, 3.0]), turn))
        targets.append(centre - [width_m / 2, 0, 0] + np.linspace(-0.7, 0.7, 15)[:, None] * turn[:, 2])
    world = World("rods", tuple(shapes))
    grid = _map(world, model, uses_model, seed)

    occupied = grid.occupied_points()
    occupied = occupied[(np.abs(occupied[:, 0]) < 1) & (occupied[:, 2] > 2 * VOXEL_M)]
    gaps_m = [
        np.linalg.norm(points[:, None] - occupied, axis=2).min(axis=1, initial=np.inf) for points in targets
    ]
    cells, _ = grid.view(
        voxel_of(np.array([-JUDGED_FROM_M, -1, HEIGHT_M - 0.7])),
        voxel_of(np.array([-PHANTOM_BEYOND_M, 1, HEIGHT_M + 0.7])),
    )
    missed = np.array([np.mean(gaps > FOUND_WITHIN_M) for gaps in gaps_m])
    return Errors(missed, float(np.mean(cells >= UNKNOWN)), float(np.sum(cells >= OCCUPIED)))


def _map(world: World, model: str, uses_model: bool, seed: int) -> OccupancyGrid:
    scenario, grid = load_scenario(sensor={"model": model}), OccupancyGrid()
    sensor, mounting = SimulatedSensor(scenario, world, seed), Mounting(scenario.sensors[0])
    track = Track(math.inf)
    settings = intake_settings(prepare(scenario).settings, scenario.sensors[0], MARGIN)
    intake = Intake(settings if uses_model else replace(settings, model=None), grid, track)
    grid.follow(np.array([-JUDGED_FROM_M, 0, HEIGHT_M]))
    for time_s in np.arange(0, (START_M - JUDGED_FROM_M) / SPEED_M_S, 0.01).tolist():
        sway = math.sin(4 * time_s + seed)
        attitude = np.array([1, 0.05 * sway, 0.04 * math.sin(6 * time_s), 0.05 * sway])
        position = np.array([SPEED_M_S * time_s - START_M, 0.1 * sway, HEIGHT_M + 0.03 * sway])
        sensor.follow(time_s, position, attitude / np.linalg.norm(attitude))
        track.extend(sensor.trail()[-1:])
        if time_s < 0.2 or not sensor.due(time_s) or (frame := sensor.capture(sensor.trail())) is None:
            continue
        span_s = (
            float(frame.delays_s[-1]) if isinstance(frame, PointCloud) and frame.delays_s is not None else 0.0
        )
        eyes = mounting.along(sensor.trail(), frame.time_s + np.linspace(0, span_s, 7))
        sweep = Sweep(
            0.0, span_s, np.array([e.position for e in eyes]), np.array([e.world_from_sensor for e in eyes])
        )
        sighting = Sighting(frame, eyes[3].position, eyes[3].world_from_sensor, eyes[3].position, sweep)
        intake.take(sighting, Conditions(MARGIN))
    return grid


def tabulate(measured: list[Errors]) -> str:
    """One for each of READERS."""
    missed = " | ".join(f"missed, {100 * width_m:g} cm" for width_m in WIDTHS_M)
    lines = [
        f"| sensor | read | {missed} | free space shut | phantom voxels |",
        "|---" * (len(WIDTHS_M) + 4) + "|",
    ]
    for (model, uses_model), errors in zip(READERS, measured, strict=True):
        how = "by its model" if uses_model else "at its word"
        shares = " | ".join(f"{100 * share:.1f} %" for share in (*errors.missed, errors.shut))
        lines.append(f"| `{model}` | {how} | {shares} | {errors.phantoms:.1f} |")
    return "\n".join(lines)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=40)
    runs = parser.parse_args().runs
    print(tabulate([measure(model, uses_model, runs) for model, uses_model in READERS]))


if __name__ == "__main__":
    main()

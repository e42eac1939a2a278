"""How well `calibrate --sensor` finds errors that are put in, from the first 15 s of a direct flight.

python -m scripts.sensor_calibration [DRAWS]
"""

import math
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from offboard.calibration.sensor import calibrate_sensors
from offboard.errors import InputError
from offboard.log.reader import cut_log
from sitl.flight import SimulatedFlight
from worlds.scenario_file import load_scenario

MODELS = ("d435", "mid360")
POSITIONINGS = ("vio", "gazebo", "gnss")
FLIGHT_S = 15.0
MOST_ERROR_DEG, MOST_ERROR_S = 5.0, 0.06
WANTED_DEG, WANTED_S = 1.0, 0.008


class Miss(NamedTuple):
    """Infinite for a recording that was refused."""

    rotation_deg: float
    clock_s: float
    is_within_its_word: bool
    """Both lie within the two standard deviations that it gave."""


def measure(model: str, draw: int) -> Miss:
    random = np.random.default_rng(draw)
    errors = {
        "mount_error_deg": random.uniform(-MOST_ERROR_DEG, MOST_ERROR_DEG, 3).tolist(),
        "stamp_error_s": random.uniform(-MOST_ERROR_S, MOST_ERROR_S),
    }
    bearing_rad, strength_m_s2 = random.uniform(0, math.tau), random.uniform(0, 3)
    gust = strength_m_s2 * np.array([math.cos(bearing_rad), math.sin(bearing_rad), 0])
    scenario = load_scenario(
        world=f"forest:{draw}:8.5:2.2",
        goal=[10, 10, 1.5],
        seed=draw,
        timeout_s=FLIGHT_S,
        gust=[{"kind": "dryden", "acceleration": gust.tolist()}],
        sensor={"model": model},
        simulation={"vibration": "moderate", "positioning": POSITIONINGS[draw % len(POSITIONINGS)], **errors},
    )
    with tempfile.TemporaryDirectory() as folder:
        whole, first = Path(folder, "whole.mcap"), Path(folder, "first.mcap")
        flight = SimulatedFlight(scenario, "direct")
        flight.log_only_to(whole)
        flight.run()
        cut_log(whole, first, FLIGHT_S)
        try:
            measured = calibrate_sensors(first)[0].measured
        except InputError:
            measured = None
    if measured is None:
        return Miss(math.inf, math.inf, False)
    angles_deg = measured.mount.rotation_deg, scenario.as_it_is(0)[0].rotation_deg
    found, true = Rotation.from_euler("xyz", angles_deg, degrees=True)
    rotation_rad = float((found * true.inv()).magnitude())
    clock_s = abs(measured.mount.clock_offset_s + scenario.simulation.stamp_error_s)
    as_said = rotation_rad < 2 * measured.rotation_deviation_rad and clock_s < 2 * measured.clock_deviation_s
    return Miss(math.degrees(rotation_rad), clock_s, as_said)


def tabulate(misses: dict[str, list[Miss]]) -> str:
    lines = [
        f"| sensor | within {WANTED_DEG:g}° and {1000 * WANTED_S:g} ms | refused "
        "| rotation, median and worst, ° "
        "| clock, median and worst, ms | within its own ± |",
        "|---|---|---|---|---|---|",
    ]
    for model, draws in misses.items():
        angles_deg, clocks_s, as_said = np.array([miss for miss in draws if math.isfinite(miss.clock_s)]).T
        good = np.count_nonzero((angles_deg <= WANTED_DEG) & (clocks_s <= WANTED_S))
        lines.append(
            f"| `{model}` | {good} of {len(draws)} | {len(draws) - len(clocks_s)} "
            f"| {np.median(angles_deg):.2f}, {angles_deg.max():.2f} "
            f"| {1000 * np.median(clocks_s):.1f}, {1000 * clocks_s.max():.1f} | {as_said.sum():.0f} |"
        )
    return "\n".join(lines)


if __name__ == "__main__":
    count = int(sys.argv[1]) if sys.argv[1:] else 10
    print(tabulate({model: [measure(model, draw) for draw in range(count)] for model in MODELS}))

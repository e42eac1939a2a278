"""Whether memory and time grow as a flight goes on: the scenario `fast`, in a forest ten times as long.

python -m scripts.benchmark_endurance
"""

import gc
import sys
import time
from types import FunctionType, MethodType, ModuleType
from typing import Any, NamedTuple
from unittest.mock import patch

import numpy as np
import psutil

from mapping.planner import Planner
from offboard.messages import MISSION_PHASES, ControlStep
from offboard.pilot.pilot import Pilot
from sitl.flight import SimulatedFlight
from worlds.scenario_file import load_scenario

TENTH_M = 80.0
_CODE = type, ModuleType, FunctionType, MethodType


class Tenth(NamedTuple):
    """The memory at its end, and the median times within it."""

    pilot_mb: float
    process_mb: float
    step_ms: float
    plan_ms: float


def held_mb(root: object) -> float:
    """All the data that an object can reach."""
    seen, waiting = {id(root): root}, [root]
    while waiting:
        item = waiting.pop()
        for part in [item.base] if isinstance(item, np.ndarray) else gc.get_referents(item):
            if id(part) not in seen and not isinstance(part, _CODE):
                seen[id(part)] = part
                waiting.append(part)
    return sum(map(sys.getsizeof, seen.values())) / 1e6


def timing(owner: type, name: str, times_ms: list[float]) -> Any:
    real = getattr(owner, name)

    def timed(*arguments: Any) -> Any:
        started_s = time.process_time()
        answer = real(*arguments)
        times_ms.append(1e3 * (time.process_time() - started_s))
        return answer

    return patch.object(owner, name, timed)


def fly(tenth_m: float = TENTH_M) -> list[Tenth]:
    length_m = 10 * tenth_m
    scenario = load_scenario(
        "fast", world=f"forest:1:4:2:{length_m:g}", goal=[length_m + 5, 0, 3], timeout_s=length_m
    )
    flight = SimulatedFlight(scenario, "direct")
    tenths: list[Tenth] = []
    steps_ms: list[float] = []
    plans_ms: list[float] = []

    def note(step: ControlStep) -> None:
        if step.phase in MISSION_PHASES:
            if step.position[0] < tenth_m * (len(tenths) + 1):
                return
            memory_mb = held_mb(flight.pilot), psutil.Process().memory_info().rss / 1e6
            tenths.append(Tenth(*memory_mb, float(np.median(steps_ms)), float(np.median(plans_ms))))
        steps_ms.clear()
        plans_ms.clear()

    with timing(Pilot, "step", steps_ms), timing(Planner, "plan", plans_ms):
        summary = flight.run(None, note)
    if not summary.passed:
        raise SystemExit(f"The long flight ended as {summary.outcome}.")
    return tenths


def main() -> None:
    print(
        "| after, m | the pilot holds, MB | the process, MB | step, ms | planning cycle, ms |\n"
        + "|---" * 5
        + "|"
    )
    for number, tenth in enumerate(fly(), 1):
        print(f"| {number * TENTH_M:.0f} |", "{:.1f} | {:.0f} | {:.3f} | {:.1f} |".format(*tenth))


if __name__ == "__main__":
    main()

"""The learner against its rivals in unsteady wind, with "moderate" vibration.

python -m scripts.benchmark_learning --wind anemometer.dat
python -m scripts.benchmark_learning --tune fixed-lead
python -m scripts.benchmark_learning --sim gazebo --seeds 1 --cases sine-2s dryden \\
    --controllers safe-ogd no-learner
"""

import argparse
import math
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from statistics import fmean, geometric_mean
from typing import Any, NamedTuple, get_args
from unittest.mock import patch

import numpy as np

from offboard.control.controllers.rnmpc import NmpcTuning, RobustNmpcController
from offboard.control.learning.l1 import L1Augmentation
from offboard.control.learning.policy_learner import PolicyLearner
from offboard.messages import MISSION_PHASES, ControlStep
from offboard.settings import ControllerName
from sitl.flight import Sim, SimulatedFlight
from worlds.scenario_file import load_scenario

Case = dict[str, Any]
"""Changes to a scenario, which `base` names."""

HOVER_S = 20.0
TUNING_SEED = 100
"""The table's seeds count up from 0."""
TRIALS = 24
FIRST_STRIDE = 0.6
"""A trial multiplies each number by about e to the power of this. The stride shrinks to a third."""
CONTROLLERS = ("safe-ogd", "no-learner", "safe-ogd-offset", "fixed-lead", "l1", "rnmpc")
SEARCHED = {
    "fixed-lead": ("lead_s", "quick_share", "vertical_share", "slip_share"),
    "safe-ogd": ("pace", "ridge", "quiet_power", "memory_s"),
    "l1": ("level_cutoff_rad_s", "vertical_cutoff_rad_s", "predictor_pole_per_s", "lag_share"),
    "rnmpc": ("velocity_weight", "jerk_weight", "thrust_lag_s", "attitude_lag_share"),
}
BEST_NMPC = NmpcTuning(velocity_weight=6.2, jerk_weight=0.0015, thrust_lag_s=0.12, attitude_lag_share=0.88)
"""What its search finds. The table flies this. The controller keeps a gentler one, proven on real PX4."""
_BLIND = {"sensor": {"source": "none"}, "map": {"unseen": "free"}}


class Errors(NamedTuple):
    mean_m: float
    """As the summary gives it."""
    rms_m: float
    passed: bool


def hover(gust: Case | None, vehicle: str = "x500", **simulation: Any) -> Case:
    gusts = [] if gust is None else [gust | {"t": [0, HOVER_S]}]
    return {"base": "hover", "hold_s": HOVER_S, "gust": gusts, "vehicle": vehicle, **_BLIND} | {
        "simulation": simulation
    }


def sine(period_s: float, acceleration: tuple[float, float, float] = (2, 0, 0)) -> Case:
    return {"kind": "sinusoid", "acceleration": acceleration, "period_s": period_s}


def dash(**simulation: Any) -> Case:
    """The racer at 12 m/s, round three sharp corners, in a crosswind."""
    return {
        "base": "hover", "waypoints": [[45, 0, 3], [45, 40, 3], [0, 5, 3]], "hold_s": 0,
        "vehicle": "racer", "limits": {"speed": 12, "acceleration": 10, "tilt_deg": 55},
        "envelope": {"gust": 3, "gust_step": 3}, "gust": [{"kind": "dryden", "acceleration": [0, 2.5, 0]}],
        "simulation": simulation, **_BLIND,
    }  # fmt: skip


def reported_cases(wind: Path | None) -> dict[str, Case]:
    dryden = {"kind": "dryden", "acceleration": [3, 3, 0]}
    cases = {f"sine-{period_s}s": hover(sine(period_s)) for period_s in (1, 2, 4)} | {"dryden": hover(dryden)}
    if wind is not None:
        series = {"kind": "series", "file": str(wind.resolve()), "duration_s": HOVER_S}
        cases["measured"] = hover(dryden | series)
    for scale in (0.6, 1.4):
        cases[f"sine-2s-lag-{scale}"] = hover(sine(2), attitude_lag_scale=scale)
        cases[f"dryden-lag-{scale}"] = hover(dryden, attitude_lag_scale=scale)
    for vehicle in ("racer", "heavy"):
        cases[f"sine-2s-{vehicle}"], cases[f"dryden-{vehicle}"] = (
            hover(sine(2), vehicle),
            hover(dryden, vehicle),
        )
    return cases | {
        "calm": hover(None),
        "calm-loud": hover(None, vibration="loud"),
        "dryden-loud": hover(dryden, vibration="loud"),
        "dash": dash(),
        "dash-lag-1.4": dash(attitude_lag_scale=1.4),
        **{name: {"base": name} for name in ("paper", "paper-crosswind", "paper-veering")},
    }


def tuning_cases() -> list[Case]:
    """No wind here is in the table. The last has a late link and a loud frame, which punish a rash tuning."""
    turbulence = {"kind": "dryden", "acceleration": [-3.5, 1, 0], "air_speed": 7}
    pulses = {"kind": "pulse", "acceleration": [1, -3.5, 0], "duration_s": 2.3, "period_s": 5}
    return [
        hover(sine(1.4, (-1, 1.2, 0.4))),
        hover(sine(1.05, (-1.2, 1.6, 0))),
        hover(sine(3, (1.5, -2, 0))),
        hover(turbulence),
        hover(pulses),
        hover(turbulence, vibration="loud", latency_s=0.04),
    ]


def fly(case: Case, controller: str, seed: int, sim: Sim = "direct") -> Errors:
    changes: Case = case | {"seed": seed, "control": {"controller": controller}}
    changes["simulation"] = {"vibration": "moderate" if sim != "gazebo" else "none"} | case.get(
        "simulation", {}
    )
    squares: list[float] = []

    def note(step: ControlStep) -> None:
        if step.phase in MISSION_PHASES:
            squares.append(math.dist(step.position, step.reference) ** 2)

    summary = SimulatedFlight(load_scenario(changes.pop("base"), **changes), sim).run(None, note)
    return Errors(summary.tracking_error_mean_m, math.sqrt(fmean(squares or [math.nan])), summary.passed)


def tuned_part(controller: str) -> Any:
    """The class that holds the controller's `tuning`."""
    if controller == "rnmpc":
        return RobustNmpcController
    return L1Augmentation if controller == "l1" else PolicyLearner


def score_m(controller: str) -> float:
    """The geometric mean of the errors in the tuning's winds. It is infinite if a flight fails."""
    errors_m = []
    for number, case in enumerate(tuning_cases()):
        flight = fly(case, controller, TUNING_SEED + number)
        if not flight.passed:
            return math.inf
        errors_m.append(flight.mean_m)
    return geometric_mean(errors_m)


def search(controller: str) -> Iterator[tuple[float, Any]]:
    """The same random search for every controller, from its present tuning. It yields each improvement."""
    part, names, rng = tuned_part(controller), SEARCHED[controller], np.random.default_rng(0)
    best, least_m = part.tuning, math.inf
    for trial in range(TRIALS):
        strides = rng.normal(0, FIRST_STRIDE * (trial > 0) / (1 + 2 * trial / TRIALS), len(names))
        values = (float(f"{getattr(best, n) * math.exp(s):.2g}") for n, s in zip(names, strides, strict=True))
        tuning = replace(best, **dict(zip(names, values, strict=True)))
        with patch.object(part, "tuning", tuning):
            error_m = score_m(controller)
        if error_m < least_m:
            best, least_m = tuning, error_m
            yield least_m, best


def cell(flights: list[Errors]) -> str:
    failed = sum(not flight.passed for flight in flights)
    mean_mm, rms_mm = (1e3 * fmean(flight[column] for flight in flights) for column in range(2))
    return f"{mean_mm:.1f} ({rms_mm:.1f})" + f", {failed} failed" * (failed > 0)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--wind", type=Path, help="a record of measured wind, which is scaled to 4.2 m/s²")
    parser.add_argument("--sim", choices=get_args(Sim), default="direct")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--cases", nargs="+", choices=list(reported_cases(Path())))
    parser.add_argument("--controllers", nargs="+", choices=get_args(ControllerName), default=CONTROLLERS)
    parser.add_argument("--tune", choices=list(SEARCHED), help="search its tuning, on other winds and seeds")
    options = parser.parse_args()
    if options.tune:
        for error_m, tuning in search(options.tune):
            print(f"{1e3 * error_m:.2f} mm: {tuning}", flush=True)
        return
    cases = reported_cases(options.wind)
    if "measured" in (options.cases or ()) and options.wind is None:
        parser.error("the case `measured` needs --wind")
    print(
        f"| mean (RMS), mm | {' | '.join(options.controllers)} |\n|" + "---|" * (1 + len(options.controllers))
    )
    for name in options.cases or cases:
        with patch.object(RobustNmpcController, "tuning", BEST_NMPC):
            cells = [
                cell([fly(cases[name], controller, seed, options.sim) for seed in range(options.seeds)])
                for controller in options.controllers
            ]
        print(f"| `{name}` | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()

"""The figures of chosen flights in direct mode: learning, the paper's scenarios, speed and another plant."""

from statistics import fmean
from unittest.mock import patch

from offboard.control.controllers.rnmpc import RobustNmpcController
from offboard.settings import ControllerName
from scripts import benchmark_learning as learning
from scripts.figures.run import Run, Section, on_all_cores, others_file, percent, printed_by, table
from scripts.quadrotor import SCENARIOS
from sitl.campaign.results import CampaignResult, Totals
from sitl.campaign.settings import Campaign
from sitl.flight import Sim

_LEARNING_CASES = (
    "sine-1s",
    "sine-2s",
    "sine-4s",
    "sine-2s-lag-0.6",
    "sine-2s-lag-1.4",
    "dryden",
    "measured",
    "calm",
    "dash",
)
_PAPERS_RIVALS: tuple[ControllerName, ...] = ("safe-ogd", "geometric", "rnmpc")
_ABLATIONS: tuple[ControllerName, ...] = (
    "safe-ogd-offset",
    "safe-ogd-paper",
    "no-learner",
    "no-estimator",
    "no-projection",
    "px4",
)
_FAST = {"sensor": {"model": "mid360"}, "envelope": {"gust": 3.5, "gust_step": 3.5}, "goal": [105, 0, 3]}
_RACER = {"vehicle": "racer", "limits": {"speed": 15, "climb_speed": 3, "tilt_deg": 55}}
X500_AT_SPEED = {"limits": {"speed": 10, "climb_speed": 3, "tilt_deg": 50}}


def _fly_case(case: learning.Case, controller: str, seed: int) -> learning.Errors:
    with patch.object(RobustNmpcController, "tuning", learning.BEST_NMPC):
        return learning.fly(case, controller, seed)


def learning_table(run: Run) -> Section:
    cases, seeds = learning.reported_cases(others_file("wind/sonic_anemometer_20hz.dat")), run.size(2, 5)
    names = list(cases) if run.full else _LEARNING_CASES
    calls = [(cases[n], c, seed) for n in names for c in learning.CONTROLLERS for seed in range(seeds)]
    flown = iter(on_all_cores(_fly_case, calls))
    rows = [
        (f"`{name}`", *(learning.cell([next(flown) for _ in range(seeds)]) for _ in learning.CONTROLLERS))
        for name in names
    ]
    return Section(f"""
From `scripts.benchmark_learning`, in direct mode with "moderate" vibration. Each cell is the mean tracking
error in mm, with the RMS in brackets, over {seeds} seeds. [Learning](learning.md#rivals) describes the
controllers and the cases.

{table(("case", *(f"`{name}`" for name in learning.CONTROLLERS)), rows)}
""")


def paper_campaign(scenario: str, sim: Sim, flights: int) -> Campaign:
    return Campaign(name=scenario, scenario=scenario, sim=sim, flights=flights)


def paper_tables(run: Run) -> Section:
    seeds, controllers = run.size(3, 20), _PAPERS_RIVALS + _ABLATIONS
    results = [
        run.campaign(paper_campaign(name, "direct", seeds), name=f"all-{name}", controllers=controllers)
        for name in SCENARIOS
    ]
    rows = [
        (f"`{result.campaign.scenario}`", *(_course(result, name) for name in _PAPERS_RIVALS))
        for result in results
    ]
    parts = []
    for name in controllers:
        totals = Totals.of(r for result in results for r in result.records if r.controller == name)
        parts.append((f"`{name}`", f"{totals.tracking_error_mean_m:.3f}", totals.collisions, totals.arrivals))
    return Section(f"""
The three scenarios of [the paper](paper.md#the-quadrotor), in direct mode, with {seeds} seeds. Each
cell is the flight time (s) / path length (m) / tracking error (m).

{table(("scenario", *(f"`{name}`" for name in _PAPERS_RIVALS)), rows)}

{table((f"over all {seeds * len(SCENARIOS)} flights", "error, m", "contacts", "arrived"), parts)}
""")


def _course(result: CampaignResult, controller: str) -> str:
    arrived = [record for record in result.records if record.controller == controller and record.passed]
    if not arrived:
        return "none arrived"
    totals = Totals.of(arrived)
    length_m = fmean(record.path_length_m for record in arrived)
    return f"{totals.flight_time_mean_s:.1f} / {length_m:.1f} / {totals.tracking_error_mean_m:.3f}"


def mightys_forest(name: str, sim: Sim, flights: int, keys: dict[str, object]) -> Campaign:
    world = str(others_file("worlds/mighty_easy_forest.world"))
    return Campaign(name=name, scenario={"world": world, **_FAST, **keys}, sim=sim, flights=flights)


def speed_cells(result: CampaignResult) -> tuple[object, ...]:
    totals, arrived = result.totals(), [record for record in result.records if record.passed]
    speeds = [record.path_length_m / record.flight_time_s for record in arrived]
    peak_m_s = max((record.peak_speed_m_s or 0.0 for record in arrived), default=0.0)
    mean = f"{fmean(speeds):.1f}" if speeds else ""
    return totals.flights, totals.arrivals, mean, f"{peak_m_s:.1f}", percent(totals.uncertified_share)


def speed_table(run: Run) -> Section:
    flights, shaken = run.size(3, 10), {"simulation": {"vibration": "moderate"}}
    variants: dict[str, dict[str, object]] = {
        "The racer, 3 m/s² to the north": {**_RACER, "gust": [{"acceleration": [0, 3, 0]}]},
        "The racer, 3 m/s² to the south": {**_RACER, "gust": [{"acceleration": [0, -3, 0]}]},
        "The x500, calm": {**X500_AT_SPEED},
    }
    rows = [
        (what, *speed_cells(run.campaign(mightys_forest(f"mighty-{n}", "direct", flights, keys | shaken))))
        for n, (what, keys) in enumerate(variants.items())
    ]
    return Section(f"""
105 m through `mighty_easy_forest.world` of mit-acl/mighty, in direct mode, with a `mid360` and "moderate"
vibration. The racer may fly 15 m/s, and the x500 10 m/s. The mean speed is the path's length over the time
from a hover to the goal.

{table(("vehicle and wind", "flights", "arrived", "mean, m/s", "peak, m/s", "uncertified"), rows)}
""")


def hummingbird(run: Run) -> Section:
    return Section(f"""
`scripts.hummingbird` flies the pilot with a `d435` through forests on RotorPy's Hummingbird, a plant that we
did not write, with an exact state and in RotorPy's own wind of 6 m/s.

{printed_by("hummingbird", "--flights", run.size(4, 20))}
""")

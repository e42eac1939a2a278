"""The flights of the gate: the first of each bundled campaign, and every case that has been mended."""

import os
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

from offboard.errors import InputError
from scripts.gate.scores import Score
from sitl.campaign.runner import run_campaign
from sitl.campaign.settings import Campaign, load_campaign
from sitl.campaign.workers import LocalWorkers, Order
from sitl.flight import Sim, SimulatedFlight
from worlds import bundled_names
from worlds.scenario_file import DEFAULT_SCENARIO, load_scenario

CASES = Path(__file__).resolve().parents[2] / "tests/flights/cases"
_USUAL_FLIGHTS = {"direct": 6, "gazebo": 1}
_FLIGHTS = {"guarded": 12, "gusts": 16, "landings": 20, "breaking-point": 1, "fast": 4}
_CASES_IN_GAZEBO = ("heavy_lidar", "hidden_goal", "brick_under_goal")

Scores = Iterator[tuple[str, Score]]


def sampled_campaigns(sim: Sim) -> Iterator[Campaign]:
    """With their first controller only. A campaign's first flights are a fair sample of it."""
    for name in bundled_names("campaign"):
        campaign = load_campaign(name)
        if campaign.sim == sim:
            flights = _FLIGHTS.get(name, _USUAL_FLIGHTS[sim])
            yield campaign.model_copy(update={"flights": flights, "controllers": campaign.controllers[:1]})


def fly_campaigns(sim: Sim, folder: Path) -> Scores:
    for campaign in sampled_campaigns(sim):
        result = run_campaign(campaign, folder / campaign.name)
        for record in result.disputed:
            print(f"{campaign.name} {record.name}: audit: {record.audit_disagreement}")
        judged = [record for record in result.records if record.error is None]
        yield f"campaign {campaign.name}", Score.of(judged, audit_disagreements=len(result.disputed))


def fly_cases(sim: Sim, folder: Path) -> Scores:
    """A case that is refused scores no flight, so one that comes to fly, or stops flying, shows."""
    paths = (
        sorted(CASES.glob("*.toml")) if sim == "direct" else [CASES / f"{n}.toml" for n in _CASES_IN_GAZEBO]
    )
    orders = []
    for reference in (DEFAULT_SCENARIO, *map(str, paths)):
        name = f"case {Path(reference).stem} ({sim})"
        try:
            scenario = load_scenario(reference)
            SimulatedFlight(scenario, "direct")
        except InputError:
            yield name, Score.of([])
            continue
        logs = None if sim == "direct" else folder / Path(reference).stem
        orders.append((name, Order(scenario, sim, px4_dir=None, folder=logs)))
    with closing(LocalWorkers((os.cpu_count() or 1) if sim == "direct" else 1)) as workers:
        for name, answer in workers.fly(orders):
            if isinstance(answer, str):
                print(f"{name}: {answer}")
                yield name, Score.of([])
            elif answer.disagreement is not None:
                print(f"{name}: audit: {answer.disagreement}")
                yield name, Score.of([answer.summary], audit_disagreements=1)
            else:
                yield name, Score.of([answer.summary])

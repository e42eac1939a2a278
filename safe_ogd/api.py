"""Flights and campaigns from Python."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, get_args

from offboard.errors import InputError
from offboard.input_files import suggestion
from sitl.campaign.results import CampaignResult
from sitl.campaign.runner import run_campaign
from sitl.campaign.settings import load_campaign
from sitl.flight import Flight, Sim, Venue, new_folder
from sitl.scenario_file import DEFAULT_SCENARIO, load_scenario
from sitl.summary import Summary


def fly(
    scenario: str | Path = DEFAULT_SCENARIO,
    *,
    sim: Sim = "builtin",
    out: str | Path | None = None,
    px4_dir: str | Path | None = None,
    **changes: Any,
) -> Summary:
    """Fly a scenario in a simulator. `changes` replace its keys, as in `limits={"speed": 2}`.

    With `out`, the log, the truth and the summary are saved there. Bad input raises InputError.
    """
    if sim not in get_args(Sim):
        raise InputError(f"sim cannot be {sim!r}; {suggestion(sim, get_args(Sim))}")
    venue = Venue(sim, None if px4_dir is None else Path(px4_dir))
    flight = Flight(load_scenario(scenario, **changes), venue, str(scenario))
    return flight.run(None if out is None else new_folder(Path(out)))


def stress(
    campaign: str | Path,
    *,
    out: str | Path,
    jobs: int | None = None,
    scheduler: str | None = None,
    on_progress: Callable[[int, int], None] | None = None,
    **changes: Any,
) -> CampaignResult:
    """Fly a campaign, or resume it if `out` holds part of it. `changes` replace its keys, as in `flights=50`.

    `on_progress` is given the numbers of finished and of all flights. Workers are new processes that import
    the calling script, so call this under `if __name__ == "__main__":`.
    """
    return run_campaign(load_campaign(campaign, **changes), Path(out), jobs, scheduler, on_progress)

"""Flights, campaigns, logs and the wind plugin from Python."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from offboard.audit.flight import audit
from offboard.audit.result import AuditResult
from offboard.errors import InputError
from offboard.findings import print_message
from offboard.log.folder import new_folder
from offboard.log.reader import cut_log
from offboard.log.replay import ReplayResult, replay
from offboard.log.summary import Summary
from sitl.campaign.results import CampaignResult
from sitl.campaign.runner import run_campaign
from sitl.campaign.settings import load_campaign
from sitl.flight import Sim, SimulatedFlight, sim_named
from sitl.gazebo import world_file
from sitl.sdf import load_world
from worlds.scenario_file import DEFAULT_SCENARIO, load_scenario

__all__ = [
    "AuditResult",
    "CampaignResult",
    "ReplayResult",
    "Summary",
    "audit",
    "cut_log",
    "fly",
    "gz_python",
    "replay",
    "stress",
    "write_gusts",
]


def fly(
    scenario: str | Path = DEFAULT_SCENARIO,
    *,
    sim: Sim = "builtin",
    out: str | Path | None = None,
    px4_dir: str | Path | None = None,
    on_message: Callable[[str], None] = print_message,
    **changes: Any,
) -> Summary:
    """Fly a scenario in a simulator. `changes` replace its keys, as in `limits={"speed": 2}`.

    With `out`, the log, the truth and the summary are saved there. Bad input raises InputError.
    `on_message` is given the notes and warnings, which by default go to stderr.
    """
    px4_folder = None if px4_dir is None else Path(px4_dir)
    flight = SimulatedFlight(load_scenario(scenario, **changes), sim_named(sim), str(scenario), px4_folder)
    return flight.run(None if out is None else new_folder(Path(out)), on_message=on_message)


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
    loaded = load_campaign(campaign, **changes)
    return run_campaign(loaded, Path(out), jobs, scheduler=scheduler, on_progress=on_progress)


def write_gusts(
    path: str | Path,
    scenario: str | Path = DEFAULT_SCENARIO,
    world: str | Path | None = None,
    seed: int | None = None,
) -> None:
    """Write a scenario's gusts as a <gusts_file> for the wind plugin. `world` and `seed` replace its own."""
    loaded = load_scenario(scenario, **({} if seed is None else {"seed": seed}))
    true_world = load_world(loaded.world if world is None else str(world))
    try:
        world_file.write_gusts(Path(path), loaded, true_world, loaded.seed)
    except OSError as error:
        raise InputError(f"{path}: cannot be written ({error.strerror}); choose another name") from None


def gz_python() -> Path:
    """The folder of what runs in Gazebo's own Python: the wind plugin and sensor_bridge.py."""
    return world_file.PLUGIN_FOLDER

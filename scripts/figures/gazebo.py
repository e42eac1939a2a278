"""The figures of real PX4 in Gazebo, and the README's picture."""

import shutil
import subprocess
from pathlib import Path

from offboard.errors import InputError
from safe_ogd.report import write_picture
from scripts import benchmark_learning as learning
from scripts.figures.campaigns import campaign_table, fly_bundled, in_words
from scripts.figures.flights import X500_AT_SPEED, mightys_forest, paper_campaign, speed_cells
from scripts.figures.run import ROOT, NotFlown, Run, Section, percent, table
from scripts.quadrotor import SCENARIOS
from sitl.campaign.results import CampaignResult
from sitl.campaign.settings import Campaign
from sitl.gazebo.installation import Installation, find_installation
from worlds.scenario_file import DEFAULT_SCENARIO

_FLIGHTS = 10
_PICTURE = ROOT / "docs/flight.png"


def on_real_px4(run: Run) -> Section:
    try:
        installation = find_installation()
    except InputError:
        raise NotFlown("it needs PX4_DIR and [Gazebo](gazebo.md)") from None
    rows, headlines = [], []
    for scenario in SCENARIOS if run.full else (DEFAULT_SCENARIO,):
        real = run.campaign(paper_campaign(scenario, "gazebo", _FLIGHTS))
        model = run.campaign(paper_campaign(scenario, "direct", _FLIGHTS))
        rows += [_row(f"`{scenario}` in Gazebo", real), _row(f"`{scenario}` in direct mode", model)]
        if scenario == DEFAULT_SCENARIO:
            shutil.copyfile(write_picture(_median_flight(real)), _PICTURE)
            what = "The default flight, through a forest in a gust of 4.2 m/s²"
            headlines.append([what, "Real PX4 in Gazebo", in_words(real.totals())])
    depth = "rendered by Ogre 2" if installation.can_render else "ray-cast"
    text = f"""
PX4 {_px4_commit(installation)} flew in gz-sim {installation.gz_version}, and a camera's depth was {depth}.
Gazebo's IMU has no vibration. The README's picture is the flight of `{DEFAULT_SCENARIO}` with the median
time.

{table(("flight", "flights", "contacts", "arrived", "time, s", "error, m", "uncertified"), rows)}

{campaign_table(fly_bundled(run, "gazebo"))}

{table(("one flight", "result"), _single_flights(run))}
"""
    return Section(text, headlines)


def _row(name: str, result: CampaignResult) -> tuple[object, ...]:
    totals = result.totals()
    figures = f"{totals.flight_time_mean_s:.1f}", f"{totals.tracking_error_mean_m:.3f}"
    return (
        name,
        totals.flights,
        totals.collisions,
        totals.arrivals,
        *figures,
        percent(totals.uncertified_share),
    )


def _single_flights(run: Run) -> list[tuple[str, str]]:
    hover = Campaign(name="hover", scenario="hover", sim="gazebo", flights=1, controllers=("safe-ogd", "px4"))
    peaks_m = {record.controller: record.tracking_error_max_m for record in run.campaign(hover).records}
    sine = learning.reported_cases(None)["sine-2s"]
    ours, plain = (
        learning.cell([learning.fly(sine, name, 0, "gazebo")]) for name in ("safe-ogd", "no-learner")
    )
    rows = [
        (
            "`hover`, under a step of (3, 3, 0) m/s²",
            f"A peak error of {peaks_m['safe-ogd']:.2f} m, and {peaks_m['px4']:.2f} m with PX4's own loop",
        ),
        ("The [learning](#learning) case `sine-2s`", f"{ours} mm, and {plain} mm with `no-learner`"),
    ]
    _, arrived, mean, peak, _ = speed_cells(
        run.campaign(mightys_forest("mighty", "gazebo", 1, {**X500_AT_SPEED}))
    )
    speed = f"A mean of {mean} m/s, and a peak of {peak} m/s" if arrived else "It did not arrive"
    return [*rows, ("The x500 [at speed](#speed)", speed)]


def _median_flight(result: CampaignResult) -> Path:
    records = sorted(result.records, key=lambda record: record.flight_time_s)
    return result.folder / "flights" / records[len(records) // 2].name


def _px4_commit(installation: Installation) -> str:
    command = ["git", "-C", str(installation.px4_build), "log", "-1", "--format=%h of %cs"]
    return (
        subprocess.run(command, capture_output=True, text=True, check=False).stdout.strip() or "(no commit)"
    )

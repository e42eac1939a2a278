"""The paper's quadrotor experiment (Table II), on any simulator. It resumes in --out.

python -m scripts.quadrotor --seeds 20
python -m scripts.quadrotor --sim gazebo --seeds 5 --controllers safe-ogd geometric rnmpc
"""

import argparse
from pathlib import Path
from statistics import fmean
from typing import get_args

from offboard.settings import ControllerName
from sitl.campaign.journal import Record
from sitl.campaign.runner import run_campaign
from sitl.campaign.settings import Campaign
from sitl.flight import Sim

SCENARIOS = ("paper-crosswind", "paper", "paper-veering")


def row(scenario: str, controller: str, records: list[Record]) -> str:
    judged = [record for record in records if record.error is None]
    arrived = [record for record in judged if record.reached_goal]
    cells = [
        scenario,
        controller,
        f"{sum(record.passed for record in judged)}/{len(records)}",
        str(sum(record.collided for record in judged)),
        f"{fmean(record.flight_time_s for record in arrived):.2f}" if arrived else "",
        f"{fmean(record.path_length_m for record in arrived):.1f}" if arrived else "",
        f"{fmean(record.tracking_error_mean_m for record in judged):.3f}" if judged else "",
    ]
    return f"| {' | '.join(cells)} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--sim", choices=get_args(Sim), default="direct")
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument(
        "--controllers", nargs="+", choices=get_args(ControllerName), default=get_args(ControllerName)
    )
    parser.add_argument("--jobs", type=int)
    parser.add_argument("--out", type=Path, default=Path("runs/quadrotor"))
    options = parser.parse_args()
    print(
        "| scenario | controller | arrived | collided | time, s | length, m | error, m |\n" + "|---" * 7 + "|"
    )
    for scenario in SCENARIOS:
        campaign = Campaign(
            name=scenario,
            scenario=scenario,
            sim=options.sim,
            flights=options.seeds,
            controllers=options.controllers,
        )
        result = run_campaign(campaign, options.out / options.sim / scenario, options.jobs)
        for controller in options.controllers:
            print(
                row(scenario, controller, [r for r in result.records if r.controller == controller]),
                flush=True,
            )


if __name__ == "__main__":
    main()

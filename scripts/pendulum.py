"""Table I of Zhou, Song and Tzoumas: an inverted pendulum under three kinds of bounded noise."""

import argparse
import math
import sys
from pathlib import Path
from typing import get_args

import numpy as np

from constraints.projection import Solver
from safe_ogd.library import InputError
from scripts.pendulum_controllers import table_rows, tune
from scripts.pendulum_ddpg import Actor, train
from scripts.pendulum_model import NOISES, Score, draw_noise

TUNING_SEEDS = (1_000_000, 1_000_001)
"""Apart from the scored runs, whose seeds count from 0."""
VARIANT_SHARE = 0.2


def count(text: str) -> int:
    if int(text) < 1:
        raise argparse.ArgumentTypeError("must be at least 1")
    return int(text)


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=count, default=100, help="runs for each noise (default: %(default)s)")
    parser.add_argument("--steps", type=count, default=500, help="steps in a run (default: %(default)s)")
    parser.add_argument(
        "--solver", choices=get_args(Solver), default="daqp", help="for Safe-OGD's projection"
    )
    parser.add_argument(
        "--ddpg",
        type=Path,
        metavar="FILE",
        help="add DDPG, from FILE; it is trained first if FILE is missing",
    )
    parser.add_argument("--ddpg-steps", type=count, default=12_000, help="of training (default: %(default)s)")
    return parser.parse_args()


def format_row(name: str, setting: str, scores: list[list[Score]], lqr: list[list[Score]]) -> str:
    """`scores` has one list of runs for each noise. The ratio is taken on the runs that both have."""
    losses = np.array([[score.loss for score in runs] for runs in scores])
    lqr_losses = np.array([[score.loss for score in runs[: losses.shape[1]]] for runs in lqr])
    every = [score for runs in scores for score in runs]
    cells = [
        name,
        setting,
        *(f"{runs.mean():.2f} ± {runs.std():.2f}" for runs in losses),
        f"{losses.mean() / lqr_losses.mean():.3f}",
        f"{sum(score.safe for score in every)}/{len(every)}",
        str(sum(score.uncertified_steps for score in every)),
    ]
    return f"| {' | '.join(cells)} |"


def main() -> None:
    arguments = parse_arguments()
    tuning_noises = [draw_noise(kind, seed, arguments.steps) for kind in NOISES for seed in TUNING_SEEDS]
    if arguments.ddpg and not arguments.ddpg.exists():
        train(arguments.ddpg_steps, tuning_noises).save(arguments.ddpg)
    actor = Actor.load(arguments.ddpg) if arguments.ddpg else None

    headings = ["controller", "setting", *NOISES, "× LQR", "safe runs", "uncertified steps"]
    print(f"| {' | '.join(headings)} |\n|{'---|' * len(headings)}")
    lqr: list[list[Score]] = []
    for row in table_rows(actor, arguments.solver):
        setting = tune(row, tuning_noises)
        seeds = range(math.ceil(arguments.runs * VARIANT_SHARE) if row.variant else arguments.runs)
        run = row.candidates[setting]
        scores = [[run(draw_noise(kind, seed, arguments.steps)) for seed in seeds] for kind in NOISES]
        lqr = lqr or scores
        print(format_row(row.name, setting, scores, lqr), flush=True)


if __name__ == "__main__":
    try:
        main()
    except (InputError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)

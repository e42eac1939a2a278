"""The rows of Table I: each controller, and the settings among which it is tuned."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from constraints.kernel import Array
from constraints.projection import Solver
from safe_ogd.library import Controller, Loss, StateFeedback, cost_to_go_loss, quadratic_loss, simulate
from scripts.pendulum_ddpg import Actor
from scripts.pendulum_ilqr import Ilqr
from scripts.pendulum_model import INPUT_WEIGHT, STATE_WEIGHT, Score, paper_loss, pendulum, riccati, score_law

WEAK_GAIN = np.array([[19.0 / 3.0, 4.0 / 3.0]])
"""Puts both poles of the linearised pendulum at −2 rad/s."""
KAPPA = 30.0

Runner = Callable[[Array], Score]
"""From a sequence of noises to the score of one run."""


@dataclass(frozen=True)
class Row:
    name: str
    candidates: dict[str, Runner]
    variant: bool = False
    """Beyond the paper's table, and run on fewer seeds."""


def table_rows(actor: Actor | None, solver: Solver) -> list[Row]:
    """The tuned LQR comes first, since the others are compared with it."""
    system = pendulum()
    cost_to_go = cost_to_go_loss(system, STATE_WEIGHT, INPUT_WEIGHT)
    one_step = quadratic_loss(system, STATE_WEIGHT, INPUT_WEIGHT)
    unit_weight_gain = riccati(np.eye(2), 1.0)[1]

    def feedback(*gains: Array) -> dict[str, Runner]:
        def runner(gain: Array) -> Runner:
            return lambda noise: score_law(system, lambda state: -gain @ state, noise, projected=True)

        return {f"K = ({gain[0, 0]:.2f}, {gain[0, 1]:.2f})": runner(gain) for gain in gains}

    def safe_ogd(loss: Loss, gain: Array, *step_sizes: float | None) -> dict[str, Runner]:
        def runner(step_size: float | None) -> Runner:
            def run(noise: Array) -> Score:
                policy = StateFeedback(KAPPA, initial=gain)
                controller = Controller(system, loss, policy, step_size=step_size, solver=solver)
                record = simulate(controller, len(noise), noise)
                loss_paid = paper_loss(record.states[1:], record.inputs)
                return Score(loss_paid, record.safe, record.uncertified_steps)

            return run

        return {"none" if size is None else f"η = {size:g}": runner(size) for size in step_sizes}

    def ilqr(penalty: float) -> Runner:
        law = Ilqr(penalty)
        return lambda noise: score_law(system, law, noise, projected=False)

    lqr_gains = [riccati(STATE_WEIGHT, INPUT_WEIGHT * factor)[1] for factor in (0.25, 1.0, 4.0)]
    rows = [
        Row("Tuned LQR", feedback(*lqr_gains)),
        Row("Weak gain", feedback(WEAK_GAIN)),
        Row("Safe-OGD", safe_ogd(cost_to_go, WEAK_GAIN, 30.0, 100.0, 300.0, 1000.0)),
        Row("iLQR", {f"penalty {penalty:g}": ilqr(penalty) for penalty in (0.1, 1.0, 10.0)}),
    ]
    if actor is not None:
        rows.append(Row("DDPG", {"best checkpoint": lambda noise: score_law(system, actor, noise, True)}))
    return [
        *rows,
        Row("Safe-OGD, tuning-free", safe_ogd(cost_to_go, WEAK_GAIN, None), variant=True),
        Row("Safe-OGD, the paper's loss", safe_ogd(one_step, WEAK_GAIN, 0.1, 1.0, 10.0, 100.0), variant=True),
        Row("LQR with Q = I, R = 1", feedback(unit_weight_gain), variant=True),
        Row("Safe-OGD from that LQR", safe_ogd(cost_to_go, unit_weight_gain, 100.0, 300.0), variant=True),
    ]


def tune(row: Row, tuning_noises: list[Array]) -> str:
    """The candidate with the fewest unsafe tuning runs and, among those, the least loss."""

    def demerit(setting: str) -> tuple[int, float]:
        scores = [row.candidates[setting](noise) for noise in tuning_noises]
        return sum(not score.safe for score in scores), sum(score.loss for score in scores)

    return min(row.candidates, key=demerit) if len(row.candidates) > 1 else next(iter(row.candidates))

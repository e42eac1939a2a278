"""One Safe-OGD learner for each step size, mixed by exponential weights."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from constraints.kernel import Array
from constraints.learner import SafeOgd
from constraints.projection import Solver
from safe_ogd.library.domain import Domain

STEP_FACTORS = tuple(4.0**power for power in range(-3, 4))
"""The tuning-free learners' steps, in units of D / √(Σ‖∇‖²)."""


@dataclass(frozen=True)
class LearnersRound:
    """What the learners played on one step and what they made of it. One row for each learner."""

    decisions: Array
    gradients: Array
    step_sizes: Array
    weights: Array
    mixing_gap: float
    """This step's share of AdaHedge's Δ. The mix's total loss exceeds no learner's by more than 2Δ."""


class ExponentialWeights:
    """AdaHedge (de Rooij, van Erven, Grünwald and Koolen): the rate tunes itself to the losses' scale."""

    def __init__(self, count: int) -> None:
        self.weights: Array = np.full(count, 1.0 / count)
        self._totals = np.zeros(count)
        self._gap = 0.0
        self._potential = 0.0

    def update(self, losses: Array) -> float:
        """Reweigh, and return by how much the weighted loss exceeded the rise of the soft minimum."""
        losses = losses - losses.min()
        self._totals += losses
        gap = max(float(self.weights @ losses) - (self._soft_minimum()[1] - self._potential), 0.0)
        self._gap += gap
        self.weights, self._potential = self._soft_minimum()
        return gap

    def _soft_minimum(self) -> tuple[Array, float]:
        least = float(self._totals.min())
        behind = self._totals - least
        temperature = self._gap / np.log(len(behind)) if self._gap else 0.0
        odds = np.exp(-behind / temperature) if temperature else (behind == 0.0).astype(float)
        return odds / odds.sum(), least - temperature * float(np.log(odds.mean()))


class Experts:
    """Learners that share each step's domain. It is convex, so their weighted mean lies in it too."""

    def __init__(self, first: Array, step_sizes: Sequence[float], normalised: bool, solver: Solver) -> None:
        """With `normalised`, each step size is divided by the root of its learner's Σ‖∇‖²."""
        self._learners = [SafeOgd(first) for _ in step_sizes]
        self._solver = solver
        self._step_sizes = self._first_step_sizes = np.array(step_sizes, dtype=float)
        self._normalised = normalised
        self._gradients = np.zeros((len(step_sizes), len(first)))
        self._decisions = np.tile(first, (len(step_sizes), 1))
        self._energy = np.zeros(len(step_sizes))
        self._mixer = ExponentialWeights(len(step_sizes))

    def decide(self, domain: Domain) -> tuple[Array, bool]:
        """Lines 9 and 10 of Algorithm 1 for each learner. Returns the mix, and whether it is in `domain`."""
        feasible, onto_domain = True, partial(domain.project, solver=self._solver)
        for index, step_size in enumerate(self._step_sizes.tolist()):
            feasible &= self._learners[index].update(self._gradients[index], step_size, onto_domain).feasible
        self._decisions = np.array([learner.decision for learner in self._learners])
        return self._mixer.weights.dot(self._decisions), feasible

    def learn(self, value: Callable[[Array], float], gradient: Callable[[Array], Array]) -> LearnersRound:
        """Line 7 for each learner, given the last step's loss as a function of the parameters."""
        decisions, weights = self._decisions, self._mixer.weights
        self._gradients = np.array([gradient(learner.decision) for learner in self._learners])
        gap = 0.0
        if len(decisions) > 1:
            gap = self._mixer.update(np.array([value(decision) for decision in decisions]))
        if self._normalised:
            self._energy += np.square(self._gradients).sum(axis=1)
            self._step_sizes = self._first_step_sizes / np.sqrt(
                np.maximum(self._energy, np.finfo(float).tiny)
            )
        return LearnersRound(decisions, self._gradients, self._step_sizes, weights, gap)

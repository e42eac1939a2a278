"""The record of what a controller did."""

from dataclasses import dataclass, field

import numpy as np

from constraints.kernel import Array
from safe_ogd.library.domain import Domain
from safe_ogd.library.experts import LearnersRound
from safe_ogd.library.losses import HindsightLoss
from safe_ogd.library.safe_inputs import Guarantee, SafeInputs


@dataclass(frozen=True)
class Choice:
    """An input, and the sets that it was chosen from."""

    input: Array
    certified: bool
    """The next state is proven safe for every noise within the bound. If False, `guarantee` says why."""
    guarantee: Guarantee
    """As on `Filtered`."""
    overridden: bool
    """The policy's input was moved: no gain within ‖K‖ <= κ was safe, or a nonlinear barrier refused it."""
    parameters: Array
    """The learned input or gains, in the policy's shape."""
    safe_inputs: SafeInputs = field(repr=False)
    domain: Domain = field(repr=False)
    base_input: Array = field(repr=False)
    features: Array = field(repr=False)

    def input_of(self, parameters: Array) -> Array:
        applied: Array = self.base_input + self.features.dot(parameters)
        return applied


@dataclass(frozen=True)
class Step:
    time: int
    state: Array
    choice: Choice
    next_state: Array
    noise: Array
    """x⁺ − f(x) − g(x) u, which includes any error in the model."""
    noise_exceeded: bool
    """The noise was above its bound, so the guarantee did not cover this step."""
    safe: bool
    """The input and the next state kept their constraints."""
    loss: float
    hindsight: HindsightLoss = field(repr=False)
    lesson: LearnersRound = field(repr=False)
    """What the learners played and what they made of it."""


@dataclass(frozen=True)
class Run:
    """Consecutive steps of one controller, from its first."""

    steps: list[Step] = field(repr=False)

    @property
    def states(self) -> Array:
        """One row for each step, and one for the end."""
        return np.array([step.state for step in self.steps] + [step.next_state for step in self.steps[-1:]])

    @property
    def inputs(self) -> Array:
        return np.array([step.choice.input for step in self.steps])

    @property
    def total_loss(self) -> float:
        return sum(step.loss for step in self.steps)

    @property
    def safe(self) -> bool:
        return all(step.safe for step in self.steps)

    @property
    def uncertified_steps(self) -> int:
        return sum(not step.choice.certified for step in self.steps)

    @property
    def noise_exceeded_steps(self) -> int:
        return sum(step.noise_exceeded for step in self.steps)

"""What a policy has learned so far, and how it compares with the best fixed policy in hindsight."""

import math
from dataclasses import dataclass

import numpy as np

from constraints.kernel import Array
from constraints.polytope import Polytope
from constraints.projection import project
from offboard.control.learning.features import FEATURES, JERK, SLIP, gust_response
from offboard.control.learning.loss import LOSS, SQUARED_ERROR
from offboard.control.learning.policy_class import LEVEL, MOST_WEIGHT, VERTICAL, PolicyClass

TELLING_PERIOD_S = 2.0
"""A lead depends on how fast the gust swings. It is told for this period."""
_LEAST_CURVATURE = 1e-9


@dataclass(frozen=True, slots=True)
class Learned:
    """The key `learning` of a summary. docs/learning.md describes each field."""

    learned_s: float
    lead_s: float
    vertical_lead_s: float
    starting_lead_s: float
    gust_gain: float
    reference_lead_s: float
    loss: float
    regret: float
    error_m: float
    best_fixed_error_m: float
    starting_error_m: float
    no_policy_error_m: float
    gains: list[float]


@dataclass(frozen=True, slots=True)
class Experience:
    """A copy of the learner's weights and running sums, whose size never changes."""

    policies: PolicyClass
    weights: Array
    forms: Array
    suffered: Array
    learned_s: float

    def best_weights(self) -> Array:
        """Those within the bounds that would have suffered the least loss."""
        return np.array([_least_in_box(form) for form in self.forms[LOSS]])

    def total(self, kind: int, weights: Array) -> float:
        """The sum that fixed `weights` would have had."""
        extended = np.column_stack([weights, np.ones(2)])
        return float(np.einsum("ri,rij,rj", extended, self.forms[kind], extended))

    def learned(self) -> Learned:
        policies, best = self.policies, self.best_weights()
        gains, nothing = policies.gains(self.weights), np.zeros_like(self.weights)
        squares = [self.total(SQUARED_ERROR, w) for w in (best, nothing, policies.weights(nothing))]
        own_m, best_m, starting_m, no_policy_m = (
            math.sqrt(max(square, 0.0) / self.learned_s) if self.learned_s else 0.0
            for square in (float(self.suffered[SQUARED_ERROR]), *squares)
        )
        (lead_s, gust_gain), loss = _answer(gains[LEVEL]), float(self.suffered[LOSS])
        return Learned(
            self.learned_s, lead_s, _answer(gains[VERTICAL])[0], _answer(policies.start[LEVEL])[0], gust_gain,
            float(gains[LEVEL, JERK]), loss, loss - self.total(LOSS, best), own_m, best_m, starting_m,
            no_policy_m, gains.ravel().tolist(),
        )  # fmt: skip


def _answer(gains: Array) -> tuple[float, float]:
    """How much sooner, and how many times harder, the policy and the base law answer a swinging gust."""
    frequency = math.tau / TELLING_PERIOD_S
    answer = 1 - gains[:SLIP] @ gust_response(np.array([frequency]))[:, 0]
    return float(np.angle(answer)) / frequency, float(abs(answer))


def _least_in_box(form: Array) -> Array:
    """In coordinates in which the form is round, the least point is a projection."""
    curvature = form[:FEATURES, :FEATURES]
    ridge = _LEAST_CURVATURE * max(float(np.trace(curvature)), 1.0)
    back = np.linalg.inv(np.linalg.cholesky(curvature + ridge * np.eye(FEATURES))).T
    back = np.ascontiguousarray(back)  # Another layout would compile the projection anew, in flight.
    box = Polytope(np.vstack([back, -back]), np.full(2 * FEATURES, MOST_WEIGHT))
    return np.asarray(back @ project(-back.T @ form[:FEATURES, FEATURES], box).point)

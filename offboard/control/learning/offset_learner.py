"""Algorithm 1 in its basic form: the decision is one offset to the base law."""

import math

import numpy as np
from scipy.linalg import solve_discrete_are

from constraints.kernel import Array
from constraints.learner import SafeOgd
from constraints.lifted_barrier import STEP_S
from mapping.reference import Reference
from offboard.control.learning.base_law import POSITION_WEIGHT, VELOCITY_WEIGHT
from offboard.control.learning.rule import InputRule, Leave
from offboard.messages import State
from offboard.shield.law import keep_height
from offboard.shield.safe_inputs import SafeInputs
from offboard.shield.shield import Shield

_OFFSET_COST = 0.3
"""Weight of ‖offset‖² in the cost-to-go loss. It returns what a barrier has pushed into the offset."""
_USEFUL_OFFSET_M_S2 = 1.5
_EXCESS_COST = 17.0
"""The loss also holds this weight times the square of the offset's excess over this size. A barrier
can push the offset to 10 m/s² in a reversal, and the vehicle would then swing a metre off its reference."""
_MOST_EXCESS_STEP = 0.1
"""One step returns at most this share of the offset's excess."""
_MOST_STEPS_AT_ONCE = 2.0


class OffsetLearner(InputRule):
    """Learns on the cost-to-go of the paper's loss."""

    learning_rate = 0.003

    def __init__(self, shield: Shield, safe: SafeInputs) -> None:
        super().__init__(shield, safe)
        settings, estimator = shield.settings, shield.estimator
        rate = settings.control.learning_rate
        self._step_size = self.learning_rate if rate is None else rate
        self._learner, self._gradient_weights = SafeOgd(np.zeros(3)), self.gradient_weights()
        self._useful_offset = _USEFUL_OFFSET_M_S2 + (0.0 if estimator.uses_gust else settings.envelope.gust)
        self._excess_weight = min(2 * _EXCESS_COST, _MOST_EXCESS_STEP / max(self._step_size, 1e-9))

    def gradient_weights(self) -> Array:
        """The loss's gradient in the offset, as weights on (e_p, e_v, e_a, offset).

        The loss is eᵀPe on the next error e, with P from the Riccati equation of the lagging vehicle.
        The input's weight is the one that makes the optimal position gain ours.
        """
        lag = STEP_S / self._estimator.timing.input_lag_s
        dynamics, entry = (
            np.array([[1, STEP_S, 0], [0, 1, STEP_S], [0, 0, 1 - lag]]),
            np.array([[0], [0], [lag]]),
        )
        stage = np.diag([POSITION_WEIGHT, VELOCITY_WEIGHT, 0.0])
        cost_to_go = solve_discrete_are(dynamics, entry, stage, POSITION_WEIGHT / self._gains[0] ** 2)
        return np.append(2 * entry.T @ cost_to_go, 2 * _OFFSET_COST)

    def choose(self, state: State, reference: Reference, dt_s: float, leave: Leave) -> Array:
        estimator, offset = self._estimator, self._learner.decision
        base = self._desired_force(reference)
        keep_height(base, estimator.disturbance, self._base_slope, self._base_thrust_m_s2)
        errors = np.concatenate((estimator.state - np.concatenate(reference.predicted), offset))
        gradient = dt_s / STEP_S * (self._gradient_weights @ errors.reshape(4, 3))
        size = math.hypot(*offset.tolist())
        if size > self._useful_offset:
            weight = min(dt_s / STEP_S, _MOST_STEPS_AT_ONCE) * self._excess_weight
            gradient += weight * (1 - self._useful_offset / size) * offset
        offset, _ = self._learner.update(gradient, self._step_size, lambda point: self._project(point, base))
        return base + offset


class PaperLossLearner(OffsetLearner):
    """Learns on the paper's one-step loss, whose gradient is nearly all velocity error."""

    learning_rate = 0.03

    def gradient_weights(self) -> Array:
        return np.array([POSITION_WEIGHT * STEP_S**2, 2 * VELOCITY_WEIGHT * STEP_S, 0.0, 0.0])


class ForgetfulLearner(OffsetLearner):
    """A plain safety filter: each step projects the base law afresh."""

    learning_rate = 0.0

    def choose(self, state: State, reference: Reference, dt_s: float, leave: Leave) -> Array:
        self._learner.forget()
        return super().choose(state, reference, dt_s, leave)

"""Algorithm 1 on a disturbance-action policy.

The decision is the policy's weights and a correction, which is the weight of a constant feature. The input is
linear in both, so U_t is a polytope of decisions. The correction's own loss is so steep that each gradient
step returns it to zero. A step on which no row binds needs no solver.
"""

import math

import numpy as np

from constraints.kernel import Array, kernel, length
from constraints.lifted_barrier import STEP_S
from constraints.polytope import Polytope
from mapping.reference import Reference
from offboard.control.learning.base_law import desired_force, usable_slope
from offboard.control.learning.experience import Experience
from offboard.control.learning.features import FEATURES, MEMORIES, advance_features, fade, restart_features
from offboard.control.learning.loop_model import Loop, advance_responses
from offboard.control.learning.loss import error_terms, follow_power, suffer
from offboard.control.learning.policy_class import MOST_WEIGHT, PolicyClass, Tuning
from offboard.control.learning.rule import InputRule, Leave
from offboard.control.learning.weight_projection import WEIGHT_UNIT, move_weights, reach
from offboard.messages import State
from offboard.settings import GRAVITY
from offboard.shield.law import MOST_TILT_RATE_RAD_S, keep_height
from offboard.shield.safe_inputs import SafeInputs, meets_rows
from offboard.shield.shield import Shield
from offboard.shield.timing import slowness

LEARNING_RATE = 0.003
_MOST_OFFSET_M_S2 = 4.0
"""The base law takes back whatever the policy asks for beyond this."""
_HELD_BACK_M_S2 = 0.5
_PAUSE_S = 0.6
"""Nothing is learned for this long once a barrier or a limit has changed the input by that much."""
_LONGEST_GAP_S = 0.25
_LARGEST_JUMP_M = 0.1
_RESTART_PAUSE_S = 1.5
"""After such a gap between steps, or such a jump of the error, the model needs this long to fit again."""
_MOST_PACE = 0.5
"""No step size makes one step remove more than this share of an error, so that all are stable."""
_MOST_STEPS_AT_ONCE = 2.0
_LEARN, _REST = int(Leave.LEARN), int(Leave.REST)

# The entries of the array of constants, and of the array of what is kept between steps.
_KP, _KV, _INPUT_LAG_S, _DELAY_S, _BASE_SLOPE, _LIMIT_SLOPE = range(6)
_STEP_SIZE, _SCALE, _QUIET, _PULL = range(6, 10)
_TIME_S, _PAUSED_UNTIL_S, _LEARNED_S, _SUFFERED, _POWERS, _FADED, _ERROR, _KEPT = 0, 1, 2, 3, 5, 7, 8, 11


class PolicyLearner(InputRule):
    tuning = Tuning()
    learns = True

    def __init__(self, shield: Shield, safe: SafeInputs) -> None:
        super().__init__(shield, safe)
        settings, estimator = shield.settings, shield.estimator
        tuning, timing, rate = self.tuning, estimator.timing, settings.control.learning_rate
        rate = min(LEARNING_RATE if rate is None else rate, _MOST_PACE / tuning.pace) * self.learns
        loop = Loop(*self._gains, timing.input_lag_s, estimator.delay_s)
        self.policies = PolicyClass.of(tuning, loop, slowness(settings.vehicle))
        self._blends = np.concatenate([self.policies.basis.T, self.policies.start])
        pull = STEP_S / (2 * LEARNING_RATE * tuning.memory_s)
        self._constants = np.array(
            [*loop, self._base_slope, self._limit_slope, rate, tuning.pace / 2, tuning.quiet_power, pull]
        )
        self._unit = WEIGHT_UNIT if rate > 0 else 0.0
        self._weights = np.zeros((2, FEATURES))
        self._offsets = np.zeros((3, FEATURES + 1))
        """For each axis: the blends of features, and the starting policy's offset less the applied one."""
        self._memory, self._responses = np.zeros((3, MEMORIES)), np.zeros((3, FEATURES + 1, 4))
        self._forms, self._kept = np.zeros((2, 2, FEATURES + 1, FEATURES + 1)), np.zeros(_KEPT)
        self._kept[_TIME_S] = -math.inf
        self._force, self._has_projected = np.zeros(3), False
        """The first step takes the long way too, so that the warm-up loads its kernels."""

    @property
    def weights(self) -> Array:
        return self._weights.copy()

    def choose(self, state: State, reference: Reference, dt_s: float, leave: Leave) -> Array:
        estimator, (ahead, velocity, acceleration) = self._estimator, reference.predicted
        rows = self._safe.rows()
        is_inside = _step(
            self._force, self._weights, self._offsets, self._memory, self._responses, self._forms, self._kept,
            self._blends, self._constants, state.position, state.velocity, estimator.state, estimator.thrust,
            estimator.disturbance, reference.position, ahead, velocity, acceleration, reference.jerk,
            rows.normals, rows.offsets, self._base_thrust_m_s2, state.time_s, dt_s, int(leave),
        )  # fmt: skip
        if not (is_inside and self._has_projected):
            self._project_decision(rows)
        return self._force

    def experience(self) -> Experience | None:
        if not self.learns:
            return None
        suffered, learned_s = self._kept[_SUFFERED:_POWERS].copy(), float(self._kept[_LEARNED_S])
        return Experience(self.policies, self.weights, self._forms.copy(), suffered, learned_s)

    def _project_decision(self, rows: Polytope) -> None:
        """Line 10."""
        factor, self._has_projected = reach(self._offsets, self._unit), True
        shortest, _ = self._safe.project(
            np.zeros(3), Polytope(rows.normals @ factor, rows.slack(self._force))
        )
        change = move_weights(self._weights, self._offsets, factor, shortest, self._unit)
        _apply(self._force, self._offsets, self._kept, change)


class FixedLead(PolicyLearner):
    """A rival: the starting policy, with no learning."""

    learns = False


@kernel
def _step(
    force: Array,
    weights: Array,
    offsets: Array,
    memory: Array,
    responses: Array,
    forms: Array,
    kept: Array,
    blends: Array,
    c: Array,
    position: Array,
    velocity: Array,
    state: Array,
    thrust: Array,
    disturbance: Array,
    goal: Array,
    goal_ahead: Array,
    goal_velocity: Array,
    goal_acceleration: Array,
    jerk: Array,
    normals: Array,
    bounds: Array,
    most_thrust: float,
    time_s: float,
    dt_s: float,
    leave: int,
) -> bool:
    """Lines 4 to 9. It leaves the input in `force`, and says whether that is in U_t."""
    if _is_broken(kept, position, goal, time_s) or leave == _REST:
        restart_features(memory, disturbance, position)
    advance_responses(responses, offsets, c[_KP], c[_KV], c[_INPUT_LAG_S], c[_DELAY_S], dt_s)
    terms = error_terms(responses, kept[_ERROR:], state[3:6] - goal_velocity)
    _descend(weights, forms, kept, terms, c, dt_s, leave == _LEARN and time_s >= kept[_PAUSED_UNTIL_S])

    features = np.zeros((3, FEATURES))
    if leave != _REST:
        advance_features(features, memory, disturbance, position, velocity, jerk, dt_s)
        kept[_FADED] = fade(features, kept[_FADED], length(thrust) / most_thrust, dt_s)
    base = desired_force(
        state,
        disturbance,
        goal_ahead,
        goal_velocity,
        goal_acceleration,
        jerk,
        c[_KP],
        c[_KV],
        c[_INPUT_LAG_S],
    )
    _act(force, offsets, base, features, blends, weights)
    limited = force.copy()
    for axis in range(3):
        limited[axis] = min(max(force[axis], base[axis] - _MOST_OFFSET_M_S2), base[axis] + _MOST_OFFSET_M_S2)
    slope = usable_slope(limited, goal_acceleration, disturbance, c[_BASE_SLOPE], c[_LIMIT_SLOPE])
    keep_height(limited, disturbance, slope, most_thrust)
    _apply(force, offsets, kept, limited - force)
    turn_m_s2 = math.hypot(force[0] - thrust[0], force[1] - thrust[1])
    if turn_m_s2 > MOST_TILT_RATE_RAD_S * c[_INPUT_LAG_S] * max(thrust[2], GRAVITY):
        _pause(kept, _PAUSE_S)
    return meets_rows(normals, bounds, force, 0, len(bounds))


@kernel
def _pause(kept: Array, span_s: float) -> None:
    kept[_PAUSED_UNTIL_S] = max(kept[_PAUSED_UNTIL_S], kept[_TIME_S] + span_s)


@kernel
def _is_broken(kept: Array, position: Array, goal: Array, time_s: float) -> bool:
    """Notes the time and the error, and whether they fail to continue the last ones."""
    broken = time_s - kept[_TIME_S] > _LONGEST_GAP_S
    for axis in range(3):
        error_m = position[axis] - goal[axis]
        broken |= abs(error_m - kept[_ERROR + axis]) > _LARGEST_JUMP_M
        kept[_ERROR + axis] = error_m
    kept[_TIME_S] = time_s
    if broken:
        _pause(kept, _RESTART_PAUSE_S)
    return bool(broken)


@kernel
def _descend(
    weights: Array, forms: Array, kept: Array, terms: Array, c: Array, dt_s: float, learns: bool
) -> None:
    """The gradient step, and its projection onto the bounds. In a pause, the loss is the pull alone."""
    powers = kept[_POWERS:_FADED]
    follow_power(powers, terms, dt_s)
    scales = learns * c[_SCALE] / (c[_QUIET] + powers)
    gradient = suffer(forms, kept[_SUFFERED:_POWERS], terms, weights, scales, c[_PULL], learns * dt_s)
    kept[_LEARNED_S] += learns * dt_s
    step_size = c[_STEP_SIZE] * min(dt_s / STEP_S, _MOST_STEPS_AT_ONCE)
    for row in range(2):
        for i in range(FEATURES):
            weights[row, i] = min(
                max(weights[row, i] - step_size * gradient[row, i], -MOST_WEIGHT), MOST_WEIGHT
            )


@kernel
def _act(force: Array, offsets: Array, base: Array, features: Array, blends: Array, weights: Array) -> None:
    """`blends` has a row for each weight, and then the starting policy's two."""
    for axis in range(3):
        row, learned, starting = axis // 2, 0.0, 0.0
        for i in range(FEATURES):
            offsets[axis, i] = 0.0
            for j in range(FEATURES):
                offsets[axis, i] += blends[i, j] * features[axis, j]
            learned += weights[row, i] * offsets[axis, i]
            starting += blends[FEATURES + row, i] * features[axis, i]
        force[axis], offsets[axis, FEATURES] = base[axis] + starting + learned, -learned


@kernel
def _apply(force: Array, offsets: Array, kept: Array, change: Array) -> None:
    """Changes the input, and tells the model."""
    for axis in range(3):
        force[axis] += change[axis]
        offsets[axis, FEATURES] -= change[axis]
        if abs(change[axis]) > _HELD_BACK_M_S2:
            _pause(kept, _PAUSE_S)

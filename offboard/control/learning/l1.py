"""A rival: L1 adaptive augmentation of the base law, with the piecewise-constant adaptation law.

A predictor says how the velocity should change under the input and the gust estimate. What it misses, such as
the estimate's lag or a wrong attitude lag, is estimated on each step and cancelled through a low-pass filter.
"""

import math
from dataclasses import dataclass

import numpy as np

from constraints.kernel import Array
from mapping.reference import Reference
from offboard.control.learning.base_law import usable_slope
from offboard.control.learning.rule import InputRule, Leave
from offboard.messages import State
from offboard.settings import GRAVITY
from offboard.shield.law import keep_height
from offboard.shield.safe_inputs import SafeInputs
from offboard.shield.shield import Shield
from offboard.shield.timing import slowness

_MOST_OFFSET_M_S2 = 4.0
_LONGEST_GAP_S = 0.25
_WEIGHT = np.array([0.0, 0.0, GRAVITY])


@dataclass(frozen=True, slots=True)
class L1Tuning:
    """`python -m scripts.benchmark_learning --tune` searches these. Rates and times are the x500's."""

    level_cutoff_rad_s: float = 27.0
    vertical_cutoff_rad_s: float = 16.0
    predictor_pole_per_s: float = 4.1
    lag_share: float = 0.45
    """The predictor's lags, as a share of the vehicle's. A brisker model asks for more lead."""


class L1Augmentation(InputRule):
    tuning = L1Tuning()

    def __init__(self, shield: Shield, safe: SafeInputs) -> None:
        super().__init__(shield, safe)
        settings, estimator = shield.settings, shield.estimator
        tuning, vehicle = self.tuning, settings.vehicle
        cutoffs = [tuning.level_cutoff_rad_s] * 2 + [tuning.vertical_cutoff_rad_s]
        self._cutoffs_rad_s = np.array(cutoffs) / slowness(vehicle)
        self._input_lag_s = tuning.lag_share * estimator.timing.input_lag_s
        delays_s = [estimator.delay_s] * 2 + [vehicle.thrust_lag_s + settings.envelope.latency_s]
        self._delays_s = tuning.lag_share * np.array(delays_s)
        self._time_s = -math.inf
        self._restart(np.zeros(3))

    def choose(self, state: State, reference: Reference, dt_s: float, leave: Leave) -> Array:
        estimator = self._estimator
        if leave is Leave.REST or state.time_s - self._time_s > _LONGEST_GAP_S:
            self._restart(state.velocity)
        elif dt_s > 0:
            self._adapt(state.velocity, dt_s)
        self._time_s = state.time_s
        force = self._desired_force(reference) + self._offset
        slope = usable_slope(
            force,
            reference.predicted.acceleration,
            estimator.disturbance,
            self._base_slope,
            self._limit_slope,
        )
        keep_height(force, estimator.disturbance, slope, self._base_thrust_m_s2)
        force += self._project(np.zeros(3), force).point
        self._wanted = force + estimator.disturbance - _WEIGHT
        return force

    def _restart(self, velocity: Array) -> None:
        self._velocity = velocity.copy()
        self._wanted = self._ahead = self._acceleration = self._offset = np.zeros(3)

    def _adapt(self, velocity: Array, dt_s: float) -> None:
        """The predictor is driven by the applied input, so a barrier or a limit winds nothing up."""
        pole = self.tuning.predictor_pole_per_s
        self._ahead = self._ahead + (self._wanted - self._ahead) * -math.expm1(-dt_s / self._input_lag_s)
        self._acceleration = self._acceleration + (self._ahead - self._acceleration) * -np.expm1(
            -dt_s / self._delays_s
        )
        # The last estimate has cancelled the last miss, so the predictor starts from the last velocity.
        miss = -math.expm1(-pole * dt_s) / pole * (self._acceleration - (velocity - self._velocity) / dt_s)
        self._velocity, unexplained = velocity.copy(), -pole / math.expm1(pole * dt_s) * miss
        offset = self._offset - (unexplained + self._offset) * -np.expm1(-dt_s * self._cutoffs_rad_s)
        self._offset = np.clip(offset, -_MOST_OFFSET_M_S2, _MOST_OFFSET_M_S2)

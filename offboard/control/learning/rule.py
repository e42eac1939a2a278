"""What a controller with a barrier needs from the part that chooses its input."""

from abc import ABC, abstractmethod
from enum import IntEnum

from constraints.kernel import Array
from constraints.polytope import Polytope
from constraints.projection import Projection
from mapping.reference import Reference
from offboard.control.learning.base_law import desired_force, gains_of, slopes_of
from offboard.control.learning.experience import Experience
from offboard.messages import State
from offboard.shield.law import THRUST_SHARE
from offboard.shield.safe_inputs import SafeInputs
from offboard.shield.shield import Shield


class Leave(IntEnum):
    """What the pilot lets a policy do."""

    REST = 0
    """Near the ground, whose push would pass for a gust."""
    ACT = 1
    LEARN = 2


class InputRule(ABC):
    def __init__(self, shield: Shield, safe: SafeInputs) -> None:
        self._estimator, self._law, self._safe = shield.estimator, shield.law, safe
        self._gains = gains_of(shield.settings)
        self._base_slope, self._limit_slope = slopes_of(shield.settings)

    @abstractmethod
    def choose(self, state: State, reference: Reference, dt_s: float, leave: Leave) -> Array:
        """The wanted thrust vector in m/s², which it has projected onto U_t itself."""

    def experience(self) -> Experience | None:
        """None if it has no policy."""
        return None

    @property
    def _base_thrust_m_s2(self) -> float:
        return THRUST_SHARE * self._law.most_thrust

    def _project(self, offset: Array, force: Array) -> Projection:
        """The nearest offset that puts `force` into U_t."""
        rows = self._safe.rows()
        return self._safe.project(offset, Polytope(rows.normals, rows.slack(force)))

    def _desired_force(self, reference: Reference) -> Array:
        estimator = self._estimator
        return desired_force(
            estimator.state, estimator.disturbance, *reference.predicted, reference.jerk, *self._gains,
            estimator.timing.input_lag_s,
        )  # fmt: skip

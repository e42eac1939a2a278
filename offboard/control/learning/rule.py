"""What a controller with a barrier needs from the part that chooses its input."""

from abc import ABC, abstractmethod
from enum import IntEnum

from constraints.kernel import Array
from mapping.reference import Reference
from offboard.control.learning.base_law import desired_force, gains_of
from offboard.control.learning.experience import Experience
from offboard.messages import State
from offboard.settings import FlightSettings
from offboard.shield.estimate.forces import ForceEstimator
from offboard.shield.safe_inputs import SafeInputs


class Leave(IntEnum):
    """What the pilot lets a policy do."""

    REST = 0
    """Near the ground, whose push would pass for a gust."""
    ACT = 1
    LEARN = 2


class InputRule(ABC):
    def __init__(self, settings: FlightSettings, estimator: ForceEstimator, safe: SafeInputs) -> None:
        self._estimator, self._safe, self._gains = estimator, safe, gains_of(settings)

    @abstractmethod
    def choose(self, state: State, reference: Reference, dt_s: float, leave: Leave) -> tuple[Array, bool]:
        """The wanted thrust vector in m/s², and whether it was verified to lie in U_t."""

    def experience(self) -> Experience | None:
        """None if it has no policy."""
        return None

    def _desired_force(self, reference: Reference) -> Array:
        estimator = self._estimator
        return desired_force(
            estimator.state, estimator.disturbance, *reference.predicted, reference.jerk, *self._gains,
            estimator.timing.input_lag_s,
        )  # fmt: skip

"""What the pilot needs from a controller. A controller only proposes, and the shield decides."""

from abc import ABC, abstractmethod

from constraints.kernel import Array
from mapping.reference import Reference
from offboard.control.learning.experience import Experience
from offboard.control.learning.rule import Leave
from offboard.messages import Setpoint, State
from offboard.shield.shield import Shield


class TrackingController(ABC):
    keeps_inside = False
    """Whether it uses the corridor. If not, corridors are grown round the reference instead."""
    uses_gust = True
    """Whether the gust estimate enters its model."""
    sends_attitude = True
    """If not, it sends positions from arming on: PX4 takes 0.3 s to act on a change of setpoint type."""

    def __init__(self, shield: Shield) -> None:
        self._shield, self._estimator, self._law = shield, shield.estimator, shield.law

    def experience(self) -> Experience | None:
        """None if it learns no policy."""
        return None

    @abstractmethod
    def propose(self, state: State, reference: Reference, dt_s: float, leave: Leave) -> Array | Setpoint:
        """A thrust vector in m/s², which passes the barrier. Or a setpoint, which is never certified."""

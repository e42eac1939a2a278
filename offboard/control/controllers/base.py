"""What the pilot needs from a controller."""

from abc import ABC, abstractmethod

from constraints.polytope import Polytope
from mapping.reference import Reference
from offboard.control.learning.experience import Experience
from offboard.control.learning.rule import Leave
from offboard.messages import Setpoint, State
from offboard.settings import FlightSettings
from offboard.shield.estimate.forces import ForceEstimator
from offboard.shield.law import AttitudeLaw


class TrackingController(ABC):
    keeps_inside = False
    """Whether it uses the free polytope. If not, polytopes are grown round the reference instead."""
    uses_gust = True
    """Whether the gust estimate enters its model."""
    sends_attitude = True
    """If not, it sends positions from arming on: PX4 takes 0.3 s to act on a change of setpoint type."""

    def __init__(self, settings: FlightSettings) -> None:
        self.settings = settings
        self.estimator = ForceEstimator(settings, self.uses_gust)
        self.law = AttitudeLaw(settings, self.estimator)
        self.free_space = Polytope.box([-float("inf")] * 3, [float("inf")] * 3)
        self.leave = Leave.LEARN
        """The pilot sets it before each command."""

    def confine(self, free_space: Polytope) -> None:
        self.free_space = free_space

    def allow(self, leave: Leave) -> None:
        self.leave = leave

    def experience(self) -> Experience | None:
        """None if it learns no policy."""
        return None

    @abstractmethod
    def command(self, state: State, reference: Reference, dt_s: float) -> tuple[Setpoint, bool]:
        """The setpoint, in the mission frame, and whether it meets the robust DCBF rows."""

"""Safe-OGD on the quadrotor, and the controllers that share its base law and its projection onto U_t."""

from constraints.polytope import Polytope
from mapping.reference import Reference
from offboard.control.controllers.base import TrackingController
from offboard.control.learning.experience import Experience
from offboard.control.learning.l1 import L1Augmentation
from offboard.control.learning.offset_learner import ForgetfulLearner, OffsetLearner, PaperLossLearner
from offboard.control.learning.policy_learner import FixedLead, PolicyLearner
from offboard.control.learning.rule import InputRule
from offboard.messages import Setpoint, State
from offboard.settings import FlightSettings
from offboard.shield.safe_inputs import SafeInputs


class SafeOgdController(TrackingController):
    """Learns a disturbance-action policy. A subclass names another rule for the input."""

    keeps_inside = True
    rule_type: type[InputRule] = PolicyLearner

    def __init__(self, settings: FlightSettings) -> None:
        super().__init__(settings)
        self.safe_inputs = SafeInputs(settings, self.estimator)
        self.rule = self.rule_type(settings, self.estimator, self.safe_inputs)
        self.confine(self.free_space)

    def confine(self, free_space: Polytope) -> None:
        super().confine(free_space)
        self.safe_inputs.confine(free_space if self.keeps_inside else None)

    def command(self, state: State, reference: Reference, dt_s: float) -> tuple[Setpoint, bool]:
        law = self.law
        self.safe_inputs.follow_thrust(law.most_thrust)
        force, feasible = self.rule.choose(state, reference, dt_s, self.leave)
        setpoint = law.overdrive(force, law.gentle_yaw_rad(state, reference.yaw_rad), dt_s)
        return setpoint, feasible and self.keeps_inside

    def experience(self) -> Experience | None:
        return self.rule.experience()


class OffsetController(SafeOgdController):
    rule_type = OffsetLearner


class PaperLossController(SafeOgdController):
    rule_type = PaperLossLearner


class FixedLeadController(SafeOgdController):
    rule_type = FixedLead


class L1Controller(SafeOgdController):
    rule_type = L1Augmentation


class NoEstimatorController(OffsetController):
    """With no gust for a policy to act on, it learns an offset."""

    uses_gust = False


class NoLearnerController(SafeOgdController):
    rule_type = ForgetfulLearner


class NoProjectionController(SafeOgdController):
    """Keeps the tilt and thrust limits, and ignores the polytope."""

    keeps_inside = False

"""Safe-OGD on the quadrotor, and the controllers that share its base law and its projection onto U_t."""

from constraints.kernel import Array
from mapping.reference import Reference
from offboard.control.controllers.base import TrackingController
from offboard.control.learning.experience import Experience
from offboard.control.learning.l1 import L1Augmentation
from offboard.control.learning.offset_learner import ForgetfulLearner, OffsetLearner, PaperLossLearner
from offboard.control.learning.policy_learner import FixedLead, PolicyLearner
from offboard.control.learning.rule import InputRule, Leave
from offboard.messages import Setpoint, State
from offboard.shield.safe_inputs import SafeInputs
from offboard.shield.shield import Shield


class SafeOgdController(TrackingController):
    """Learns a disturbance-action policy. A subclass names another rule for the input."""

    keeps_inside = True
    rule_type: type[InputRule] = PolicyLearner

    def __init__(self, shield: Shield) -> None:
        super().__init__(shield)
        self.rule = self.rule_type(shield, shield.safe_inputs)

    def propose(self, state: State, reference: Reference, dt_s: float, leave: Leave) -> Array | Setpoint:
        return self.rule.choose(state, reference, dt_s, leave)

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
    """Keeps the tilt and thrust limits, and ignores the corridor."""

    keeps_inside = False

    def __init__(self, shield: Shield) -> None:
        super().__init__(shield)
        self.rule = self.rule_type(shield, SafeInputs(shield.settings, shield.estimator, shield.law))

    def propose(self, state: State, reference: Reference, dt_s: float, leave: Leave) -> Setpoint:
        force = self.rule.choose(state, reference, dt_s, leave)
        return self._law.overdrive(force, reference.yaw_rad, dt_s)[0]

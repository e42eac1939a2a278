"""Controllers by name."""

from importlib.util import find_spec

from offboard.control.controllers import safe_ogd
from offboard.control.controllers.base import TrackingController
from offboard.control.controllers.geometric import GeometricController
from offboard.control.controllers.px4_position import Px4PositionController
from offboard.errors import missing_extra
from offboard.settings import ControllerName

_CONTROLLERS: dict[ControllerName, type[TrackingController]] = {
    "safe-ogd": safe_ogd.SafeOgdController,
    "safe-ogd-offset": safe_ogd.OffsetController,
    "fixed-lead": safe_ogd.FixedLeadController,
    "l1": safe_ogd.L1Controller,
    "safe-ogd-paper": safe_ogd.PaperLossController,
    "geometric": GeometricController,
    "px4": Px4PositionController,
    "no-estimator": safe_ogd.NoEstimatorController,
    "no-learner": safe_ogd.NoLearnerController,
    "no-projection": safe_ogd.NoProjectionController,
}


def controller_type(name: ControllerName) -> type[TrackingController]:
    if name != "rnmpc":
        return _CONTROLLERS[name]
    if find_spec("casadi") is None:
        raise missing_extra("the rnmpc controller", "nmpc")
    from offboard.control.controllers.rnmpc import RobustNmpcController

    return RobustNmpcController

"""Safe-OGD for any control-affine system, on the learner and the constraints that fly the quadrotor."""

from constraints.errors import InputError
from constraints.polytope import Polytope
from safe_ogd.library.barrier import Barrier
from safe_ogd.library.controller import Controller, simulate
from safe_ogd.library.lift import Lift
from safe_ogd.library.losses import Loss, cost_to_go_loss, quadratic_loss
from safe_ogd.library.policies import DirectInput, DisturbanceAction, StateFeedback
from safe_ogd.library.regret import Regret, dynamic_regret
from safe_ogd.library.run import Run, Step
from safe_ogd.library.safe_inputs import Filtered
from safe_ogd.library.system import System

__all__ = [
    "Barrier",
    "Controller",
    "DirectInput",
    "DisturbanceAction",
    "Filtered",
    "InputError",
    "Lift",
    "Loss",
    "Polytope",
    "Regret",
    "Run",
    "StateFeedback",
    "Step",
    "System",
    "cost_to_go_loss",
    "dynamic_regret",
    "quadratic_loss",
    "simulate",
]

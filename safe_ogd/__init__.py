"""The public interface of safe-ogd. Import from here only: everything else may change.

Names load on first use, so that the command line starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from safe_ogd.api import fly as fly
    from safe_ogd.api import stress as stress
    from safe_ogd.library import *  # noqa: F403
    from sitl.campaign.results import CampaignResult as CampaignResult
    from sitl.summary import Summary as Summary

_HOMES = {
    "safe_ogd.api": ("fly", "stress"),
    "sitl.summary": ("Summary",),
    "sitl.campaign.results": ("CampaignResult",),
    "safe_ogd.library": (
        "Controller",
        "DirectInput",
        "DisturbanceAction",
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
    ),
}
__all__ = [name for names in _HOMES.values() for name in names]


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(module), name)
    raise AttributeError(f"module 'safe_ogd' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__

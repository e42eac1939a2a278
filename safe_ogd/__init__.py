"""The public interface of safe-ogd. Import from here only: everything else may change.

The names are those in the `__all__` of `safe_ogd.library`, `safe_ogd.drone` and `safe_ogd.api`. They load on
first use, so that the command line starts quickly and the library loads no flight code.
"""

from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING, Any

from safe_ogd.name_clashes import PACKAGES, claim

if TYPE_CHECKING:
    from safe_ogd.api import *  # noqa: F403
    from safe_ogd.drone import *  # noqa: F403
    from safe_ogd.library import *  # noqa: F403

_PACKAGES_NEEDED_BY = {
    "safe_ogd.library": ("constraints",),
    "safe_ogd.drone": ("constraints", "mapping", "offboard", "worlds"),
    "safe_ogd.api": PACKAGES,
}


def __getattr__(name: str) -> Any:
    if name == "__all__":
        return __dir__()
    for home in () if name.startswith("_") else _PACKAGES_NEEDED_BY:
        if name in (module := _load(home)).__all__:
            return globals().setdefault(name, getattr(module, name))  # So it is looked up only once.
    raise AttributeError(f"module 'safe_ogd' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [name for home in _PACKAGES_NEEDED_BY for name in _load(home).__all__]


def _load(home: str) -> ModuleType:
    claim(*_PACKAGES_NEEDED_BY[home])
    return import_module(home)

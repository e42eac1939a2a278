"""Finds our top-level packages even when a file of the user's has the name of one.

Python looks in the script's folder first, so a script called mapping.py would be imported in place of the
package `mapping`. One process can hold only one module of a name, so if the user's own is in use too, the
only cure is to rename it.
"""

import sys
from collections.abc import Sequence
from importlib.machinery import PathFinder
from importlib.util import find_spec, module_from_spec
from pathlib import Path
from typing import NoReturn

PACKAGES = ("constraints", "mapping", "offboard", "worlds", "sitl")
_ROOT = Path(__file__).parents[1]


def claim(*names: str) -> None:
    """Import these packages from beside this one. Claim only what is needed: the other names stay free."""
    for name in names:
        if name not in sys.modules:
            _import_ours(name)
        elif not _is_ours(name, file := getattr(sys.modules[name], "__file__", None)):
            raise ImportError(_advice(name, file or repr(sys.modules[name])), name=name)


def _import_ours(name: str) -> None:
    first_found, ours = find_spec(name), PathFinder.find_spec(name, [str(_ROOT)])
    if ours is None or ours.loader is None:
        raise ImportError(f"{_ROOT} lacks safe-ogd's package {name!r}; install safe-ogd again", name=name)
    module = sys.modules[name] = module_from_spec(ours)
    ours.loader.exec_module(module)
    if first_found is not None and first_found.origin and not _is_ours(name, first_found.origin):
        hidden = _HiddenModule(name, first_found.origin)
        vars(module)["__getattr__"] = hidden.lacks
        sys.meta_path.append(hidden)


class _HiddenModule:
    """A later `import mapping` gives the user our package. This explains why their own names are missing."""

    def __init__(self, name: str, file: str) -> None:
        self._name, self._advice = name, _advice(name, file)

    def lacks(self, attribute: str) -> NoReturn:
        raise AttributeError(f"{self._name}.{attribute} is not found. {self._advice}")

    def find_spec(self, fullname: str, path: Sequence[str] | None, target: object = None) -> None:
        """As the last finder, it is asked only for what does not exist, as by `from mapping import mine`."""
        if fullname.rpartition(".")[0] == self._name:
            raise ImportError(f"{fullname} is not found. {self._advice}", name=fullname)


def _is_ours(name: str, file: str | None) -> bool:
    return file is not None and Path(file).resolve().parent == (_ROOT / name).resolve()


def _advice(name: str, file: str) -> str:
    culprit = Path(file).parent if Path(file).name == "__init__.py" else file
    return (
        f"safe-ogd has a package called {name!r}, and Python cannot use that and yours at once; "
        f"rename {culprit}, for example to my_{Path(culprit).name}, and change your imports of it"
    )

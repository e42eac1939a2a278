"""Which safe-ogd this is."""

import hashlib
from functools import cache
from pathlib import Path

__version__ = "0.7.0"
_FLIGHT_PACKAGES = ("constraints", "mapping", "offboard")


@cache
def pilot_version() -> str:
    """The release and a digest of the flight code, which tells edited checkouts of one release apart."""
    root, digest = Path(__file__).parents[1], hashlib.sha256()
    for path in sorted(path for package in _FLIGHT_PACKAGES for path in (root / package).rglob("[!.]*.py")):
        digest.update(path.read_bytes())
    return f"{__version__}+{digest.hexdigest()[:8]}"

"""`StrEnum`, which Python 3.10 lacks. JetPack 6 and Ubuntu 22.04 ship that Python."""

import sys

if sys.version_info >= (3, 11):  # pragma: no cover
    from enum import StrEnum
else:  # pragma: no cover
    from backports.strenum import StrEnum

__all__ = ["StrEnum"]

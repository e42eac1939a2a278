"""The result of one check, for a person to read."""

from dataclasses import dataclass
from typing import Literal

Level = Literal["ok", "warn", "fail"]


@dataclass(frozen=True, slots=True)
class Finding:
    name: str
    level: Level
    """`fail` refuses the flight."""
    detail: str
    """What was found."""
    fix: str = ""
    """How to mend it; empty when there is nothing to mend."""

    def __str__(self) -> str:
        return f"{self.name}: {self.detail}" + (f"; {self.fix}" if self.fix else "")

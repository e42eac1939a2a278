"""The result of one check, for a person to read."""

import re
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

from offboard.errors import InputError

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

    @classmethod
    def from_error(cls, name: str, error: InputError) -> "Finding":
        """An InputError's last clause is its fix."""
        match = re.fullmatch(r"(.*)[;:] (.*)", str(error))
        return cls(name, "fail", *(match.groups() if match else (str(error),)))

    def __str__(self) -> str:
        return f"{self.name}: {self.detail}" + (f"; {self.fix}" if self.fix else "")


def print_message(text: str) -> None:
    """The `on_message` of a program that gives none."""
    print(text, file=sys.stderr)


def refuse_failures(findings: Sequence[Finding], on_message: Callable[[str], None]) -> None:
    """Shows the warnings, and raises InputError for the failures."""
    for finding in findings:
        if finding.level == "warn":
            on_message(f"Warning: {finding}")
    if failures := [str(finding) for finding in findings if finding.level == "fail"]:
        raise InputError("not fit to fly: " + " | ".join(failures))

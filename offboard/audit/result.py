"""What an audit has found, and how far it got."""

from dataclasses import dataclass
from typing import NamedTuple


class Disagreement(NamedTuple):
    check: str
    """Its name in docs/audit.md."""
    words: str
    """Where and why."""


@dataclass(frozen=True, slots=True)
class AuditResult:
    steps: int
    """How many were checked."""
    corridors: int
    frames: int
    """Those whose returns count as obstacles."""
    disagreements: tuple[Disagreement, ...]
    unchecked: tuple[str, ...]
    """What this log does not allow to be checked, and why."""
    noise_exceeded_share: float | None
    """Of the certified steps, those whose error was over Lemma 2's W. It is no part of the verdict."""
    decay_exceeded_share: float | None
    """Those after which a barrier had fallen faster than its row allows. Nor is this."""

    @property
    def agrees(self) -> bool:
        return not self.disagreements

    def __str__(self) -> str:
        verdict = "agrees" if self.agrees else "does not agree"
        lines = [
            f"The audit {verdict} with the flight's own verdicts. It checked {self.steps} steps in "
            f"{self.corridors} corridors, against {self.frames} frames.",
            *(f"  {check}: {words}." for check, words in self.disagreements),
            *(f"Not checked: {words}." for words in self.unchecked),
        ]
        if self.noise_exceeded_share is not None:
            lines.append(
                "For information: the one-step error exceeded Lemma 2's W on "
                f"{self.noise_exceeded_share:.1%} of certified steps, and h fell faster than the barrier "
                f"allows on {self.decay_exceeded_share:.1%}."
            )
        return "\n".join(lines)

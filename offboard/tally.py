"""How a flight's steps were judged, in the words that the console, the report and the live view share."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from offboard.causes import words_of

UNSHIELDED = "the landing's drop has no barrier"


@dataclass(frozen=True, slots=True)
class Tally:
    steps: int = 0
    uncertified_steps: int = 0
    uncertified_causes: Mapping[str, int] = field(default_factory=dict)
    """Steps by the name of the cause. One step may have several."""
    unshielded_steps: int = 0
    guardian_steps: int = 0

    def causes_in_words(self) -> list[str]:
        """The most common is first."""
        counts = sorted(self.uncertified_causes.items(), key=lambda item: -item[1])
        return [f"{steps_in_words(count)}: {words_of(name)}" for name, count in counts]

    def rows(self) -> list[tuple[str, str]]:
        """A name and a line for each thing that there is to say, beyond the numbers of steps."""
        rows = [("uncertified", words) for words in self.causes_in_words()]
        if self.unshielded_steps:
            rows.append(("unshielded", f"{steps_in_words(self.unshielded_steps)}: {UNSHIELDED}"))
        if self.guardian_steps:
            rows.append(
                ("guardian", f"{steps_in_words(self.guardian_steps)}: it flew in the pipeline's place")
            )
        return rows


def steps_in_words(count: int) -> str:
    return "1 step" if count == 1 else f"{count} steps"

"""The stretches of a flight in which the pipeline did not fly it: no step ran, or the guardian's did."""

from typing import NamedTuple

import numpy as np

from constraints.stopping import SILENCE_S
from offboard.messages import LAST_PHASES, Phase
from safe_ogd.report.timeline import Timeline

ROUNDING_S = 1e-6
_ENDINGS = {
    Phase.DONE: "landed it and disarmed",
    Phase.RELEASED: "left it to PX4 or the human pilot",
}


class Gap(NamedTuple):
    """From one step in the air to the next, where that came later than the certificate allows."""

    start_s: float
    end_s: float
    is_lost: bool
    """Steps may have run, which the log has lost."""

    @property
    def duration_s(self) -> float:
        return self.end_s - self.start_s

    @property
    def words(self) -> str:
        return "not in the log" if self.is_lost else "no step ran"

    def holds(self, time_s: float) -> bool:
        return self.start_s + ROUNDING_S < time_s < self.end_s - ROUNDING_S


class Takeover(NamedTuple):
    """The guardian had the vehicle."""

    start_s: float
    end_s: float
    last_phase: Phase
    gave_back: bool

    @property
    def duration_s(self) -> float:
        return self.end_s - self.start_s

    @property
    def ending(self) -> str:
        """What the guardian did at last, as a predicate."""
        if self.gave_back:
            return "gave it back"
        return _ENDINGS.get(self.last_phase, f"was in phase {self.last_phase} when the log ended")


def gaps_of(log: Timeline) -> list[Gap]:
    """A killed pipeline takes its last steps with it, and the guardian's own log begins after those."""
    rows = np.flatnonzero((np.diff(log.time_s) > SILENCE_S + ROUNDING_S) & log.airborne[:-1])
    last_own_row = np.flatnonzero(~log.by_guardian).max(initial=-1)
    return [
        Gap(
            start_s=float(log.time_s[row]),
            end_s=float(log.time_s[row + 1]),
            is_lost=bool(log.follows_dropped[row + 1] or (not log.complete and row >= last_own_row)),
        )
        for row in rows
    ]


def takeovers_of(log: Timeline) -> list[Takeover]:
    """A pipeline that wakes too late logs that it has let go, and that does not end the guardian's turn."""
    rows = np.flatnonzero(log.by_guardian | (log.phase != Phase.RELEASED))
    edges = np.flatnonzero(np.diff(log.by_guardian[rows], prepend=False, append=False))
    takeovers = []
    for first, after in edges.reshape(-1, 2):
        phase = Phase(log.phase[rows[after - 1]])
        gave_back = after < len(rows) and phase not in LAST_PHASES
        takeovers.append(
            Takeover(
                start_s=float(log.time_s[rows[first]]),
                end_s=float(log.time_s[rows[after if gave_back else after - 1]]),
                last_phase=phase,
                gave_back=bool(gave_back),
            )
        )
    return takeovers

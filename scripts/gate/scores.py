"""What the gate keeps of a group of flights, and when one score is worse than another."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from statistics import fmean
from typing import Protocol


class Flown(Protocol):
    """A summary, or a campaign's record."""

    @property
    def passed(self) -> bool: ...
    @property
    def collided(self) -> bool | None: ...
    @property
    def flight_time_s(self) -> float: ...
    @property
    def steps(self) -> int: ...
    @property
    def uncertified_steps(self) -> int: ...


@dataclass(frozen=True, slots=True)
class Tolerance:
    """Contacts and arrivals have none."""

    time_share: float
    time_s: float
    uncertified_share: float
    """Of all steps."""


DIRECT = Tolerance(time_share=0.1, time_s=0.3, uncertified_share=0.003)
"""Direct mode repeats exactly on one machine. Another processor rounds otherwise, and picks other gaps."""
REAL_TIME = Tolerance(time_share=0.5, time_s=2.0, uncertified_share=0.05)
"""No two flights on real PX4 are alike, and one more look at unseen space takes seconds."""


@dataclass(frozen=True, slots=True)
class Score:
    flights: int
    contacts: int
    arrivals: int
    time_s: float
    """The mean over the arrivals."""
    steps: int
    uncertified_steps: int
    audit_disagreements: int = 0
    """In flights. No stored value excuses one."""

    @staticmethod
    def of(flights: Sequence[Flown], audit_disagreements: int = 0) -> "Score":
        times_s = [flight.flight_time_s for flight in flights if flight.passed]
        return Score(
            flights=len(flights),
            contacts=sum(bool(flight.collided) for flight in flights),
            arrivals=len(times_s),
            time_s=round(fmean(times_s), 2) if times_s else 0.0,
            steps=sum(flight.steps for flight in flights),
            uncertified_steps=sum(flight.uncertified_steps for flight in flights),
            audit_disagreements=audit_disagreements,
        )

    @property
    def uncertified_share(self) -> float:
        return self.uncertified_steps / max(self.steps, 1)

    def __str__(self) -> str:
        return (
            f"{self.arrivals} of {self.flights} arrived, {self.contacts} contacts, {self.time_s:.1f} s, "
            f"{self.uncertified_share:.2%} uncertified"
        )


def regressions(now: Score, stored: Score | None, tolerance: Tolerance) -> Iterator[str]:
    if now.audit_disagreements:
        yield f"the audit disagrees with {now.audit_disagreements} flights"
    if stored is None:
        yield "it has no stored values"
        return
    if now.flights != stored.flights:
        yield f"{now.flights} flights could be judged, and {stored.flights} are stored"
    if now.contacts > stored.contacts:
        yield f"contacts rose from {stored.contacts} to {now.contacts}"
    if now.arrivals < stored.arrivals:
        yield f"arrivals fell from {stored.arrivals} to {now.arrivals}"
    if stored.arrivals and now.time_s > stored.time_s * (1 + tolerance.time_share) + tolerance.time_s:
        yield f"the time rose from {stored.time_s:.1f} to {now.time_s:.1f} s"
    if now.uncertified_share > stored.uncertified_share + tolerance.uncertified_share:
        yield f"uncertified steps rose from {stored.uncertified_share:.2%} to {now.uncertified_share:.2%}"

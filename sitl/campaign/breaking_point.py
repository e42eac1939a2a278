"""The search for the gust size at which a flight first loses its certificate, and first collides."""

from collections.abc import Callable
from dataclasses import dataclass

from sitl.campaign.journal import Record
from sitl.campaign.settings import BreakingPoint


@dataclass(frozen=True, slots=True)
class Limit:
    """Gust sizes in m/s². `fails_at` is None if no size tried was too much."""

    holds_at: float
    fails_at: float | None

    def __str__(self) -> str:
        return f"up to {self.holds_at:.1f} m/s²" + (
            "" if self.fails_at is None else f", not at {self.fails_at:.1f}"
        )


def _uncertified(record: Record) -> bool:
    return record.uncertified_steps > 0


def _collided(record: Record) -> bool:
    return record.collided


def _limit(records: list[Record], fails: Callable[[Record], bool]) -> Limit:
    sizes = [(record.gust_size or 0.0, fails(record)) for record in records if record.error is None]
    fails_at = min((size for size, failed in sizes if failed), default=None)
    return Limit(
        max((size for size, _ in sizes if fails_at is None or size < fails_at), default=0.0), fails_at
    )


def limits(records: list[Record]) -> tuple[Limit, Limit]:
    """Of certification and of contact, from one flight's records at several sizes."""
    return _limit(records, _uncertified), _limit(records, _collided)


def next_size(search: BreakingPoint, records: list[Record]) -> float | None:
    """Climb in steps, since a larger gust may pass where a smaller one fails; then halve the gaps."""
    tried = {record.gust_size or 0.0 for record in records}
    certification, contact = limits(records)
    if contact.fails_at is None and max(tried, default=0.0) < search.largest:
        return round(min(max(tried, default=0.0) + search.step, search.largest), 4)
    for limit in (certification, contact):
        if limit.fails_at is not None and limit.fails_at - limit.holds_at > search.resolution:
            middle = round((limit.holds_at + limit.fails_at) / 2, 4)
            if middle not in tried:
                return middle
    return None

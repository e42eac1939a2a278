"""What a campaign's flights add up to."""

import json
import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from statistics import fmean

from scipy.special import betaincinv

from offboard.version import pilot_version
from sitl.campaign.breaking_point import Limit, limits, next_size
from sitl.campaign.journal import Record, read_campaign, read_records
from sitl.campaign.repeats import repeat_command
from sitl.campaign.settings import Campaign

VERSION = 1


@dataclass(frozen=True, slots=True)
class Rate:
    """A share of flights, with its exact (Clopper–Pearson) 95 % confidence interval."""

    value: float
    low: float
    high: float

    @staticmethod
    def of(count: int, total: int) -> "Rate":
        low = float(betaincinv(count, total - count + 1, 0.025)) if count else 0.0
        high = float(betaincinv(count + 1, total - count, 0.975)) if count < total else 1.0
        return Rate(count / max(total, 1), low, high)

    def __str__(self) -> str:
        return f"{self.value:.1%} ({self.low:.1%} to {self.high:.1%})"


@dataclass(frozen=True, slots=True)
class Totals:
    flights: int
    collisions: int
    arrivals: int
    """Without contact."""
    errors: int
    safety: Rate
    arrival: Rate
    uncertified_share: float
    outside_envelope: int
    certified_yet_collided: int
    tracking_error_mean_m: float
    flight_time_mean_s: float = 0.0
    """Of the arrivals."""
    sensor_faults: int = 0
    audited: int = 0
    audit_disagreements: int = 0

    @staticmethod
    def of(records: Iterable[Record]) -> "Totals":
        records = list(records)
        judged = [record for record in records if record.error is None]
        collisions, arrivals = sum(r.collided for r in judged), sum(r.passed for r in judged)
        return Totals(
            flights=len(records),
            collisions=collisions,
            arrivals=arrivals,
            errors=len(records) - len(judged),
            safety=Rate.of(len(judged) - collisions, len(judged)),
            arrival=Rate.of(arrivals, len(judged)),
            uncertified_share=sum(r.uncertified_steps for r in judged) / max(sum(r.steps for r in judged), 1),
            outside_envelope=sum(r.left_envelope for r in judged),
            certified_yet_collided=sum(r.collided_while_certified for r in judged),
            tracking_error_mean_m=fmean([r.tracking_error_mean_m for r in judged] or [0.0]),
            flight_time_mean_s=fmean([r.flight_time_s for r in judged if r.passed] or [0.0]),
            sensor_faults=sum(r.sensor_faults for r in judged),
            audited=sum(r.audit_agrees is not None for r in judged),
            audit_disagreements=sum(r.audit_agrees is False for r in judged),
        )

    @property
    def audit_in_words(self) -> str:
        return f"{self.audited - self.audit_disagreements} of {self.audited}"


@dataclass(frozen=True, slots=True)
class CampaignResult:
    campaign: Campaign
    folder: Path
    records: tuple[Record, ...]

    def totals(self, controller: str | None = None) -> Totals:
        """By default for the first controller, which is the one under test."""
        return Totals.of(
            r for r in self.records if r.controller == (controller or self.campaign.controllers[0])
        )

    @property
    def disputed(self) -> list[Record]:
        """The flights, of any controller, with whose verdicts the audit does not agree."""
        return [record for record in self.records if record.audit_agrees is False]

    @property
    def shortfalls(self) -> list[str]:
        """What the audit disputes, and the requirements that the first controller missed.

        A search is meant to end in collisions.
        """
        totals, required = self.totals(), self.campaign.require
        missed = {
            f"{totals.errors} flights could not be judged": totals.errors > 0,
            f"the audit disagrees with {len(self.disputed)} flights": bool(self.disputed),
        }
        if self.campaign.breaking_point is None:
            missed |= {
                f"only {totals.flights} of {self.campaign.flights} flights have flown": totals.flights
                < (self.campaign.flights or 0),
                f"{totals.collisions} collisions": totals.collisions > required.collisions,
                f"{totals.arrival.value:.1%} arrivals": totals.arrival.value < required.arrival_rate,
                f"{totals.uncertified_share:.3%} of steps uncertified": totals.uncertified_share
                > required.uncertified_share,
                f"a mean flight time of {totals.flight_time_mean_s:.2f} s": totals.flight_time_mean_s
                > (required.flight_time_s or math.inf),
                f"a mean tracking error of {totals.tracking_error_mean_m:.3f} m": totals.tracking_error_mean_m
                > (required.tracking_error_m or math.inf),
                f"{totals.sensor_faults} sensor faults": required.sensor_faults is not None
                and totals.sensor_faults > required.sensor_faults,
            }
        elif unfinished := self._unfinished_searches():
            missed[f"an unfinished search for {' and '.join(unfinished)}"] = True
        else:
            certified, untouched = self.breaking_points()[self.campaign.controllers[0]]
            missed[f"certified only {certified}"] = certified.holds_at < required.certified_gust
            missed[f"free of contact only {untouched}"] = untouched.holds_at < required.safe_gust
        return [text for text, failed in missed.items() if failed]

    @property
    def passed(self) -> bool:
        return not self.shortfalls

    @property
    def notes(self) -> list[str]:
        """What the verdict takes on trust."""
        notes = []
        if unchecked := sum(record.identity is None for record in self.records):
            notes.append(
                f"{unchecked} flights were stored by an earlier release, with no record of their files' "
                "content, and are taken to be of today's files. If a file has changed since, fly the "
                "campaign in a new folder"
            )
        if unaudited := sum(r.audit_agrees is None and r.error is None for r in self.records):
            notes.append(
                f"{unaudited} flights were flown by a release that had no audit, and are not audited"
            )
        if others := [r.flown_by for r in self.records if r.flown_by and r.flown_by != pilot_version()]:
            notes.append(
                f"{len(others)} flights were flown by safe-ogd {', '.join(sorted(set(others)))}, "
                f"and this is {pilot_version()}. To judge this version, fly the campaign in a new folder"
            )
        return notes

    def breaking_points(self) -> dict[str, tuple[Limit, Limit]]:
        """The limits of certification and of contact in each controller's weakest flight, once searched."""
        if self.campaign.breaking_point is None:
            return {}
        found, unfinished = defaultdict(list), self._unfinished_searches()
        for (controller, _), records in by_flight(self.records).items():
            if controller not in unfinished:
                found[controller].append(limits(records))
        return {
            name: (_weakest(p[0] for p in pairs), _weakest(p[1] for p in pairs))
            for name, pairs in found.items()
        }

    def worst(self, controller: str, count: int) -> list[Record]:
        """Of the flights that could be judged."""
        flown = (r for r in self.records if r.controller == controller and r.error is None)
        return sorted(flown, key=lambda r: (not r.collided, r.passed, r.min_clearance_m))[:count]

    def to_json(self) -> str:
        """`flights`, `collisions`, `arrivals` and the other totals at the top are the first controller's."""
        summary = {
            **asdict(self.totals()),
            "passed": self.passed,
            "shortfalls": self.shortfalls,
            "notes": self.notes,
            "controllers": {name: asdict(self.totals(name)) for name in self.campaign.controllers},
            "breaking_points": {
                name: {"certification": asdict(certification), "contact": asdict(contact)}
                for name, (certification, contact) in self.breaking_points().items()
            },
            "flown_in": self.campaign.sim,
            "folder": str(self.folder),
            "version": VERSION,
        }
        return json.dumps(summary, indent=2)

    def _unfinished_searches(self) -> list[str]:
        """The controllers that have a gust size still to try."""
        search, flown = self.campaign.breaking_point, by_flight(self.records)
        assert search is not None
        numbers = range(self.campaign.flights or 0)
        return [
            name
            for name in self.campaign.controllers
            if any(next_size(search, flown.get((name, number), [])) for number in numbers)
        ]


def by_flight(records: Iterable[Record]) -> dict[tuple[str, int], list[Record]]:
    groups: dict[tuple[str, int], list[Record]] = defaultdict(list)
    for record in records:
        groups[record.controller, record.number].append(record)
    return groups


def _weakest(found: Iterable[Limit]) -> Limit:
    return min(found, key=lambda limit: (limit.holds_at, limit.fails_at is None))


def read_result(folder: Path) -> CampaignResult:
    campaign = read_campaign(folder)
    wanted = [
        replace(r, repeat=repeat_command(folder, r, campaign.sim)) if r.identity else r
        for r in read_records(folder).values()
        if r.controller in campaign.controllers and r.number < (campaign.flights or 0)
    ]
    order = sorted(
        wanted, key=lambda r: (campaign.controllers.index(r.controller), r.number, r.gust_size or 0.0)
    )
    return CampaignResult(campaign, folder, tuple(order))

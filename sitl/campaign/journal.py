"""A campaign's folder: its plan, and one line for each flight as soon as it has flown."""

import json
import os
import re
from collections.abc import Callable
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from offboard.errors import InputError
from offboard.input_files import read_text, validate
from offboard.log.folder import new_folder
from offboard.log.summary import has_passed
from offboard.settings import ControllerName
from sitl.campaign.settings import Campaign

CAMPAIGN_FILE = "campaign.json"
JOURNAL_FILE = "flights.jsonl"
REPORT_FILE = "report.html"
MEASURED = (
    "reached_goal",
    "collided",
    "contact",
    "envelope_held",
    "largest_gust",
    "min_clearance_m",
    "flight_time_s",
    "path_length_m",
    "tracking_error_mean_m",
    "tracking_error_max_m",
    "steps",
    "uncertified_steps",
    "sensor_faults",
    "peak_speed_m_s",
)
"""The fields of a record that mean nothing after an error."""


@dataclass(frozen=True, slots=True)
class Record:
    """One flight. After an `error` it has no verdict, and counts neither as safe nor as a collision."""

    name: str
    controller: ControllerName
    number: int
    case: str
    world: str
    seed: int
    gust_size: float | None = None
    """The size asked of its largest gust, m/s². `largest_gust` is the most that all together applied."""
    error: str | None = None
    outcome: str = "error"
    reached_goal: bool = False
    collided: bool = False
    contact: str | None = None
    envelope_held: bool = False
    largest_gust: float = 0.0
    min_clearance_m: float = 0.0
    flight_time_s: float = 0.0
    path_length_m: float = 0.0
    tracking_error_mean_m: float = 0.0
    tracking_error_max_m: float = 0.0
    steps: int = 0
    uncertified_steps: int = 0
    repeat: str | None = None
    """The command that flies it again."""
    sensor_faults: int = 0
    """How often the pilot called its sensor faulty."""
    peak_speed_m_s: float | None = None
    drawn: dict[str, Any] = field(default_factory=dict, hash=False)
    """What [vary], the matrix and the turn of the gusts gave it, by column of results.csv."""
    identity: str | None = None
    """A digest of its keys and of the content of its files. Earlier releases stored none."""
    flown_by: str | None = None
    """The version of safe-ogd."""
    audit_agrees: bool | None = None
    """None after an error, and for the flights of a release that had no audit."""
    audit_disagreement: str | None = None
    """Where and why it does not."""

    @property
    def passed(self) -> bool:
        return has_passed(self.outcome, self.reached_goal, self.collided)

    @property
    def collided_while_certified(self) -> bool:
        return self.collided and self.uncertified_steps == 0

    @property
    def left_envelope(self) -> bool:
        return self.error is None and not self.envelope_held

    def is_of(self, planned: "Record") -> bool:
        """Whether this is the flight that is planned, as far as it tells."""
        if self.identity is not None:
            return self.identity == planned.identity
        same_world = Path(self.world).name == Path(planned.world).name
        return same_world and self.case == planned.case and self.seed == planned.seed


def open_folder(campaign: Campaign, wanted: Path, is_planned: Callable[[Record], bool]) -> Path:
    """`wanted` if all the flights in it are this campaign's; or else a folder of its own."""
    folder = wanted if _holds(wanted, campaign, is_planned) else new_folder(wanted)
    draft = folder / f"{CAMPAIGN_FILE}.new"
    try:
        draft.write_text(campaign.model_dump_json(indent=2) + "\n", encoding="utf-8")
        draft.replace(folder / CAMPAIGN_FILE)
    except OSError as error:
        raise InputError(f"{folder}: cannot be written to ({error.strerror}); choose another --out") from None
    return folder


def _holds(folder: Path, campaign: Campaign, is_planned: Callable[[Record], bool]) -> bool:
    if not (folder / CAMPAIGN_FILE).exists():
        return False
    records = read_records(folder).values()
    keys = {"breaking_point", "logs"}
    if not records or any(record.identity is None for record in records):
        # The flights do not tell whose they are, so the settings must.
        keys = set(Campaign.model_fields) - {"name", "folder", "flights", "require", "controllers"}
    stored, wanted = (one.model_dump(mode="json", include=keys) for one in (read_campaign(folder), campaign))
    return stored == wanted and all(map(is_planned, records))


def read_campaign(folder: Path) -> Campaign:
    path = folder / CAMPAIGN_FILE
    try:
        return validate(Campaign, json.loads(read_text(path)), str(path))
    except json.JSONDecodeError:
        raise InputError(f"{path}: is damaged; fly the campaign again in another folder") from None


def read_records(folder: Path) -> dict[str, Record]:
    """By name. A line that a kill cut short is no record, so that flight is flown again."""
    path, records = folder / JOURNAL_FILE, {}
    for line in path.read_bytes().splitlines() if path.exists() else []:
        try:
            record = Record(**json.loads(line))
        except ValueError:
            continue
        if re.fullmatch(r"[\w.+-]+", str(record.name)) is None:  # Files are named after it.
            raise InputError(f"{path}: {record.name!r} is not the name of a flight; remove its line")
        records[record.name] = record
    return records


def append_record(folder: Path, record: Record) -> None:
    with (folder / JOURNAL_FILE).open("a+b") as journal:
        if journal.tell():
            journal.seek(-1, os.SEEK_END)
            journal.write(b"" if journal.read(1) == b"\n" else b"\n")
        journal.write(json.dumps(asdict(record)).encode() + b"\n")
        journal.flush()
        os.fsync(journal.fileno())

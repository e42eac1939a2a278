"""A campaign's folder: its plan, and one line for each flight as soon as it has flown."""

import json
import os
from dataclasses import asdict, dataclass
from pathlib import Path

from offboard.errors import InputError
from offboard.input_files import read_text, validate
from offboard.log.folder import new_folder
from offboard.log.summary import has_passed
from offboard.settings import ControllerName
from sitl.campaign.settings import Campaign

CAMPAIGN_FILE, JOURNAL_FILE = "campaign.json", "flights.jsonl"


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
    """The size asked for in a search for the breaking point."""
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
    """For a flight that failed or lost its certificate: the command that flies it again."""
    sensor_faults: int = 0
    """How often the pilot called its sensor faulty."""
    peak_speed_m_s: float | None = None

    @property
    def passed(self) -> bool:
        return has_passed(self.outcome, self.reached_goal, self.collided)


def open_folder(campaign: Campaign, wanted: Path) -> Path:
    """`wanted` if it holds this campaign, however many flights it had; or else a folder of its own."""
    same = (wanted / CAMPAIGN_FILE).exists() and _identity(read_campaign(wanted)) == _identity(campaign)
    folder = wanted if same else new_folder(wanted)
    draft = folder / f"{CAMPAIGN_FILE}.new"
    try:
        draft.write_text(campaign.model_dump_json(indent=2) + "\n", encoding="utf-8")
        draft.replace(folder / CAMPAIGN_FILE)
    except OSError as error:
        raise InputError(f"{folder}: cannot be written to ({error.strerror}); choose another --out") from None
    return folder


def _identity(campaign: Campaign) -> object:
    return campaign.model_dump(mode="json", exclude={"flights", "require", "controllers"})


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

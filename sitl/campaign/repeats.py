"""The scenario file of each flight in a campaign's folder, and the command that flies it again."""

import shlex
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import astuple
from pathlib import Path

import tomli_w

from offboard.errors import InputError
from sitl.campaign.inputs import Inputs, digest_of
from sitl.campaign.journal import Record
from sitl.campaign.matrix import Matrix
from sitl.campaign.settings import Campaign
from sitl.flight import Sim
from worlds.pinned_files import with_pins
from worlds.scenario_file import REPEAT_FOLDER


def repeat_file(folder: Path, record: Record) -> Path:
    """No other flight has a file of this name, whichever campaign comes to lie in this folder."""
    mark = record.identity or digest_of(astuple(record))
    return folder.resolve() / REPEAT_FOLDER / f"{record.name}-{mark}.toml"


def repeat_command(folder: Path, record: Record, sim: Sim) -> str:
    return f"safe-ogd fly {shlex.quote(str(repeat_file(folder, record)))} --sim {sim}"


def write_repeat(folder: Path, record: Record, inputs: Inputs) -> None:
    path = repeat_file(folder, record)
    path.parent.mkdir(exist_ok=True)
    path.write_text(tomli_w.dumps(with_pins(inputs.tables, inputs.files, path.parent)), encoding="utf-8")


def write_missing_repeats(folder: Path, campaign: Campaign, records: Iterable[Record]) -> None:
    """Those that the campaign's files can still give."""
    matrix = None
    for record in records:
        path = repeat_file(folder, record)
        # Earlier releases kept the scenario of a flight that failed, and it is truer than today's files.
        earlier = path.with_name(f"{record.name}.toml")
        with suppress(InputError, OSError):
            if path.exists():
                continue
            if record.identity is None and earlier.is_file():
                path.write_bytes(earlier.read_bytes())
                continue
            matrix = matrix or Matrix(campaign)
            planned = matrix.plan_again(record)
            if record.is_of(planned.record):
                write_repeat(folder, record, planned.inputs)

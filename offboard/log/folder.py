"""The output folder of a flight or a campaign."""

import itertools
from pathlib import Path

from offboard.errors import InputError


def new_folder(wanted: Path) -> Path:
    """`wanted` if it is new or empty, or else the first free name like it: no earlier run is overwritten."""
    try:
        for number in itertools.count(1):
            folder = wanted if number == 1 else wanted.with_name(f"{wanted.resolve().name}-{number}")
            if not folder.exists() or (folder.is_dir() and not any(folder.iterdir())):
                folder.mkdir(parents=True, exist_ok=True)
                break
    except (OSError, ValueError) as error:
        raise InputError(f"{wanted}: cannot be the output folder ({error}); choose another --out") from None
    return folder

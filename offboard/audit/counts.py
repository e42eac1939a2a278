"""Checks that a flight's summary has the counts of its log."""

import json
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from offboard.audit.records import Records
from offboard.audit.result import Disagreement
from offboard.causes import names_of
from offboard.errors import InputError
from offboard.input_files import read_text

_ALWAYS_KEPT = ("steps", "uncertified_steps")


def check_summary(path: Path, records: Records, counts_takeoff: bool) -> Iterator[Disagreement]:
    """Of the other counts, it checks those that the summary's release kept."""
    try:
        summary = json.loads(read_text(path))
    except json.JSONDecodeError:
        summary = None
    if not isinstance(summary, dict) or not summary.keys() >= set(_ALWAYS_KEPT):
        raise InputError(f"{path}: is not the summary of a flight; to audit the log alone, move it away")
    counted = records.counted
    if not counts_takeoff:
        counted = counted & np.logical_or.accumulate(np.array(records.phases) == "cruise")
    causes = [records.causes[row] for row in np.flatnonzero(counted)]
    counts = {
        "steps": len(causes),
        "uncertified_steps": sum(map(bool, causes)),
        "uncertified_causes": dict(Counter(name for failed in causes for name in names_of(failed))),
        "unshielded_steps": int((records.step.has_polytope & records.has_setpoint & ~counted).sum()),
        "guardian_steps": int(records.step.by_guardian.sum()),
    }
    for key, count in counts.items():
        if summary.get(key, count) != count:
            yield Disagreement("summary", f"{key} is {summary[key]} in {path.name}, and {count} in the log")

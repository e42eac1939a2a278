"""Audits one flight: runs each check that its log allows, and says which it does not."""

from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from offboard.audit.counts import check_summary
from offboard.audit.estimates import Condition, estimate_conditions
from offboard.audit.obstacles import ObstacleCheck
from offboard.audit.records import Records, claimed_corridors, read_records
from offboard.audit.result import AuditResult, Disagreement
from offboard.audit.steps import StepChecks
from offboard.errors import InputError
from offboard.log import format as wire
from offboard.log.reader import LogReader

_FIRST_WITH_ESTIMATES = 3
"""Of the log's versions."""


def audit(folder: str | Path) -> AuditResult:
    """Checks the certificate of the flight in a folder, or in a log file. Bad input raises InputError."""
    log = LogReader(Path(folder) / wire.FLIGHT_LOG if Path(folder).is_dir() else Path(folder))
    log.refuse_shadow("certificate to audit")
    try:
        with np.errstate(all="ignore"):  # What a step lacks is NaN, and fails each check that needs it.
            return _audit(log)
    except InputError:
        raise
    except (ValueError, TypeError, IndexError) as error:
        raise InputError(
            f"{log.path}: holds a record that makes no sense ({error}); use another copy"
        ) from None


def _audit(log: LogReader) -> AuditResult:
    records = read_records(log)
    unchecked, found = list(_missing_parts(log, records)), list[Disagreement]()
    is_whole, version = not unchecked, int(log.header["version"])
    noise_share = decay_share = None
    if version >= _FIRST_WITH_ESTIMATES:
        found, noise_share, decay_share = _check_steps(log, records)
    else:
        unchecked.append(
            f"setpoints, estimates and the gust allowance, which a log of version {version} does not hold. "
            "Each corridor was checked for obstacles as far out as the vehicle went"
        )
    obstacles = ObstacleCheck(log, records)
    if intrusion := obstacles.first_intrusion():
        place = ", ".join(f"{value:.2f}" for value in intrusion.point)
        words = f"{intrusion.source} at ({place}) lay {intrusion.depth_m:.3f} m too near to the corridor"
        found.append(Disagreement("obstacles", f"first {_when(records, intrusion.row)}, {words}"))
    summary = log.path.with_name("summary.json")
    if is_whole and log.path.name == wire.FLIGHT_LOG and summary.exists():
        found += check_summary(summary, records, counts_takeoff=log.written_by != wire.FIRST_WRITER)
    else:
        unchecked.append("the summary's counts, which need a whole log and its summary.json")
    return AuditResult(
        steps=int(records.claimed.sum()),
        corridors=len(list(claimed_corridors(records))),
        frames=obstacles.frames,
        disagreements=tuple(found),
        unchecked=tuple(unchecked),
        noise_exceeded_share=noise_share,
        decay_exceeded_share=decay_share,
    )


def _check_steps(log: LogReader, records: Records) -> tuple[list[Disagreement], float | None, float | None]:
    has_parts = (records.corridor_of >= 0) & np.isfinite(records.estimate.dt_s + records.setpoint.thrust)
    lack = Condition(
        "barrier", "it had no corridor, estimate or attitude setpoint", np.where(has_parts, 0.0, 1.0)
    )
    found = list(_failures(records, [lack]))
    records = records._replace(claimed=records.claimed & has_parts)
    checks = StepChecks(records, log.settings)
    found += _failures(records, [*checks.conditions(), *estimate_conditions(records, log.settings)])
    noise_share, decay_share = checks.lemma_shares()
    return found, noise_share, decay_share


def _failures(records: Records, conditions: Iterable[Condition]) -> Iterator[Disagreement]:
    for check, words, value, most in conditions:
        rows = np.flatnonzero(records.claimed & ~(value <= most))
        if len(rows):
            often = "" if len(rows) == 1 else f"on {len(rows)} steps, first "
            yield Disagreement(check, f"{often}{_when(records, rows[0])}, {words.format(value[rows[0]])}")


def _when(records: Records, row: int) -> str:
    return f"at step {row + 1} ({records.step.now_s[row]:.2f} s on PX4's clock)"


def _missing_parts(log: LogReader, records: Records) -> Iterator[str]:
    if not log.complete:
        yield f"what is lost where the log breaks off. Its last step is at {records.step.now_s[-1]:.2f} s"
    if records.after_gap.any():
        first = _when(records, min(int(records.after_gap.argmax()), len(records.step) - 1))
        yield (
            f"what was dropped in {records.after_gap.sum()} gaps of the log, the first {first}. "
            "Frames from before a gap do not count after it"
        )

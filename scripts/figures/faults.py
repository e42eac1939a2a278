"""The figures of flights whose pipeline, guardian or whole computer fails."""

from collections.abc import Sequence
from typing import Any

from offboard.errors import InputError
from scripts import process_faults
from scripts.figures.campaigns import fly_named
from scripts.figures.run import Run, Section, table
from sitl.campaign.journal import Record
from sitl.campaign.settings import Campaign, load_campaign
from sitl.gazebo.installation import find_installation

_HEADER = ("fault", "flights", "contacts", "of those certified", "arrived", "the audit disagrees")


def when_the_pipeline_fails(run: Run) -> Section:
    stalls = fly_named(run, "stalls").records
    frozen, killed = (
        [record for record in stalls if record.drawn["matrix.fault.kind"] == kind]
        for kind in ("control_stall", "process_kill")
    )
    rows = [_row("The pipeline is frozen", frozen), _row("The pipeline is killed", killed)]
    for slows, setting in ((False, ""), (True, ", with `limits.slow_for_failsafe`")):
        flown = run.campaign(computer_stalls(slows), flights=run.size(48, 300))
        rows.append(_row(f"The whole computer is frozen{setting}", flown.records))
    text = f"""
These are the forests, towns and gusts of the campaign `stalls`, in direct mode, at limits of 3.5 to 10 m/s. A
freeze lasts 0.1, 0.4, 1.5 or 5 s. PX4 has its default time-out, and holds in its failsafe. A vehicle that is
left to PX4 is judged for 4 s more.

{table(_HEADER, rows)}

{_in_gazebo(run)}
"""
    contacts = sum(bool(record.collided) for record in stalls)
    what = "The pipeline frozen or killed at a random moment, at up to 10 m/s"
    return Section(text, [[what, "Direct mode", f"{contacts} of {len(stalls)} had contact"]])


def computer_stalls(slows: bool) -> Campaign:
    """The freezes of `stalls`, with the guardian frozen too."""
    stalls = load_campaign("stalls")
    faults = [fault | {"kind": "computer_stall"} for fault in stalls.matrix["fault"] if "duration_s" in fault]
    cases = [_with_limits(case, slow_for_failsafe=slows) for case in stalls.matrix["case"]]
    name = "computer-stalls-slow" if slows else "computer-stalls"
    return stalls.model_copy(
        update={"name": name, "matrix": stalls.matrix | {"fault": faults, "case": cases}}
    )


def _with_limits(case: dict[str, Any], **limits: object) -> dict[str, Any]:
    return case | {"limits": case.get("limits", {}) | limits}


def _row(fault: str, records: Sequence[Record]) -> tuple[object, ...]:
    contacts = [record for record in records if record.collided]
    return (
        fault,
        len(records),
        len(contacts),
        sum(record.uncertified_steps == 0 for record in contacts),
        sum(record.passed for record in records),
        sum(record.audit_agrees is False for record in records),
    )


def _in_gazebo(run: Run) -> str:
    try:
        find_installation()
    except InputError:
        return "Real signals on PX4 in Gazebo were not measured, because that needs PX4_DIR."
    trials = [
        process_faults.strike_at_random("gazebo", blow, seed, run.folder / "signals" / f"{blow}-{seed}")
        for blow in process_faults.IN_WORDS
        for seed in range(run.size(3, 10))
    ]
    return f"""`scripts.process_faults` sends real signals, 1 to 9 s into the default flight on PX4 in Gazebo.
A freeze lasts 0.1 to 5 s. The vehicle is judged until 10 s after both processes have ended.

{process_faults.tabulate(trials)}"""

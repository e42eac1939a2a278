"""Flies what a campaign's folder does not hold yet."""

import os
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import replace
from pathlib import Path

from offboard.findings import refuse_failures
from offboard.pilot.stages import SENSOR_FAULTY
from offboard.pilot.warm_up import warm_up
from offboard.process.preparation import prepare
from offboard.version import pilot_version
from sitl.campaign.breaking_point import next_size
from sitl.campaign.exports import write_results
from sitl.campaign.journal import MEASURED, REPORT_FILE, Record, append_record, open_folder, read_records
from sitl.campaign.matrix import Matrix, PlannedFlight, Trial
from sitl.campaign.repeats import repeat_command, write_missing_repeats, write_repeat
from sitl.campaign.results import CampaignResult, by_flight, read_result
from sitl.campaign.settings import Campaign
from sitl.campaign.workers import Answer, DaskWorkers, LocalWorkers, Order


def run_campaign(
    campaign: Campaign,
    out: Path,
    jobs: int | None = None,
    *,
    scheduler: str | None = None,
    on_progress: Callable[[int, int], None] | None = None,
    px4_dir: Path | None = None,
    on_folder: Callable[[Path], None] = lambda _: None,
) -> CampaignResult:
    matrix = Matrix(campaign)
    matrix.check()
    if campaign.sim == "gazebo":
        from sitl.gazebo.check import check_gazebo

        refuse_failures(check_gazebo(px4_dir), lambda _: None)
    keep_logs = campaign.sim != "direct" if campaign.logs is None else campaign.logs
    # A flight in real time needs about two cores, and Gazebo more.
    jobs = jobs or max(1, (os.cpu_count() or 1) // {"direct": 1, "builtin": 2, "gazebo": 4}[campaign.sim])
    flying: dict[str, PlannedFlight] = {}

    def orders(trials: list[Trial]) -> Iterator[tuple[str, Order]]:
        for trial in trials:
            planned = flying[trial.name] = matrix.plan(trial)
            logs = folder.resolve() / "flights" / trial.name if keep_logs else None
            yield trial.name, Order(planned.scenario, campaign.sim, px4_dir, logs)

    with closing(DaskWorkers(scheduler) if scheduler else LocalWorkers(jobs)) as workers:
        folder = open_folder(
            campaign.model_copy(update={"flights": matrix.flights}),
            out,
            is_planned=lambda record: record.is_of(matrix.plan_again(record).record),
        )
        on_folder(folder)
        records = read_records(folder)
        if records:
            _resume(folder, campaign, matrix, list(records.values()))
        warm_up(prepare(matrix.scenario(Trial(campaign.controllers[0], 0))[0]).settings)
        while trials := _unflown(campaign, matrix.flights, records):
            total = len(records) + len(trials)
            if on_progress:
                on_progress(len(records), total)
            for name, answer in workers.fly(orders(trials)):
                matrix.files.refuse_changes()
                flown = flying.pop(name)
                record = _judged(flown.record, answer)
                write_repeat(folder, record, flown.inputs)
                records[name] = replace(record, repeat=repeat_command(folder, record, campaign.sim))
                append_record(folder, records[name])
                if on_progress:
                    on_progress(len(records), total)
    return _export(folder, matrix)


def _resume(folder: Path, campaign: Campaign, matrix: Matrix, records: list[Record]) -> None:
    """Files may have moved since, and the last run's verdict must not outlive an interruption of this one."""
    for record in records:
        if record.identity is not None:
            write_repeat(folder, record, matrix.plan_again(record).inputs)
    write_missing_repeats(folder, campaign, records)
    (folder / REPORT_FILE).unlink(missing_ok=True)
    _export(folder, matrix)


def _unflown(campaign: Campaign, flights: int, records: dict[str, Record]) -> list[Trial]:
    trials = [Trial(controller, number) for number in range(flights) for controller in campaign.controllers]
    if search := campaign.breaking_point:
        flown = by_flight(records.values())
        sizes = [next_size(search, flown.get((trial.controller, trial.number), [])) for trial in trials]
        trials = [Trial(t.controller, t.number, size) for t, size in zip(trials, sizes, strict=True) if size]
    return [trial for trial in trials if trial.name not in records]


def _judged(planned: Record, answer: Answer) -> Record:
    record = replace(planned, flown_by=pilot_version())
    if isinstance(answer, str):
        return replace(record, error=answer)
    summary, disagreement = answer
    faults = sum(text.startswith(SENSOR_FAULTY) for _, text in summary.events)
    measured = {key: getattr(summary, key) for key in MEASURED if key != "sensor_faults"}
    record = replace(record, audit_agrees=disagreement is None, audit_disagreement=disagreement)
    return replace(record, outcome=summary.outcome, sensor_faults=faults, **measured)


def _export(folder: Path, matrix: Matrix) -> CampaignResult:
    result = read_result(folder)

    def filled_in(record: Record) -> Record:
        """With the columns that earlier releases did not store."""
        if record.identity is not None:
            return record
        planned = matrix.plan_again(record).record
        repeat = repeat_command(folder, record, result.campaign.sim)
        return replace(record, gust_size=planned.gust_size, drawn=planned.drawn, repeat=repeat)

    write_results(replace(result, records=tuple(map(filled_in, result.records))))
    return result

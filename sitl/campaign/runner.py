"""Flies what a campaign's folder does not hold yet."""

import os
import shlex
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import fields
from pathlib import Path
from typing import Any

from offboard.findings import refuse_failures
from offboard.log.summary import Summary
from offboard.pilot.stages import SENSOR_FAULTY
from offboard.pilot.warm_up import warm_up
from offboard.process.preparation import prepare
from sitl.campaign.breaking_point import next_size
from sitl.campaign.exports import write_results
from sitl.campaign.journal import Record, append_record, open_folder, read_records
from sitl.campaign.matrix import Matrix, Trial
from sitl.campaign.results import CampaignResult, by_flight, read_result
from sitl.campaign.settings import Campaign
from sitl.campaign.workers import Answer, DaskWorkers, LocalWorkers, Order

_FROM_SUMMARY = {key.name for key in fields(Record)} & {key.name for key in fields(Summary)} - {
    "controller",
    "seed",
}


def run_campaign(
    campaign: Campaign,
    out: Path,
    jobs: int | None = None,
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

    def orders(trials: dict[str, Trial]) -> Iterator[tuple[str, Order]]:
        for name, trial in trials.items():
            yield (
                name,
                Order(
                    matrix.scenario(trial)[0],
                    campaign.sim,
                    px4_dir,
                    folder.resolve() / "flights" / name if keep_logs else None,
                ),
            )

    with closing(DaskWorkers(scheduler) if scheduler else LocalWorkers(jobs)) as workers:
        folder = open_folder(campaign.model_copy(update={"flights": matrix.flights}), out)
        on_folder(folder)
        records = read_records(folder)
        warm_up(prepare(matrix.scenario(Trial(campaign.controllers[0], 0))[0]).settings)
        while trials := _unflown(campaign, matrix.flights, records):
            total = len(records) + len(trials)
            if on_progress:
                on_progress(len(records), total)
            for name, answer in workers.fly(orders(trials)):
                records[name] = _record(campaign, matrix, trials[name], answer, folder)
                append_record(folder, records[name])
                if on_progress:
                    on_progress(len(records), total)
    result = read_result(folder)
    write_results(result)
    return result


def _unflown(campaign: Campaign, flights: int, records: dict[str, Record]) -> dict[str, Trial]:
    trials = [Trial(controller, number) for number in range(flights) for controller in campaign.controllers]
    if search := campaign.breaking_point:
        flown = by_flight(records.values())
        sizes = [next_size(search, flown.get((trial.controller, trial.number), [])) for trial in trials]
        trials = [Trial(t.controller, t.number, size) for t, size in zip(trials, sizes, strict=True) if size]
    return {trial.name: trial for trial in trials if trial.name not in records}


def _record(campaign: Campaign, matrix: Matrix, trial: Trial, answer: Answer, folder: Path) -> Record:
    scenario, case = matrix.scenario(trial)
    repeat = None
    certifies = isinstance(answer, Summary) and answer.uncertified_steps < answer.steps
    if isinstance(answer, str) or not answer.passed or (certifies and answer.uncertified_steps):
        path = folder / "repeat" / f"{trial.name}.toml"
        path.parent.mkdir(exist_ok=True)
        path.write_text(scenario.to_toml(), encoding="utf-8")
        repeat = f"safe-ogd fly {shlex.quote(str(path))} --sim {campaign.sim}"
    verdict = {"error": answer} if isinstance(answer, str) else _verdict(answer)
    return Record(
        trial.name, trial.controller, trial.number, case, scenario.world, scenario.seed, trial.gust_size,
        repeat=repeat, **verdict,
    )  # fmt: skip


def _verdict(summary: Summary) -> dict[str, Any]:
    faults = sum(text.startswith(SENSOR_FAULTY) for _, text in summary.events)
    return {key: getattr(summary, key) for key in _FROM_SUMMARY} | {"sensor_faults": faults}

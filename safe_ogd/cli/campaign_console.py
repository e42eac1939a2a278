"""A campaign's progress bar and its results, on the terminal."""

from pathlib import Path

from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeElapsedColumn, TimeRemainingColumn

from offboard.errors import FlightError
from safe_ogd.cli import console
from sitl.campaign.repeats import repeat_command
from sitl.campaign.results import CampaignResult, Totals
from sitl.campaign.runner import run_campaign
from sitl.campaign.settings import Campaign

_SHOWN_FAILURES = 5


def run_with_progress(
    campaign: Campaign, out: Path, jobs: int | None, scheduler: str | None, px4_dir: Path | None
) -> CampaignResult:
    columns = (
        BarColumn(),
        MofNCompleteColumn(),
        "flights",
        TimeElapsedColumn(),
        "flown,",
        TimeRemainingColumn(),
        "left",
    )
    bar = Progress(*columns, console=console.err, transient=True, redirect_stdout=False, refresh_per_second=2)
    task = bar.add_task("", total=None)

    def on_folder(folder: Path) -> None:
        if folder != out:
            console.err.print(f"{out} holds something else, or flights with other settings or files.")
        console.err.print(
            f"Flying into {folder}. If it is stopped, run it again with --out {folder} to resume."
        )
        bar.start()

    def on_progress(done: int, total: int) -> None:
        bar.update(task, completed=done, total=total)
        if not console.err.is_terminal and done and done % max(total // 10, 1) == 0:
            left_s = bar.tasks[0].time_remaining
            console.err.print(f"{done} of {total} flights" + (f", {left_s:.0f} s left" if left_s else ""))

    try:
        result = run_campaign(
            campaign,
            out,
            jobs,
            scheduler=scheduler,
            on_progress=on_progress,
            px4_dir=px4_dir,
            on_folder=on_folder,
        )
    except KeyboardInterrupt:
        raise FlightError("interrupted; every finished flight is kept") from None
    except OSError as error:
        raise FlightError(f"{error}; every finished flight is kept") from None
    finally:
        if bar.live.is_started:
            bar.stop()
    for note in result.notes:
        console.err.print(f"Note: {note}.")
    return result


def show_campaign(result: CampaignResult, page: Path) -> None:
    campaign = result.campaign
    header = (
        "controller",
        "flights",
        "safe (95 %)",
        "arrived",
        "errors",
        "uncertified",
        "error, m",
        "time, s",
    )
    rows = []
    for name in campaign.controllers:
        totals = result.totals(name)
        figures = (totals.flights, totals.safety, totals.arrivals, totals.errors)
        rows.append(
            (
                name,
                *map(str, figures),
                f"{totals.uncertified_share:.3%}",
                f"{totals.tracking_error_mean_m:.3f}",
                f"{totals.flight_time_mean_s:.1f}",
            )
        )
    console.show_table(header, rows)
    for controller, (certification, contact) in result.breaking_points().items():
        console.out.print(f"{controller}: certified {certification}; no contact {contact}")
    if outside := result.totals().outside_envelope:
        console.out.print(f"The envelope was exceeded in {outside} flights.")
    console.out.print(f"The audit agrees with {Totals.of(result.records).audit_in_words} flights.")
    for record in result.disputed[:_SHOWN_FAILURES]:
        command = repeat_command(result.folder, record, campaign.sim)
        console.out.print(f"audit: {record.audit_disagreement}: {command}")
    failed = [r for r in result.worst(campaign.controllers[0], _SHOWN_FAILURES) if not r.passed]
    unjudged = [record for record in result.records if record.error is not None]
    for record in failed + unjudged[:_SHOWN_FAILURES]:
        command = repeat_command(result.folder, record, campaign.sim)
        console.out.print(f"{record.error or record.outcome}: {command}")
    verdict = "Passed" if result.passed else f"Failed: {'; '.join(result.shortfalls)}"
    console.out.print(
        f"{verdict}. Flown with --sim {campaign.sim}. Report: {page}",
        style="bold green" if result.passed else "bold red",
    )

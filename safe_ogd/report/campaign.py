"""A campaign's page: safety and arrival against gust size for each controller, and the worst flights."""

from collections import defaultdict
from pathlib import Path

from safe_ogd.report.page import Code, Figure, Page
from sitl.campaign.journal import REPORT_FILE, Record
from sitl.campaign.repeats import repeat_command, repeat_file, write_missing_repeats
from sitl.campaign.results import CampaignResult, Totals, read_result

_WORST = 20
_NAMED_ON_TOP = 10
_BIN = 0.5
"""m/s²."""


def write_campaign_report(folder: Path) -> Path:
    result = read_result(folder)
    campaign, totals = result.campaign, result.totals()
    write_missing_repeats(folder, campaign, result.records)
    tested = campaign.controllers[0]
    page = Page(f"Campaign {campaign.name}")
    passed = "the search is complete" if campaign.breaking_point else "passed"
    page.verdict(
        "good" if result.passed else "bad",
        f"{campaign.name}: " + (passed if result.passed else f"failed ({'; '.join(result.shortfalls)})"),
        f"{tested} flew {totals.flights} flights with --sim {campaign.sim}: "
        f"{totals.collisions} collided and {totals.arrivals} arrived.",
    )
    _warnings(page, result)
    _totals_table(page, "controller", {name: result.totals(name) for name in campaign.controllers})
    if limits := result.breaking_points():
        page.heading("Breaking points of the weakest flight")
        page.table(
            ("controller", "certified", "no contact"),
            [(name, str(a), str(b)) for name, (a, b) in limits.items()],
        )
    for title, rate in (("No contact", "safety"), ("Arrived without contact", "arrival")):
        layout = {
            "xaxis": {"title": {"text": "largest gust applied, m/s²"}},
            "yaxis": {"tickformat": ".0%", "range": [-0.03, 1.03]},
        }
        page.plot(
            f"{title}, with 95 % intervals",
            [_trace(result, name, rate) for name in campaign.controllers],
            layout,
        )
    page.heading(f"{tested}, case by case")
    cases: dict[str, list[Record]] = defaultdict(list)
    for record in result.records:
        if record.controller == tested:
            cases[record.case].append(record)
    _totals_table(page, "case", {case: Totals.of(records) for case, records in sorted(cases.items())})
    _flights(page, result)
    page.listing("The campaign's settings", campaign.model_dump_json(indent=2))
    page.script("campaign_commands.js", {"folder": str(folder.resolve())})
    return page.write(folder / REPORT_FILE)


def _warnings(page: Page, result: CampaignResult) -> None:
    for what, names in (
        ("The audit disagrees", [r.name for r in result.disputed]),
        ("Collided while certified", [r.name for r in result.records if r.collided_while_certified]),
        ("Left the envelope, and had no guarantee", [r.name for r in result.records if r.left_envelope]),
        ("Could not be judged", [r.name for r in result.records if r.error is not None]),
    ):
        if len(names) > _NAMED_ON_TOP:
            page.warning(
                f"{what}: {', '.join(names[:_NAMED_ON_TOP])} and {len(names) - _NAMED_ON_TOP} more below."
            )
        elif names:
            page.warning(f"{what}: {', '.join(names)}.")
    for note in result.notes:
        page.warning(f"{note}.")


def _flights(page: Page, result: CampaignResult) -> None:
    """Every flight with its command. Those with nothing to tell are folded away."""
    if unjudged := [record for record in result.records if record.error is not None]:
        page.heading("Flights that could not be judged")
        page.table(
            ("flight", "case", "error", "to repeat it"),
            [(r.name, r.case, r.error or "", _command(result, r)) for r in unjudged],
        )
    if result.disputed:
        page.heading("Flights with which the audit disagrees")
        page.table(
            ("flight", "case", "what it found", "to repeat it"),
            [(r.name, r.case, r.audit_disagreement or "", _command(result, r)) for r in result.disputed],
        )
    header = ("flight", "case", "world", "gust, m/s²", "outcome", "clearance, m", "guarantee", "to repeat it")
    for name in result.campaign.controllers:
        ranked = result.worst(name, len(result.records))
        shown, others = ranked[:_WORST], []
        for record in ranked[_WORST:]:
            if record.collided_while_certified or record.left_envelope:
                shown.append(record)
            else:
                others.append(record)
        page.heading(f"The worst flights of {name}")
        page.table(header, [(*_flight_row(record), _command(result, record)) for record in shown])
        if others:
            commands = (_command(result, record) for record in sorted(others, key=lambda r: r.name))
            lines = [command.text for command in commands if isinstance(command, Code)]
            page.listing(f"To repeat the other {len(others)} flights of {name}", "\n".join(lines))
    page.paragraph(
        f"The commands look for the results beside this page. It was written in {result.folder.resolve()}."
    )


def _command(result: CampaignResult, record: Record) -> str | Code:
    if not repeat_file(result.folder, record).exists():
        return "its files have changed or are gone"
    return Code(repeat_command(result.folder, record, result.campaign.sim))


def _totals_table(page: Page, key: str, groups: dict[str, Totals]) -> None:
    header = (
        key,
        "flights",
        "collisions",
        "no contact (95 %)",
        "arrived (95 %)",
        "errors",
        "uncertified steps",
        "tracking error, m",
        "audit agrees",
    )
    rows = [
        (
            name,
            *map(str, (t.flights, t.collisions, t.safety, t.arrival, t.errors)),
            f"{t.uncertified_share:.3%}",
            f"{t.tracking_error_mean_m:.3f}",
            t.audit_in_words,
        )
        for name, t in groups.items()
    ]
    page.table(header, rows)


def _trace(result: CampaignResult, controller: str, rate: str) -> Figure:
    bins: dict[float, list[Record]] = defaultdict(list)
    for record in result.records:
        if record.controller == controller and record.error is None:
            bins[round(record.largest_gust / _BIN) * _BIN].append(record)
    sizes = sorted(bins)
    rates = [getattr(Totals.of(bins[size]), rate) for size in sizes]
    return {
        "name": controller,
        "x": sizes,
        "y": [r.value for r in rates],
        "hovertext": [f"{len(bins[size])} flights" for size in sizes],
        "error_y": {
            "array": [r.high - r.value for r in rates],
            "arrayminus": [r.value - r.low for r in rates],
            "thickness": 1,
        },
    }


def _flight_row(record: Record) -> tuple[str, ...]:
    outcome = f"hit {record.contact}" if record.collided else record.outcome
    figures = f"{record.largest_gust:.1f}", outcome, f"{record.min_clearance_m:.2f}"
    return record.name, record.case, Path(record.world).name, *figures, _guarantee(record)


def _guarantee(record: Record) -> str:
    lapses = {
        "the audit disagrees": record.audit_agrees is False,
        "collided while certified": record.collided_while_certified,
        f"{record.uncertified_steps} steps uncertified": record.uncertified_steps > 0,
        "left the envelope": record.left_envelope,
    }
    return ", ".join(words for words, applies in lapses.items() if applies) or "certified"

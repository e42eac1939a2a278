"""A campaign's page: safety and arrival against gust size for each controller, and the worst flights."""

from collections import defaultdict
from pathlib import Path

from safe_ogd.report.page import Code, Figure, Page
from sitl.campaign.journal import Record
from sitl.campaign.results import CampaignResult, Totals, read_result

_WORST = 10
_BIN = 0.5
"""m/s²."""


def write_campaign_report(folder: Path) -> Path:
    result = read_result(folder)
    campaign, totals = result.campaign, result.totals()
    tested = campaign.controllers[0]
    page = Page(f"Campaign {campaign.name}")
    passed = "the search is complete" if campaign.breaking_point else "passed"
    page.verdict(
        "good" if result.passed else "bad",
        f"{campaign.name}: " + (passed if result.passed else f"failed, with {'; '.join(result.shortfalls)}"),
        f"{tested} flew {totals.flights} flights with --sim {campaign.sim}: "
        f"{totals.collisions} collided and {totals.arrivals} arrived.",
    )
    if totals.outside_envelope:
        page.warning(
            f"The envelope was exceeded in {totals.outside_envelope} flights. They had no guarantee."
        )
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
    for name in campaign.controllers:
        page.heading(f"The worst flights of {name}")
        header = ("flight", "case", "world", "gust, m/s²", "outcome", "clearance, m", "to repeat it")
        page.table(header, map(_flight_row, result.worst(name, _WORST)))
    page.listing("The campaign's settings", campaign.model_dump_json(indent=2))
    return page.write(folder / "report.html")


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
    )
    rows = [
        (
            name,
            *map(str, (t.flights, t.collisions, t.safety, t.arrival, t.errors)),
            f"{t.uncertified_share:.3%}",
            f"{t.tracking_error_mean_m:.3f}",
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


def _flight_row(record: Record) -> tuple[str | Code, ...]:
    outcome = record.error or (f"hit {record.contact}" if record.collided else record.outcome)
    figures = f"{record.largest_gust:.1f}", outcome, f"{record.min_clearance_m:.2f}"
    return record.name, record.case, Path(record.world).name, *figures, Code(record.repeat or "")

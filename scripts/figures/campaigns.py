"""The figures of the bundled campaigns."""

from collections.abc import Iterable

from scripts.figures.run import Run, Section, percent, table
from sitl.campaign.results import CampaignResult, Totals
from sitl.campaign.settings import load_campaign
from sitl.flight import Sim
from worlds import bundled_names

_USUAL_FLIGHTS = {"direct": 20, "gazebo": 3}
_FLIGHTS = {
    "adversary-landings": 30,
    "breaking-point": 2,
    "camera": 40,
    "gazebo": 5,
    "gnss": 30,
    "guarded": 24,
    "guarded-sensors": 12,
    "gusts": 32,
    "landings": 120,
    "quick": 12,
    "sensor-errors": 48,
    "stalls": 96,
    "towns": 36,
    "vibration": 12,
}
_HEADLINES = {
    "camera": "New forests with a simulated RealSense D435, vibration and visual odometry",
    "gnss": "New forests with GNSS, which often ends over the 0.3 m from the goal that count as arriving",
    "towns": "New towns with roofs, pits, slopes and wires",
    "sensor-errors": "Forests and towns with a misaligned sensor, dust, dark things and rotors in view",
    "fast": "A racer with a lidar, at up to 15 m/s",
}
_HEADER = (
    "campaign",
    "flights",
    "contacts",
    "of those certified",
    "arrived",
    "time, s",
    "error, m",
    "uncertified",
    "outside the envelope",
    "requirement",
)


def fly_bundled(run: Run, sim: Sim) -> list[CampaignResult]:
    return [fly_named(run, name) for name in bundled_names("campaign") if load_campaign(name).sim == sim]


def fly_named(run: Run, name: str) -> CampaignResult:
    campaign = load_campaign(name)
    if run.full:
        return run.campaign(campaign)
    return run.campaign(campaign, flights=_FLIGHTS.get(name, _USUAL_FLIGHTS[campaign.sim]))


def campaign_table(results: Iterable[CampaignResult]) -> str:
    rows = []
    for result in results:
        tested, *rivals = result.campaign.controllers
        name = f"`{result.campaign.name}`"
        rows.append((name, *_cells(result.totals(tested)), _verdict(result)))
        rows += [(f"{name} with `{rival}`", *_cells(result.totals(rival)), "") for rival in rivals]
    return table(_HEADER, rows)


def in_words(totals: Totals) -> str:
    return (
        f"{totals.arrivals} of {totals.flights} arrived and landed, {totals.collisions} had contact, and "
        f"{100 * totals.uncertified_share:.2f} % of steps were uncertified"
    )


def direct_campaigns(run: Run) -> Section:
    results = fly_bundled(run, "direct")
    flights = [result for result in results if result.campaign.breaking_point is None]
    limits = [
        (f"`{name}`", result.campaign.flights, certified, untouched, "" if index else _verdict(result))
        for result in results
        for index, (name, (certified, untouched)) in enumerate(result.breaking_points().items())
    ]
    text = f"""
Each row is `safe-ogd stress NAME --flights N` in direct mode, and [Campaigns](campaigns.md) says what each
flies. A contact includes a tip-over and a touchdown faster than 1.2 m/s. A flight has arrived if it came
within 0.3 m of its goal and landed without contact. The time runs from the end of take-off to the goal, and
the error is the mean distance from the reference. No contact in N flights bounds the rate to about 3 / N,
with 95 % confidence.

{campaign_table(flights)}

`breaking-point` raises the gust in each forest until the flight fails. These are the limits of the weakest.

{table(("controller", "forests", "certified", "no contact", "requirement"), limits)}
"""
    totals = {result.campaign.name: result.totals() for result in flights}
    return Section(text, [[what, "Direct mode", in_words(totals[name])] for name, what in _HEADLINES.items()])


def _cells(totals: Totals) -> tuple[object, ...]:
    return (
        totals.flights,
        totals.collisions,
        totals.certified_yet_collided,
        totals.arrivals,
        f"{totals.flight_time_mean_s:.1f}" if totals.flight_time_mean_s >= 0.05 else "",
        f"{totals.tracking_error_mean_m:.3f}",
        percent(totals.uncertified_share),
        totals.outside_envelope,
    )


def _verdict(result: CampaignResult) -> str:
    return "met" if result.passed else f"**missed:** {', '.join(result.shortfalls)}"

"""flight.png: the flight from above, beside its main plots."""

import itertools
import textwrap
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from constraints.kernel import Array
from offboard.errors import InputError
from offboard.messages import MISSION_PHASES, Phase
from safe_ogd.report import certificate, charts, verdict
from safe_ogd.report.causes import causes
from safe_ogd.report.clearance import Approach, clearance_of
from safe_ogd.report.flight_folder import FlightFolder, read_flight_folder
from safe_ogd.report.page import ALARM, AMBER, BLUE, GREEN, GREY, INK, ORANGE, PALE, PURPLE, RED
from safe_ogd.report.track import during, sample

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_HEADLINE = {"good": "#00704f", "bad": ALARM, "unknown": GREY}
_STYLE = {
    "font.size": 9,
    "text.parse_math": False,
    "axes.edgecolor": PALE,
    "axes.titlesize": 9.5,
    "axes.titlelocation": "left",
    "axes.titlepad": 4,
    "grid.color": "#e8ebee",
    "legend.frameon": False,
}
_ARROWS = 14
_CUTS = 16
_TITLE_LETTERS = 85
_LINE_LETTERS = 150
_NOTE_LETTERS = 80
_LABEL_LETTERS = 60
_WIDTH_IN = 12.0
_BODY_IN = 7.4
_TITLE_IN = 0.55
_LINE_IN = 0.2
_TOP_VIEW = (0.05, 0.185, 0.5, 0.775)
"""Left, bottom, width and height, as shares of the part under the heading."""


def write_picture(folder: Path) -> Path:
    import matplotlib.style

    flight, path = read_flight_folder(Path(folder)), Path(folder) / "flight.png"
    with matplotlib.style.context(["default", _STYLE]):
        figure = draw(flight)
        try:
            figure.savefig(path, dpi=130)
        except OSError as error:
            raise InputError(
                f"{path}: cannot be written ({error.strerror}); copy the folder elsewhere"
            ) from None
    return path


def draw(flight: FlightFolder) -> "Figure":
    from matplotlib.figure import Figure

    clearance = clearance_of(flight)
    level, headline = verdict.headline(flight, clearance.approach)
    lines = _heading(flight, clearance.approach)
    heading_in = _TITLE_IN + _LINE_IN * len(lines)
    figure = Figure(figsize=(_WIDTH_IN, heading_in + _BODY_IN))
    rows = figure.add_gridspec(2, height_ratios=(heading_in, _BODY_IN))
    heading, body = figure.add_subfigure(rows[0]), figure.add_subfigure(rows[1])
    title = headline[:_TITLE_LETTERS]
    heading.text(0.05, 1 - 0.35 / heading_in, title, size=15, weight="bold", color=_HEADLINE[level])
    for row, (text, colour) in enumerate(lines):
        heading.text(0.05, 1 - (0.6 + _LINE_IN * row) / heading_in, text, size=9.5, color=colour)
    _top_view(body.add_axes(_TOP_VIEW), flight, clearance.approach)
    for row, chart in enumerate(charts.of_flight(flight, clearance)):
        axes = body.add_axes((0.61, 0.775 - 0.234 * row, 0.37, 0.14))
        _chart(axes, chart, flight)
        axes.tick_params(labelbottom=row == 3)
    axes.set_xlabel("time from the end of take-off, s" if flight.log.took_off else "time, s")
    return figure


def _heading(flight: FlightFolder, approach: Approach | None) -> list[tuple[str, str]]:
    """The lines under the verdict, and their colours."""
    in_the_title = approach is not None and approach.is_contact
    stretches = certificate.facts(flight)
    facts = [fact for fact in verdict.facts(flight, approach) if fact not in stretches][
        : 1 if in_the_title else 2
    ]
    figures = [f"{fact.name.lower()} {fact.value}" for fact in facts]
    if (summary := flight.summary) is not None:
        figures.append(f"{summary.uncertified_steps} of {summary.steps} steps uncertified")
        figures.append("envelope held" if summary.envelope_held else "envelope exceeded")
    why = "; ".join(certificate.tally_of(flight).causes_in_words())
    without_certificate = [f"{fact.name.lower()} {fact.value}" for fact in stretches]
    paragraphs = [
        *((cause, INK) for cause in causes(flight, approach)),
        (" · ".join(figures), GREY),
        (f"Uncertified for {why}" if why else "", RED),
        (" · ".join(without_certificate), GREY),
        (verdict.setting(flight), GREY),
        *((warning, RED) for warning in flight.warnings),
    ]
    return [(line, colour) for text, colour in paragraphs for line in textwrap.wrap(text, _LINE_LETTERS)]


def _top_view(axes: "Axes", flight: FlightFolder, approach: Approach | None) -> None:
    log, mission, (time_s, track) = flight.log, flight.log.settings.mission, flight.track
    low, high = flight.bounds(2.0)
    width_to_height = _TOP_VIEW[2] * _WIDTH_IN / (_TOP_VIEW[3] * _BODY_IN)
    half_m = max((high - low)[0] / width_to_height, (high - low)[1]) / 2 * np.array([width_to_height, 1])
    low, high = (low + high)[:2] / 2 - half_m, (low + high)[:2] / 2 + half_m
    heights = log.position[np.isin(log.phase, MISSION_PHASES), 2]
    heights = heights if len(heights) else np.append(flight.goals[:, 2], mission.start[2] + 1.0)[:1]
    if approach is not None and approach.is_contact:
        heights = np.append(heights, approach.position[2])
    (_draw_map if flight.world is None else _draw_world)(axes, flight, heights)
    for outline in filter(None, (mission.fence, *mission.keep_out)):
        axes.fill(*np.transpose(outline), fill=False, color=RED, linestyle=":")

    landing_s = log.time_s[log.phase == Phase.LANDING].min(initial=np.inf)
    lands = time_s >= landing_s
    name = "estimated track" if flight.truth is None else "track"
    axes.plot(*track[~lands, :2].T, color=BLUE, lw=2.6, label=name)
    if lands.any():
        axes.plot(*track[lands, :2].T, color=PALE, lw=2.6, label="landing", zorder=1.8)
    reference = log.reference[log.airborne & (log.time_s < landing_s)]
    axes.plot(*reference[:, :2].T, color=ORANGE, lw=1.2, dashes=(4, 2.5), label="reference")
    for band in charts.bands(flight):
        for number, span_s in enumerate(band.spans_s):
            part, label = during(time_s, track, span_s), None if number else band.name
            axes.plot(
                *part[:, :2].T, color=band.line_colour, lw=9, solid_capstyle="round", label=label, zorder=1.7
            )
    if log.unshielded.any():
        dropping = sample(time_s, track, log.time_s[log.unshielded])
        axes.plot(*dropping[:, :2].T, ".", color=GREY, ms=4, label="unshielded")
    if log.uncertified.any():
        lost = sample(time_s, track, log.time_s[log.uncertified])
        axes.plot(*lost[:, :2].T, ".", color=RED, ms=4, label="uncertified")
    _draw_gust(axes, flight, 0.16 * half_m[1])
    axes.plot(*mission.start[:2], "o", color="black", mfc="white", ms=7, label="start")
    axes.plot(*flight.goals[:, :2].T, "*", color=GREEN, mec="white", ms=15, label="goal")
    if approach is not None:
        east_m, north_m, _ = approach.position
        label = approach.words if approach.is_contact else f"nearest: {approach.words}"
        _mark(axes, approach, east_m, north_m, textwrap.shorten(label, _LABEL_LETTERS))
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), xlabel="east, m", ylabel="north, m")
    axes.legend(
        loc="upper left", bbox_to_anchor=(-0.01, -0.075), ncols=4, columnspacing=1.1, handlelength=1.6
    )


def _draw_world(axes: "Axes", flight: FlightFolder, heights: Array) -> None:
    from matplotlib.collections import LineCollection, PolyCollection

    from safe_ogd.report.obstacles import cross_section

    assert flight.world is not None
    usual_m, radius_m = float(np.median(heights)), flight.log.settings.vehicle.radius_m
    others = np.linspace(heights.min() - radius_m, heights.max() + radius_m, _CUTS)
    for height_m, colour in (*zip(others, itertools.repeat("#d3d8dd")), (usual_m, "#4d5863")):
        polygons, segments = cross_section(flight.world, height_m)
        axes.add_collection(PolyCollection(polygons, color=colour, linewidth=0.5))
        axes.add_collection(LineCollection(list(segments), color=colour, linewidth=1.5))
    kind = "True obstacles" if flight.world_is_sure else "Obstacles as they are now,"
    axes.set_title(f"{kind} at a height of {usual_m:.1f} m; paler at the other heights flown")


def _draw_map(axes: "Axes", flight: FlightFolder, heights: Array) -> None:
    points, radius_m = flight.log.map_points, flight.log.settings.vehicle.radius_m
    level = (points[:, 2] > heights.min() - radius_m) & (points[:, 2] < heights.max() + radius_m)
    axes.plot(*np.unique(points[level, :2], axis=0).T, "s", color="#4d5863", ms=2.5, mew=0)
    axes.set_title("The map at the heights flown")


def _draw_gust(axes: "Axes", flight: FlightFolder, longest_m: float) -> None:
    """Arrows at even distances along the track."""
    time_s, track = flight.track
    flown_m = np.append(0, np.cumsum(np.linalg.norm(np.diff(track[:, :2], axis=0), axis=1)))
    at_s = np.interp(np.linspace(0, flown_m[-1], _ARROWS + 2)[1:-1], flown_m, time_s)
    gust, where = sample(*flight.gust, at_s)[:, :2], sample(time_s, track, at_s)[:, :2]
    size = np.linalg.norm(gust, axis=1)
    if (shown := size > 0.3).any():
        kind = "estimated gust" if flight.truth is None else "gust"
        axes.quiver(
            *where[shown].T, *gust[shown].T, color=PURPLE, angles="xy", scale_units="xy",
            scale=size.max() / longest_m, width=0.0035, zorder=1.5,
        )  # fmt: skip
        axes.plot(
            [], [], color=PURPLE, marker=">", ms=4, lw=1, label=f"{kind} (longest {size.max():.1f} m/s²)"
        )


def _mark(axes: "Axes", approach: Approach, x: float, y: float, label: str | None = None) -> None:
    marker, size = ("X", 12) if approach.is_contact else ("D", 7)
    axes.plot(x, y, marker, color=approach.colour, mec="white", ms=size, label=label, clip_on=False)


def _chart(axes: "Axes", chart: charts.Chart, flight: FlightFolder) -> None:
    axes.axhline(0, color=PALE, lw=0.8)
    for curve in chart.curves:
        style = "." if curve.dots else "--" if curve.dashed else "-"
        label = None if curve.twin_of or np.isnan(curve.values).all() else curve.name
        axes.plot(
            curve.time_s, curve.values, style, color=curve.colour, lw=1.1 * curve.weight, ms=3, label=label
        )
    if chart.mark is not None:
        _mark(axes, chart.mark, chart.mark.time_s, chart.mark.gap_m)
    start_s, end_s = charts.time_range_s(flight)
    axes.set(xlim=(start_s, end_s), ylim=axes.get_ylim())
    if chart.shaded_below_zero:
        axes.axhspan(axes.get_ylim()[0], 0, color=AMBER, lw=0, zorder=0)
    for place, band in enumerate(charts.bands(flight)):
        for span_s in band.spans_s:
            axes.axvspan(*span_s, color=band.colour, lw=0, zorder=0)
        at = band.spans_s[0][0], 0.85 - 0.14 * place
        axes.text(*at, f" {band.name}", size=8, transform=axes.get_xaxis_transform())
    note = textwrap.wrap(chart.note, _NOTE_LETTERS)
    axes.text(0, 1.04, "\n".join(note), size=7.5, color=GREY, va="bottom", transform=axes.transAxes)
    title_y = 1.03 + 0.125 * len(note)
    axes.set_title(f"{chart.title}, {chart.unit}", y=title_y)
    axes.grid(True)
    axes.locator_params(axis="y", nbins=4)
    axes.spines[["top", "right"]].set_visible(False)
    if len(chart.curves) > 1 and axes.get_legend_handles_labels()[1]:
        axes.legend(
            loc="lower right", bbox_to_anchor=(1, title_y), ncols=4, borderaxespad=0, borderpad=0.2,
            handlelength=1, handletextpad=0.4, columnspacing=0.8, fontsize=8,
        )  # fmt: skip

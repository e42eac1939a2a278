"""flight.png: the flight from above, beside its main plots."""

import itertools
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from constraints.kernel import Array
from offboard.errors import InputError
from offboard.messages import MISSION_PHASES
from safe_ogd.report import charts, verdict
from safe_ogd.report.flight_folder import FlightFolder, read_flight_folder
from safe_ogd.report.page import BLUE, GREEN, GREY, ORANGE, PURPLE, RED
from safe_ogd.report.track import sample

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_INK = {"good": "#00704f", "bad": "#b3261e", "unknown": GREY}
_STYLE = {
    "font.size": 9,
    "text.parse_math": False,
    "axes.edgecolor": "#aab2ba",
    "axes.titlesize": 9.5,
    "axes.titlelocation": "left",
    "axes.titlepad": 4,
    "grid.color": "#e8ebee",
    "legend.frameon": False,
}
_ARROWS = 14
_CUTS = 16
_LONGEST_TITLE = 110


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

    figure = Figure(figsize=(12, 7))
    level, headline = verdict.headline(flight)
    figures = [f"{name.lower()} {value}" for name, value in verdict.facts(flight)[:2]]
    if flight.summary is not None and not flight.summary.envelope_held:
        figures.append("envelope exceeded")
    figure.text(0.05, 0.955, headline[:_LONGEST_TITLE], size=15, weight="bold", color=_INK[level])
    figure.text(0.05, 0.922, " · ".join([*figures, verdict.setting(flight)]), color=GREY, size=9.5)
    _top_view(figure.add_axes((0.05, 0.12, 0.5, 0.755)), flight)
    time_s = flight.track[0]
    for row, make in enumerate((charts.clearance, charts.barrier, charts.tracking_error, charts.force)):
        axes = figure.add_axes((0.61, 0.723 - 0.201 * row, 0.37, 0.152))
        _chart(axes, make(flight))
        axes.set_xlim(time_s[0], max(time_s[-1], time_s[0] + 1))
        axes.tick_params(labelbottom=row == 3)
    axes.set_xlabel("time from the end of take-off, s" if flight.log.took_off else "time, s")
    return figure


def _top_view(axes: "Axes", flight: FlightFolder) -> None:
    log, mission, (time_s, track) = flight.log, flight.log.settings.mission, flight.track
    low, high = flight.bounds(2.0)
    width_to_height = 0.5 * 12 / (0.755 * 7)
    half_m = max((high - low)[0] / width_to_height, (high - low)[1]) / 2 * np.array([width_to_height, 1])
    low, high = (low + high)[:2] / 2 - half_m, (low + high)[:2] / 2 + half_m
    heights = log.position[np.isin(log.phase, MISSION_PHASES), 2]
    heights = heights if len(heights) else np.append(flight.goals[:, 2], mission.start[2] + 1.0)[:1]
    (_draw_map if flight.world is None else _draw_world)(axes, flight, heights)
    for outline in filter(None, (mission.fence, *mission.keep_out)):
        axes.fill(*np.transpose(outline), fill=False, color=RED, linestyle=":")

    axes.plot(
        *track[:, :2].T, color=BLUE, lw=2.6, label="estimated track" if flight.truth is None else "track"
    )
    axes.plot(*log.reference[log.airborne, :2].T, color=ORANGE, lw=1.2, dashes=(4, 2.5), label="reference")
    if log.uncertified.any():
        lost = sample(time_s, track, log.time_s[log.uncertified])
        axes.plot(*lost[:, :2].T, ".", color=RED, ms=4, label="uncertified")
    _draw_gust(axes, flight, 0.16 * half_m[1])
    axes.plot(*mission.start[:2], "o", color="black", mfc="white", ms=7, label="start")
    axes.plot(*flight.goals[:, :2].T, "*", color=GREEN, mec="white", ms=15, label="goal")
    if flight.referee is not None and flight.referee.collided:
        contact = track[np.argmin(flight.referee.clearance_m > 0)]
        axes.plot(*contact[:2], "X", color=_INK["bad"], mec="white", ms=13, label="contact")
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), xlabel="east, m", ylabel="north, m")
    axes.legend(loc="upper left", bbox_to_anchor=(-0.01, -0.08), ncols=7, columnspacing=1.1, handlelength=1.6)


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
    axes.set_title(f"True obstacles at a height of {usual_m:.1f} m; paler at the other heights flown")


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


def _chart(axes: "Axes", chart: charts.Chart) -> None:
    axes.axhline(0, color="#aab2ba", lw=0.8)
    for curve in chart.curves:
        style = "." if curve.dots else "--" if curve.dashed else "-"
        label = None if curve.dashed else curve.name
        axes.plot(
            curve.time_s, curve.values, style, color=curve.colour, lw=1.1 * curve.weight, ms=3, label=label
        )
    dashes = " (dashed)" if any(curve.dashed for curve in chart.curves) else ""
    axes.set_title(f"{chart.title}{dashes}, {chart.unit}")
    axes.grid(True)
    axes.locator_params(axis="y", nbins=4)
    axes.spines[["top", "right"]].set_visible(False)
    if len(chart.curves) > 1:
        axes.legend(
            loc="lower right", bbox_to_anchor=(1, 1), ncols=3, borderaxespad=0, borderpad=0.2,
            handlelength=1, handletextpad=0.4, columnspacing=0.8,
        )  # fmt: skip

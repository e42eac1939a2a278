"""Puts a chart on a page, with its bands and the cursor of the time slider."""

import numpy as np

from safe_ogd.report import charts
from safe_ogd.report.page import AMBER, Figure, Page

_CURSOR = {"type": "line", "x0": 0, "x1": 0, "yref": "paper", "y0": 0, "y1": 1, "line": {"width": 1}}
_BAND = {"type": "rect", "layer": "below", "line": {"width": 0}}
_LABEL = {"yref": "paper", "xanchor": "left", "yanchor": "top", "showarrow": False, "font": {"size": 11}}


def add_chart(page: Page, chart: charts.Chart, span_s: tuple[float, float], bands: list[charts.Band]) -> str:
    """Returns its id."""
    start_s, end_s = span_s
    traces = [_trace(curve) for curve in chart.curves]
    shapes: list[Figure] = [_CURSOR]
    labels: list[Figure] = []
    note = chart.note
    if chart.shaded_below_zero:
        lowest = np.nanmin(chart.curves[0].values)
        shapes.append(_BAND | {"x0": start_s, "x1": end_s, "y0": lowest, "y1": 0, "fillcolor": AMBER})
    for place, band in enumerate(bands):
        # Each name has a line of its own, since a band may be narrower than its name.
        label = {"text": band.name, "x": band.spans_s[0][0], "y": 1, "yshift": -14 * place}
        labels.append(_LABEL | label)
        for from_s, until_s in band.spans_s:
            span = {"x0": from_s, "x1": until_s, "yref": "paper", "y0": 0, "y1": 1}
            shapes.append(_BAND | span | {"fillcolor": band.colour})
    if (mark := chart.mark) is not None:
        marker = {"color": mark.colour, "size": 10, "symbol": "x" if mark.is_contact else "circle"}
        point = {"x": [mark.time_s], "y": [mark.gap_m], "mode": "markers", "cliponaxis": False}
        traces.append({"name": mark.name, "showlegend": False, "marker": marker, **point})
        note = f"Marked: {mark.words}. {note}"
    layout = {
        "xaxis": {"title": {"text": "t, s"}, "range": [start_s, end_s], "zeroline": False},
        "yaxis": {"title": {"text": chart.unit}, "rangemode": "tozero"},
        "showlegend": len(chart.curves) > 1,
        "hovermode": "x",
        "shapes": shapes,
        "annotations": labels,
    }
    return page.plot(chart.title, traces, layout, note=note)


def _trace(curve: charts.Curve) -> Figure:
    return {
        "name": curve.name,
        "legendgroup": curve.twin_of or curve.name,
        "showlegend": curve.twin_of is None,
        "x": curve.time_s,
        "y": curve.values,
        "mode": "markers" if curve.dots else "lines",
        "line": {
            "color": curve.colour,
            "width": 1.5 * curve.weight,
            "dash": "dot" if curve.dashed else "solid",
        },
        "marker": {"color": curve.colour, "size": 4},
    }

"""One HTML file that works offline. Every string given to a Page is shown as text, never as markup."""

import json
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from html import escape
from importlib.resources import files
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np

from offboard.errors import InputError

Level = Literal["good", "bad", "unknown"]
Figure = dict[str, Any]
"""A trace or a layout, in the keys of plotly.js. Arrays may be numpy's."""

BLUE, ORANGE, GREEN, RED, PURPLE, GREY = "#0072b2", "#e69f00", "#009e73", "#d55e00", "#a5509a", "#5b6670"
"""Told apart with any common colour blindness."""
PALE, ALARM, INK = "#aab2ba", "#b3261e", "#26313a"
AMBER, SHADE, SKY, ROSE = "#ffe9b8", "#e6e9ec", "#c5e4f7", "#f8d3cf"
"""For backgrounds."""

_POLICY = (
    "default-src 'none'; script-src 'unsafe-inline' 'unsafe-eval'; "
    "style-src 'unsafe-inline'; img-src data: blob:"
)
"""The browser itself then keeps the page off the network."""
_LAYOUT = {
    "font": {"family": "system-ui, sans-serif", "size": 12, "color": INK},
    "colorway": [BLUE, ORANGE, GREEN, RED, PURPLE, GREY],
    "margin": {"l": 56, "r": 32, "t": 30, "b": 42},
    "modebar": {"orientation": "v"},
    "legend": {"orientation": "h", "x": 0, "y": 1, "yanchor": "bottom", "tracegroupgap": 0},
}
_CONFIG = {"responsive": True, "displaylogo": False, "modeBarButtonsToRemove": ["sendChartToCloud"]}
_KEEP_SCROLLING = """for (const kind of ["touchstart", "touchmove", "touchend", "wheel"]) {
  const hide = (event) => {
    if (!event.ctrlKey) event.stopPropagation();
  };
  addEventListener(kind, hide, { capture: true, passive: true });
}"""
"""plotly would take a swipe or the wheel for itself. It still gets the click that a tap becomes."""
_PLOT_TEXT = ("name", "text", "hovertext", "ticktext", "title")
"""Keys whose strings plotly would read as markup."""


@dataclass(frozen=True, slots=True)
class Code:
    """A table cell in fixed-width type, selected whole by a click."""

    text: str


class Fact(NamedTuple):
    """A tile."""

    name: str
    value: str
    note: str = ""


class Page:
    """Parts appear in the order in which they are added."""

    def __init__(self, title: str) -> None:
        self._title = title
        self._body: list[str] = []
        self._scripts: list[str] = []

    def verdict(self, level: Level, headline: str, detail: str, causes: Iterable[str] = ()) -> None:
        lines = "".join(f'<p class="cause">{escape(cause)}</p>' for cause in causes)
        self._body.append(
            f'<header class="{escape(level)}"><h1>{escape(headline)}</h1>{lines}'
            f"<p>{escape(detail)}</p></header>"
        )

    def warning(self, text: str) -> None:
        self._body.append(f'<p class="warning">{escape(text)}</p>')

    def heading(self, text: str) -> None:
        self._body.append(f"<h2>{escape(text)}</h2>")

    def paragraph(self, text: str) -> None:
        self._body.append(f"<p>{escape(text)}</p>")

    def facts(self, facts: Iterable[Fact | tuple[str, str]]) -> None:
        tiles = (
            f"<div><dt>{escape(name)}</dt><dd>{escape(value)}{_small(note)}</dd></div>"
            for name, value, note in (Fact(*fact) for fact in facts)
        )
        self._body.append(f"<dl>{''.join(tiles)}</dl>")

    def table(self, header: Sequence[str], rows: Iterable[Sequence[str | Code]]) -> None:
        """On a narrow screen, each row of over two cells becomes a list of names and values."""
        stacks = len(header) > 2
        head = "".join(f"<th>{escape(name)}</th>" for name in header)
        cells = [f'<td data-name="{escape(name)}">' if stacks else "<td>" for name in header]
        body = "".join(f"<tr>{''.join(map(_cell, cells, row))}</tr>" for row in rows)
        self._body.append(
            f'<div class="{"table stacks" if stacks else "table"}">'
            f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table></div>"
        )

    def listing(self, title: str, text: str, folded: bool = True) -> None:
        """If `folded`, it is hidden until its title is clicked."""
        opening = "<details>" if folded else "<details open>"
        self._body.append(f"{opening}<summary>{escape(title)}</summary><pre>{escape(text)}</pre></details>")

    def plot(
        self, title: str, traces: Sequence[Figure], layout: Figure, wide: bool = False, note: str = ""
    ) -> str:
        """Unless `wide`, plots stand two in a row. Tags in any string stay text. Returns its id."""
        name = f"plot-{len(self._body)}"
        caption = f"<figcaption>{escape(title)}</figcaption>{_small(note)}"
        self._body.append(f'<figure class="{"wide" * wide}">{caption}<div id="{name}"></div></figure>')
        figure = {"data": traces, "layout": _LAYOUT | layout, "config": _CONFIG}
        self._scripts.append(f'Plotly.newPlot("{name}", {_json(_without_markup(figure))});')
        return name

    def script(self, asset: str, data: Mapping[str, Any]) -> None:
        """Run a JavaScript file of this package, after the plots so far, with `data` as a constant."""
        self._scripts.append(f"{{ const data = {_json(data)};\n{_asset(asset)} }}")

    def write(self, path: Path) -> Path:
        from plotly.offline import get_plotlyjs

        scripts = [get_plotlyjs(), _KEEP_SCROLLING, *self._scripts] if self._scripts else []
        parts = [
            '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">',
            f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f"<title>{escape(self._title)}</title><style>{_asset('page.css')}</style></head><body><main>",
            *self._body,
            "</main>",
            *(f"<script>{script}</script>" for script in scripts),
            "</body></html>\n",
        ]
        try:
            path.write_text("\n".join(parts), encoding="utf-8", errors="replace")
        except OSError as error:
            raise InputError(
                f"{path}: cannot be written ({error.strerror}); copy the folder elsewhere"
            ) from None
        return path


def _asset(name: str) -> str:
    return files("safe_ogd.report").joinpath(f"assets/{name}").read_text(encoding="utf-8")


def _small(text: str) -> str:
    return f"<small>{escape(text)}</small>" if text else ""


def _cell(opening: str, value: str | Code) -> str:
    content = f"<code>{escape(value.text)}</code>" if isinstance(value, Code) else escape(value)
    return f"{opening}{content}</td>"


def _without_markup(value: Any, shown: bool = False) -> Any:
    if isinstance(value, dict):
        return {key: _without_markup(item, key in _PLOT_TEXT) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_without_markup(item, shown) for item in value]
    # Wherever it stands, a string with a tag in it may end up as a tick label.
    return escape(value, quote=False) if isinstance(value, str) and (shown or "<" in value) else value


def _json(value: Any) -> str:
    return json.dumps(_plain(value), separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")


def _plain(value: Any) -> Any:
    """Arrays are rounded to four decimals, and what is not finite becomes a gap."""
    if isinstance(value, np.ndarray) and value.dtype.kind == "f":
        return np.where(np.isfinite(value), value.round(4).astype(object), np.array(None)).tolist()
    if isinstance(value, np.ndarray | np.generic):
        return _plain(value.tolist())
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value

"""What every figure shares. Figures are Plotly's plain dictionaries, far quicker to build than its classes."""

import base64
import html
import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from dtr_core.common import Floats

Figure = dict[str, Any]

# The normalised estimators take Okabe and Ito's colours, and the others Paul Tol's. Both suit colour-blind readers.
_COLOURS = {
    "nIPW": "#0072B2",
    "nGCW": "#E69F00",
    "nBCW": "#009E73",
    "nAIPW": "#56B4E9",
    "nAGCW": "#D55E00",
    "nABCW": "#CC79A7",
    "IPW": "#6F5FC6",
    "GCW": "#999933",
    "BCW": "#44AA99",
    "AIPW": "#88CCEE",
    "AGCW": "#CC6677",
    "ABCW": "#AA4499",
}
NEUTRAL = "#7F7F7F"
MARK = "#D7191C"
ARM_COLOURS = (
    "#7F7F7F",
    "#AA4499",
    "#999933",
    "#44AA99",
    "#6F5FC6",
    "#CC6677",
    "#88CCEE",
    "#DDCC77",
    "#117733",
    "#882255",
)
SEQUENTIAL = "Viridis"
DIVERGING = [[0, "#B35806"], [0.25, "#F1A340"], [0.5, "#F7F7F7"], [0.75, "#998EC3"], [1, "#542788"]]
_GRID = "rgba(128,128,128,0.25)"


@dataclass(frozen=True, eq=False)
class Chart:
    """Panels shown side by side, by name. One that is None is still being computed. `alt` says it in words."""

    panels: dict[str, Figure | None]
    alt: str
    height: int = 380


def colour_of(estimator: str) -> str:
    return _COLOURS.get(estimator, NEUTRAL)


def faded(colour: str, opacity: float) -> str:
    red, green, blue = bytes.fromhex(colour[1:])
    return f"rgba({red},{green},{blue},{opacity})"


def text(words: str) -> str:
    """Plotly reads tags and %{…} templates in its text, so users' words must pass through here."""
    return html.escape(words, quote=False).replace("%{", "%&#123;")


def numbers(values: Any) -> dict[str, str]:
    """An array in Plotly's binary form, which keeps gaps and is quick to send."""
    array = np.ascontiguousarray(values, "<f8")
    shape = {"shape": ",".join(map(str, array.shape))} if array.ndim > 1 else {}
    return {"dtype": "f8", "bdata": base64.b64encode(array.tobytes()).decode(), **shape}


def axis(title: str, **options: Any) -> dict[str, Any]:
    return {
        "title": {"text": text(title), "standoff": 8},
        "gridcolor": _GRID,
        "zeroline": False,
        "automargin": True,
        **options,
    }


def figure(
    traces: Iterable[dict[str, Any]], x: dict[str, Any], y: dict[str, Any], title: str = "", **layout: Any
) -> Figure:
    base = {
        "title": {"text": text(title), "x": 0.02, "y": 1, "yanchor": "top", "pad": {"t": 8}, "font": {"size": 15}},
        "xaxis": x,
        "yaxis": y,
        "margin": {"l": 10, "r": 10, "t": 36, "b": 10},
        "legend": {"orientation": "h", "x": 0, "y": 0, "yref": "container", "yanchor": "bottom"},
    }
    return {"data": list(traces), "layout": base | layout}


def line(x: Any, y: Any, name: str, colour: str, dash: str = "solid", **options: Any) -> dict[str, Any]:
    style = {"color": colour, "width": 2.5, "dash": dash}
    return {
        "type": "scatter",
        "mode": "lines",
        "x": numbers(x),
        "y": numbers(y),
        "name": text(name),
        "line": style,
        **options,
    }


def dots(x: Any, y: Any, name: str, marker: dict[str, Any], **options: Any) -> dict[str, Any]:
    return {
        "type": "scatter",
        "mode": "markers",
        "x": numbers(x),
        "y": numbers(y),
        "name": text(name),
        "marker": marker,
        **options,
    }


def whiskers(x: Any, y: Any, low: Any, high: Any, name: str, colour: str) -> dict[str, Any]:
    """Points with their intervals, and no line between them."""
    margins = {
        "type": "data",
        "array": numbers(high - y),
        "arrayminus": numbers(y - low),
        "color": colour,
        "thickness": 2.5,
    }
    return dots(x, y, name, {"color": colour, "size": 11}, error_y=margins, showlegend=False)


def band(x: Any, low: Any, high: Any, colour: str) -> dict[str, Any]:
    """One closed shape per unbroken run, so that a gap stays a gap."""
    x = np.asarray(x)
    low = np.asarray(low)
    high = np.asarray(high)
    present = np.flatnonzero(np.isfinite(low + high))
    runs = np.split(present, np.flatnonzero(np.diff(present) > 1) + 1)
    outline = np.hstack([[[*x[run], *x[run][::-1], np.nan], [*low[run], *high[run][::-1], np.nan]] for run in runs])
    filled: Figure = {"fill": "toself", "fillcolor": faded(colour, 0.18), "showlegend": False, "hoverinfo": "skip"}
    return line(outline[0], outline[1], "95% interval", "rgba(0,0,0,0)", **filled)


def upright(x: float, colour: str = NEUTRAL, dash: str = "dash") -> dict[str, Any]:
    return {
        "type": "line",
        "x0": x,
        "x1": x,
        "y0": 0,
        "y1": 1,
        "yref": "paper",
        "line": {"color": colour, "dash": dash, "width": 1.5},
    }


def shared_range(arrays: Iterable[Floats], around_zero: bool = False) -> tuple[float, float]:
    """A range of round numbers over all the arrays. Being round, it seldom moves with a slider."""
    present = np.concatenate([array[np.isfinite(array)] for array in arrays])
    low, high = (float(present.min()), float(present.max())) if present.size else (0.0, 0.0)
    if around_zero:
        low, high = -max(-low, high), max(-low, high)
    if high - low <= 1e-12 * max(abs(high), 1e-90):
        return (max(low - 1, 0), min(high + 1, 1)) if 0 <= low <= 1 and not around_zero else (low - 1, high + 1)
    step = 10 ** math.floor(math.log10((high - low) / 3))
    return math.floor(low / step) * step, math.ceil(high / step) * step

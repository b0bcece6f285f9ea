"""The lessons' pictures, in type large enough for a projector."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from dtr_core.common import Floats
from dtr_core.diagnostics.weights import WindowLosses
from dtr_core.figures import theme
from dtr_core.figures.diagnostics import window_loss_panel
from dtr_core.figures.distributions import describe
from dtr_core.figures.theme import Chart, Figure
from dtr_core.study.lessons import WhoCounts


def _large(panel: Figure, alt: str) -> Chart:
    panel["layout"] |= {"font": {"size": 18}, "title": {"text": ""}}
    return Chart({"lesson": panel}, alt, 430)


def who_counts_chart(found: WhoCounts, estimator: str) -> Chart:
    weights = found.weights
    (across, up) = found.values
    size = 7 + 6 * np.sqrt(weights.weights)
    groups = (
        ("Count fully", weights.fully, theme.colour_of(estimator), ""),
        ("Borrowed", weights.partly, theme.ARM_COLOURS[1], ""),
        ("Discarded", weights.weights == 0, theme.NEUTRAL, "-open"),
    )
    traces = []
    for name, rows, colour, fill in groups:
        symbols = [("triangle-up" if treated else "circle") + fill for treated in found.treated[rows]]
        marker = {"size": theme.numbers(size[rows]), "color": colour, "symbol": symbols, "opacity": 0.8}
        traces.append(theme.dots(across[rows], up[rows], f"{name}: {rows.sum()}", marker))
    x = theme.shared_range([across])
    y = theme.shared_range([up])
    for name, (right, top), dash in (
        ("The rule treats inside", found.psi, "solid"),
        *(("", c, "dot") for c in found.window_corners),
    ):
        outline = theme.line([x[0], right, right], [top, top, y[0]], name, theme.MARK, dash, showlegend=bool(name))
        traces.append(outline | {"hoverinfo": "skip"})
    panel = theme.figure(traces, theme.axis(found.titles[0], range=x), theme.axis(found.titles[1], range=y))
    counts = "; ".join(f"{name}: {count}" for name, count in weights.counts().items())
    return _large(panel, f"Patients as dots sized by their {estimator} weight, with the rule's boundary. {counts}.")


def price_chart(curves: pd.DataFrame, c: float) -> Chart:
    parts = (
        ("variance", "Variance", theme.colour_of("nGCW"), "solid"),
        ("bias_squared", "Squared bias", theme.NEUTRAL, "dash"),
    )
    traces = [theme.line(curves["c"], curves[column], name, colour, dash) for column, name, colour, dash in parts]
    traces.append(theme.line(curves["c"], curves["mse"], "Their sum", theme.ARM_COLOURS[1]))
    x = theme.axis("Amount borrowed, c")
    y = theme.axis("Squared error (cells/mm³)²", rangemode="tozero")
    row = curves.iloc[(curves["c"] - c).abs().argmin()]
    alt = (
        "Variance falls and bias grows with c. "
        f"At c = {c:g}, variance is {row['variance']:.0f} and squared bias {row['bias_squared']:.0f}."
    )
    return _large(theme.figure(traces, x, y, shapes=[theme.upright(c, theme.MARK)]), alt)


def window_chart(losses: WindowLosses) -> Chart:
    panel = window_loss_panel(losses, "Window around the threshold (cells/mm³)")
    return _large(panel, f"The loss of each window. It is least at {losses.deltas[losses.chosen, 0]:g}.")


def error_strips(errors: Mapping[str, Floats], colours: list[str], x_title: str, limits: tuple[float, float]) -> Chart:
    """One row of dots per method, one dot per data set, with a bar at their mean. Zero is marked if it is in view."""
    traces = []
    for row, (values, colour) in enumerate(zip(errors.values(), colours, strict=True)):
        jitter = row + np.linspace(-0.25, 0.25, len(values))
        traces.append(theme.dots(values, jitter, "One data set", {"color": colour, "size": 10, "opacity": 0.6}))
        traces.append(theme.line([values.mean()] * 2, [row - 0.32, row + 0.32], "Mean", theme.MARK))
    y = theme.axis("", range=[len(errors) - 0.6, -0.65], visible=False)
    # Above its row and not beside it, where a phone has no room.
    style = {"xref": "paper", "x": 0, "xanchor": "left", "yanchor": "bottom", "showarrow": False}
    names = [{"text": f"<b>{name}</b>", "y": row - 0.33, **style} for row, name in enumerate(errors)]
    panel = theme.figure(
        traces,
        theme.axis(x_title, autorangeoptions={"include": list(limits)}),
        y,
        shapes=[theme.upright(0)] * (limits[0] <= 0),
        showlegend=False,
        annotations=names,
    )
    return _large(panel, f"{x_title}, one dot per data set. {describe(errors)}")

"""From a result's sentences, chart and table to what a notebook shows: text, HTML and one Plotly figure."""

import html
import math
import textwrap
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, TypeVar

import pandas as pd

from dtr_core.diagnostics.checks import state_of
from dtr_core.errors import DtrError
from dtr_core.figures.tables import TABLE_STYLE, shown, to_html
from dtr_core.figures.theme import Chart
from dtr_core.result import DISPLAYS, Display
from dtr_core.wording.withheld import WITHHELD

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

R = TypeVar("R")
_WIDTH = 110
_MOST_ROWS = 20
_ACROSS = 2
# Pixels under each row of panels, for its axis's title and the next row's heading.
_GAP = 110
_UNTRUSTED = "A serious check failed, so these figures cannot be trusted."


def register(
    kind: type[R],
    *,
    lines: Callable[[R], Sequence[str]],
    chart: Callable[[R], Chart],
    frame: Callable[[R], pd.DataFrame],
    table: Callable[[R], pd.DataFrame] | None = None,
    prints_table: bool = False,
    picture: Callable[[R], str] | None = None,
) -> None:
    """`lines` and `table` are shown unasked, so they must hold no patient's data. Empty lines are left out.

    The table goes under the lines in HTML, and in plain text too if it `prints_table`. A `picture` is HTML.
    """

    def parts(result: R, with_table: bool) -> tuple[list[str], pd.DataFrame | None]:
        try:
            said = list(filter(None, [getattr(result, "notice", ""), *_with_checks(result, lines(result))]))
            return said, table(result) if table and with_table else None
        except DtrError as error:  # Such as a grid on which no regime has a value. Printing must not fail.
            return [str(error)], None

    DISPLAYS[kind] = Display(
        text=lambda result: _text(type(result).__name__, *parts(result, prints_table)),
        html=lambda result: _html(type(result).__name__, *parts(result, True), _picture(result, picture)),
        figure=lambda result: _marked(as_figure(chart(result)), result),
        frame=frame,
    )


def _is_withheld(result: object) -> bool:
    return any(check.serious for check in getattr(result, "checks", ()))


def _with_checks(result: object, lines: Sequence[str]) -> list[str]:
    """Checks are told by name alone, since a finding may quote a patient's row."""
    if not (checks := getattr(result, "checks", ())):
        return list(lines)
    said = [f"{WITHHELD}." if line.startswith(WITHHELD) else line for line in lines]
    if _is_withheld(result) and f"{WITHHELD}." not in said:
        said.insert(0, _UNTRUSTED)
    state = f"{state_of(checks)}."
    if failed := ", ".join(check.name for check in checks if not check.passed):
        state += f" Read these in .checks: {failed}."
    return [*said, state]


def _picture(result: R, picture: Callable[[R], str] | None) -> str:
    return picture(result) if picture and not _is_withheld(result) else ""


def _marked(figure: "Figure", result: object) -> "Figure":
    if not _is_withheld(result):
        return figure
    place = {"xref": "paper", "yref": "paper", "x": 0.5, "y": 0.5, "showarrow": False}
    return figure.add_annotation(text=_UNTRUSTED, bgcolor="white", bordercolor="firebrick", borderpad=6, **place)


def _text(name: str, lines: list[str], table: pd.DataFrame | None) -> str:
    wrapped = [textwrap.fill(line, _WIDTH, initial_indent="  ", subsequent_indent="  ") for line in lines]
    if table is not None:
        wrapped.append(textwrap.indent(table.map(shown).to_string(index=False, max_rows=_MOST_ROWS), "  "))
    return "\n".join([name, *wrapped])


def _html(name: str, lines: list[str], table: pd.DataFrame | None, picture: str) -> str:
    body = "".join(f"<p>{html.escape(line)}</p>" for line in lines)
    body += f"<style>{TABLE_STYLE}</style>{picture}" * bool(picture)
    if table is not None:
        body += to_html(table.head(_MOST_ROWS), name)
        body += f"<p>The first {_MOST_ROWS} of {len(table):,} rows.</p>" * (len(table) > _MOST_ROWS)
    # Without these classes, Jupyter reads the text between two dollar signs as a formula.
    return f'<div class="tex2jax_ignore mathjax_ignore"><strong>{name}</strong>{body}</div>'


def as_figure(chart: Chart) -> "Figure":
    """A page draws each panel by itself, and a notebook wants one figure."""
    from plotly.graph_objects import Figure  # Its classes are slow to import, and no page or command needs them.

    panels = [panel for panel in chart.panels.values() if panel]
    figure = Figure(panels[0]).update_layout(height=chart.height) if len(panels) == 1 else _grid(panels, chart.height)
    # That button uploads the chart with its data. The layout goes wherever the figure does, as a config would not.
    figure.update_layout(modebar={"remove": ["sendChartToCloud"]})
    return figure.update_layout(template="plotly_white", meta={"description": chart.alt})


def _grid(panels: list[dict[str, Any]], panel_height: int) -> "Figure":
    from plotly.subplots import make_subplots

    rows = math.ceil(len(panels) / _ACROSS)
    height = rows * panel_height
    titles = [panel["layout"]["title"]["text"] for panel in panels]
    figure = make_subplots(rows, _ACROSS, subplot_titles=titles, horizontal_spacing=0.2, vertical_spacing=_GAP / height)
    in_legend: set[tuple[Any, ...]] = set()
    has_bar = False
    for position, panel in enumerate(panels):
        place = {"row": position // _ACROSS + 1, "col": position % _ACROSS + 1}
        for trace in panel["data"]:
            key = trace.get("name"), str(trace.get("marker")), str(trace.get("line"))
            changes: dict[str, Any] = {"showlegend": False} if key in in_legend else {}
            in_legend.add(key)
            if "colorbar" in trace:  # The maps share one scale, so one bar serves them all.
                bar = {"title": {"text": trace["colorbar"]["title"]["text"], "side": "right"}, "thickness": 14}
                changes |= {"colorbar": bar | {"tickformat": trace["colorbar"].get("tickformat")}}
                changes |= {"showscale": not has_bar}
                has_bar = True
            figure.add_trace(trace | changes, **place)
        layout = panel["layout"]
        figure.update_xaxes(layout["xaxis"], **place).update_yaxes(layout["yaxis"], **place)
        for shape in layout.get("shapes", ()):
            figure.add_shape(shape | {"yref": "y domain"} if shape.get("yref") == "paper" else shape, **place)
        figure.update_layout({key: layout[key] for key in ("barmode", "bargap", "legend") if key in layout})
    return figure.update_layout(height=height, margin={"l": 10, "r": 10, "t": 40, "b": 10})

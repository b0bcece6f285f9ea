"""The strategies of a study, each with its interval."""

import textwrap
from html import escape

import numpy as np
import pandas as pd

from dtr_core.answers.strategies import Strategies, Strategy
from dtr_core.estimators import Interval
from dtr_core.figures import theme
from dtr_core.figures.design import design_html
from dtr_core.figures.theme import Chart

_LABEL_WIDTH = 34


def _title(compared: Strategies, among_best: bool) -> str:
    if among_best:
        return "Not compared, while a serious check fails" if compared.withheld else "Could be the best"
    if any(each.over_cap for each in compared.strategies):
        return "Over the cap, or clearly worse than another"
    return "Clearly worse than another"


def _ranked(compared: Strategies) -> list[Strategy]:
    return sorted(compared.strategies, key=lambda each: -compared.analysis.outcome.sign * each.value.value)


def strategies_html(compared: Strategies) -> str:
    """The design, and beside it the strategies on one scale, from the best down."""
    ranked = _ranked(compared)
    scale = compared.wording.scale
    low, high = theme.shared_range([np.array([each.value.low, each.value.value, each.value.high]) for each in ranked])
    doubt = float(np.median([each.value.uncertainty for each in ranked]))
    sections = []
    for among_best in (True, False):
        title = _title(compared, among_best)
        rows = []
        for each in (each for each in ranked if each.among_best == among_best):
            found = each.value
            start, middle, stop = (100 * (x - low) / (high - low) for x in (found.low, found.value, found.high))
            bar = f'<i style="left:{start:.1f}%;width:{stop - start:.1f}%"></i>' * bool(np.isfinite(start + stop))
            ends = " to ".join(scale.figure(end, doubt) for end in (found.low, found.high))
            words = each.text if len(compared.analysis.stage) > 1 else each.name
            rows.append(
                f"<li><p><span>{escape(words)} <small>n = {each.patients:,}</small></span> "
                f"<span><b>{escape(scale.figure(found.value, doubt))}</b> <small>({ends})</small></span></p>"
                f'<div class="dtr-span">{bar}<b style="left:{middle:.1f}%"></b></div></li>'
            )
        colour = theme.colour_of("nIPW") if among_best else theme.NEUTRAL
        section = f'<section style="--colour:{colour}"><b>{title}</b><ul>{"".join(rows)}</ul></section>'
        sections += [section] * bool(rows)
    better = "Higher" if compared.analysis.outcome.sign > 0 else "Lower"
    key = (
        f"Each is {scale.noun} had everyone been treated so, with its 95% interval, by {compared.estimator}. "
        f"{better} is better, and n patients were treated so."
    )
    return (
        f'<div class="dtr-beside"><div>{design_html(compared.design, compared.wording)}</div>'
        f'<div class="dtr-strategies">{"".join(sections)}'
        f'<p class="dtr-key"><small>{escape(key)}</small></p></div></div>'
    )


def _in_words(difference: Interval) -> str:
    return f"{difference.change()} ({difference.ends('+')})"


def contrast_tables(compared: Strategies) -> dict[str, pd.DataFrame]:
    """By caption. With one decision, its own comparison is the pairs."""
    pairs = pd.DataFrame(
        {"This": each.first, "Less this": each.second, "Difference (95% interval)": _in_words(each.difference)}
        | {"Clear, allowing for all pairs": "Yes" if compared.is_clear(each) else "No"}
        for each in compared.pairs
    )
    own = pd.DataFrame(
        {"Decision": each.stage, "Among": each.branch or "all", "This": each.first, "Less this": each.second}
        | {"Difference (95% interval)": _in_words(each.difference)}
        for each in compared.by_stage
    )
    several = len(compared.analysis.stage) > 1 and len(own) > 0
    return ({"Each decision by itself, with later treatment as it was given": own} if several else {}) | {
        "All pairs": pairs
    }


def strategies_chart(compared: Strategies) -> Chart:
    """The best comes first. Those that cannot be told from it are filled."""
    scale = compared.wording.scale
    ranked = _ranked(compared)
    traces = []
    for among_best in (True, False):
        name = _title(compared, among_best)
        rows = [row for row, each in enumerate(ranked) if each.among_best == among_best]
        values = [ranked[row].value for row in rows]
        colour = theme.colour_of(compared.estimator) if among_best else theme.NEUTRAL
        margins = {
            "type": "data",
            "array": theme.numbers([each.high - each.value for each in values]),
            "arrayminus": theme.numbers([each.value - each.low for each in values]),
            "color": colour,
        }
        marker = {"color": colour, "size": 12, "symbol": "square" if among_best else "square-open"}
        traces += [theme.dots([each.value for each in values], rows, name, marker, error_x=margins)] * bool(rows)
    labels = [textwrap.wrap(f"{each.name} (n = {each.patients:,})", _LABEL_WIDTH) for each in ranked]
    y = theme.axis(
        "",
        tickvals=list(range(len(ranked))),
        ticktext=["<br>".join(map(theme.text, lines)) for lines in labels],
        range=[len(ranked) - 0.5, -0.5],
        showgrid=False,
    )
    x = theme.axis(scale.title, tickformat=scale.tick_format)
    said = " ".join(f"{each.name}: {each.value.amount()} ({each.value.ends()})." for each in ranked)
    height = 130 + len(ranked) * (14 + 16 * max(map(len, labels)))
    return Chart({"strategies": theme.figure(traces, x, y, "Each strategy, with its 95% interval")}, said, height)

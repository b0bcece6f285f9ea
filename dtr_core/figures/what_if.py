"""A change of rule among 1,000 patients, and the best rule against the weight of a harm."""

import numpy as np

from dtr_core.analysis.scales import Probability
from dtr_core.answers.trade_off import TradeOff
from dtr_core.answers.what_if import Change, WhatIf
from dtr_core.common import Floats
from dtr_core.figures import theme
from dtr_core.figures.maps import Scale, flat_map, intervals, pins_at, surface_3d
from dtr_core.figures.plane import Plane
from dtr_core.figures.surfaces import LARGE, level_trace
from dtr_core.figures.theme import Chart, Figure
from dtr_core.wording.next_move import sentence_case

_BETTER = "#0072B2"
_WORSE = "#D55E00"
_LABELS = 6


def _bars(changes: list[Change], factor: float, title: str) -> Figure:
    def colour(change: Change) -> str:
        good = change.sign * change.difference.value
        return _BETTER if good > 0 else _WORSE if good < 0 else theme.NEUTRAL

    found = [each.difference for each in changes]
    margins = {
        "type": "data",
        "array": theme.numbers([factor * (each.high - each.value) for each in found]),
        "arrayminus": theme.numbers([factor * (each.value - each.low) for each in found]),
        "color": theme.NEUTRAL,
    }
    bars = {
        "type": "bar",
        "orientation": "h",
        "x": theme.numbers([factor * each.value for each in found]),
        "y": [theme.text(each.label) for each in changes],
        "marker": {"color": list(map(colour, changes))},
        "error_x": margins,
        "hovertemplate": "%{x:+.3~r}<extra></extra>",
    }
    y = theme.axis("", type="category", autorange="reversed")
    return theme.figure([bars], theme.axis("Fewer ← → more"), y, title, shapes=[theme.upright(0)], showlegend=False)


def what_if_chart(what_if: WhatIf) -> Chart:
    """Those treated have their own panel, since they outnumber the events by far."""
    treated, *outcomes = what_if.changes
    events = [each for each in outcomes if isinstance(each.new.scale, Probability)]
    title = f"{sentence_case(treated.label)}, per 1,000"
    panels: dict[str, Figure | None] = {"treated": _bars([treated], 1000, title)}
    if events:
        panels["events"] = _bars(events, 1000, "Events, per 1,000")
    for each in (each for each in outcomes if not isinstance(each.new.scale, Probability)):
        panels[each.measure] = _bars([each], 1, f"The average {each.new.scale.title}")
    return Chart(panels, what_if.text, 150 + 40 * len(events))


def trade_off_chart(trade_off: TradeOff) -> Chart:
    table = trade_off.table.sort_values("weight")
    wording = trade_off.wording
    x = theme.axis(wording.weight_of(trade_off.harm))
    panels: dict[str, Figure | None] = {}
    for axis in range(len(wording.analysis.thresholds)):
        name = f"psi_{axis + 1}"
        traces = [
            theme.band(table.weight, table[f"{name}_low"], table[f"{name}_high"], _BETTER),
            theme.line(table.weight, table[name], "The best threshold", _BETTER),
        ]
        title = "The best threshold, within chance"
        panels[name] = theme.figure(traces, x, theme.axis(wording.axis(axis)), title, showlegend=False)
    if not panels:
        best = theme.dots(table.weight, table.weight, "The best", {"color": _BETTER, "size": 12})
        best["y"] = list(map(theme.text, table.strategy))
        panels["strategy"] = theme.figure([best], x, theme.axis("", type="category"), "What is best on the net")
    return Chart({"along": _benefit_against_harm(trade_off), **panels}, trade_off.text, 340)


def _benefit_against_harm(trade_off: TradeOff) -> Figure:
    along = trade_off.along
    names = list(map(theme.text, along.rule))
    is_a_path = bool(trade_off.wording.analysis.thresholds)
    every = max(len(names) // _LABELS, 1) if is_a_path else 1
    labels = [name * (place % every == 0) for place, name in enumerate(names)]
    options: Figure = {"text": labels, "hovertext": names, "textposition": "top right", "cliponaxis": False}
    mode = "lines+markers+text" if is_a_path else "markers+text"
    trace = theme.line(along.harm, along.outcome, "", _BETTER, mode=mode, **options)
    y, x = (theme.axis(scale.title, tickformat=scale.tick_format) for scale in trade_off.scales)
    margin = {"l": 10, "r": 50, "t": 50, "b": 10}
    return theme.figure([trace], x, y, "The benefit against the harm", showlegend=False, margin=margin)


def gain_chart(plane: Plane, gain: Floats, margin: Floats, best: int, selected: int | None, three_d: bool) -> Chart:
    """The surface less the value of today's rule."""
    wording = plane.wording
    sign = wording.analysis.outcome.sign
    gain = sign * gain * wording.scale.factor
    ends = [gain - margin * wording.scale.factor, gain + margin * wording.scale.factor] * plane.is_curve
    limits = theme.shared_range([gain, *ends, np.zeros(1)])
    scale = Scale(f"{'Rise' if sign > 0 else 'Fall'} in {wording.scale.change_title}", limits)
    title = "The gain over today's rule"
    pins = pins_at(best, selected)
    extra = [level_trace(plane, "Today", 0, gain, three_d)]
    if three_d and not plane.is_curve:
        panel = surface_3d(plane, title, gain, scale, None, scale, pins, extra, large=True)
    else:
        extra += [intervals(plane, gain, ends[0], ends[1], theme.NEUTRAL)] if ends else []
        panel = flat_map(plane, title, gain, scale, pins, extra)
    said = f"{title}, over {' and '.join(plane.titles)}. At the best rule found, the gain is {gain[best]:+.3g}."
    return Chart({title: panel}, said, LARGE)

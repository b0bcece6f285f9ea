"""Pictures of the best rule and of how sure it is."""

from typing import Any

import numpy as np
import pandas as pd

from dtr_core.analysis import Wording
from dtr_core.answers.answer import Answer
from dtr_core.evaluation.bootstrap import Bootstrap
from dtr_core.figures import theme
from dtr_core.figures.benefit import intervals_chart
from dtr_core.figures.maps import Scale, cloud, flat_map, pins_at, veil
from dtr_core.figures.plane import Plane, varying_axes
from dtr_core.figures.theme import Chart, Figure
from dtr_core.wording.recommendation import rounded_up

_SETTING_TITLES = {
    "c": "Amount borrowed, c",
    "k": "Fading with sample size, k",
    "lambda_bias": "Penalty for bias, λ_bias",
}


def forest_chart(answer: Answer) -> Chart:
    gains = {comparison.name: comparison.gain for comparison in answer.comparisons}
    return intervals_chart("What the best rule changes, against each alternative", gains, answer.wording)


def near_best_chart(answer: Answer, plane: Plane, selected: int | None = None) -> Chart:
    surface = answer.surface
    inside = plane.cut(answer.near_best.region)
    if plane.is_curve:
        marker = {"color": theme.colour_of(surface.estimator), "size": 9}
        overlay = theme.dots(
            plane.ticks[0][inside], plane.cut(surface.value)[inside], "Cannot be told from the best", marker
        )
    else:
        overlay = veil(plane, ~answer.near_best.region)
    pins = pins_at(surface.best, selected)
    scale = Scale.of_outcome(answer.wording, [surface.value])
    panel = flat_map(plane, surface.estimator, surface.value, scale, pins, [overlay])
    for trace in panel["data"][2:]:
        trace["zorder"] = 2
    return Chart({"near_best": panel}, near_best_words(answer) + plane.held_note, 440)


def near_best_words(answer: Answer) -> str:
    """With how far each threshold can move alone, since the region is seldom a rectangle."""
    if answer.withheld:
        return "No threshold is ruled out while a serious check fails. On these figures, some lie nearer the best."
    region = answer.near_best.region
    wording = answer.wording
    analysis = answer.analysis
    best = np.unravel_index(answer.surface.peak, analysis.shape)
    spans = []
    for axis in varying_axes(analysis):
        place: list[Any] = [*best[:axis], slice(None), *best[axis + 1 :]]
        threshold = analysis.thresholds[axis]
        along = region.reshape(analysis.shape)[tuple(place)]
        runs = np.cumsum(~along)
        low, high = threshold.axis[along & (runs == runs[best[axis]])][[0, -1]]
        moves = [place for place, move in enumerate(analysis.stage) for _ in move.thresholds]
        which = f" ({wording.move(moves[axis])})" if analysis.has_several_moves else ""
        spans.append(
            f"{wording.name(threshold.column)} from {wording.point(threshold.column, low)} to "
            f"{wording.amount(threshold.column, high)}{which}"
        )
    return (
        f"{region.sum():,} of {len(region):,} regimes ({region.mean():.0%}) cannot be told apart from the best, "
        f"though some of them may be worse by up to {rounded_up(answer.near_best.hidden_loss, wording.scale)}. "
        f"Changing one threshold at a time, that holds for {' and for '.join(spans)}."
    )


def optima_chart(bootstrap: Bootstrap, plane: Plane) -> Chart:
    surfaces = bootstrap.estimates.surfaces
    scale = Scale.of_outcome(plane.wording, [surface.value for surface in surfaces.values()])
    panels: dict[str, Figure | None] = {
        name: flat_map(
            plane,
            name,
            s.value,
            scale,
            pins_at(s.best),
            [cloud(plane, bootstrap.resampled[name].optima, s.value)],
        )
        for name, s in surfaces.items()
    }
    alt = f"The best regime of each of {bootstrap.drawn} resamples, as dots. The table gives their spread."
    return Chart(panels, alt + plane.held_note, 400)


def setting_title(setting: str, wording: Wording) -> str:
    return _SETTING_TITLES.get(setting) or f"Widest window, δ_max: {wording.axis(int(setting.rsplit('_', 1)[1]) - 1)}"


def sensitivity_chart(curves: pd.DataFrame, setting: str, wording: Wording) -> Chart:
    values = []
    ess = []
    said = []
    estimators = curves["estimator"].to_numpy()
    table = curves[["at", "value", "low", "high", "ess"]].to_numpy()
    for name in dict.fromkeys(estimators):
        (at, value, low, high, size) = table[estimators == name].T
        colour = theme.colour_of(name)
        values += [theme.band(at, low, high, colour), theme.line(at, value, name, colour, mode="lines+markers")]
        ess.append(theme.line(at, size, name, colour, mode="lines+markers"))
        said.append(
            f"{name}'s value goes from {value[0]:.5g} to {value[-1]:.5g}, "
            f"and its ESS from {size[0]:.0f} to {size[-1]:.0f}."
        )
    x = theme.axis(setting_title(setting, wording))
    panels: dict[str, Figure | None] = {
        "value": theme.figure(
            values,
            x,
            theme.axis(wording.outcome, tickformat=wording.scale.tick_format),
            "Value, with its 95% interval",
            showlegend=True,
        ),
        "ess": theme.figure(ess, x, theme.axis("Patients"), "Effective sample size", showlegend=True),
    }
    return Chart(panels, f"{setting_title(setting, wording)}. {' '.join(said)}", 340)


def best_regime_moves(curves: pd.DataFrame, wording: Wording) -> str:
    sentences = []
    estimators = curves["estimator"].to_numpy()
    table = curves.filter(like="best_psi_").to_numpy()
    for name in dict.fromkeys(estimators):
        places = [f"({wording.thresholds(psi)})" for psi in dict.fromkeys(map(tuple, table[estimators == name]))]
        change = f"stays at {places[0]}" if len(places) == 1 else f"moves among {', '.join(places)}"
        sentences.append(f"{name}'s best regime {change}.")
    return " ".join(sentences)

"""Pictures of the weights, the effective sample size, overlap and balance."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from dtr_core.analysis import Wording
from dtr_core.common import Floats
from dtr_core.diagnostics.gain import Gain, mean_and_range
from dtr_core.diagnostics.spread import SPREADS, WeightSpread
from dtr_core.diagnostics.weights import RegimeWeights, WindowLosses
from dtr_core.estimators import ESTIMATORS
from dtr_core.figures import theme
from dtr_core.figures.distributions import describe, histograms
from dtr_core.figures.maps import Pin, maps_on_one_scale, pins_at
from dtr_core.figures.plane import Plane
from dtr_core.figures.theme import Chart, Figure, numbers, text

# A standardised mean difference below this is commonly taken as balance.
_BALANCED = 0.1


def spread_chart(spreads: Mapping[str, WeightSpread]) -> Chart:
    samples = {title: {name: s.spreads[row] for name, s in spreads.items()} for row, title in enumerate(SPREADS)}
    panels: dict[str, Figure | None] = {
        title: histograms(sample, "Spread of weights (mean weight = 1)", "Regimes", title)
        for title, sample in samples.items()
    }
    said = " ".join(f"{title}: {describe(sample)}" for title, sample in samples.items())
    return Chart(panels, f"Histograms of the spread of the weights over the grid. {said}", 340)


def counted_chart(weights: Mapping[str, RegimeWeights]) -> Chart:
    """One bar of all the patients for each estimator."""
    names = [f"{ESTIMATORS[name].purpose}<br>({name})" for name in weights]
    counts = np.array([list(found.counts().values()) for found in weights.values()])
    colours = {"Followed the rule": theme.colour_of("nIPW"), "Borrowed": theme.ARM_COLOURS[1], "Discarded": "#B0B0B0"}
    bars = [
        {
            "type": "bar",
            "orientation": "h",
            "x": numbers(patients),
            "y": names,
            "name": name,
            "marker": {"color": colour},
            "text": [f"{count:,}" if count else "" for count in patients],
            "textposition": "inside",
            "textangle": 0,
            "hovertemplate": "%{x:,}",
        }
        for (name, colour), patients in zip(colours.items(), counts.T, strict=True)
    ]
    panel = theme.figure(bars, theme.axis("Patients"), theme.axis("", autorange="reversed"), barmode="stack")
    panel["layout"]["legend"]["traceorder"] = "normal"
    said = [
        f"{name}: {fully:,} followed, {partly:,} borrowed, {none:,} discarded."
        for name, (fully, partly, none) in zip(weights, counts, strict=True)
    ]
    return Chart({"counted": panel}, " ".join(said), 130 + 50 * len(weights))


def weights_chart(weights: Mapping[str, RegimeWeights]) -> Chart:
    positive = {name: found.weights[found.weights > 0] for name, found in weights.items()}
    panel = histograms(positive, "Weight (mean over all patients = 1)", "Patients", density=False)
    return Chart({"weights": panel}, f"Histogram of the weights above zero. {describe(positive)}", 300)


def window_loss_panel(losses: WindowLosses, x_title: str) -> Figure:
    labels = [", ".join(f"{width:.4g}" for width in row) for row in losses.deltas]
    colour = theme.colour_of(losses.estimator)
    loss = losses.loss
    stem = {"symmetric": False, "array": numbers(0 * loss), "arrayminus": numbers(losses.bias_penalty), "width": 0}
    stem |= {"type": "data", "color": theme.NEUTRAL}
    traces = [
        theme.dots([], losses.variance, "Variance", {"color": theme.NEUTRAL, "size": 9, "symbol": "circle-open"}),
        theme.dots([], loss, "Loss: variance plus the penalty for bias", {"color": colour, "size": 11}, error_y=stem),
        theme.dots([], loss[[losses.chosen]], "Chosen", Pin("", 0).marker(16)),
    ]
    traces = [trace | {"x": x} for trace, x in zip(traces, (labels, labels, [labels[losses.chosen]]), strict=True)]
    x = theme.axis(x_title, type="category")
    y = theme.axis("Loss (outcome units²)", exponentformat="none")
    return theme.figure(traces, x, y, losses.estimator)


def window_loss_chart(losses: Sequence[WindowLosses], wording: Wording) -> Chart:
    x_title = "Window: " + ", ".join(wording.axis(i) for i in range(len(wording.analysis.shape)))
    panels: dict[str, Figure | None] = {each.estimator: window_loss_panel(each, x_title) for each in losses}
    said = " ".join(f"{each.estimator} chooses {wording.widths(each.deltas[each.chosen])}." for each in losses)
    return Chart(panels, f"The loss of each candidate window. {said}", 360)


def ess_chart(ess: Mapping[str, Floats]) -> Chart:
    panel = histograms(ess, "Effective sample size (patients)", "Regimes")
    return Chart({"ess": panel}, f"Histogram of the effective sample size over the grid. {describe(ess)}", 320)


def gain_panel(samples: Mapping[str, Floats], title: str, x_title: str, colours: Sequence[str]) -> Figure:
    """A histogram with a solid line at each mean, and dotted lines around the middle 95%."""
    panel = histograms(samples, x_title, "Regimes", title, colours)
    panel["layout"]["shapes"] = [
        theme.upright(place, colour, dash)
        for values, colour in zip(samples.values(), colours, strict=True)
        for place, dash in zip(mean_and_range(values), ("solid", "dot", "dot"), strict=True)
        if np.isfinite(place)
    ]
    return panel


def gain_chart(gains: Sequence[Gain], wording: Wording) -> Chart:
    measures = {
        "The gain": ("ESS gained over IPW (patients)", {g.estimator: g.ess for g in gains}),
        "Change in variance": ("Change in analytical variance (%)", {g.estimator: g.variance_change for g in gains}),
        "The cost": (
            f"Shift in {wording.scale.change_title}",
            {g.estimator: g.shift * wording.scale.factor for g in gains},
        ),
    }
    colours = [theme.colour_of(gain.estimator) for gain in gains]
    panels: dict[str, Figure | None] = {
        title: gain_panel(samples, title, x_title, colours) for title, (x_title, samples) in measures.items()
    }
    return Chart(panels, " ".join(f"{x_title}: {describe(samples)}" for x_title, samples in measures.values()), 340)


def gain_maps(gain: Gain, plane: Plane) -> Chart:
    pins = pins_at(selected=plane.regime)
    maps = [
        maps_on_one_scale(plane, {"The gain": gain.ess}, "ESS gained (patients)", pins=pins),
        maps_on_one_scale(plane, {"Change in variance": gain.variance_change}, "Change (%)", True, pins),
        maps_on_one_scale(
            plane,
            {"The cost": gain.shift * plane.wording.scale.factor},
            f"Shift in {plane.wording.scale.change_title}",
            True,
            pins,
        ),
    ]
    panels = {name: panel for chart in maps for name, panel in chart.panels.items()}
    return Chart(panels, f"{gain.estimator} against {gain.baseline}. " + " ".join(chart.alt for chart in maps), 400)


def balance_chart(table: pd.DataFrame, chances: Mapping[str, Floats], over_visits: bool = False) -> Chart:
    """Overlap of the propensities, beside a love plot."""
    x_title = f"Chance of {list(chances)[1]}"
    counted = "Visits" if over_visits else "Patients"
    overlap = histograms(chances, x_title, counted, "Overlap, by treatment received", theme.ARM_COLOURS, False, (0, 1))
    rows = np.arange(len(table))
    traces = [
        theme.dots(
            table["SMD"], rows, "Before weighting", {"color": theme.NEUTRAL, "size": 10, "symbol": "circle-open"}
        ),
        theme.dots(table["SMD after weighting"], rows, "After weighting", {"color": theme.ARM_COLOURS[1], "size": 9}),
    ]
    names = theme.axis(
        "", tickvals=rows.tolist(), ticktext=[text(n) for n in table["Characteristic"]], autorange="reversed"
    )
    x = theme.axis("Difference (SMD)", autorangeoptions={"include": [-0.01, 1.1 * _BALANCED]})
    love = theme.figure(traces, x, names, "Balance between the arms", shapes=[theme.upright(_BALANCED)])
    alt = (
        f"{x_title}: {describe(chances)} The largest standardised mean difference is {table['SMD'].max():.3f} "
        f"before weighting and {table['SMD after weighting'].max():.3f} after."
    )
    return Chart({"overlap": overlap, "balance": love}, alt, max(340, 130 + 20 * len(table)))

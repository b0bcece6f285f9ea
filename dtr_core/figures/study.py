"""Pictures of a Monte Carlo study."""

import numpy as np

from dtr_core.analysis import Wording
from dtr_core.figures import theme
from dtr_core.figures.diagnostics import gain_panel
from dtr_core.figures.distributions import describe
from dtr_core.figures.maps import Pin, Scale, cloud, flat_map, maps_on_one_scale
from dtr_core.figures.plane import Plane
from dtr_core.figures.surfaces import TRUTH
from dtr_core.figures.theme import Chart, Figure
from dtr_core.simulations import SIMULATIONS
from dtr_core.study.digest import Digest
from dtr_core.study.metrics import baseline_of
from dtr_core.study.plan import FORMULA, POOLED, Method
from dtr_core.study.truth import truth_of

_PATTERNS = {FORMULA: ".", POOLED: "/"}


def _plane(digest: Digest) -> Plane:
    wording = Wording(digest.plan.analysis, SIMULATIONS[digest.plan.simulation].yes_no)
    return Plane.through(wording, truth_of(digest.plan.simulation).optimum)


def mean_surfaces_chart(digest: Digest, method: Method) -> Chart:
    plane = _plane(digest)
    truth = truth_of(digest.plan.simulation).surface
    sizes = [n for n in digest.sizes if method in digest.methods(n)]
    means = {f"Mean {method.label}, n = {n}": truth + digest.by_regime[n, method].bias for n in sizes}
    return maps_on_one_scale(
        plane, {TRUTH: truth, **means}, plane.wording.outcome, pins=[Pin("True optimum", plane.regime)]
    )


def bias_chart(digest: Digest, n: int) -> Chart:
    plane = _plane(digest)
    scale = plane.wording.scale
    biases = {method.label: digest.by_regime[n, method].bias * scale.factor for method in digest.methods(n)}
    return maps_on_one_scale(plane, biases, f"Bias in {scale.change_title}", diverging=True)


def variance_ratio_chart(digest: Digest, n: int) -> Chart:
    ratios = {}
    for method in digest.borrowers(n):
        baseline = digest.by_regime[n, baseline_of(method)].variance
        ratios[method.label] = digest.by_regime[n, method].variance / np.where(baseline > 0, baseline, np.nan)
    return maps_on_one_scale(_plane(digest), ratios, "Variance over IPW's (below 1 is a gain)")


def study_optima_chart(digest: Digest, n: int) -> Chart:
    plane = _plane(digest)
    truth = truth_of(digest.plan.simulation).surface
    scale = Scale.over(f"True {plane.wording.outcome}", [truth])
    pins = [Pin("True optimum", plane.regime)]
    panels: dict[str, Figure | None] = {
        method.label: flat_map(plane, method.label, truth, scale, pins, [cloud(plane, digest.optima[n, method], truth)])
        for method in digest.methods(n)
    }
    return Chart(
        panels, "Each replicate's best regime, as dots over the true surface. The tables give their spread.", 400
    )


def ess_gain_chart(digest: Digest, n: int) -> Chart:
    gains = {m: digest.by_regime[n, m].ess - digest.by_regime[n, baseline_of(m)].ess for m in digest.borrowers(n)}
    panels: dict[str, Figure | None] = {}
    for method, gain in gains.items():
        panel = gain_panel(
            {method.label: gain}, method.label, "ESS gained (patients)", [theme.colour_of(method.estimator)]
        )
        panel["layout"]["showlegend"] = False
        panels[method.label] = panel
    return Chart(
        panels, "ESS gained over IPW. " + describe({method.label: gain for method, gain in gains.items()}), 300
    )


def error_chart(digest: Digest) -> Chart:
    """Mean squared error, split into variance and squared bias."""
    panels: dict[str, Figure | None] = {}
    said = []
    for n in digest.sizes:
        labels = [method.label.replace(" (", "<br>(") for method in digest.methods(n)]
        variance = [np.nanmean(digest.by_regime[n, method].variance) for method in digest.methods(n)]
        bias = [np.nanmean(digest.by_regime[n, method].bias ** 2) for method in digest.methods(n)]
        own = {"color": [theme.colour_of(method.estimator) for method in digest.methods(n)]}
        own["pattern"] = {"shape": [_PATTERNS.get(method.windows, "") for method in digest.methods(n)]}  # type: ignore[assignment]
        bars = [
            {"type": "bar", "x": labels, "y": theme.numbers(variance), "name": "Variance", "marker": own},
            {
                "type": "bar",
                "x": labels,
                "y": theme.numbers(bias),
                "name": "Squared bias",
                "marker": {"color": theme.NEUTRAL},
            },
        ]
        y = theme.axis("Mean over the grid (outcome units²)")
        title = f"n = {n}: variance, with squared bias on top in grey"
        panels[str(n)] = theme.figure(bars, theme.axis(""), y, title, barmode="stack", showlegend=False)
        said += [
            f"n = {n}, {m.label}: {v:.3g} and {b:.3g}."
            for m, v, b in zip(digest.methods(n), variance, bias, strict=True)
        ]
    return Chart(panels, f"Variance and squared bias. {' '.join(said)}", 320)

"""The experiments behind the lessons. Each runs the real estimators on simulated patients."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import pandas as pd

from dtr_core.analysis import Analysis, Tuning
from dtr_core.cohort import build_cohort
from dtr_core.cohort.measures.censoring import fit_censoring, unbiased_outcomes
from dtr_core.common import Bools, Floats
from dtr_core.diagnostics.weights import RegimeWeights, WindowLosses, regime_weights, window_losses
from dtr_core.estimators import Estimates, WindowTable, compute_surfaces, patient_terms, window_tables
from dtr_core.estimators.windows import least_loss
from dtr_core.evaluation.honest import honest_scores
from dtr_core.files import table_from_frame
from dtr_core.models import Fit
from dtr_core.simulations import NO_EFFECT, SIMULATIONS, Simulation
from dtr_core.study.truth import draw_cohort, truth_of
from dtr_core.timing import fit_study

BORROWING = np.arange(16) / 10
PENALTIES = np.arange(13) / 4
DATA_SETS = {"price": 150, "robustness": 60, "peak": 40}


def _fits(simulation: Simulation, analysis: Analysis, n: int, count: int) -> Iterator[Fit]:
    return (fit_study(draw_cohort(simulation, analysis, n, [7, n, index])) for index in range(count))


def _one_regime(psi: Floats) -> tuple[Analysis, float]:
    """Simulation 1 on a grid of one regime, and that regime's true value."""
    simulation = SIMULATIONS["sim1"]
    pairs = zip(simulation.analysis.thresholds, psi.tolist(), strict=True)
    thresholds = [threshold.replace(start=value, stop=value) for threshold, value in pairs]
    return simulation.analysis.with_thresholds(thresholds), float(simulation.true_value(psi))


@dataclass(frozen=True, eq=False)
class WhoCounts:
    """`window_corners` holds the boundary tightened and loosened by BCW's window."""

    values: Floats
    titles: list[str]
    treated: Bools
    psi: Floats
    window_corners: list[Floats]
    weights: RegimeWeights
    ess: float


@cache
def _small_trial() -> tuple[Fit, Estimates]:
    simulation = SIMULATIONS["sim2"]
    cd4, weight = simulation.analysis.thresholds
    thresholds = [
        cd4.replace(step=25.0, window_max=60.0, window_step=20.0),
        weight.replace(window_max=9.0, window_step=3.0),
    ]
    tuning = simulation.analysis.tuning.replace(lambda_bias=0.0, bootstraps=200)
    analysis = simulation.analysis.with_thresholds(thresholds).replace(tuning=tuning)
    # The simulation also draws body weights that no adult has, which would only distract.
    analysis = analysis.replace(data=analysis.data.replace(keep=[{"column": "x2", "op": ">", "value": 35}]))
    fit = next(_fits(simulation, analysis, 260, 1))
    return fit, compute_surfaces(fit, ["nIPW", "nGCW", "nBCW"])


def who_counts(estimator: str, cd4: float) -> WhoCounts:
    fit, estimates = _small_trial()
    surface = estimates[estimator]
    rule = fit.rules[0]
    regime = fit.analysis.nearest_regime([cd4, 65])
    psi = fit.analysis.regimes(regime)
    delta = surface.delta[regime]
    ends = np.array([(threshold.start, threshold.stop) for threshold in rule.thresholds]).T
    corners = [np.clip(psi + side * delta, *ends) for side in (-1, 1)] if delta.any() else []
    titles = [estimates.wording.axis(0), estimates.wording.axis(1)]
    weights = regime_weights(fit, surface, regime)
    return WhoCounts(rule.values, titles, rule.got_then, psi, corners, weights, float(surface.ess[regime]))


@cache
def price_of_borrowing(n: int) -> pd.DataFrame:
    """nGCW's error at Simulation 1's optimum, over repeated samples, as c grows."""
    analysis, truth = _one_regime(SIMULATIONS["sim1"].analysis.regimes(truth_of("sim1").optimum))
    tunings = [Tuning(c=float(c)) for c in BORROWING]
    fits = _fits(SIMULATIONS["sim1"], analysis, n, DATA_SETS["price"])
    errors = (
        np.array([[patient_terms(fit, "nGCW", tuning, 0).score().value for tuning in tunings] for fit in fits]) - truth
    )
    variance = errors.var(axis=0)
    bias_squared = errors.mean(axis=0) ** 2
    return pd.DataFrame(
        {"c": BORROWING, "variance": variance, "bias_squared": bias_squared, "mse": variance + bias_squared}
    )


@cache
def _one_window_table() -> tuple[Analysis, WindowTable, int]:
    """With the regime at which λ_bias changes the choice most often, since that shows the most."""
    simulation = SIMULATIONS["sim1"]
    first, second = simulation.analysis.thresholds
    analysis = simulation.analysis.with_thresholds(
        [first.replace(window_max=40.0, window_step=5.0), second.replace(window_max=0.0)]
    )
    table = window_tables(next(_fits(simulation, analysis, 300, 1)), analysis, ["nBCW"])["nBCW"]
    choices = np.array([least_loss(table.variance, table.bias**2, penalty) for penalty in PENALTIES])
    return analysis, table, int((np.diff(choices, axis=0) != 0).sum(axis=0).argmax())


def window_choice(lambda_bias: float) -> WindowLosses:
    """The losses of the windows around one regime's first threshold, in Simulation 1."""
    analysis, table, regime = _one_window_table()
    surface = table.choose(analysis.replace(tuning=analysis.tuning.replace(lambda_bias=lambda_bias)))
    losses = window_losses(table, surface, regime)
    return replace(losses, deltas=losses.deltas[:, :1])


@cache
def two_chances(break_propensity: bool, break_outcome: bool) -> dict[str, Floats]:
    """Errors in Simulation 1. A broken model is one that ignores the CD4 counts."""
    # The regime never treats at stage 2. Under any other, stage 1's linear outcome model is already a little wrong.
    analysis, truth = _one_regime(np.array([350.0, -1000.0]))
    dropped = ["propensity_terms"] * break_propensity + ["outcome_terms", "effect_terms"] * break_outcome
    analysis = analysis.replace(stage=[stage.replace(**dict.fromkeys(dropped, ())) for stage in analysis.stage])
    fits = list(_fits(SIMULATIONS["sim1"], analysis, 500, DATA_SETS["robustness"]))
    return {
        name: np.array([patient_terms(fit, name, analysis.tuning, 0).score().value for fit in fits]) - truth
        for name in ("nIPW", "nAIPW")
    }


@cache
def peak_and_honest(n: int, with_effect: bool) -> dict[str, Floats]:
    """nIPW's peak and honest value in Simulation 2, each less the true value of the regime that was chosen."""
    simulation = SIMULATIONS["sim2"] if with_effect else NO_EFFECT
    analysis = simulation.analysis
    analysis = analysis.with_thresholds(
        [threshold.replace(step=2 * threshold.step) for threshold in analysis.thresholds]
    )
    truth = simulation.true_value(analysis.regimes())
    errors = []
    for fit in _fits(simulation, analysis, n, DATA_SETS["peak"]):
        surface = compute_surfaces(fit, ["nIPW"])["nIPW"]
        errors.append(
            np.array([surface.value[surface.best], honest_scores(fit, surface).value.value]) - truth[surface.best]
        )
    return dict(zip(("At the peak", "Honest value"), np.transpose(errors), strict=True))


@cache
def censored_three_ways(share: float) -> dict[str, Floats]:
    """Errors in a risk of 40%, in percentage points, when this share would be lost by the horizon."""
    rng = np.random.default_rng(7)
    errors = []
    for _ in range(DATA_SETS["robustness"]):
        event = rng.exponential(-1 / np.log(0.6), 500)
        lost = rng.exponential(-1 / np.log(1 - max(share, 1e-9)), 500)
        time = np.minimum(np.minimum(event, lost), 1)
        had = event <= np.minimum(lost, 1)
        known = had | (time >= 1)
        weighted = unbiased_outcomes(time, known, 1.0 * had, fit_censoring(time, ~known, None))
        errors.append([had[known].mean(), had.mean(), weighted.mean()])
    return dict(
        zip(("Dropped", "Counted as event-free", "Weighted for"), 100 * (np.transpose(errors) - 0.4), strict=True)
    )


@cache
def early_against_late(by_visit: int) -> dict[str, Floats]:
    """Simulation 3. The difference in the risk of death, early less late, in points beyond the true difference.

    Early is the first visit. The plain comparison calls late whoever started from `by_visit` on, and the rule that
    it stands for waits until CD4 falls to 350.
    """
    simulation = SIMULATIONS["sim3"]
    cd4, load = simulation.analysis.thresholds
    analysis = simulation.analysis.with_thresholds(
        [cd4.replace(start=350, stop=2000, step=1650), load.replace(start=9, stop=9)]
    )
    late, early = simulation.true_value(analysis.regimes())
    errors = [(plain[by_visit], weighted) for plain, weighted in _early_and_late(analysis)]
    return dict(
        zip(
            ("Patients as they happened to start", "Rules, followed from the first visit"),
            100 * (np.transpose(errors) - (early - late)),
            strict=True,
        )
    )


@cache
def _early_and_late(analysis: Analysis) -> list[tuple[Floats, float]]:
    found = []
    for index in range(DATA_SETS["peak"] // 2):
        data = SIMULATIONS["sim3"].draw(2000, np.random.default_rng([7, index]))
        patients = (
            data.assign(start=data.visit.where(data.art == 1)).groupby("patient").agg({"start": "min", "died": "max"})
        )
        plain = [
            patients.died[patients.start == 0].mean() - patients.died[patients.start >= visit].mean()
            for visit in range(7)
        ]
        late, early = compute_surfaces(fit_study(build_cohort(analysis, table_from_frame(data))), ["nIPW"])[
            "nIPW"
        ].value
        found.append((np.array(plain), float(early - late)))
    return found

"""The experiments behind the lessons. Each runs the real estimators on simulated patients."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd

from dtr_core.analysis import Analysis, Tuning
from dtr_core.cohort import SIMULATIONS, Simulation
from dtr_core.cohort.simulations import NO_EFFECT
from dtr_core.common import Bools, Floats
from dtr_core.diagnostics.weights import RegimeWeights, regime_weights, window_losses
from dtr_core.estimators import Estimates, WindowTable, compute_surfaces, patient_terms, window_tables
from dtr_core.inference.honest import honest_scores
from dtr_core.models import Fit, fit_models
from dtr_core.study.truth import draw_cohort, truth_of

BORROWING = np.arange(13) / 4
DATA_SETS = {"price": 150, "robustness": 60, "peak": 40}


def _fits(simulation: Simulation, analysis: Analysis, n: int, count: int) -> Iterator[Fit]:
    return (fit_models(draw_cohort(simulation, analysis, n, [7, n, index])) for index in range(count))


def _at(analysis: Analysis, psi: Floats) -> Analysis:
    pairs = zip(analysis.thresholds, psi.tolist(), strict=True)
    return analysis.with_thresholds([threshold.replace(start=value, stop=value) for threshold, value in pairs])


def _optimum_of_simulation_1() -> tuple[Analysis, float]:
    analysis, truth = SIMULATIONS["sim1"].analysis, truth_of("sim1")
    return _at(analysis, analysis.regimes(truth.optimum)), float(truth.surface[truth.optimum])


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
    analysis = simulation.analysis.with_thresholds(thresholds).replace(tuning=Tuning(lambda_bias=0.0, bootstraps=200))
    fit = next(_fits(simulation, analysis, 200, 1))
    return fit, compute_surfaces(fit, ["nIPW", "nGCW", "nBCW"])


def who_counts(estimator: str, cd4: float) -> WhoCounts:
    fit, estimates = _small_trial()
    surface, rule, regime = estimates[estimator], fit.rules[0], fit.analysis.nearest_regime([cd4, 65])
    psi, delta = fit.analysis.regimes(regime), surface.delta[regime]
    ends = np.array([(threshold.start, threshold.stop) for threshold in rule.thresholds]).T
    corners = [np.clip(psi + side * delta, *ends) for side in (-1, 1)] if delta.any() else []
    titles, weights = [estimates.wording.axis(0), estimates.wording.axis(1)], regime_weights(fit, surface, regime)
    return WhoCounts(rule.values, titles, rule.got_then, psi, corners, weights, float(surface.ess[regime]))


@cache
def price_of_borrowing(n: int) -> pd.DataFrame:
    """nGCW's error at Simulation 1's optimum, over repeated samples, as c grows."""
    analysis, truth = _optimum_of_simulation_1()
    tunings = [Tuning(c=float(c)) for c in BORROWING]
    fits = _fits(SIMULATIONS["sim1"], analysis, n, DATA_SETS["price"])
    errors = (
        np.array([[patient_terms(fit, "nGCW", tuning, 0).score().value for tuning in tunings] for fit in fits]) - truth
    )
    variance, bias_squared = errors.var(axis=0), errors.mean(axis=0) ** 2
    return pd.DataFrame(
        {"c": BORROWING, "variance": variance, "bias_squared": bias_squared, "mse": variance + bias_squared}
    )


@cache
def _one_window_table() -> tuple[Analysis, WindowTable]:
    simulation = SIMULATIONS["sim1"]
    first, second = simulation.analysis.thresholds
    thresholds = [
        first.replace(step=50.0, window_max=100.0, window_step=10.0),
        second.replace(step=50.0, window_max=0.0),
    ]
    analysis = simulation.analysis.with_thresholds(thresholds)
    return analysis, window_tables(next(_fits(simulation, analysis, 300, 1)), analysis, ["nBCW"])["nBCW"]


def window_choice(lambda_bias: float) -> pd.DataFrame:
    """The losses of the windows around Simulation 1's first optimal threshold."""
    analysis, table = _one_window_table()
    tuned = analysis.replace(tuning=Tuning(lambda_bias=lambda_bias))
    return window_losses(table, tuned, analysis.nearest_regime([350, 450])).drop(columns="delta_2")


@cache
def two_chances(break_propensity: bool, break_outcome: bool) -> dict[str, Floats]:
    """Errors at Simulation 1's optimum. A broken model is one that ignores the CD4 counts."""
    analysis, truth = _optimum_of_simulation_1()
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
    truth, errors = simulation.true_value(analysis.regimes()), []
    for fit in _fits(simulation, analysis, n, DATA_SETS["peak"]):
        surface = compute_surfaces(fit, ["nIPW"])["nIPW"]
        errors.append(
            np.array([surface.value[surface.best], honest_scores(fit, surface).value.value]) - truth[surface.best]
        )
    return dict(zip(("At the peak", "Honest value"), np.transpose(errors), strict=True))

"""Checks that span several sections of an analysis, and need no data."""

import math
from typing import TYPE_CHECKING

from dtr_core.analysis import limits
from dtr_core.analysis.spec import FORMAT_VERSION, fold
from dtr_core.errors import AnalysisError

if TYPE_CHECKING:
    from dtr_core.analysis.spec import Analysis


def check_version(version: object) -> None:
    if isinstance(version, int) and version != FORMAT_VERSION:
        raise AnalysisError(
            f"The analysis file has version {version!r}, and this DTR Explorer reads version {FORMAT_VERSION}. "
            f"Upgrade DTR Explorer, or set version = {FORMAT_VERSION} if you wrote the file yourself."
        )


def check_analysis(analysis: "Analysis") -> None:
    check_version(analysis.version)
    limits.require_at_most(len(analysis.stage), limits.STAGES, "stages", "Analyse fewer decisions at once.")
    limits.require_at_most(len(analysis.thresholds), limits.THRESHOLDS, "thresholds", "Simplify the rule.")
    limits.require_at_most(analysis.data.n, limits.ROWS, "simulated patients", "Reduce n.")
    limits.require_at_most(
        analysis.n_regimes, limits.REGIMES, "regimes on the grid", "Use a larger step or a shorter range."
    )
    _check_order_in_time(analysis)


def check_window_work(analysis: "Analysis", n_patients: int) -> None:
    """Only BCW pays for windows, so only BCW is held to these limits."""
    windows = math.prod(threshold.window_count for threshold in analysis.thresholds)
    pairs, resamples = analysis.n_regimes * windows, analysis.tuning.bootstraps
    remedy = "Use a coarser grid, a smaller window_max or a larger window_step, or leave out the BCW estimators."
    limits.require_at_most(
        pairs * resamples,
        limits.REGIME_WINDOW_RESAMPLES,
        "regimes × windows × resamples",
        remedy + " Fewer bootstraps help too.",
    )
    limits.require_at_most(windows, limits.WINDOWS, "candidate windows", remedy)
    limits.require_at_most(pairs, limits.REGIME_WINDOWS, "regimes × windows", remedy)
    limits.require_at_most(
        n_patients * resamples, limits.PATIENT_RESAMPLES, "patients × resamples", "Reduce bootstraps."
    )


def _check_order_in_time(analysis: "Analysis") -> None:
    outcome = fold(analysis.outcome.column)
    treatments = [fold(stage.treatment) for stage in analysis.stage]
    if outcome in treatments or len(set(treatments)) < len(treatments):
        raise AnalysisError("One column is used for two treatments, or as treatment and outcome. Give each its own.")
    for number, stage in enumerate(analysis.stage, start=1):
        for column in (*stage.predictors, *(condition.column for condition in stage.eligible)):
            if fold(column) == outcome:
                reason = "it is the outcome, which is not known when the treatment is chosen"
            elif fold(column) in treatments[number:]:
                reason = "it is a later treatment, which is not known when this one is chosen"
            elif fold(column) == treatments[number - 1]:
                reason = "it is this stage's own treatment, which the models already hold"
            else:
                continue
            raise AnalysisError(f"Stage {number} cannot use “{column}”: {reason}. Remove it from this stage.")
    if any(fold(name) == outcome for term in analysis.outcome.missing_terms or () for name in term):
        raise AnalysisError("The outcome cannot predict whether it is itself observed. Remove it from missing_terms.")

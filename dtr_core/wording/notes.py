"""Notes on the best rule beyond the checks, each with what to do about it."""

import numpy as np
import pandas as pd

from dtr_core.analysis.scales import Probability
from dtr_core.analysis.text import number_of
from dtr_core.analysis.wording import join_words
from dtr_core.diagnostics.weights import regime_weights
from dtr_core.estimators import ESTIMATORS, Estimates, Surface
from dtr_core.models import Fit
from dtr_core.screening.names import named_as_harm
from dtr_core.search.patients import MOST_BLANK

_LOW_ESS = 50
_LOW_ESS_SHARE = 0.1
_FEW_PATIENTS = 5
_THEIR_SHARE = 0.2


def odd_goal(fit: Fit) -> list[str]:
    outcome = fit.analysis.outcome
    name = fit.cohort.wording.name(outcome.column)
    more_is_better = isinstance(fit.scale, Probability) and outcome.sign > 0 and not outcome.events
    odd = more_is_better and named_as_harm(name) and "goal" not in outcome.unstated
    return [f"More “{name}” counts as better here. If it is a harm, say that it is bad (goal under [outcome])."] * bool(
        odd
    )


def cautions(fit: Fit, surface: Surface) -> list[str]:
    analysis = surface.analysis
    wording = fit.cohort.wording
    best = surface.best
    checked = {doubt.text for doubt in fit.cohort.doubts}
    found = [w for w in Estimates.of(fit.cohort, analysis, {surface.estimator: surface}).warnings if w not in checked]
    found += odd_goal(fit)
    stages = [index for index, stage in enumerate(analysis.decisions) for _ in stage.thresholds]
    for stage, threshold, position in zip(
        stages, analysis.thresholds, np.unravel_index(best, analysis.shape), strict=True
    ):
        values = fit.choices.cohort.marker(threshold.column)
        beyond = values < threshold.start if position == 0 else values > threshold.axis[-1]
        if (
            blanks := int(np.isnan(values[fit.choices.cohort.decisions[stage].eligible]).sum())
            if analysis.search
            else 0
        ):
            found.append(
                f"{number_of(blanks, 'patient has', 'patients have')} no value of {wording.name(threshold.column)}, "
                f"and so {'fails' if blanks == 1 else 'fail'} its test in these figures. Applied to a list, the rule "
                "gives such patients no advice."
            )
        if (
            threshold.size > 1
            and position in (0, threshold.size - 1)
            and 0 < beyond.mean() < 0.98
            and surface.chosen is None
        ):
            found.append(
                f"The best threshold for {wording.name(threshold.column)} lies on the edge of the grid, so a better "
                f"one may lie beyond it. Extend its range {'downwards' if position == 0 else 'upwards'}."
            )
    if (ess := surface.ess[best]) < max(_LOW_ESS, _LOW_ESS_SHARE * fit.n):
        found.append(
            f"The estimate rests on an effective sample of {ess:.0f} of {fit.n:,} patients. "
            + (
                "Use a simpler rule or more patients, or compare with GCW, which borrows from the others."
                if analysis.thresholds
                else "Include more patients."
            )
        )
    if analysis.search:
        found.append(
            f"The rule's columns were picked from {len(analysis.search.columns)} candidates. The recommendation "
            "allows for having tried so many. The surface does not, so it looks better than it is."
        )
        found += [f"“{name}” {why}. It was not searched." for name, why in analysis.search.set_aside.items()]
        gappy = [
            name
            for names, decision in zip(analysis.search.lists, fit.cohort.decisions, strict=True)
            for name in names
            if pd.isna(fit.cohort.candidates[name])[decision.eligible].mean() > MOST_BLANK
        ]
        if gappy and {"risk", "score"} & set(analysis.search.shapes or ()):
            found.append(f"No score can use {join_words(list(map(wording.name, gappy)))}: over a tenth are blank.")
        if analysis.search.shapes and surface.chosen is None:
            found.append(
                "With these settings the search finds another rule than the one shown. Search again to see it."
            )
    if ESTIMATORS[surface.estimator].kind.name == "GCW" and analysis.tuning.c > 0:
        found.append(
            "GCW estimates the value of a rule that is now and then departed from, so it is biased. Its intervals "
            f"are stretched toward {ESTIMATORS[surface.estimator].baseline}'s, to hold the rule's own value."
        )
    if (
        analysis.data.blanks == "keep"
        and not analysis.is_randomised
        and any(
            not stage.probabilities
            and fit.choices.cohort.frame.loc[decision.eligible, list(stage.predictors)].isna().any(axis=None)
            for stage, decision in zip(analysis.decisions, fit.choices.cohort.decisions, strict=True)
        )
    ):
        found.append(
            "Rows with blanks in adjustment columns are kept. That is always valid in a trial. In routine data it "
            "assumes that a value which nobody recorded did not sway the choice of treatment."
        )
    weights = np.sort(regime_weights(fit, surface, best).weights)
    if (share := weights[-_FEW_PATIENTS:].sum() / fit.n) > _THEIR_SHARE:
        found.append(
            f"{_FEW_PATIENTS} patients carry {share:.0%} of the weight. "
            "Check their records, and see whether the rule survives a floor on the chances of treatment."
        )
    return found

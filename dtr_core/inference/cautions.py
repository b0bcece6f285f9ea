"""Reasons to doubt the best rule, each with what to do about it."""

import numpy as np

from dtr_core.diagnostics.balance import POOR_OVERLAP, poor_overlap_share
from dtr_core.diagnostics.weights import regime_weights
from dtr_core.estimators import ESTIMATORS, Surface
from dtr_core.models import Fit

_LOW_ESS, _LOW_ESS_SHARE = 50, 0.1
_POOR_OVERLAP_SHARE = 0.05
_FEW_PATIENTS, _THEIR_SHARE = 5, 0.2


def cautions(fit: Fit, surface: Surface) -> list[str]:
    analysis, wording, best = surface.analysis, fit.cohort.wording, surface.best
    found = []
    for threshold, position in zip(analysis.thresholds, np.unravel_index(best, analysis.shape), strict=True):
        if threshold.size > 1 and position in (0, threshold.size - 1):
            found.append(
                f"The best threshold for {wording.name(threshold.column)} lies on the edge of the grid, so a better "
                f"one may lie beyond it. Extend its range {'downwards' if position == 0 else 'upwards'}."
            )
    if (ess := surface.ess[best]) < max(_LOW_ESS, _LOW_ESS_SHARE * fit.n):
        found.append(
            f"The estimate rests on an effective sample of {ess:.0f} of {fit.n:,} patients. "
            "Use a simpler rule or more patients, or compare with GCW, which borrows from the others."
        )
    for stage in range(len(fit.rules)):
        if (share := poor_overlap_share(fit, stage)) > _POOR_OVERLAP_SHARE:
            where = f" at stage {stage + 1}" * (len(fit.rules) > 1)
            found.append(
                f"Overlap is poor{where}: {share:.0%} of patients had under a {POOR_OVERLAP:.0%} chance of one of the "
                "rule's treatments. Include only patients who could have had either, or truncate the propensities."
            )
    if ESTIMATORS[surface.estimator].kind.name == "GCW" and analysis.tuning.c > 0:
        found.append(
            "GCW estimates the value of a rule that is now and then departed from, so its interval can miss the rule's "
            f"own value. Check it with {ESTIMATORS[surface.estimator].baseline}."
        )
    weights = np.sort(regime_weights(fit, surface, best).weights)
    if (share := weights[-_FEW_PATIENTS:].sum() / fit.n) > _THEIR_SHARE:
        found.append(
            f"{_FEW_PATIENTS} patients carry {share:.0%} of the weight. "
            "Check their records, and see whether the rule survives truncating the propensities."
        )
    return found

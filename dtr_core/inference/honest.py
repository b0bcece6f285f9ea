"""The honest value: each patient is scored by a regime that was chosen without them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dtr_core.analysis.scales import Scale
from dtr_core.cohort.units import Units
from dtr_core.common import Ints
from dtr_core.errors import DataError
from dtr_core.estimators import HeldWindows, Interval, Score, Surface, best_regimes, patient_terms
from dtr_core.estimators.patients import PatientTerms, mean_interval
from dtr_core.models import Fit

FOLDS = 10


@dataclass(frozen=True, eq=False)
class HonestScores:
    """One score per ordering of the patients."""

    scores: tuple[Score, ...]
    scale: Scale

    @cached_property
    def value(self) -> Interval:
        return mean_interval(self.scores, self.scale)

    def less(self, other: PatientTerms) -> Interval:
        """The difference from a fixed alternative, paired on the same patients."""
        return mean_interval([score - other.score(score.rows) for score in self.scores], self.scale)


def fold_orderings(n: int, seed: int) -> list[Ints]:
    return Units(n).orderings(FOLDS, seed)


def honest_scores(fit: Fit, surface: Surface) -> HonestScores:
    units = fit.units
    if units.count < units.fewest:
        raise DataError(
            f"The honest value needs at least {units.fewest} {units.noun}, and there are {units.count}. Include more."
        )
    analysis, name, held = surface.analysis, surface.estimator, HeldWindows.of(surface)
    scores = []
    for folds in units.orderings(FOLDS, analysis.tuning.seed):
        earlier = (folds[:, None] < np.arange(1, folds.max() + 1)).astype(float)
        chosen = best_regimes(held.evaluate(fit, earlier)[name]["value"], analysis.outcome.sign)
        regimes = np.maximum(chosen, 0)[folds - 1]
        scores.append(patient_terms(fit, name, analysis.tuning, regimes, surface.window[regimes]).score(folds > 0))
    return HonestScores(tuple(scores), fit.scale)

"""The honest value: each patient is scored by a regime that was chosen without them."""

from dataclasses import dataclass

import numpy as np

from dtr_core.analysis.wording import decimals_for
from dtr_core.common import Z_95, Bools, Ints
from dtr_core.errors import DataError
from dtr_core.estimators import HeldWindows, Score, Surface, best_regimes, patient_terms
from dtr_core.estimators.patients import PatientTerms
from dtr_core.models import Fit

FOLDS = 10


@dataclass(frozen=True)
class Interval:
    """An estimate with its 95% interval."""

    value: float
    se: float

    @property
    def low(self) -> float:
        return self.value - Z_95 * self.se

    @property
    def high(self) -> float:
        return self.value + Z_95 * self.se

    def ends(self, sign: str = "") -> str:
        """Such as "390.3 to 415.8", with as many decimals as the error warrants."""
        form = f"{sign},.{decimals_for(self.se)}f"
        return f"{self.low:{form}} to {self.high:{form}}"


@dataclass(frozen=True, eq=False)
class HonestScores:
    """Per ordering of the patients: who was scored, and how."""

    scored: tuple[Bools, ...]
    scores: tuple[Score, ...]

    @property
    def value(self) -> Interval:
        return _averaged(list(self.scores))

    def less(self, other: PatientTerms) -> Interval:
        """The difference from a fixed alternative, paired on the same patients."""
        return _averaged([score - other.score(rows) for score, rows in zip(self.scores, self.scored, strict=True)])


def _averaged(scores: list[Score]) -> Interval:
    # The orderings share their patients, so averaging is not credited with any gain in precision.
    usable = [score for score in scores if np.isfinite(score.value)]
    if not usable:
        return Interval(np.nan, np.nan)
    variance = np.mean([score.se**2 for score in usable])
    return Interval(float(np.mean([score.value for score in usable])), float(np.sqrt(variance)))


def fold_orderings(n: int, seed: int) -> list[Ints]:
    """Each patient's fold, in each ordering. Everyone is in the first fold, which is never scored, exactly once."""
    rng = np.random.default_rng([seed, 2])
    openers = rng.permutation(n) % FOLDS
    orderings = []
    for opening in range(FOLDS):
        folds, rest = np.zeros(n, int), openers != opening
        folds[rest] = 1 + rng.permutation(int(rest.sum())) % (FOLDS - 1)
        orderings.append(folds)
    return orderings


def honest_scores(fit: Fit, surface: Surface) -> HonestScores:
    if fit.n < 2 * FOLDS:
        raise DataError(f"The honest value needs at least {2 * FOLDS} patients, and there are {fit.n}. Include more.")
    analysis, name, held = surface.analysis, surface.estimator, HeldWindows.of(surface)
    scored, scores = [], []
    for folds in fold_orderings(fit.n, analysis.tuning.seed):
        earlier = (folds[:, None] < np.arange(1, FOLDS)).astype(float)
        chosen = best_regimes(held.evaluate(fit, earlier)[name]["value"], analysis.outcome.sign)
        regimes = np.maximum(chosen, 0)[folds - 1]
        scored.append(folds > 0)
        scores.append(patient_terms(fit, name, analysis.tuning, regimes, surface.window[regimes]).score(folds > 0))
    return HonestScores(tuple(scored), tuple(scores))

"""The honest value: each patient is scored by a regime that was chosen without them."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dtr_core.analysis import Analysis, Choice
from dtr_core.analysis.scales import Scale
from dtr_core.cohort.units import Units
from dtr_core.common import Bools, Floats, Ints
from dtr_core.errors import DataError
from dtr_core.estimators import HeldWindows, Interval, Score, Surface, best_regimes, patient_terms
from dtr_core.estimators.choice import merits
from dtr_core.estimators.patients import PatientTerms, mean_interval, priced_terms
from dtr_core.inference.search import ColumnSearch
from dtr_core.models import Fit

FOLDS = 10


@dataclass(frozen=True, eq=False)
class HonestScores:
    """One entry per ordering of the patients. `net` is less `charge` for each use of the rule's `then`.

    `shares` is orderings × stages, where there is a cost or a cap. `chosen` is how often a search took each column.
    """

    scores: tuple[Score, ...]
    net: tuple[Score, ...]
    scale: Scale
    charge: float
    shares: Floats
    chosen: dict[str, float]

    @classmethod
    def of(
        cls,
        scored: Iterable[tuple[PatientTerms, Bools]],
        fit: Fit,
        analysis: Analysis,
        chosen: dict[str, float] | None = None,
    ) -> "HonestScores":
        charge, scores, net, shares = analysis.outcome.sign * analysis.choice.cost, [], [], []
        for terms, rows in scored:
            scores.append(terms.score(rows))
            net.append(terms.net(charge, rows) if charge else scores[-1])
            shares.append([] if terms.uses is None else terms.uses[:, rows].mean(axis=1))
        return cls(tuple(scores), tuple(net), fit.scale, charge, np.array(shares), chosen or {})

    @cached_property
    def value(self) -> Interval:
        return mean_interval(self.scores, self.scale)

    def less(self, other: PatientTerms) -> Interval:
        """The difference from a fixed alternative, net of cost and paired on the same patients."""
        return mean_interval([score - other.net(self.charge, score.rows) for score in self.net], self.scale)


def fold_orderings(n: int, seed: int) -> list[Ints]:
    return Units(n).orderings(FOLDS, seed)


def honest_scores(fit: Fit, surface: Surface) -> HonestScores:
    return honest_under(fit, surface, [surface.analysis.choice])[0]


def honest_under(fit: Fit, surface: Surface, choices: Sequence[Choice]) -> list[HonestScores]:
    """For several costs or caps at once, which share the surfaces of the folds."""
    units, name = fit.units, surface.estimator
    if units.count < units.fewest:
        raise DataError(
            f"The honest value needs at least {units.fewest} {units.noun}, and there are {units.count}. Include more."
        )
    orderings = units.orderings(FOLDS, surface.analysis.tuning.seed)
    variants = [surface.analysis.model_copy(update={"choice": choice}) for choice in choices]
    if surface.analysis.search:
        return [_searched(fit, name, analysis, orderings) for analysis in variants]
    held, chosen = HeldWindows.of(surface), []
    for folds in orderings:
        earlier = (folds[:, None] < np.arange(1, folds.max() + 1)).astype(float)
        values = held.evaluate(fit, earlier)[name]["value"]
        shares = fit.shares(earlier) if any(choice.binds for choice in choices) else None
        # Where a small fold leaves no regime under the cap, the one that treats fewest stands in.
        fallback = 0 if shares is None else shares.max(axis=0).argmin(axis=0)
        best = [best_regimes(merits(each, values, shares), each.outcome.sign) for each in variants]
        chosen.append([np.where(regimes < 0, fallback, regimes) for regimes in best])

    def scored(index: int) -> Iterator[tuple[PatientTerms, Bools]]:
        for folds, by_choice in zip(orderings, chosen, strict=True):
            regimes = by_choice[index][folds - 1]
            yield priced_terms(fit, name, variants[index], regimes, surface.window[regimes]), folds > 0

    return [HonestScores.of(scored(index), fit, analysis) for index, analysis in enumerate(variants)]


def _searched(fit: Fit, name: str, analysis: Analysis, orderings: list[Ints]) -> HonestScores:
    """Each fold is scored under the columns and the cuts that a search of the earlier folds finds."""
    search = ColumnSearch(fit, analysis)
    otherwise, then = (patient_terms(static, name, analysis.tuning, 0) for static in list(fit.alike.values())[:2])
    scored, taken = [], []
    for folds in orderings:
        given = np.zeros(fit.n, bool)
        for fold, rule in enumerate(search.best_rules(folds)[:-1], start=1):
            given |= (folds == fold) & search.holds(rule)
            taken.append([test.column for test in rule.tests])
        scored.append((then.where(given, otherwise), folds > 0))
    chosen = {column: float(np.mean([column in columns for columns in taken])) for column in search.columns}
    return HonestScores.of(scored, fit, analysis, dict(sorted(chosen.items(), key=lambda item: -item[1])))

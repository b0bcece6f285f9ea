"""The honest value: each patient is scored by a regime that was chosen without them."""

import contextlib
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dtr_core.analysis import Analysis, Choice
from dtr_core.analysis.scales import Scale
from dtr_core.cohort.units import Rows, Units
from dtr_core.common import Bools, Floats, Ints, Progress, no_progress
from dtr_core.errors import DataError
from dtr_core.estimators import HeldWindows, Interval, Score, Surface, best_regimes
from dtr_core.estimators.choice import merits
from dtr_core.estimators.patients import PatientTerms, mean_interval, priced_terms
from dtr_core.inference.turning import directions
from dtr_core.models import Fit
from dtr_core.search import Searcher

FOLDS = 10


class Searched(NamedTuple):
    """`expected` is sizes × contrasts × patients: what rules that had not seen them predicted."""

    searcher: Searcher
    expected: Floats
    shapes: Counter[str]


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
    # With one decision, orderings × patients: the arm that each was scored under, or -1.
    given: Ints | None = None
    # It is needed only while the answer is put together, and holds the patients.
    search: Searched | None = None
    # How far the final rule of a search, on its own patients, lies beyond these scores on the better side.
    ahead: float = 0.0

    @classmethod
    def of(
        cls,
        scored: Iterable[tuple[PatientTerms, Rows]],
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
        return mean_interval(self.scores, self.scale).stretched(self.ahead, self.scale.bounds)

    def less(self, other: PatientTerms) -> Interval:
        """The difference from a fixed alternative, net of cost and paired on the same patients."""
        differences = [score - other.net(self.charge, score.rows) for score in self.net]
        return mean_interval(differences, self.scale).stretched(self.ahead)


def fold_orderings(n: int, seed: int) -> list[Ints]:
    return Units(n).orderings(FOLDS, seed)


def honest_scores(fit: Fit, surface: Surface, progress: Progress = no_progress) -> HonestScores:
    return honest_under(fit, surface, [surface.analysis.choice], progress)[0]


def honest_under(
    fit: Fit, surface: Surface, choices: Sequence[Choice], progress: Progress = no_progress
) -> list[HonestScores]:
    """For several costs or caps at once, which share the surfaces of the folds."""
    units, name = fit.units, surface.estimator
    if units.count < units.fewest:
        raise DataError(
            f"The honest value needs at least {units.fewest} {units.noun}, and there are {units.count}. Include more."
        )
    orderings = units.orderings(FOLDS, surface.analysis.tuning.seed)
    variants = [surface.analysis.model_copy(update={"choice": choice}) for choice in choices]
    if surface.analysis.search:
        return _searched(fit, name, variants, progress)
    ways, size = directions(fit, surface), surface.analysis.n_regimes
    held, chosen = [HeldWindows.of(each) for _, each in ways], []
    for folds in orderings:
        earlier = (folds[:, None] < np.arange(1, folds.max() + 1)).astype(float)
        # The directions' grids stand end to end, as one grid.
        values = np.concatenate(
            [h.evaluate(way, earlier)[name]["value"] for h, (way, _) in zip(held, ways, strict=True)]
        )
        binds = any(choice.binds for choice in choices)
        shares = np.concatenate([way.shares(earlier) for way, _ in ways], axis=1) if binds else None
        # Where a small fold leaves no regime under the cap, the one that treats fewest stands in.
        fallback = 0 if shares is None else shares.max(axis=0).argmin(axis=0)
        best = [best_regimes(merits(each, values, shares), each.outcome.sign) for each in variants]
        chosen.append([np.divmod(np.where(regimes < 0, fallback, regimes)[folds - 1], size) for regimes in best])

    def scored(index: int) -> Iterator[tuple[PatientTerms, Bools]]:
        for folds, (which, regimes) in zip(orderings, (by_choice[index] for by_choice in chosen), strict=True):
            used = np.unique(which)
            terms = [priced_terms(ways[i][0], name, variants[index], regimes, ways[i][1].window[regimes]) for i in used]
            yield under_arms(terms, np.searchsorted(used, which)), folds > 0

    results = [HonestScores.of(scored(index), fit, analysis) for index, analysis in enumerate(variants)]
    if surface.analysis.n_decisions > 1 or surface.analysis.visits:
        return results
    given = [
        np.where(folds > 0, np.choose(which, [way.advised(regimes)[0] for way, _ in ways]), -1)
        for folds, ((which, regimes), *_) in zip(orderings, chosen, strict=True)
    ]
    return [replace(results[0], given=np.array(given)), *results[1:]]


def under_arms(by_arm: Sequence[PatientTerms], given: Ints) -> PatientTerms:
    terms = by_arm[0]
    for arm, own in enumerate(by_arm[1:], start=1):
        terms = own.where(given == arm, terms)
    return terms


def _searched(fit: Fit, name: str, variants: list[Analysis], progress: Progress) -> list[HonestScores]:
    """Each fold is scored under the rules that whole searches of several runs of the folds before it find.

    Each size of training set gives every patient an arm, and so one score. Those rules learned from fewer patients
    than the final one, and may be of a poorer shape, so the interval's better end is that of the final rule itself.
    """
    searcher = Searcher(fit, variants[0])
    patients, sizes = searcher.patients, searcher.sizes
    arms, usual = np.array(patients.arms), fit.cohort.control if variants[0].search.shapes else 0  # type: ignore[union-attr]
    given = np.tile(np.where(patients.eligible, usual, -1), (len(variants), len(sizes), 1))
    expected, rules = np.zeros((len(sizes), *patients.contrasts.shape)), []
    for size, rows, found in searcher.chained([each.choice for each in variants]):
        for index, rule in ((index, rule) for index, rule in enumerate(found) if rule):
            given[index, sizes.index(size), rows] = arms[rule.given[rows]]
        if found[0] and len(rows):
            predicted = found[0].predict(rows)
            expected[sizes.index(size)][:, rows] = predicted - predicted.mean(axis=1, keepdims=True)
        rules.append(found[0] and (found[0].shape, found[0].columns))
        progress(len(rules) / len(sizes) / patients.n_folds)
    columns = {c: float(np.mean([bool(rule) and c in rule[1] for rule in rules])) for c in patients.spec.columns}  # type: ignore[index]
    search = Searched(searcher, expected, Counter(rule[0] for rule in rules if rule))
    results: list[HonestScores] = []
    for analysis, by_size in zip(variants, given, strict=True):
        terms = [priced_terms(static, name, analysis, 0) for static in fit.alike.values()]
        scored = ((under_arms(terms, each), slice(None)) for each in by_size)
        found_scores = HonestScores.of(scored, fit, analysis, dict(sorted(columns.items(), key=lambda item: -item[1])))
        ahead, sign = 0.0, analysis.outcome.sign
        if not results and patients.spec.shapes:
            with contextlib.suppress(DataError):
                final = under_arms(terms, np.where(patients.eligible, arms[searcher.final.given], -1))
                lead = final.net(found_scores.charge).value - np.mean([score.value for score in found_scores.net])
                ahead = sign * max(sign * float(lead), 0)
        results.append(replace(found_scores, given=by_size, search=search, ahead=ahead))
    return results

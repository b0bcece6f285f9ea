"""The ways of learning a policy that sequential validation scores: a grid's peak, and a search."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dtr_core.analysis import Analysis, Choice
from dtr_core.common import Floats, Ints, Progress
from dtr_core.estimators import HeldWindows, Surface, best_regimes
from dtr_core.estimators.choice import merits
from dtr_core.estimators.patients import PatientTerms, priced_terms
from dtr_core.evaluation.open_choices import every_way
from dtr_core.evaluation.sequential import Learner, Pass, Training
from dtr_core.models import Fit
from dtr_core.search import AnySearcher, ChainSearcher, FoundRule, Searcher, searcher_of

_TRAININGS_AT_ONCE = 9
# A search on fewer of the folds than this share mostly finds a poorer shape than the one that is reported.
_LEAST_TRAINING = 0.8


def learner_of(fit: Fit, surface: Surface, folds: Ints) -> Learner:
    if surface.analysis.search:
        return searching_learner(searcher_of(fit, surface.analysis, folds), surface.estimator)
    return GridPeak(every_way(fit, surface), folds)


def searching_learner(searcher: AnySearcher, estimator: str) -> Learner:
    return Search(searcher, estimator) if isinstance(searcher, Searcher) else ChainSearch(searcher, estimator)


def _most_of(folds: Ints) -> int:
    return min(int(np.ceil(_LEAST_TRAINING * (folds.max() + 1))), int(folds.max()))


def _each_under(options: Sequence[PatientTerms], chosen: Ints) -> PatientTerms:
    terms = options[0]
    for index, own in enumerate(options[1:], start=1):
        terms = own.where(chosen == index, terms)
    return terms


def _centred(values: Floats) -> Floats:
    return values - values.mean(axis=1, keepdims=True) if values.size else values


@dataclass(frozen=True, eq=False)
class GridPeak:
    """A policy is a place on the grids of all the ways of settling the open choices, which stand end to end."""

    ways: list[tuple[Fit, Surface]]
    folds: Ints
    fewest_folds = 1

    def learn(self, trainings: Sequence[Training], choices: Sequence[Choice], progress: Progress) -> list[list[int]]:
        surface = self.ways[0][1]
        variants = [surface.analysis.model_copy(update={"choice": choice}) for choice in choices]
        held = [(fit, HeldWindows.of(each)) for fit, each in self.ways]
        found: list[list[int]] = []
        for start in range(0, len(trainings), _TRAININGS_AT_ONCE):
            block = trainings[start : start + _TRAININGS_AT_ONCE]
            members = np.array([[fold in training for training in block] for fold in range(self.folds.max() + 1)])
            counts = members[self.folds].astype(float)
            values = np.concatenate([each.evaluate(fit, counts)[surface.estimator]["value"] for fit, each in held])
            binds = any(choice.binds for choice in choices)
            shares = np.concatenate([fit.shares(counts) for fit, _ in held], axis=1) if binds else None
            # Where a small fold leaves no regime under the cap, the one that treats fewest stands in.
            fallback = 0 if shares is None else shares.max(axis=0).argmin(axis=0)
            best = np.array([best_regimes(merits(each, values, shares), each.outcome.sign) for each in variants])
            found += np.where(best < 0, fallback, best).T.tolist()
            progress(len(found) / len(trainings))
        return found

    def score(self, policies: dict[int, int], analysis: Analysis) -> Pass:
        places = np.array([policies.get(fold, -1) for fold in range(self.folds.max() + 1)])[self.folds]
        rows = places >= 0
        way, regimes = np.divmod(np.where(rows, places, places.max()), analysis.n_regimes)
        used, way = np.unique(way, return_inverse=True)
        ways = [self.ways[index] for index in used]
        options = [priced_terms(fit, each.estimator, analysis, regimes, each.window[regimes]) for fit, each in ways]
        terms = _each_under(options, way)
        if analysis.n_decisions > 1 or analysis.visits or analysis.by_branch:
            return Pass(terms, rows)
        given = np.where(rows, np.choose(way, [fit.advised(regimes)[0] for fit, _ in ways]), -1)
        expected = np.zeros((len(ways[0][0].alike), len(given)))
        if (decides := given >= 0).any():
            units = ways[0][0].units
            gets = given[decides] == np.arange(len(expected))[:, None]
            expected[:, decides] = (gets - units.mean(gets, decides)[:, None]) * units.weights_among(decides)
        return Pass(terms, rows, given, expected)


@dataclass(frozen=True, eq=False)
class Search:
    """A policy is the rule that the whole search finds. Where it finds none, everyone gets the control."""

    searcher: Searcher
    estimator: str

    @property
    def folds(self) -> Ints:
        return self.searcher.patients.folds

    @property
    def fewest_folds(self) -> int:
        """A search by value chases noise as a grid's peak does, and so needs whole chains too."""
        return _most_of(self.folds) if self.searcher.patients.spec.shapes else 1

    def learn(
        self, trainings: Sequence[Training], choices: Sequence[Choice], progress: Progress
    ) -> list[list["_Unseen"]]:
        found = []
        for training in trainings:
            # A rule holds every patient's scores and markers, so only what the next fold needs of it is kept.
            rows = self.searcher.patients.rows[(training[0] + 1) % self.searcher.patients.n_folds]
            found.append([self._on(rows, rule) for rule in self.searcher.rules(training, choices)])
            progress(len(found) / len(trainings))
        return found

    def final_terms(self, analysis: Analysis) -> PatientTerms:
        """Everyone under the rule that they all chose."""
        patients = self.searcher.patients
        given = np.where(patients.eligible, np.take(patients.arms, self.searcher.final.given), -1)
        return _each_under(
            [priced_terms(way, self.estimator, analysis, 0) for way in patients.fit.alike.values()], given
        )

    def _on(self, rows: Ints, rule: FoundRule | None) -> "_Unseen":
        patients = self.searcher.patients
        if rule is None:
            return _Unseen(rows, patients.arms[0], 0.0, ())
        expected = patients.basis @ _centred(rule.predict(rows)) * patients.weights[rows]
        return _Unseen(rows, np.take(patients.arms, rule.given[rows]), expected, rule.columns)

    def score(self, policies: dict[int, "_Unseen"], analysis: Analysis) -> Pass:
        patients = self.searcher.patients
        given = np.full(patients.fit.n, -1)
        expected = np.zeros((len(patients.fit.alike), len(given)))
        for each in policies.values():
            given[each.rows] = each.arms
            expected[np.ix_(np.array(patients.arms), each.rows)] = each.expected
        terms = _each_under(
            [priced_terms(way, self.estimator, analysis, 0) for way in patients.fit.alike.values()], given
        )
        rows = np.isin(self.folds, list(policies))
        return Pass(
            terms, slice(None) if rows.all() else rows, given, expected, [each.columns for each in policies.values()]
        )


@dataclass(frozen=True, eq=False)
class ChainSearch:
    """A policy is the rules of every stage, all found afresh."""

    searcher: ChainSearcher
    estimator: str

    @property
    def folds(self) -> Ints:
        return self.searcher.folds

    @property
    def fewest_folds(self) -> int:
        return _most_of(self.folds)

    def learn(
        self, trainings: Sequence[Training], choices: Sequence[Choice], progress: Progress
    ) -> list[list["_Unseen"]]:
        found = []
        for training in trainings:
            chain = self.searcher.chain(training)
            rows = np.flatnonzero(self.folds == (training[0] + 1) % (self.folds.max() + 1))
            tailored = [rule.found for rules in self.searcher.reached(chain) for rule in rules if rule.found]
            columns = list(dict.fromkeys(column for rule in tailored for column in rule.columns))
            found.append([_Unseen(rows, self.searcher.advised(chain)[:, rows], 0.0, columns)] * len(choices))
            progress(len(found) / len(trainings))
        return found

    def score(self, policies: dict[int, "_Unseen"], analysis: Analysis) -> Pass:
        fit = self.searcher.fit
        given = np.full((len(fit.rules), fit.n), -1)
        for each in policies.values():
            given[:, each.rows] = each.arms
        following = fit.for_rules([rule.always(arms) for rule, arms in zip(fit.rules, given, strict=True)])
        rows = np.isin(self.folds, list(policies))
        terms = priced_terms(following, self.estimator, analysis, 0)
        return Pass(terms, slice(None) if rows.all() else rows, columns=[each.columns for each in policies.values()])


@dataclass(frozen=True, eq=False)
class _Unseen:
    """What a found rule gives, and expects of, the patients of one fold."""

    rows: Ints
    arms: Ints | int
    expected: Floats | float
    columns: Sequence[str]

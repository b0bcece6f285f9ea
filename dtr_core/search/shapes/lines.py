"""With three arms or more, each has a line of its own through the columns, and a patient gets the highest.

Among three, that is two questions deep: which of two arms is higher, and then whether that one beats the third.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from dtr_core.common import Floats
from dtr_core.policy import Question, Tree, mapped, tests_of
from dtr_core.search.cut_points import FURTHER_CUT
from dtr_core.search.found_rule import FoundRule, leaf_of
from dtr_core.search.markers import Marker, Test
from dtr_core.search.points import few_columns, score_of
from dtr_core.search.shrinkage import moments_of, shrunken
from dtr_core.search.training import Proposal, Terms, Training

WORDS = "a line for each arm"
ODDS = 0.3, 0.3
_NAME = "benefit score"
_PLACES = "first", "second", "third"


class _Lines:
    """`slopes` is arms × tamed columns, and `fitted` arms × patients, net of costs."""

    def __init__(self, training: Training, terms: Terms, slopes: Floats, fitted: Floats) -> None:
        self.training = training
        self.slopes = slopes
        self.fitted = fitted
        self.least = max(0.999 * terms.smallest * training.represented.sum(), 1)
        self.markers: dict[tuple[int, int], Marker | None] = {}
        self.scores: dict[Marker, Floats] = {}

    def value(self, tree: Tree) -> float:
        return float(self.fitted[leaf_of(tree), np.arange(self.fitted.shape[1])] @ self.training.represented)

    def _marker(self, pair: tuple[int, int]) -> Marker | None:
        """What tells two arms apart: a score or, where one column does it, that column."""
        patients = self.training.patients
        design = self.training.patients.design
        slopes = (self.slopes[pair[1]] - self.slopes[pair[0]]) * design.tamed[1]
        if not slopes.any():
            return None
        kept = few_columns(design, slopes)
        columns = {design.terms[place][0] for place in np.flatnonzero(kept)}
        plain = [marker for marker in patients.numbers if {marker.name} == columns]
        if plain:
            return plain[0]
        self.scores[marker := score_of(patients, kept, _NAME)] = kept
        return marker

    def named(self, tree: Question[Test]) -> Question[Test]:
        """Several scores are numbered in the order in which they are asked for."""
        used = [test.marker for test in tests_of(tree) if test.marker in self.scores]
        patients = self.training.patients
        names = {
            marker: score_of(patients, self.scores[marker], f"{place} {_NAME}")
            for marker, place in zip(used * (len(used) > 1), _PLACES, strict=False)
        }
        return mapped(tree, test=lambda test: replace(test, marker=names.get(test.marker, test.marker)))

    def between(self, one: int, other: int, rows: Floats) -> Question[Test] | None:
        """The best cut between two arms among these patients."""
        otherwise, then = pair = min(one, other), max(one, other)
        if pair not in self.markers:
            self.markers[pair] = self._marker(pair)
        if (marker := self.markers[pair]) is None:
            return None
        found = []
        for high in (True, False):
            count = marker.passing(rows, high)
            gain = marker.passing(rows * (self.fitted[then] - self.fitted[otherwise]), high)
            gain[np.minimum(count, rows.sum() - count) < self.least] = -np.inf
            found.append((float(gain.max()), high, int(gain.argmax())))
        best, high, cut = max(found)
        return Question((Test(marker, cut, high),), then, otherwise) if np.isfinite(best) else None

    def trees(self, arms: list[int]) -> Iterator[Question[Test]]:
        inside = self.training.represented
        for third in arms:
            first, second = (arm for arm in arms if arm != third)
            if root := self.between(first, second, inside):
                holds = root.tests[0].holds
                thens = root.then, self.between(root.then, third, inside * holds)
                otherwises = root.otherwise, self.between(root.otherwise, third, inside * ~holds)
                for then, otherwise in itertools.product(thens, otherwises):
                    if then is not None and otherwise is not None:
                        yield Question(root.tests, then, otherwise)


def propose(training: Training) -> Proposal | None:
    patients = training.patients
    design = training.patients.design
    if len(patients.basis) < 3 or len({column for column, _ in design.terms}) < 2:
        return None
    gram, products, centre = moments_of(training)
    # Each arm's own slopes move it away from all the others.
    apart = patients.basis / np.linalg.norm(patients.basis, axis=1, keepdims=True)
    evidence, own = shrunken(np.kron(apart @ apart.T, gram), (apart @ products).ravel())
    slopes = apart.T @ own.reshape(len(apart), -1) * math.sqrt(training.variance)

    def rule(terms: Terms) -> FoundRule | None:
        if terms.cap < 1:
            return None
        contrasts = slopes @ (design.tamed[0] - centre).T
        fitted = patients.basis @ (training.mean[:, None] + contrasts) - terms.costs[:, None]
        lines = _Lines(training, terms, patients.basis @ slopes, fitted)
        threes = map(list, itertools.combinations(range(len(fitted)), 3))
        trees = list(lines.trees(max(threes, key=lambda arms: fitted[arms].max(axis=0) @ training.represented)))
        alike = (fitted @ training.represented).max()
        gains = [(lines.value(tree) - alike) / (1 + FURTHER_CUT) ** len(tests_of(tree)) for tree in trees]
        if max(gains, default=0) <= 0:
            return None
        return FoundRule("lines", lines.named(trees[int(np.argmax(gains))]), partial(np.take, contrasts, axis=1))

    return Proposal(evidence, rule)

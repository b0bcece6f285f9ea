"""The choice among the shapes, on all the patients and on each set that the honest value trains on."""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from dtr_core.analysis import Analysis, Choice, Search, Threshold
from dtr_core.analysis.rules import keys_of
from dtr_core.analysis.text import as_typed, number_of
from dtr_core.common import Ints
from dtr_core.errors import DataError
from dtr_core.models import Fit
from dtr_core.policy import Question
from dtr_core.search.facing import only_decision
from dtr_core.search.found_rule import FoundRule, Written
from dtr_core.search.patients import Patients
from dtr_core.search.shapes import SHAPES
from dtr_core.search.training import Proposal, Terms, Training

# A rule that gains this many of its standard errors is found, and confirmed, in four searches of five or more.
_FINDABLE = 6


def shapes_of(search: Search) -> Sequence[str]:
    return search.shapes or ("cut", "pair")[: search.size]


def terms_of(training: Training, choice: Choice) -> Terms:
    patients = training.patients
    charged = patients.fit.cohort.charged(patients.stage)[patients.arms]
    costs = choice.cost * patients.fit.cohort.prices(patients.stage)[patients.arms]
    cap = (
        1.0 if choice.max_share == 1 else min(choice.max_share / np.mean(patients.eligible * patients.sampled), 0.9999)
    )
    ladders = "tree" in shapes_of(patients.spec) and cap == 1
    return Terms(costs, charged, cap, min(training.smallest, cap / 2), not patients.spec.shapes, ladders)


def proposals(
    training: Training, shapes: Sequence[str] = (), odds: Mapping[str, float] | None = None
) -> list[Proposal]:
    """The likeliest first. `odds` multiply the shapes' own."""
    found = []
    many_arms = len(training.patients.arms) > 2
    for name in (shapes or shapes_of(training.patients.spec)) if training.totals[0] > 0 else ():
        if (proposal := SHAPES[name].propose(training)) and proposal.evidence > -1e8:
            prior = SHAPES[name].ODDS[many_arms] * (odds or {}).get(name, 1)
            found.append(proposal._replace(evidence=proposal.evidence + math.log(prior)))
    return sorted(found, key=lambda each: -each.evidence)


def with_room(proposal: Proposal, terms: Terms, patients: Patients) -> FoundRule | None:
    """Its leaves grow until each holds enough of every arm."""
    for growth in (1, 1.3, 1.7, 2.2, 3, 4):
        rule = proposal.rule(terms._replace(smallest=min(terms.smallest * growth, 0.5)))
        if rule is None:
            break
        leaves = np.unique(rule.leaves[patients.eligible], return_inverse=True)[1]
        fewest = min(np.bincount(leaves, got[patients.eligible]).min() for got in patients.got)
        if leaves.any() and fewest >= patients.leaf:
            return rule
    return None


class Searcher:
    """Of a study with one decision."""

    def __init__(self, fit: Fit, analysis: Analysis, folds: Ints) -> None:
        self.patients = Patients(fit, analysis, folds, only_decision(fit, analysis))
        self.folds = folds
        self._analysis = analysis

    def rules(
        self, folds: Sequence[int], choices: Sequence[Choice], shapes: Sequence[str] = ()
    ) -> list[FoundRule | None]:
        """Under each cost and cap, the likeliest shape on these folds that can be made into a rule."""
        training = Training(self.patients, folds)
        proposed = proposals(training, shapes)
        return [
            next(filter(None, (each.rule(terms_of(training, choice)) for each in proposed)), None) for choice in choices
        ]

    @cached_property
    def final(self) -> FoundRule:
        """On all the patients."""
        patients = self.patients
        choice = self._analysis.choice
        training = Training(patients, range(patients.n_folds))
        for proposal in proposals(training):
            rule = with_room(proposal, terms_of(training, choice), patients)
            if rule := rule and rule.in_order(patients.categories):
                return rule
        capped = f", and treats at most {choice.max_share:.0%} of them" * (choice.max_share < 1)
        raise DataError(
            f"No rule on these columns leaves {number_of(patients.leaf, 'patient')} of each arm in every "
            f"group{capped}. Search other columns or shapes, include more "
            f"patients{', or raise the cap' * bool(capped)}."
        )

    @property
    def shape(self) -> str:
        return self.final.shape

    @cached_property
    def written(self) -> Written:
        tree, cuts = self.on_a_grid(self.final)
        markers = [test.marker for test in self.final.tests]
        return Written([self._analysis.stage[0].replace(**keys_of(tree))], markers, cuts)

    def on_a_grid(self, rule: FoundRule) -> tuple[Question[Threshold], list[float]]:
        stored = self.patients.fit.cohort.decisions[0].arms
        return rule.on_a_grid([as_typed(stored[arm]) for arm in self.patients.arms])

    @property
    def findable_gain(self) -> float:
        """In errors of the gain from a rule that changes the treatment of half the patients."""
        differences = self.patients.scores[1:] - self.patients.scores[0]
        units = self.patients.fit.units
        errors = [units.error(units.weights_among() * (each - units.mean(each))) for each in differences]
        return _FINDABLE * max(errors) / math.sqrt(2)

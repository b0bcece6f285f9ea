"""Sequential validation: each patient is scored under a policy that was learned on the folds before theirs.

Ordinary cross-validation would make the folds' scores depend on each other, and the interval too short. The scheme is
that of polle's `policy_eval_online` (Nordland and Holst, arXiv:2212.02335), which holds where no policy is best.
"""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal, Protocol

import numpy as np

from dtr_core.analysis import Analysis, Choice
from dtr_core.analysis.scales import Scale
from dtr_core.cohort.units import Rows
from dtr_core.common import Floats, Ints, Progress, no_progress
from dtr_core.estimators import Interval, Score
from dtr_core.estimators.patients import PatientTerms, mean_interval
from dtr_core.models import Fit
from dtr_core.result import Result

FOLDS = 10
# The folds that one policy is learned on.
Training = tuple[int, ...]
# What another deal of the folds could tip: whether the rule clearly gains, or whether the benefit varies.
Borderline = Literal["gain", "variation"] | None


@dataclass(frozen=True, eq=False)
class Pass:
    """The patients of `rows`, each under a policy that had not seen them.

    With one decision, `given` is each one's arm or -1, and `expected` is arms × patients: how far from the others'
    the policy expected their outcome to be. `columns` are those that each of the policies rests on.
    """

    terms: PatientTerms
    rows: Rows
    given: Ints | None = None
    expected: Floats | None = None
    columns: Sequence[Sequence[str]] = ()


class Learner(Protocol):
    """A way from training patients to a policy. Its patients have been dealt into `folds`."""

    @property
    def folds(self) -> Ints: ...

    @property
    def fewest_folds(self) -> int:
        """The smallest training set that says something of what all the patients would teach."""

    def learn(self, trainings: Sequence[Training], choices: Sequence[Choice], progress: Progress) -> list[list[Any]]:
        """Per training set, its policy under each cost and cap."""

    def score(self, policies: dict[int, Any], analysis: Analysis) -> Pass:
        """The patients of each of these folds, under that fold's policy."""


@dataclass(frozen=True, eq=False, repr=False)
class HonestScores(Result):
    """One entry per pass over the patients. `net` is less `charge` for each use of the rule's `then`.

    `shares` is passes × stages, where there is a cost or a cap. `chosen` is how often a search took each column.
    """

    scores: tuple[Score, ...]
    net: tuple[Score, ...]
    scale: Scale
    charge: float
    shares: Floats
    chosen: dict[str, float] = field(default_factory=dict)
    # With one decision: passes × patients, and the mean over the passes of arms × patients. See `Pass`.
    given: Ints | None = None
    expected: Floats | None = None
    borderline: Borderline = None
    # How far a search's final rule, on its own patients, lies beyond these scores on the better side.
    ahead: float = 0.0

    @classmethod
    def of(cls, passes: Iterable[Pass], fit: Fit, analysis: Analysis) -> "HonestScores":
        """It keeps only what is needed of each pass, so they may come one at a time."""
        charge = analysis.outcome.sign * analysis.choice.cost
        scores, net, shares, given, expected, columns = [], [], [], [], [], []  # type: ignore[var-annotated]
        for each in passes:
            scores.append(each.terms.score(each.rows))
            net.append(each.terms.net(charge, each.rows) if charge else scores[-1])
            shares.append([] if each.terms.uses is None else fit.units.mean(each.terms.uses[:, each.rows], each.rows))
            columns += each.columns
            if each.given is not None and each.expected is not None:
                given.append(each.given)
                expected = [each.expected + sum(expected)]
        uses = Counter(dict.fromkeys(analysis.search.columns if analysis.search and columns else (), 0))
        uses.update(column for own in columns for column in own)
        chosen = {column: count / len(columns) for column, count in uses.most_common()}
        unseen = (np.array(given), expected[0] / len(given)) if given else (None, None)
        return cls(tuple(scores), tuple(net), fit.scale, charge, np.array(shares), chosen, *unseen)

    @classmethod
    def pooled(cls, deals: Sequence["HonestScores"], borderline: Borderline) -> "HonestScores":
        first = deals[0]
        chosen = {column: float(np.mean([deal.chosen[column] for deal in deals])) for column in first.chosen}
        return cls(
            scores=tuple(score for deal in deals for score in deal.scores),
            net=tuple(score for deal in deals for score in deal.net),
            scale=first.scale,
            charge=first.charge,
            shares=np.concatenate([deal.shares for deal in deals]),
            chosen=dict(sorted(chosen.items(), key=lambda item: -item[1])),
            given=None if first.given is None else np.concatenate([deal.given for deal in deals]),
            expected=None if first.given is None else np.mean([deal.expected for deal in deals], axis=0),  # type: ignore[arg-type]
            borderline=borderline,
        )

    @cached_property
    def value(self) -> Interval:
        return mean_interval(self.scores, self.scale).stretched(self.ahead, self.scale.bounds)

    def less(self, other: PatientTerms) -> Interval:
        """The difference from a fixed alternative, net of cost and paired on the same patients."""
        differences = [score - other.net(self.charge, score.rows) for score in self.net]
        return mean_interval(differences, self.scale).stretched(self.ahead, self.scale.change_bounds)


def deal_folds(fit: Fit, seed: int, deal: int = 0) -> Ints:
    units = fit.units
    units.require_enough()
    return units.dealt(fit.cohort.dealing_order, min(FOLDS, units.count), [seed, 2, deal])


def passes_of(n_folds: int, fewest: int) -> list[dict[int, Training]]:
    """Per pass, what each scored fold's policy is learned on: some of the folds before it, in a circle.

    From one fold up, each pass is a whole chain, which one fold opens unscored. Otherwise each is of one size.
    """

    def before(fold: int, size: int) -> Training:
        return tuple((fold - back) % n_folds for back in range(1, size + 1))

    if fewest > 1:
        return [{fold: before(fold, size) for fold in range(n_folds)} for size in range(fewest, n_folds)]
    return [
        {(opener + size) % n_folds: before(opener + size, size) for size in range(1, n_folds)}
        for opener in range(n_folds)
    ]


def validate_sequentially(
    learner: Learner, fit: Fit, analysis: Analysis, choices: Sequence[Choice], progress: Progress = no_progress
) -> list[HonestScores]:
    """For several costs or caps at once, which share the work of learning."""
    plan = passes_of(int(learner.folds.max()) + 1, learner.fewest_folds)
    trainings = [training for each in plan for training in each.values()]
    learned = dict(zip(trainings, learner.learn(trainings, choices, progress), strict=True))

    def passes(index: int, under: Analysis) -> Iterator[Pass]:
        for each in plan:
            yield learner.score({fold: learned[training][index] for fold, training in each.items()}, under)

    variants = [analysis.model_copy(update={"choice": choice}) for choice in choices]
    return [HonestScores.of(passes(index, under), fit, under) for index, under in enumerate(variants)]

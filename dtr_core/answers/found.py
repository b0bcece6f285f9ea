"""From candidate columns to an ordinary analysis of the best rule on them, and an answer that pays for the search."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from dtr_core.analysis import Analysis, limits
from dtr_core.answers.answer import Answer, find_answer
from dtr_core.common import Progress, no_progress, part_of
from dtr_core.diagnostics.checks import Check
from dtr_core.estimators import DEFAULT_ESTIMATOR, Interval, Surface, compute_surfaces
from dtr_core.evaluation.groups import ArmScores, Group, benefit_along
from dtr_core.evaluation.resolve import searched
from dtr_core.files import Table
from dtr_core.models import Fit, Learners
from dtr_core.practice import FrozenRule
from dtr_core.result import Result
from dtr_core.search import ChainSearcher
from dtr_core.search.candidates import Columns, searching
from dtr_core.wording.recommendation import rounded_up, what_the_search_found

_LEADING = 3


@dataclass(frozen=True, eq=False, repr=False)
class Found(Result):
    """The rule that a search found, and an answer that pays for the search.

    `plot()` draws how often each column was chosen, and `to_frame()` has a row for each.

    Attributes
    ----------
    analysis : Analysis
        An ordinary analysis of the rule.
    answer : Answer
        As from `best_rule`.
    set_aside : dict
        Why each column that was not searched was not.
    profiles : dict of pandas.DataFrame
        For the leading columns of numbers, the effect in groups of patients along each.

    Examples
    --------
    >>> found = dtr_core.find_rule(dtr_core.bundled_analysis("by_risk"), ["age", "weight"], shapes=["cut"])
    >>> found.to_frame()["column"].tolist()
    ['age', 'weight']
    """

    analysis: Analysis
    answer: Answer
    set_aside: dict[str, str]
    profiles: dict[str, pd.DataFrame]
    could_miss: float | None
    shape: str = "cut"

    @property
    def honest(self) -> Interval:
        return self.answer.honest

    @property
    def checks(self) -> tuple[Check, ...]:
        return self.answer.checks

    @property
    def clear_gain(self) -> bool:
        return self.answer.clear_gain

    @property
    def varies(self) -> bool:
        return bool(self.answer.varies)

    @property
    def groups(self) -> tuple[Group, ...]:
        return self.answer.groups

    @property
    def chosen(self) -> dict[str, float]:
        """The share of the folds' searches that took each column, the most often first."""
        return self.answer.scores.chosen

    @property
    def columns(self) -> list[str]:
        """The rule's, with those of a score in its place."""
        derived = {each.name: each.sources for each in self.analysis.data.derive if each.points or each.asks_for_levels}
        parts = [derived.get(each.column, (each.column,)) for each in self.analysis.thresholds]
        return list(dict.fromkeys(column for part in parts for column in part))

    @property
    def text(self) -> str:
        wording = self.answer.wording
        names = [wording.name(column) for column in self.columns]
        could_miss = "" if self.could_miss is None else rounded_up(self.could_miss, wording.scale)
        return what_the_search_found(self.answer.judgement, names, len(self.chosen), self.varies, could_miss)

    def freeze(self) -> FrozenRule:
        return self.answer.freeze()

    def summary(self) -> dict[str, Any]:
        found = {"text": self.text, "columns": self.columns, "shape": self.shape, "could_miss": self.could_miss}
        return found | {"set_aside": self.set_aside} | self.answer.summary()


def find_columns(
    analysis: Analysis,
    table: Table,
    columns: Columns,
    size: int = 2,
    learners: Learners | None = None,
    progress: Progress = no_progress,
    shapes: str | Sequence[str] | None = None,
) -> Found:
    """Without `shapes`, those of the analysis's own search are tried, or else cuts and pairs."""
    limits.require_at_most(
        size, 2, "columns in one rule", 'Search for one or two, or for trees and scores with shapes="all".'
    )
    options = {"size": size, "shapes": shapes}
    if analysis.search:
        options |= {"shapes": analysis.search.shapes if shapes is None else shapes, "leaf": analysis.search.leaf}
    cohort, aside = searching(analysis, table, columns, **options)
    final, searcher = searched(cohort, table, learners, part_of(progress, 0, 0.25))
    assert searcher is not None
    surface = compute_surfaces(final, [DEFAULT_ESTIMATOR])[DEFAULT_ESTIMATOR]
    answer = find_answer(final, surface, part_of(progress, 0.25, 1), searcher)
    if isinstance(searcher, ChainSearcher):
        return Found(final.analysis, answer, aside, {}, None, searcher.shape)
    could_miss = answer.recommendation.at_most or searcher.findable_gain
    return Found(final.analysis, answer, aside, _profiles(final, surface, answer), could_miss, searcher.shape)


def _profiles(fit: Fit, surface: Surface, answer: Answer) -> dict[str, pd.DataFrame]:
    scores = ArmScores(fit, surface.estimator)
    candidates = fit.cohort.candidates
    treated, control = map(scores.names.index, answer.benefit.arms) if answer.benefit else (1, 0)
    numbers = [name for name in answer.scores.chosen if not isinstance(candidates[name], pd.Categorical)]
    return {name: benefit_along(scores, candidates[name], (treated, control)) for name in numbers[:_LEADING]}

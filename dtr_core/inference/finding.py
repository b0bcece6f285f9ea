"""From candidate columns to an ordinary analysis of the best rule on them, and an answer that pays for the search."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from dtr_core.analysis import Analysis, Search, limits
from dtr_core.analysis.checks import require_one_decision
from dtr_core.analysis.validation import validated
from dtr_core.analysis.wording import join_words
from dtr_core.cohort import build_cohort
from dtr_core.cohort.derive import prepared
from dtr_core.cohort.suggestions import plain_order
from dtr_core.cohort.suspicions import is_code, unusable
from dtr_core.common import Progress, no_progress, part_of
from dtr_core.errors import DataError
from dtr_core.estimators import Interval, compute_surfaces
from dtr_core.files import Table
from dtr_core.inference.answer import DEFAULT_ESTIMATOR, Answer, find_answer
from dtr_core.inference.search import ColumnSearch, axis_for, findable_gain
from dtr_core.models import Fit, Learners
from dtr_core.timing import fit_study

UNORDERED = "has categories with no order, so it is only adjusted for"
_LEADING, _GROUPS = 3, 6


@dataclass(frozen=True, eq=False)
class Found:
    """`set_aside` says why each column that was not searched was not.

    `profiles` has, for the leading columns, the effect of `then` in groups of patients along each.
    """

    analysis: Analysis
    answer: Answer
    set_aside: dict[str, str]
    profiles: dict[str, pd.DataFrame]
    could_miss: float

    @property
    def honest(self) -> Interval:
        return self.answer.honest

    @property
    def clear_gain(self) -> bool:
        return self.answer.clear_gain

    @property
    def chosen(self) -> dict[str, float]:
        """The share of the folds' searches that took each column, the most often first."""
        return self.answer.scores.chosen

    @property
    def text(self) -> str:
        wording = self.answer.wording
        if self.clear_gain:
            columns = join_words([wording.name(threshold.column) for threshold in self.analysis.thresholds])
            return (
                f"Of {len(self.chosen)} columns, {columns} best {'say' if len(self.analysis.shape) > 1 else 'says'} "
                "whom to treat."
            )
        return (
            f"None of the {len(self.chosen)} columns clearly says whom to treat. With these patients, a rule that "
            f"gains up to about {wording.scale.change(self.could_miss, self.could_miss)} could have been missed."
        )

    def summary(self) -> dict[str, Any]:
        columns = [threshold.column for threshold in self.analysis.thresholds]
        found = {"text": self.text, "columns": columns, "could_miss": self.could_miss, "set_aside": self.set_aside}
        return found | self.answer.summary()


def find_columns(
    analysis: Analysis,
    table: Table,
    columns: Sequence[str],
    size: int = 2,
    learners: Learners | None = None,
    progress: Progress = no_progress,
) -> Found:
    require_one_decision(analysis.stage, analysis.visits)
    limits.require_at_most(size, 2, "columns in one rule", "Search for one or two.")
    searching, aside = _with_candidates(analysis, prepared(table, analysis.data), columns, size)
    fit = fit_study(build_cohort(searching, table), learners)
    progress(0.2)
    search = ColumnSearch(fit, fit.analysis)
    (rule,) = search.best_rules(np.zeros(fit.n, int))
    stage = searching.stage[0].replace(threshold=search.thresholds(rule), when="any" if rule.any_of else "all")
    found = searching.replace(stage=[stage])
    final = fit_study(build_cohort(found, table), learners)
    progress(0.4)
    answer = find_answer(
        final, compute_surfaces(final, [DEFAULT_ESTIMATOR])[DEFAULT_ESTIMATOR], part_of(progress, 0.4, 1)
    )
    profiles = {name: _profile(fit, search, name) for name in list(answer.scores.chosen)[:_LEADING]}
    return Found(found, answer, aside, profiles, findable_gain(fit, fit.analysis))


def reason_to_set_aside(analysis: Analysis, table: Table, name: str) -> str | None:
    """`table` has its derived columns."""
    own = {table.spelled(column) for column in (*analysis.outcome.columns, analysis.stage[0].treatment)}
    for derived in reversed(analysis.data.derive):
        # One side of a difference or ratio may be the baseline, but which one cannot be told.
        own |= set(map(table.spelled, derived.sources)) if table.spelled(derived.name) in own else set()
    for derived in analysis.data.derive:
        own |= {table.spelled(derived.name)} if own & set(map(table.spelled, derived.sources)) else set()
    if name in own:
        return "belongs to the outcome or the treatment"
    if is_code(table, name) or name == table.spelled(analysis.data.cluster or ""):
        return "looks like an identifier"
    in_order = name in table.as_numbers or (
        table.is_numeric(name) and name not in map(table.spelled, analysis.data.categories)
    )
    return unusable(table, name) or (
        None if in_order or plain_order(list(table.categories(name).categories)) else UNORDERED
    )


def _with_candidates(
    analysis: Analysis, table: Table, columns: Sequence[str], size: int
) -> tuple[Analysis, dict[str, str]]:
    """The analysis that adjusts for the usable columns and records them, and why each of the others is not usable."""
    names = list(
        dict.fromkeys(
            table.find(column.strip()) for column in (columns.split(",") if isinstance(columns, str) else columns)
        )
    )
    aside: dict[str, str] = {}
    for seen, name in enumerate(names, start=1):
        if reason := reason_to_set_aside(analysis, table, name):
            aside[name] = reason
        elif seen - len(aside) > limits.CANDIDATES:
            remedy = "Choose only the plausible ones."
            limits.require_at_most(len(names) - len(aside), limits.CANDIDATES, "candidate columns", remedy)
    if not (usable := [name for name in names if name not in aside]):
        reasons = "".join(f" “{name}” {reason}." for name, reason in aside.items())
        raise DataError(f"There is no column to search.{reasons} Choose numbers, yes/no columns or ordered categories.")
    search = validated(Search, {"columns": usable, "size": size})
    unordered = [name for name in usable if not table.is_numeric(name) and name not in table.as_numbers]
    order = analysis.data.order | {name: plain_order(list(table.categories(name).categories)) for name in unordered}
    table = prepared(table, analysis.data.replace(derive=[], order=order))
    adjusted = [name for name in names if aside.get(name, UNORDERED) == UNORDERED]
    stage = analysis.stage[0]
    terms = {}
    for key in ("propensity_terms", "outcome_terms"):
        known = {table.spelled(term[0]) for term in getattr(stage, key) if len(term) == 1}
        terms[key] = [*getattr(stage, key), *(name for name in adjusted if name not in known)]
    # Until there is a rule, the first column stands in for one.
    stage = stage.replace(threshold=[axis_for(usable[0], table.numbers(usable[0], "the search"))], **terms)
    return analysis.replace(data=analysis.data.replace(order=order, blanks="keep"), stage=[stage], search=search), aside


def _profile(fit: Fit, search: ColumnSearch, name: str) -> pd.DataFrame:
    values = np.where(fit.rules[0].received >= 0, fit.cohort.candidates[name], np.nan)
    present = np.flatnonzero(~np.isnan(values))
    distinct = np.unique(values[present])
    edges = (
        distinct[1:]
        if len(distinct) <= _GROUPS
        else np.unique(np.quantile(values[present], np.arange(1, _GROUPS) / _GROUPS))
    )
    group, rows = np.where(np.isnan(values), -1, np.searchsorted(edges, values, "right")), []
    for inside in (group == each for each in np.unique(group[present])):
        effects = search.effects[inside]
        if len(effects) > 1:
            found = Interval.of_difference(
                effects.mean(), fit.units.error(effects - effects.mean(), inside), fit.scale, fit.units.critical
            )
            rows.append((np.median(values[inside]), len(effects), found.value, found.low, found.high))
    return pd.DataFrame(rows, columns=["at", "patients", "effect", "low", "high"]).replace([np.inf, -np.inf], np.nan)

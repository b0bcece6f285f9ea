"""From a table to a cohort: who is included, who is eligible at each stage, and who lacks a value."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from dtr_core.analysis import Analysis, Stage, Wording, limits
from dtr_core.analysis.text import fold, level_key
from dtr_core.cohort import columns
from dtr_core.cohort.cohort import Cohort, Decision, Exclusion
from dtr_core.cohort.measures import read_measure
from dtr_core.cohort.table import Table
from dtr_core.cohort.units import Clusters, Units
from dtr_core.common import Bools
from dtr_core.errors import DataError

_NOT_TREATED = "(not treated)"


class _Sieve:
    """Drops rows, and counts each one under its reason and its first treatment."""

    def __init__(self, table: Table, wording: Wording) -> None:
        self.kept = np.ones(len(table.frame), bool)
        self.exclusions: list[Exclusion] = []
        self._wording = wording
        self._arms = table.categories(wording.analysis.stage[0].treatment)

    def drop(self, rows: Bools, reason: str) -> None:
        rows = rows & self.kept
        if not rows.any():
            return
        counts = self._arms[rows].value_counts(dropna=False)
        by_arm = {
            "blank" if pd.isna(arm) else self._wording.arm(0, arm): int(count)
            for arm, count in counts[counts > 0].head(limits.LEVELS).items()
        }
        self.exclusions.append(Exclusion(reason, int(rows.sum()), by_arm))
        self.kept &= ~rows
        if not self.kept.any():
            raise DataError(f"No patient is left after this step: {reason}. Loosen it, or leave that column out.")

    def drop_blank(self, rows: Bools, column: str) -> None:
        self.drop(rows, f"{self._wording.name(column)} is blank")


def build_cohort(analysis: Analysis, table: Table) -> Cohort:
    analysis = with_file_labels(analysis, table)
    wording = Wording(analysis)
    sieve = _Sieve(table, wording)
    for column in analysis.data.categories:
        table.find(column)
    for condition in analysis.data.keep:
        met, blank = columns.meets(table, condition)
        sieve.drop_blank(blank, condition.column)
        sieve.drop(~met, f"Fails “{wording.condition(condition)}”")
    measure = read_measure(table, analysis, sieve.kept)
    if cluster := analysis.data.cluster:
        sieve.drop_blank(table.categories(cluster).isna(), cluster)

    data: dict[str, Any] = {}
    untreated: dict[str, Bools] = {}

    def require(names: Iterable[str], rows: Bools) -> None:
        for name in names:
            if name not in data:
                data[name] = columns.read_predictor(table, analysis, name)
            sieve.drop_blank(pd.isna(data[name]) & rows & ~untreated.get(fold(name), np.False_), name)

    eligibility = []
    for stage in analysis.stage:
        data[stage.treatment] = table.categories(stage.treatment)
        left_earlier = np.any([*untreated.values(), np.zeros_like(sieve.kept)], axis=0)
        eligible = _eligible(table, stage, sieve, excused=left_earlier & pd.isna(data[stage.treatment]))
        require((stage.treatment, *stage.predictors), eligible)
        untreated[fold(stage.treatment)] = ~eligible
        eligibility.append(eligible)
    if analysis.outcome.missing == "weight":
        require((name for term in analysis.outcome.missing_terms or () for name in term), sieve.kept)
    else:
        for column, blank in measure.blanks.items():
            sieve.drop_blank(blank, column)

    kept = sieve.kept
    frame = pd.DataFrame({name: _kept_column(values, kept, name, analysis) for name, values in data.items()})
    frame.index = table.frame.index[kept]
    decisions = tuple(
        _decision(number, stage, frame[stage.treatment].array, eligible[kept])
        for number, (stage, eligible) in enumerate(zip(analysis.stage, eligibility, strict=True), start=1)
    )
    measure = measure.take(kept)
    measure.require_spread()
    units = _units(table, wording, kept)
    return Cohort(
        analysis, frame, measure, units, decisions, table.name, table.notes, len(kept), tuple(sieve.exclusions)
    )


def _units(table: Table, wording: Wording, kept: Bools) -> Units:
    if (column := wording.analysis.data.cluster) is None:
        return Units(int(kept.sum()))
    clusters = Clusters.of(table.categories(column).codes[kept], wording.name(column))
    if clusters.count < clusters.fewest:
        raise DataError(
            f"Column “{column}” has only {clusters.count} different values, and clusters need {clusters.fewest} or "
            "more. Adjust for it instead, or choose the column that names each site or patient."
        )
    return clusters


def with_file_labels(analysis: Analysis, table: Table) -> Analysis:
    """The labels that a file carries, under those that the analysis gives."""
    if not table.labels and not table.levels:
        return analysis

    def merged(from_file: dict[str, Any], own: dict[str, Any]) -> dict[str, Any]:
        taken = set(map(fold, own))
        return {name: value for name, value in from_file.items() if fold(name) not in taken} | own

    return analysis.replace(labels=merged(table.labels, analysis.labels), levels=merged(table.levels, analysis.levels))


def _eligible(table: Table, stage: Stage, sieve: _Sieve, excused: Bools) -> Bools:
    """`excused` patients left the study's decisions earlier, so their blanks mean "not eligible"."""
    answers = [columns.meets(table, condition) for condition in stage.eligible]
    everyone = np.ones_like(excused)
    possible = np.all([everyone, *(met | blank for met, blank in answers)], axis=0)
    for condition, (_, blank) in zip(stage.eligible, answers, strict=True):
        sieve.drop_blank(blank & possible & ~excused, condition.column)
    return np.all([everyone, *(met for met, _ in answers)], axis=0)


def _kept_column(values: Any, kept: Bools, name: str, analysis: Analysis) -> Any:
    if not isinstance(values, pd.Categorical):
        return values[kept]
    values = values[kept].remove_unused_categories()
    columns.require_few_levels(values, name)
    stage = next((stage for stage in analysis.stage if fold(stage.treatment) == fold(name)), None)
    if stage is None:
        return values
    # The rule's arms lead, so that the reference level does not depend on how the arms are coded.
    lead = [level_key(stage.otherwise), level_key(stage.then)]
    order = sorted(values.categories, key=lambda level: [*lead, level_key(level)].index(level_key(level)))
    values = values.reorder_categories(order)
    return values.add_categories([_NOT_TREATED]).fillna(_NOT_TREATED) if values.isna().any() else values


def _decision(number: int, stage: Stage, treatment: pd.Categorical, eligible: Bools) -> Decision:
    if not eligible.any():
        raise DataError(f"No patient is eligible at stage {number}. Loosen its conditions.")
    given = treatment[eligible].remove_unused_categories()
    remedy = "Include only the arms that matter, or check that this is the treatment column."
    limits.require_at_most(len(given.categories), limits.ARMS, f"arms in column “{stage.treatment}”", remedy)
    for arm in (stage.otherwise, stage.then):
        columns.level_position(given, arm, stage.treatment)
    received = np.full(len(eligible), -1)
    received[eligible] = given.codes
    return Decision(tuple(given.categories), received)

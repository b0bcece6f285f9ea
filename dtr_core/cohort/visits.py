"""A cohort followed over visits: one entry per patient, with an ordinary cohort of their periods inside it."""

import dataclasses
from dataclasses import dataclass

import numpy as np
import pandas as pd

from dtr_core.analysis import Analysis, Condition, Outcome, Visits, Wording
from dtr_core.analysis.text import level_key
from dtr_core.cohort import columns
from dtr_core.cohort.build import cohort_of_rows, units_of
from dtr_core.cohort.cohort import Account, Attendance, Cohort, Decision, Origin
from dtr_core.cohort.measures import Measure, read_measure
from dtr_core.cohort.measures.by_period import EventsByPeriod
from dtr_core.cohort.periods import Periods, Rows, carried, periods_of, sorted_rows
from dtr_core.cohort.sieve import Sieve
from dtr_core.cohort.units import Units
from dtr_core.common import Bools, Floats, Ints
from dtr_core.errors import DataError
from dtr_core.files import Table

# Columns that the table of periods gains. The invisible first letter keeps them apart from any of the user's.
VISIT_NUMBER, _UNDECIDED, _PROGRESS = (f"\u2063{name}" for name in ("the visit's number", "undecided", "progress"))


@dataclass(frozen=True, eq=False)
class VisitCohort(Cohort):
    """Its one decision sorts the patients by their course: never treated, treated throughout, or in between.

    `row` is visits × patients, and places each period in `periods`, or is -1 where the patient was not followed.
    """

    periods: Cohort
    row: Ints

    def arm_names(self, stage: int) -> list[str]:
        return list(self.decisions[0].arms)

    def _small_arms(self) -> list[str]:
        return []


def build_visit_cohort(analysis: Analysis, visits: Visits, table: Table) -> VisitCohort:
    (stage,), wording = analysis.stage, Wording(analysis)
    conditions = [condition.column for condition in (*analysis.data.keep, *stage.eligible)]
    named = [
        visits.patient,
        stage.treatment,
        *stage.predictors,
        *stage.chance_columns,
        *conditions,
        *analysis.data.categories,
    ]
    used = list(dict.fromkeys(map(table.find, [*named, *filter(None, [analysis.data.cluster])])))
    rows = sorted_rows(table, analysis, visits, [*used, table.find(analysis.outcome.column)])
    read = read_measure(table, analysis, np.ones(len(table.frame), bool)).take(rows.order)
    lengths, measure, notes = _follow(rows, read, table, visits)
    periods = periods_of(rows, np.maximum(lengths, 1), visits.count)
    by_period, filled = carried(table, rows, periods, used)
    on, was_on, stops = _treatment(analysis, visits, table, rows, periods)

    opening = periods.visit == 0
    baseline = _rows_of(by_period, opening)
    sieve = Sieve(baseline, wording)
    for condition in analysis.data.keep:
        sieve.include(condition)
    sieve.drop(was_on, "On treatment before follow-up began")
    sieve.drop(lengths < 1, "Not followed past the first period")
    adjusting = stage.predictors * (analysis.data.blanks == "drop")
    deciding = [c.column for c in stage.eligible if c.op not in ("missing", "present")]
    for name in filter(
        None,
        (analysis.data.cluster, stage.treatment, *stage.rule_columns, *stage.chance_columns, *deciding, *adjusting),
    ):
        sieve.drop_blank(baseline.frame[baseline.find(name)].isna().to_numpy(), name)
    if analysis.outcome.missing == "drop":
        sieve.drop_blank((lengths == visits.count) & ~measure.seen, analysis.outcome.column)

    kept, entries = sieve.kept, sieve.kept[periods.patient]
    measure, lengths, periods, on = measure.take(kept), lengths[kept], periods.take(entries), on[entries]
    measure.require_spread()
    patient = np.cumsum(periods.visit == 0) - 1
    row = np.full((visits.count, len(lengths)), -1)
    row[periods.visit, patient] = np.arange(len(patient))
    units = units_of(baseline, wording, kept)
    inner = _cohort_of_periods(analysis, visits, _rows_of(by_period, entries), periods, on, measure, units)

    share = np.bincount(patient, on) / lengths
    course = Decision((*wording.ways, wording.between), np.where(share == 0, 0, np.where(share == 1, 1, 2)))
    groups = ((name, course.received == arm) for arm, name in enumerate(course.arms))
    attendance = tuple(
        Attendance(f"who followed “{name}”", int(who.sum()), int((who & measure.seen).sum())) for name, who in groups
    )
    notes = [
        f"{len(table.frame):,} rows are read as the visits of {len(kept):,} patients.",
        *notes,
        *_counted(periods),
        *filled,
        *stops,
    ]
    whose = np.full(len(table.frame), -1)
    whose[rows.order] = np.where(kept, np.cumsum(kept) - 1, -1)[rows.patient]
    account = Account(
        table.name,
        (*table.notes, *notes),
        len(kept),
        tuple(sieve.exclusions),
        attendance,
        Origin(table, whose, rows.order[rows.opens][kept]),
        "patients",
    )
    return VisitCohort(analysis, inner.frame[periods.visit == 0], measure, units, (course,), (), account, inner, row)


def _rows_of(table: Table, rows: Bools) -> Table:
    numbers, written = (
        {name: view[rows] for name, view in views.items()} for views in (table.as_numbers, table.as_written)
    )
    return dataclasses.replace(table, frame=table.frame[rows], as_numbers=numbers, as_written=written)


def _follow(rows: Rows, read: Measure, table: Table, visits: Visits) -> tuple[Ints, Measure, list[str]]:
    """Each patient's number of periods and outcome, and notes on the rows that are not used."""
    closes, values = np.append(rows.opens[1:], True), read.values
    lengths = np.minimum(rows.period[closes] + 1, visits.count)
    # The last period's outcome is its latest one. If it has no row, the patient was seen later, and so had no event.
    final = np.full(len(lengths), np.nan)
    last = (rows.period == visits.count - 1) & read.seen
    final[rows.patient[last]] = values[last]
    unused = {
        f"Rows with no “{visits.patient}” or “{visits.time}”": len(table.frame) - len(rows.order),
        "Rows after the last period": int((rows.period >= visits.count).sum()),
    }
    measure = Measure(read.column, final)
    if read.yes_no:
        had = np.full(len(lengths), visits.count)
        np.minimum.at(had, rows.patient[values == 1], rows.period[values == 1])
        _refuse_an_outcome_on_every_row(rows, values, table, read.column)
        unused["Rows after the event"] = int(((rows.period > had[rows.patient]) & (rows.period < visits.count)).sum())
        final[rows.period[closes] >= visits.count] = 0
        lengths = np.minimum(lengths, had + 1)
        measure = EventsByPeriod(
            read.column,
            np.where(had < visits.count, 1.0, final),
            lengths,
            visits.count,
            visits.every,
            np.bincount(rows.patient, values == 1) > 0,
            int(rows.period[values == 1].max(initial=-1)) + 1,
        )
    return lengths, measure, [f"{what}, not used: {count:,}." for what, count in unused.items() if count]


def _refuse_an_outcome_on_every_row(rows: Rows, values: Floats, table: Table, column: str) -> None:
    sizes, events = np.bincount(rows.patient), np.bincount(rows.patient, values == 1)
    throughout = (events == sizes) & (sizes > 1)
    if throughout.sum() > max(((events > 0) & (sizes > 1)).sum() / 2, 2):
        row = table.frame.index[rows.order[rows.opens][throughout.argmax()]]
        raise DataError(
            f"“{column}” marks the event in every row of {throughout.sum():,} patients, from row {row} for one, so it "
            "does not say when it happened. Mark it only in the period of the event."
        )


def _treatment(
    analysis: Analysis, visits: Visits, table: Table, rows: Rows, periods: Periods
) -> tuple[Bools, Bools, list[str]]:
    """Whether on treatment in each period; who was before follow-up; and a note on treatment that stops."""
    (stage,) = analysis.stage
    given = table.categories(stage.treatment)
    otherwise, then = (columns.level_position(given, arm, stage.treatment) for arm in (stage.otherwise, stage.then))
    codes = given.codes[rows.order]
    if (other := ~np.isin(codes, (-1, otherwise, then))).any():
        raise DataError(
            f"Column “{stage.treatment}” has “{columns.level_names(given)[codes[other.argmax()]]}” in row "
            f"{table.frame.index[rows.order[other.argmax()]]}, and [visits] cannot be used with more than two arms. "
            "Merge it into one of the two, or correct it."
        )
    now, ever = (codes[rows.last_where(flags)] == then for flags in (codes >= 0, codes == then))
    was_on = np.bincount(rows.patient, now & (rows.period < 0)) > 0
    if visits.rule == "each":
        return now[periods.first], was_on, []
    stopped = ever & ~now & (rows.period < visits.count)
    notes = [
        f"Treatment stops for {len(np.unique(rows.patient[stopped])):,} patients, first in row "
        f"{table.frame.index[place]}. "
        'They count as having started. To judge stopping too, use rule = "each".'
        for place in rows.order[stopped][:1]
    ]
    return ever[periods.last], was_on, notes


def _counted(periods: Periods) -> list[str]:
    counts = {
        "Periods with no row, which carry the last values forward": (~periods.has_row).sum(),
        "Periods with several rows, of which the first gives the markers": (periods.last > periods.first).sum(),
    }
    return [f"{what}: {count:,}." for what, count in counts.items() if count]


def _cohort_of_periods(
    analysis: Analysis, visits: Visits, table: Table, periods: Periods, on: Bools, measure: Measure, units: Units
) -> Cohort:
    """Each period is a row of a one-stage study, which gives the model of starting and its checks."""
    (stage,), opening = analysis.stage, periods.visit == 0
    patient, closing = np.cumsum(opening) - 1, np.append(opening[1:], True)
    outcome = measure.values[patient]
    frame = table.frame.copy(deep=False)
    names = {level_key(level): level for level in table.categories(stage.treatment).categories}
    arms = np.array([names.get(level_key(arm), arm) for arm in (stage.otherwise, stage.then)], object)[on.astype(int)]
    frame[table.find(stage.treatment)] = (
        arms.astype(float) if table.is_numeric(stage.treatment) else pd.Categorical(arms)
    )
    frame[VISIT_NUMBER] = periods.visit.astype(float)
    frame[_UNDECIDED] = 1.0 * (opening | ~np.append(False, on[:-1]) | (visits.rule == "each"))
    # What curves are judged on: an event in this period, or else the final measurement.
    frame[_PROGRESS] = (
        1.0 * (closing & (outcome == 1)) if measure.yes_no else np.nan_to_num(outcome, nan=np.nanmean(outcome))
    )
    inner = stage.replace(
        eligible=[*stage.eligible, Condition(column=_UNDECIDED, op=">", value=0)],
        propensity_terms=[*stage.propensity_terms, *[VISIT_NUMBER] * (visits.count > 1)],
    )
    data = analysis.data.replace(keep=[], derive=[], cluster=None)
    changes = {"data": data, "outcome": Outcome(column=_PROGRESS), "stage": (inner,), "visits": None}
    cohort = cohort_of_rows(
        analysis.model_copy(update=changes), dataclasses.replace(table, frame=frame), units.repeated(patient)
    )
    return dataclasses.replace(cohort, account=dataclasses.replace(cohort.account, noun="visits"))

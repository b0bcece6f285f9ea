"""A cohort followed over visits: one entry per patient, with an ordinary cohort of their periods inside it."""

import dataclasses
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from dtr_core.analysis import Analysis, Condition, Outcome, Stage, Visits, Wording
from dtr_core.analysis.moves import routes_of, treatments_of, verb_of
from dtr_core.analysis.text import level_key, number_of
from dtr_core.cohort import columns
from dtr_core.cohort.build import cohort_of_rows, units_of
from dtr_core.cohort.cohort import Account, Attendance, Cohort, Decision, Origin
from dtr_core.cohort.counts import note_on_weights, sampling_weights
from dtr_core.cohort.exclusions import Sieve
from dtr_core.cohort.measures import Measure
from dtr_core.cohort.measures.times import refuse_late_entry
from dtr_core.cohort.periods import Periods, Rows, carried, periods_of
from dtr_core.cohort.row_keys import Keys
from dtr_core.cohort.units import Units
from dtr_core.cohort.visit_marker import marker_doubts
from dtr_core.cohort.visit_outcome import follow, recorded
from dtr_core.cohort.visit_rows import event_doubts, row_doubts, sorted_rows
from dtr_core.common import Bools, Floats, Ints
from dtr_core.errors import DataError
from dtr_core.files import Table
from dtr_core.files.dates import holds_dates

# Columns that the table of periods gains. The invisible first letter keeps them apart from any of the user's.
VISIT_NUMBER = "\u2063the visit's number"
HELD = "\u2063the treatment held"
_UNDECIDED = "\u2063undecided"
_PROGRESS = "\u2063progress"


@dataclass(frozen=True, eq=False)
class VisitCohort(Cohort):
    """Its one decision sorts the patients by their course: one of the ways of treating all alike, or none.

    `row` is visits × patients, and places each period in `periods`, or is -1 where the patient was not followed.
    """

    periods: Cohort
    row: Ints

    @cached_property
    def row_keys(self) -> Keys:
        return (self.periods.row_keys[:, self.row] * (self.row >= 0)).sum(axis=1)

    def arm_names(self, stage: int) -> list[str]:
        return list(self.decisions[0].arms)

    def _small_arms(self) -> list[str]:
        return []


def build_visit_cohort(analysis: Analysis, visits: Visits, table: Table) -> VisitCohort:
    (stage,) = analysis.decisions
    wording = Wording(analysis)
    eligible = [condition for move in analysis.stage for condition in move.eligible]
    conditions = [condition.column for condition in (*analysis.data.keep, *eligible)]
    named = [
        visits.patient,
        stage.treatment,
        *stage.predictors,
        *stage.chance_columns,
        *conditions,
        *analysis.data.categories,
    ]
    used = list(dict.fromkeys(map(table.find, [*named, *filter(None, [analysis.data.cluster, analysis.data.weight])])))
    outcome = recorded(table, analysis)
    rows, placed = sorted_rows(table, analysis, visits, [*used, table.find(analysis.outcome.column)], outcome.ends)
    if rows.period.min() < 0 and not visits.new_users and 0 < rows.period.max() + 1 == visits.count - 1:
        visits = visits.replace(count=visits.count - 1)
        analysis = analysis.replace(visits=visits)
        wording = Wording(analysis)
        placed.append(f"The count of periods took in that baseline, so {visits.count} periods are followed.")
    lengths, measure, notes, doubts = follow(rows, outcome, table, analysis, visits)
    periods = periods_of(rows, np.maximum(lengths, 1), visits.count)
    by_period, filled = carried(table, rows, periods, used)
    on, was_on, stops = _treatment(analysis, visits, table, rows, periods)

    opening = periods.visit == 0
    baseline = by_period.take(opening)
    sieve = Sieve(baseline, wording)
    for condition in analysis.data.keep:
        sieve.include(condition)
    if visits.stop and not holds_dates(table.frame[table.find(visits.time)]):
        opened = table.take(rows.order[rows.opens])
        refuse_late_entry(opened, visits.time, opened.numbers(visits.time, "a start"), sieve.kept)
    sieve.drop(rows.late, "Has no first visit")
    sieve.drop(was_on, _already_moved(wording))
    sieve.drop(lengths < 1, "Not followed past the first period")
    sampled = sampling_weights(baseline, analysis.data.weight, sieve)
    if sampled is not None:
        _require_one_weight(by_period, str(analysis.data.weight), sampled[periods.patient], sieve.kept[periods.patient])
    adjusting = stage.predictors * (analysis.data.blanks == "drop")
    deciding = [c.column for c in eligible if c.op not in ("missing", "present")]
    for name in filter(
        None,
        (analysis.data.cluster, stage.treatment, *stage.rule_columns, *stage.chance_columns, *deciding, *adjusting),
    ):
        sieve.drop_blank(baseline.frame[baseline.find(name)].isna().to_numpy(), name)
    if analysis.outcome.missing == "drop" and not analysis.outcome_is_a_marker:
        unseen = (lengths == visits.count) & ~measure.seen
        column = analysis.outcome.column
        sieve.drop(unseen, f"{wording.name(column)} is blank in the last period", column)

    kept = sieve.kept
    entries = sieve.kept[periods.patient]
    measure = measure.take(kept)
    lengths = lengths[kept]
    periods = periods.take(entries)
    on = on[entries]
    doubts = [
        *row_doubts(table, analysis, visits, rows),
        *event_doubts(table, analysis, visits, rows, outcome.ends),
        *doubts,
        *marker_doubts(table, analysis, visits, rows, outcome.values, outcome.by_status),
    ]
    try:
        measure.require_spread()
    except DataError as error:
        raise DataError(doubts[0].text if doubts else str(error)) from None
    patient = np.cumsum(periods.visit == 0) - 1
    row = np.full((visits.count, len(lengths)), -1)
    row[periods.visit, patient] = np.arange(len(patient))
    units = units_of(baseline, wording, kept, sampled)
    inner = _cohort_of_periods(analysis, visits, by_period.take(entries), periods, on, measure, units)

    course = Decision((*wording.ways, wording.between), _courses(analysis, patient, periods.visit, on))
    groups = ((name, course.received == arm) for arm, name in enumerate(course.arms))
    attendance = tuple(
        Attendance(f"who followed “{name}”", int(who.sum()), int((who & measure.seen).sum())) for name, who in groups
    )
    notes = [
        f"{len(table.frame):,} rows are read as the visits of {number_of(len(kept), 'patient')}.",
        *placed,
        *notes,
        *([] if visits.stop else _counted(periods)),
        *filled,
        *stops,
        *note_on_weights(analysis.data.weight, units.weights),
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
        tuple(doubts),
    )
    return VisitCohort(analysis, inner.frame[periods.visit == 0], measure, units, (course,), (), account, inner, row)


def _require_one_weight(by_period: Table, column: str, first: Floats, included: Bools) -> None:
    if (changed := (by_period.numbers(column, "a sampling weight") != first) & included).any():
        raise DataError(
            f"The sampling weight “{column}” changes between one patient's visits, as in row "
            f"{by_period.frame.index[changed][0]}. It says how the patient was sampled, so give each patient one."
        )


def _already_moved(wording: Wording) -> str:
    first = wording.analysis.stage[0]
    if verb_of(first) == "start":
        return "On treatment before follow-up began"
    return f"Not on {wording.arm(0, first.otherwise)} before follow-up began"


def _courses(analysis: Analysis, patient: Ints, visit: Ints, on: Ints) -> Ints:
    """The place of the first route that each patient took without delay, or one past the last."""
    keys = list(map(level_key, treatments_of(analysis.stage)))
    routes = routes_of(analysis.stage)
    found = np.full(patient[-1] + 1, len(routes))
    for place, route in reversed(list(enumerate(routes))):
        held = np.array([keys.index(level_key(analysis.stage[move].then)) for move in route] or [0])
        found[np.bincount(patient, on != held[np.minimum(visit, len(held) - 1)]) == 0] = place
    return found


def _treatment(
    analysis: Analysis, visits: Visits, table: Table, rows: Rows, periods: Periods
) -> tuple[Ints, Bools, list[str]]:
    """Each period's place in `treatments_of`; who had moved before follow-up; and a note on moves that are undone."""
    column = analysis.stage[0].treatment
    given = table.treatments(column)
    named = [columns.level_position(given, arm, column) for arm in treatments_of(analysis.stage)]
    codes = given.codes[rows.order]
    if (other := ~np.isin(codes, (-1, *named))).any():
        raise DataError(
            f"Column “{column}” has “{columns.level_names(given)[codes[other.argmax()]]}” in row "
            f"{table.frame.index[rows.order[other.argmax()]]}, and that treatment is in no move. Add a [[stage]] for "
            "the move to it, merge it into another treatment, or correct it."
        )
    places = np.zeros(len(given.categories) + 1, int)
    places[named] = np.arange(len(named))
    now, ever = (places[codes[rows.last_where(flags)]] > 0 for flags in (codes >= 0, codes == named[1]))
    was_on = np.bincount(rows.patient, now & (rows.period < 0)) > 0
    if analysis.goes_by_treatment_held:
        return places[codes[rows.latest(codes >= 0, periods.first)]], was_on, []
    undone = "stops"
    counted = "started. To judge stopping too"
    if verb_of(analysis.stage[0]) != "start":
        undone = "changes back"
        counted = "made the move. To judge going back too"
    stopped = ever & ~now & (rows.period < visits.count)
    notes = [
        f"Treatment {undone} for {number_of(len(np.unique(rows.patient[stopped])), 'patient')}, first in row "
        f"{table.frame.index[place]}. "
        f'They count as having {counted}, decide anew each time (rule = "each" under [visits]).'
        for place in rows.order[stopped][:1]
    ]
    # A start within an interval's period comes after that period's decision, so it counts from the next.
    return 1 * ever[periods.first if visits.stop else periods.last], was_on, notes


def _counted(periods: Periods) -> list[str]:
    counts = {
        "Periods with no row, which carry the last values forward": (~periods.has_row).sum(),
        "Periods with several rows, of which the first gives the markers": (periods.last > periods.first).sum(),
    }
    return [f"{what}: {count:,}." for what, count in counts.items() if count]


def _cohort_of_periods(
    analysis: Analysis, visits: Visits, table: Table, periods: Periods, on: Ints, measure: Measure, units: Units
) -> Cohort:
    """Each period is a row of a one-stage study, which gives the models of treatment and their checks."""
    (stage,) = analysis.decisions
    opening = periods.visit == 0
    patient = np.cumsum(opening) - 1
    closing = np.append(opening[1:], True)
    outcome = measure.values[patient]
    frame = table.frame.copy(deep=False)
    names = {level_key(level): level for level in table.categories(stage.treatment).categories}
    arms = np.array([names.get(level_key(arm), arm) for arm in treatments_of(analysis.stage)], object)
    held = np.where(opening, 0, np.roll(on, 1))
    for name, places in ((table.find(stage.treatment), on), (HELD, held)):
        frame[name] = arms[places].astype(float) if table.is_numeric(stage.treatment) else pd.Categorical(arms[places])
    frame[VISIT_NUMBER] = periods.visit.astype(float)
    if analysis.goes_by_treatment_held:
        frame[_UNDECIDED] = 1.0 * _faces_a_move(analysis, table, held, on)
        stage = stage.replace(branch_columns=[HELD], control=stage.otherwise)
    else:
        frame[_UNDECIDED] = 1.0 * (held == 0)
    # What curves are judged on: an event in this period, or else the final measurement.
    frame[_PROGRESS] = (
        1.0 * (closing & (outcome == 1)) if measure.yes_no else np.nan_to_num(outcome, nan=np.nanmean(outcome))
    )
    inner = stage.replace(
        eligible=[*stage.eligible, Condition(column=_UNDECIDED, op=">", value=0)],
        propensity_terms=[*stage.propensity_terms, *[VISIT_NUMBER] * (visits.count > 1)],
    )
    data = analysis.data.replace(keep=[], derive=[], cluster=None, weight=None, wide=False)
    changes = {"data": data, "outcome": Outcome(column=_PROGRESS), "stage": (inner,), "visits": None}
    changes["levels"] = analysis.levels | {HELD: Wording(analysis).levels_of(stage.treatment)}
    cohort = cohort_of_rows(
        analysis.model_copy(update=changes), dataclasses.replace(table, frame=frame), units.repeated(patient)
    )
    return dataclasses.replace(cohort, account=dataclasses.replace(cohort.account, noun="visits"))


def may_move(table: Table, move: Stage) -> Bools:
    """Per period, whether the move's conditions are met."""
    return np.all([np.ones(len(table.frame), bool), *(columns.meets(table, each)[0] for each in move.eligible)], axis=0)


def _faces_a_move(analysis: Analysis, table: Table, held: Ints, on: Ints) -> Bools:
    """On a treatment that no move leaves, the rule says to stay. Where its moves are not eligible, it says nothing."""
    wording = Wording(analysis)
    keys = list(map(level_key, treatments_of(analysis.stage)))
    moves = [(keys.index(level_key(move.otherwise)), keys.index(level_key(move.then)), move) for move in analysis.stage]
    if len(moves) == 1:  # It is a move each way. The check of support tells if nobody made one of them.
        return may_move(table, analysis.stage[0])
    faces = ~np.isin(held, [source for source, _, _ in moves])
    for source, target, move in moves:
        here = (held == source) & may_move(table, move)
        ends = [wording.arm(0, treatments_of(analysis.stage)[place]) for place in (source, target)]
        if not (on[here] == target).any():
            raise DataError(f"Nobody went from {ends[0]} to {ends[1]}, so that move cannot be valued. Remove it.")
        if not (on[here] == source).any():
            raise DataError(
                f"Nobody on {ends[0]} stayed on it, so the move to {ends[1]} has nothing to be compared with. "
                "Remove that move."
            )
        faces |= here
    return faces

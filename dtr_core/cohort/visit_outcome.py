"""Over visits: how long each patient was followed, and how that ended."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dtr_core.analysis import Analysis, Visits
from dtr_core.analysis.text import number_of
from dtr_core.cohort.columns import level_names
from dtr_core.cohort.doubts import Doubt
from dtr_core.cohort.measures import Measure
from dtr_core.cohort.measures.by_period import EventsByPeriod
from dtr_core.cohort.measures.statuses import COMPETING, EVENT, read_status
from dtr_core.cohort.periods import Rows, moments_of
from dtr_core.cohort.visit_marker import after_the_last_period, is_repeated
from dtr_core.cohort.visit_rows import varies_within
from dtr_core.common import Bools, Floats, Ints
from dtr_core.errors import DataError
from dtr_core.files import Table
from dtr_core.files.dates import holds_dates

_NEVER = 10**9
_DUST = 1e-9


class Recorded(NamedTuple):
    """The outcome in each of the table's rows: a status, or else a measurement.

    Where the column holds the event's date, every status is 0, and `until` is the periods from each row to that date.
    """

    values: Floats
    by_status: bool
    notes: list[str]
    until: Floats | None = None

    @property
    def ends(self) -> Bools:
        return (self.values > 0) & self.by_status


class Followed(NamedTuple):
    lengths: Ints
    measure: Measure
    notes: list[str]
    doubts: list[Doubt]


def recorded(table: Table, analysis: Analysis) -> Recorded:
    spec = analysis.outcome
    everyone = np.ones(len(table.frame), bool)
    if analysis.visits and holds_dates(table.frame[table.find(spec.column)]):
        return _dated(table, analysis, analysis.visits)
    if spec.competing or spec.censored is not None or len(spec.events) > 1:
        status, note = read_status(table, analysis, everyone, None)
        return Recorded(status, True, [note])
    if spec.events and len(names := level_names(table.categories(spec.column))) > 2:
        raise DataError(
            f"“{spec.column}” holds {', '.join(names[:10])}. Say which of them rule the event out (competing under "
            "[outcome]), or list all that mean no event (censored)."
        )
    single = analysis.model_copy(update={"outcome": spec.model_copy(update={"event": next(iter(spec.events), None)})})
    read = Measure.read(table, single, everyone)
    return Recorded(read.values, read.yes_no, list(read.notes))


def _dated(table: Table, analysis: Analysis, visits: Visits) -> Recorded:
    column = analysis.outcome.column
    unit = analysis.outcome.unit
    if visits.stop or not holds_dates(table.frame[table.find(visits.time)]):
        raise DataError(
            f"“{column}” holds the event's date, which needs a date for each visit, and rows that are no intervals. "
            "Choose the visits' dates as their time, or a column that marks the event in its period as the outcome."
        )
    event, visit = (moments_of(table, name, analysis.data, unit) for name in (column, visits.time))
    note = f"“{column}” is read as the date of the event. A patient with none is followed to their last visit."
    return Recorded(np.zeros(len(visit)), True, [note], (event - visit) / visits.every)


def _with_dated_events(rows: Rows, until: Floats, table: Table, column: str, visits: Visits) -> tuple[Rows, Floats]:
    """Each event gets a row of its own, which is no visit. With every row's status."""
    dates = pd.Series(until[rows.order] + rows.elapsed).groupby(rows.patient)
    moment = dates.transform("min").to_numpy()
    dated = pd.Series(table.categories(column).codes[rows.order]).where(lambda codes: codes >= 0).groupby(rows.patient)
    wrong = {
        "has two different dates": dated.transform("nunique").to_numpy() > 1,
        "is before the first visit": rows.opens & (moment < rows.elapsed - _DUST),
    }
    for what, flags in wrong.items():
        if flags.any():
            row = table.frame.index[rows.order[flags.argmax()]]
            raise DataError(f"For the patient in row {row}, “{column}” {what}. Correct it.")
    before = rows.elapsed <= moment + _DUST
    closes = np.append(rows.opens[1:], True)
    last = np.flatnonzero(before & (closes | ~np.roll(before, -1)))
    latest = np.where(closes, _NEVER, np.roll(rows.period, -1))[last]
    period = np.clip(np.floor(moment[last] + _DUST).astype(int) - visits.new_users, rows.period[last], latest)
    added = {
        "order": rows.order[last],
        "patient": rows.patient[last],
        "period": period,
        "is_visit": False,
        "elapsed": moment[last],
        "has_status": True,
    }
    longer: dict[str, Any] = {key: np.insert(getattr(rows, key), last + 1, each) for key, each in added.items()}
    return replace(rows, **longer), np.insert(np.zeros(len(before)), last + 1, EVENT)


def follow(rows: Rows, outcome: Recorded, table: Table, analysis: Analysis, visits: Visits) -> Followed:
    count = visits.count
    column = analysis.outcome.column
    values = outcome.values[rows.order]
    notes = list(outcome.notes)
    if outcome.until is not None:
        rows, values = _with_dated_events(rows, outcome.until, table, column, visits)
    closes = np.append(rows.opens[1:], True)
    if analysis.outcome_is_a_marker and (outcome.by_status or not is_repeated(rows.patient, values)):
        raise DataError(
            f"The rule and the models cannot use “{column}”: it is the outcome, which is not known when the treatment "
            "is chosen. Remove it from them."
        )
    if outcome.by_status:
        values = np.where(rows.has_status, values, 0)
        if analysis.data.wide and not varies_within(rows.patient, values).any():
            values = np.where(closes, values, 0)
            notes.append(f"“{column}” has one value per patient, and is read as following their last visit.")
    else:
        _refuse_unexplained_statuses(values, closes, rows, table, analysis)
    reach = rows.period[closes] + 1
    if visits.gap is not None:
        recorded_to = reach
        reach = _reach(rows, rows.is_visit | (~np.isnan(values) & (not outcome.by_status)), visits.gap)
        notes += _counted({"Patients who leave by missing visits, though a row follows": (recorded_to > reach).sum()})
    if reach.max() < count:
        raise DataError(
            f"Follow-up is set to {number_of(count, 'period')} of {visits.every:g}, but no patient was followed for "
            f"more than {max(reach.max(), 0)}. Shorten the follow-up (count under [visits]), or check the length of a "
            "period."
        )
    lengths = np.minimum(reach, count)
    final = np.full(len(reach), np.nan)
    if analysis.outcome_is_a_marker:
        final = np.where(lengths == count, after_the_last_period(rows, values, visits, column), np.nan)
        said = (
            f"“{column}” is read as known at each visit, and as the outcome at the visit that follows period {count}."
        )
        return Followed(lengths, Measure(column, final), [*notes, said], [])
    # The last period's outcome is its latest one. If it has no row, the patient was seen later, and so had no event.
    last = (rows.period == count - 1) & ~np.isnan(values)
    final[rows.patient[last]] = values[last]
    notes += _counted({"Rows after the last period, not used": len(np.unique(rows.order[rows.period >= count]))})
    if not outcome.by_status:
        return Followed(lengths, Measure(column, np.where(lengths == count, final, np.nan)), notes, [])
    _refuse_an_outcome_on_every_row(rows, values, table, column)
    had, other = np.full((2, len(lengths)), _NEVER)
    for first, kind in ((had, EVENT), (other, COMPETING)):
        np.minimum.at(first, rows.patient[values == kind], rows.period[values == kind])
    ended = np.minimum(had, other)
    after = (rows.period > ended[rows.patient]) & (rows.period < count)
    notes += _counted({"Rows after the event, not used": len(np.unique(rows.order[after]))})
    has_last = np.bincount(rows.patient, rows.period == count - 1) > 0
    final = np.where(lengths < count, np.nan, np.where((reach > count) | ~has_last, 0, final))
    counts = ended < lengths
    ever = (had <= other) & (had < reach)
    measure = EventsByPeriod(
        column,
        np.where(counts, had <= other, final),
        np.minimum(lengths, ended + 1),
        count,
        visits.every,
        ever,
        counts & (other < had),
        int(had[ever].max(initial=-1)) + 1,
    )
    doubts = [] if visits.gap is not None else list(_silences(rows, measure, counts, analysis, visits))
    return Followed(measure.lengths, measure, notes, doubts)


def _counted(counts: dict[str, int]) -> list[str]:
    return [f"{what}: {count:,}." for what, count in counts.items() if count]


def _reach(rows: Rows, is_visit: Bools, gap: int) -> Ints:
    """Periods up to the first silence that is longer than the gap, and through the gap."""
    patient, period = (part[is_visit | rows.opens] for part in (rows.patient, rows.period))
    breaks = np.append((np.diff(patient) > 0) | (np.diff(period) - 1 > gap), True)
    reach = np.full(patient[-1] + 1, _NEVER)
    np.minimum.at(reach, patient[breaks], period[breaks] + min(gap, _NEVER // 2) + 1)
    return reach


def _silences(rows: Rows, measure: EventsByPeriod, ended: Bools, analysis: Analysis, visits: Visits) -> Iterator[Doubt]:
    """Leaving must not depend on what happened later."""
    lengths = measure.lengths
    seen = np.zeros(len(ended), int)
    followed = rows.is_visit & (rows.period < lengths[rows.patient])
    np.maximum.at(seen, rows.patient[followed], rows.period[followed] + 1)
    silence = lengths - seen
    left = ~measure.seen & (lengths < visits.count) & (lengths > 0)
    if not ended.any():
        return
    gap = int(np.quantile(silence[ended], 0.1, method="lower"))
    ways = {
        f"Patients leave after {gap} period{'s' * (gap > 1)} with no visit"
        if gap
        else "Patients leave when they miss a visit": analysis.replace(visits=visits.replace(gap=gap))
    }
    remedy = f"Let every patient leave after the same silence, whatever follows (gap = {gap})."
    steps = np.diff(rows.elapsed[rows.is_visit])[np.diff(rows.patient[rows.is_visit]) == 0]
    if (steps > 0).any() and (apart := round(np.median(steps[steps > 0]))) > 1:
        every = apart * visits.every
        spaced = visits.replace(every=every, count=max(visits.count // apart, 1))
        remedy = f"Visits are about {every:g} apart, so make that the length of a period."
        ways = {f"Use periods of {every:g}": analysis.replace(visits=spaced)}
    longer = int((silence[ended] > np.median(silence[left])).sum()) if left.sum() >= 5 else 0
    if longer >= max(3, 0.03 * ended.sum()) and left.mean() > 0.02:
        yield Doubt(
            f"For {number_of(longer, 'patient')} the event is known though they had stopped coming, while "
            f"{left.sum():,} who stopped coming and had no event count as having left. That raises the risk.",
            remedy,
            ways,
        )
    expected = silence[lengths > 0].sum() * ended.sum() / max(seen.sum(), 1)
    if expected > 8 and not silence[ended].any():
        yield Doubt(
            f"In {number_of(silence[lengths > 0].sum(), 'period')} after the last visits the outcome is filled in, "
            f"and never with an event, where about {expected:.0f} would be expected. That lowers the risk.",
            remedy,
            ways,
            measure.column,
        )


def _refuse_unexplained_statuses(values: Floats, closes: Bools, rows: Rows, table: Table, analysis: Analysis) -> None:
    """A few codes, of which all but one end a patient's rows, are no measurement."""
    known = ~np.isnan(values)
    codes, counts = np.unique(values[known & ~closes][:50_000], return_counts=True)
    if not len(codes) or counts.max() < 0.98 * counts.sum() or len(found := np.unique(values[known])) > 6:
        return
    if (known & closes & (values != codes[counts.argmax()]) & (rows.period < rows.period.max())).any():
        raise DataError(
            f"“{analysis.outcome.column}” holds {', '.join(f'{code:g}' for code in found)}, and looks like "
            "how follow-up ended, not like a measurement. Say which value is the event (event under [outcome]), "
            "and which rule it out, as death from another cause does (competing)."
        )


def _refuse_an_outcome_on_every_row(rows: Rows, values: Floats, table: Table, column: str) -> None:
    sizes = np.bincount(rows.patient)
    events = np.bincount(rows.patient, values == EVENT)
    throughout = (events == sizes) & (sizes > 1)
    if throughout.sum() > max(((events > 0) & (sizes > 1)).sum() / 3, 2):
        row = table.frame.index[rows.order[rows.opens][throughout.argmax()]]
        raise DataError(
            f"“{column}” marks the event in every row of {number_of(throughout.sum(), 'patient')}, from row {row} for "
            "one, so it does not say when it happened. Mark it only in the period of the event or, if that value "
            "means no event, say which value is the event."
        )

"""From a row per visit, in any order and at any times, to a row per patient and period."""

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from dtr_core.analysis import Analysis, Data, Visits, limits
from dtr_core.analysis.text import number_of
from dtr_core.common import Bools, Floats, Ints
from dtr_core.errors import DataError
from dtr_core.files import Table, dates
from dtr_core.files.table import VIEWS
from dtr_core.files.visit_labels import time_in_label
from dtr_core.files.wide import VISIT


@dataclass(frozen=True, eq=False)
class Rows:
    """The file's rows that hold anything, sorted by patient and time. `order` holds their places in the table.

    `elapsed` is in periods. An interval has several entries, of which only the last `has_status`. `late` is per
    patient, and marks those who lack the first of the labelled visits.
    """

    order: Ints
    patient: Ints
    period: Ints
    is_visit: Bools
    elapsed: Floats
    has_status: Bools
    late: Bools

    @property
    def opens(self) -> Bools:
        """Each patient's first row."""
        return np.append(True, np.diff(self.patient) > 0)

    def last_where(self, flags: Bools) -> Ints:
        """Per row, the patient's latest row up to it that has the flag, or their first."""
        return np.maximum.accumulate(np.where(flags | self.opens, np.arange(len(flags)), 0))

    def latest(self, flags: Bools, at: Ints) -> Ints:
        """The same for these rows, where the other rows of the same moment count too."""
        latest = self.last_where(flags)
        closes = np.append(self.opens[1:] | (np.diff(self.elapsed) != 0), True)
        if closes.all():
            return latest[at]
        ends = np.flatnonzero(closes)
        return np.where(flags[at], at, latest[ends[np.searchsorted(ends, at)]])


def moments_of(table: Table, column: str, data: Data, unit: str | None = None) -> Floats:
    """Numbers as they are, or dates in days or in `unit`."""
    values = table.frame[table.find(column)]
    if dates.holds_dates(values):
        return dates.as_days(values, data.date_order) / dates.days_in(unit or "days")
    return table.numbers(column, "the time of a visit")


def labelled_times(table: Table, column: str) -> dict[str, Floats] | None:
    """None unless the column holds labels. By each unit that they could be counted in, their own first."""
    values = table.frame[table.find(column)]
    if values.dtype.kind == "f" or dates.holds_dates(values):
        return None
    labels = values.array.categories
    found = [time_in_label(label) for label in labels[: limits.ROWS // 100]]
    if sum(map(bool, found)) < len(labels) / 2:
        return None
    units = sorted({time[1] for time in found if time and time[0]})
    unclear = [i for i, time in enumerate(found) if not time or (len(units) > 1 and time[0] and not time[1])]
    if unclear:
        rows = values.index[values.array.codes == unclear[0]]
        raise DataError(
            f"Column “{values.name}” has “{labels[unclear[0]]}” in row {rows[0]} "
            f"({number_of(len(rows), 'such row')}), which does not say its time as the others do. Rename each by its "
            "time, as in “Week 4”. If those rows hold no events, you may name it as a code for a missing value "
            "instead."
        )
    days = np.array([*(time[0] * dates.DAYS_IN.get(time[1], 1) for time in found if time), np.nan])[values.array.codes]
    possible = [""] if units in ([], [""]) else [*units, "days"] if len(units) == 1 else ["days", *units]
    return {unit: np.round(days / dates.DAYS_IN.get(unit, 1), 9) for unit in possible}


def visit_times(table: Table, analysis: Analysis, visits: Visits) -> tuple[Floats, list[str], bool]:
    """The times, notes, and whether all patients share their zero."""
    by_unit = labelled_times(table, visits.time)
    unit = analysis.outcome.unit
    if by_unit is None:
        return moments_of(table, visits.time, analysis.data, unit), [], visits.time == VISIT
    if unit and "days" in by_unit:
        return by_unit["days"] / dates.days_in(unit), [], True

    def misfit(name: str) -> float:
        steps = np.diff(np.unique(by_unit[name][~np.isnan(by_unit[name])]))
        return abs(np.log(np.median(steps) / visits.every)) if len(steps) else 0.0

    unit = min(by_unit, key=misfit)
    said = f"The labels of “{visits.time}” are read as times" + f", and a period is {visits.every:g} {unit}" * bool(
        unit
    )
    return by_unit[unit], [f"{said}."], True


@dataclass(frozen=True, eq=False)
class Periods:
    """One entry per patient and period, from the first to the last in which they are followed.

    `first` and `last` are the period's own rows among `Rows`. If it has none, both are the latest row before it.
    """

    patient: Ints
    visit: Ints
    first: Ints
    last: Ints
    has_row: Bools

    def take(self, entries: Bools) -> "Periods":
        return Periods(*(part[entries] for part in vars(self).values()))


def periods_of(rows: Rows, lengths: Ints, count: int) -> Periods:
    """`lengths` is each patient's number of periods."""
    limits.require_at_most(
        len(lengths) * count,
        limits.PATIENT_VISITS,
        "patients × visits",
        "Use longer periods, or a sample of the patients.",
    )
    patient = np.repeat(np.arange(len(lengths)), lengths)
    visit = np.arange(len(patient)) - np.repeat(np.cumsum(lengths) - lengths, lengths)
    keys = rows.patient * (count + 2) + np.minimum(rows.period, count) + 1
    wanted = patient * (count + 2) + visit + 1
    first = np.searchsorted(keys, wanted)
    last = np.searchsorted(keys, wanted, "right") - 1
    return Periods(patient, visit, np.minimum(first, last), last, first <= last)


def carried(table: Table, rows: Rows, periods: Periods, used: list[str]) -> tuple[Table, list[str]]:
    """The table by period, with each blank filled from the patient's latest value, and notes that count those."""
    columns = {}
    notes = []
    picks = {}
    for name in used:
        values = table.frame[name].array
        blank = np.asarray(pd.isna(values))[rows.order]
        picks[name] = rows.order[rows.latest(~blank, periods.first)]
        columns[name] = values[picks[name]]
        if filled := int((blank[periods.first] & periods.has_row & ~np.asarray(pd.isna(columns[name]))).sum()):
            notes.append(f"{name} ({filled:,})")
    views: dict[str, Any] = {
        key: {name: view[picks[name]] for name, view in getattr(table, key).items() if name in picks} for key in VIEWS
    }
    frame = pd.DataFrame(columns, table.frame.index[rows.order[periods.first]])
    return dataclasses.replace(table, frame=frame, **views), [
        f"Blanks filled with the patient's last value: {', '.join(notes)}."
    ] * bool(notes)

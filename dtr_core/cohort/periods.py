"""From a row per visit, in any order and at any times, to a row per patient and period."""

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from dtr_core.analysis import Analysis, Visits, limits
from dtr_core.common import Bools, Floats, Ints
from dtr_core.errors import DataError
from dtr_core.files import Table, dates


@dataclass(frozen=True, eq=False)
class Rows:
    """The file's rows that have a patient and a time, sorted by both. `order` holds their places in the table."""

    order: Ints
    patient: Ints
    period: Ints

    @property
    def opens(self) -> Bools:
        """Each patient's first row."""
        return np.append(True, np.diff(self.patient) > 0)

    def last_where(self, flags: Bools) -> Ints:
        """Per row, the patient's latest row up to it that has the flag, or their first."""
        return np.maximum.accumulate(np.where(flags | self.opens, np.arange(len(flags)), 0))


def times_of(table: Table, column: str, order: str | None) -> Floats:
    values = table.frame[table.find(column)]
    return dates.as_days(values, order) if dates.holds_dates(values) else table.numbers(column, "the time of a visit")


def sorted_rows(table: Table, analysis: Analysis, visits: Visits, used: list[str]) -> Rows:
    time, patient = times_of(table, visits.time, analysis.data.date_order), table.categories(visits.patient).codes
    known = np.flatnonzero((patient >= 0) & ~np.isnan(time))
    if not len(known):
        raise DataError(f"No row has both “{visits.patient}” and “{visits.time}”. Choose the columns that hold them.")
    order = known[np.lexsort([time[known], patient[known]])]
    if ((np.diff(patient[order]) == 0) & (np.diff(time[order]) == 0)).any():
        # Rows of one moment go by their values, so that the file's order never matters.
        values = (table.frame[name] for name in used)
        keys = [(each.to_numpy() if each.dtype.kind == "f" else each.array.codes)[known] for each in values]
        order = known[np.lexsort([*keys, time[known], patient[known]])]
    rows = Rows(order, np.unique(patient[order], return_inverse=True)[1], order)
    elapsed = (time[order] - time[order][rows.opens][rows.patient]) / visits.every
    return dataclasses.replace(rows, period=np.floor(np.minimum(elapsed, 1e9) + 1e-9).astype(int) - visits.new_users)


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
    keys, wanted = rows.patient * (count + 2) + np.minimum(rows.period, count) + 1, patient * (count + 2) + visit + 1
    first, last = np.searchsorted(keys, wanted), np.searchsorted(keys, wanted, "right") - 1
    return Periods(patient, visit, np.minimum(first, last), last, first <= last)


def carried(table: Table, rows: Rows, periods: Periods, used: list[str]) -> tuple[Table, list[str]]:
    """The table by period, with each blank filled from the patient's latest value, and notes that count those."""
    columns, notes, picks = {}, [], {}
    for name in used:
        values = table.frame[name].array
        blank = np.asarray(pd.isna(values))[rows.order]
        picks[name] = rows.order[rows.last_where(~blank)[periods.first]]
        columns[name] = values[picks[name]]
        if filled := int((blank[periods.first] & periods.has_row & ~np.asarray(pd.isna(columns[name]))).sum()):
            notes.append(f"{name} ({filled:,})")
    views: dict[str, Any] = {
        key: {name: view[picks[name]] for name, view in getattr(table, key).items() if name in picks}
        for key in ("as_numbers", "as_written")
    }
    frame = pd.DataFrame(columns, table.frame.index[rows.order[periods.first]])
    return dataclasses.replace(table, frame=frame, **views), [
        f"Blanks filled with the patient's last value: {', '.join(notes)}."
    ] * bool(notes)

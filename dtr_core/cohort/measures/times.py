"""How long each patient was followed: a duration, or the time between two dates."""

import numpy as np

from dtr_core.analysis import Analysis
from dtr_core.analysis.text import number_of
from dtr_core.cohort.derive import amounts
from dtr_core.common import Bools, Floats
from dtr_core.errors import DataError
from dtr_core.files import Table, dates

# With so many starting at 0, that is the study's own time zero, and whoever starts later had to survive until then.
_AT_TIME_ZERO = 0.2
# The year 2090, in days since 1970.
_FAR_OFF = 43_830


def read_time(table: Table, analysis: Analysis, included: Bools) -> tuple[Floats, Floats | None, list[str]]:
    """The durations; the dates of entry, if there are any; and notes."""
    spec = analysis.outcome
    notes = []
    time, start = _until(table, analysis, str(spec.time), included)
    if spec.last_seen:
        used = np.isnan(time)
        time = np.where(used, _until(table, analysis, spec.last_seen, included & used)[0], time)
        notes.append(
            f"“{spec.last_seen}” gives the time where “{spec.time}” is blank: "
            f"{number_of((used & ~np.isnan(time)).sum(), 'row')}."
        )
    if not (spec.start and dates.holds_dates(table.frame[table.find(spec.start)])):
        if start is not None:
            refuse_late_entry(table, str(spec.start), start, included)
        return time, None, notes
    if start is not None:
        for column, days in ((spec.start, start), (str(spec.time), start + time)):
            notes += dates.century_notes(table.frame[table.find(column)], days)
    return time / dates.days_in(spec.unit or "days"), start, notes


def _until(table: Table, analysis: Analysis, column: str, included: Bools) -> tuple[Floats, Floats | None]:
    time: Floats
    start = None
    since = analysis.outcome.start
    if since:
        end, start = amounts(table, column, since, analysis.data, "a time")
        time = end - start
        fault = f"“{column}” is before “{since}”"
        if dates.holds_dates(values := table.frame[table.find(column)]) and (far := included & (end > _FAR_OFF)).any():
            raise DataError(
                f"“{column}” is {dates.in_words(end[far][0])} in row {values.index[far][0]} "
                f"({number_of(far.sum(), 'such row')}), which looks like a code for no date. Name it as a code for a "
                "missing value in that column."
            )
    elif dates.holds_dates(table.frame[table.find(column)]):
        raise DataError(
            f"“{column}” holds dates, so a time needs the date of entry too. Name it (start under [outcome])."
        )
    else:
        time = table.numbers(column, "a time without a start date")
        fault = f"“{column}” is negative"
    if (wrong := included & (time < 0)).any():
        raise DataError(
            f"In row {table.frame.index[wrong.argmax()]}, {fault} ({number_of(wrong.sum(), 'such row')} in all). "
            "Correct it, or blank it."
        )
    return time, start


def enter_late(start: Floats, included: Bools) -> Bools:
    common_zero = included.any() and (start[included] == 0).mean() >= _AT_TIME_ZERO
    return included & (start > 0) & common_zero


def refuse_late_entry(table: Table, column: str, start: Floats, included: Bools) -> None:
    if (late := enter_late(start, included)).any():
        raise DataError(
            f"Late entry: “{column}” is above 0 for {number_of(late.sum(), 'patient')}, first in row "
            f"{table.frame.index[late.argmax()]}, while others start at 0. They had to survive until then, which would "
            f"bias the risk. Include only those whose “{column}” is 0. If treatment was chosen at entry, make a new "
            "column of the time since entry. If the rows are a patient's intervals, make their identifier the cluster."
        )

"""Dates as people write them, as days."""

import re

import numpy as np
import pandas as pd

from dtr_core.common import Floats
from dtr_core.errors import DataError

_TIME = r"(?:[ T,]+\d{1,2}:\d\d(?::\d\d(?:\.\d+)?)?(?: ?[ap]m)?z?)?"
_YEAR_FIRST = re.compile(rf"\d{{4}}([-/.])\d\d?\1\d\d?{_TIME}", re.IGNORECASE)
_YEAR_LAST = re.compile(rf"(\d\d?)([-/.])(\d\d?)\2(?:\d{{4}}|\d\d){_TIME}", re.IGNORECASE)
_MONTH = "(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_MONTH_NAMED = re.compile(rf"(?:\d\d?[- ]?{_MONTH}[- ]?|{_MONTH} \d\d?,? )(?:\d{{4}}|\d\d){_TIME}", re.IGNORECASE)


def _is_date(text: object) -> bool:
    return isinstance(text, str) and any(form.fullmatch(text) for form in (_YEAR_FIRST, _YEAR_LAST, _MONTH_NAMED))


def holds_dates(values: pd.Series) -> bool:
    sample = [] if values.dtype.kind == "f" else values.dropna().head(20).tolist()
    return sum(map(_is_date, sample)) > len(sample) / 2


def as_days(values: pd.Series, order: str | None) -> Floats:
    """Days since 1970. `values` is a table's column of text."""
    texts = values.array.categories

    def example(position: int) -> str:
        return (
            f"Column “{values.name}” has “{texts[position]}” in row {values.index[values.array.codes == position][0]}"
        )

    parts = [(i, int(m[1]), int(m[3])) for i, text in enumerate(texts) if (m := _YEAR_LAST.fullmatch(text))]
    day_first = order == "dmy" if order else any(first > 12 for _, first, _ in parts)
    unclear = [i for i, first, second in parts if first != second]
    if unclear and not order and day_first == any(second > 12 for _, _, second in parts):
        raise DataError(
            f"{example(unclear[0])}, where the day or the month may come first. "
            'Set the order of dates (date_order = "dmy" or "mdy" under [data]).'
        )
    # pandas would swap the day and month of a date that is impossible in the order given.
    swapped = {i for i, first, second in parts if (second if day_first else first) > 12}
    days = np.full(len(texts) + 1, np.nan)
    year_last = np.isin(np.arange(len(texts)), [i for i, _, _ in parts])
    for rows, first in ((year_last, day_first), (~year_last, False)):
        stamps = pd.to_datetime(texts[rows], format="mixed", dayfirst=first, errors="coerce", utc=True)
        days[:-1][rows] = (stamps - pd.Timestamp(0, unit="s", tz="UTC")) / pd.Timedelta(1, "D").as_unit("s")
    for position, text in enumerate(texts):
        if position in swapped or np.isnan(days[position]) or not _is_date(text):
            raise DataError(f"{example(position)}, which is no date. Write it as 2024-03-31, or blank it.")
    return days[values.array.codes]

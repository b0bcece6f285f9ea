"""A list's numbers, read cell by cell, so that a bad cell costs only its own row."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from dtr_core.cohort.derive import tidy
from dtr_core.common import Bools, Floats
from dtr_core.errors import DataError
from dtr_core.files import Table, dates
from dtr_core.files.numbers import Convention, TextColumn
from dtr_core.files.table import VIEWS
from dtr_core.practice.study_summary import Range
from dtr_core.practice.units import Factors, is_unit, same_unit

_NUMBER_AND_UNIT = r"(?s)^(.*\d) ?([^\d\s.,:/_+-].{0,15})$"
# These are codes wherever a study has not seen such values. The others are so only far from what it saw.
_CODES = (-9999, -999, -99, 999, 999.9, 9999, 99999)
_FAR_CODES = (77, 88, 97, 98, 99.9, 666, 777, 888, 996, 997, 998, 7777, 8888, 9997, 9998, -77, -88, -98, -888, -998)
NO_ANSWER = r"[\W_]*|\w/\w|unknown|missing|pending|not (?:known|done|recorded|asked|stated)|-?9{2,}|-9"
Ends = tuple[float, float] | None


@dataclass(frozen=True, eq=False)
class Numbers:
    """`values` is blank where a cell is `unreadable`, and `unit` is the one that the cells state."""

    values: Floats
    unreadable: Bools
    unit: str = ""


def numbers_in(table: Table, column: str, first: Range, expected: str) -> Numbers:
    """`expected` is the rule's unit, if it states one."""
    name = table.find(column)
    if table.is_numeric(name):
        values = table.frame[name].to_numpy()
        joined = _two_numbers(table, name, values, first)
        return Numbers(np.where(joined, np.nan, values), joined)
    cells = table.categories(name)
    texts = pd.Series(cells.categories, dtype="str")
    uses = np.bincount(cells.codes + 1, minlength=len(texts) + 1)[1:]
    numbers, unit = _parsed(texts, uses, expected, bool(set(Convention(",").notes) & set(table.notes)))
    if name in table.as_numbers:
        return Numbers(table.as_numbers[name], np.zeros(len(cells), bool), unit)
    if np.isnan(numbers).all() and uses.sum() > 1:
        raise DataError(
            table.doubtful_numbers.get(name)
            or f"The rule needs numbers in “{column}”, which holds “{texts[0]}”. Write them as numbers, or say which "
            "number each stands for (--code)."
        )
    values = np.append(numbers, np.nan)[cells.codes]
    values[_two_numbers(table, name, values, first)] = np.nan
    if cells.codes[0] >= 0 and is_unit(cells[0]):  # A row of units under the names.
        unit = cells[0].strip("()[]")
    return Numbers(values, np.isnan(values) & (cells.codes >= 0), unit)


def _parsed(texts: pd.Series, uses: np.ndarray, expected: str, comma_elsewhere: bool) -> tuple[Floats, str]:
    """The distinct cells as numbers, under the unit and the decimal mark that most rows have.

    A cell in the expected unit is as good as a bare one.
    """
    places = np.arange(len(texts))
    is_bare = TextColumn.scan(texts, places).is_number
    parts = texts.str.extract(_NUMBER_AND_UNIT)
    units = parts[1].str.casefold().str.removesuffix("s").mask(is_bare, "")
    units = units.mask(units.isin([each for each in units.dropna().unique() if same_unit(each, expected)]), "")
    shares = pd.Series(uses).groupby(units).sum()
    unit = shares.idxmax() if len(shares) else ""
    bare = texts.where(is_bare, parts[0].where(units == unit, "")).fillna("")
    scanned = TextColumn.scan(bare, places)
    point, comma = (uses[scanned.fits[mark] & ~scanned.fits[other]].sum() for mark, other in (".,", ",."))
    mark = "," if comma > point or (comma == point and comma_elsewhere) else "."
    unclear = scanned.matches(".*,.*") & (mark == "." and not point)
    good = scanned.fits[mark] & ~unclear
    read = TextColumn.scan(bare.where(good, ""), places).read("", Convention(mark)).values
    numbers = np.asarray(read, float)
    return np.where(np.abs(numbers) < 1e100, numbers, np.nan), parts[1][units == unit].iloc[0] if unit else ""


def _two_numbers(table: Table, name: str, values: Floats, first: Range) -> Bools:
    """“150 100” reads as one number in thousands, which it is only where the study saw such numbers."""
    beyond = values > (first.ends[1] * 10 if first.ends else 99_999)
    if name not in table.as_given or not beyond.any():
        return np.zeros(len(values), bool)
    given = table.as_given[name]
    return beyond & np.append(given.categories.str.fullmatch(r"\d+[ ,]\d{3}"), False)[given.codes]


def read_roughly(table: Table, column: str) -> Table:
    """Enough to see whether a value is far: "<0.1" is 0.1, and "not done" is blank."""
    if table.is_numeric(column):
        return table
    cells = table.categories(column)
    texts = pd.Series(cells.categories, dtype="str").str.replace(r"^[<>≤≥]=? ?", "", regex=True)
    is_unknown = texts.str.casefold().str.fullmatch(NO_ANSWER) & ~texts.str.contains(r"\d")
    codes, kept = pd.factorize(texts.mask(is_unknown))
    values = pd.Categorical.from_codes(np.append(codes, -1)[cells.codes], kept)
    return with_column(table, column, values if len(kept) else np.full(len(cells), np.nan))


def no_dates(table: Table, column: str) -> Bools:
    """The rows of a column of dates that hold something else."""
    cells = table.categories(column)
    readable = dates.are_dates(cells.categories.tolist())
    return np.append(~readable, False)[cells.codes]


def codes_beyond(ends: Ends) -> list[float]:
    """The usual codes for unknown that no patient of a study with these ends could well have as a value."""
    if ends is None:
        return list(_CODES)
    low, high = ends

    def gap(value: float) -> float:
        return max(low - value, value - high)

    codes = [code for code in _CODES if gap(code) > 0] + [code for code in _FAR_CODES if gap(code) > (high - low) / 2]
    codes += [99] * (high < 89)
    if low >= 0:
        codes += [-1, -7, -8, -9]
        on_a_short_scale = low % 1 == high % 1 == 0 and low <= 1
        codes += [code for code in (7, 8, 9) if on_a_short_scale and gap(code) >= 3]
    return codes


def codes_for_unknown(values: Floats, ends: Ends) -> Bools:
    """Those beyond the study's range, and a 999 within it that the list has far more often than any other value."""
    inside = [code for code in _CODES if np.count_nonzero(values == code) >= 3]
    if inside:
        commonest = np.unique(values[~np.isnan(values) & ~np.isin(values, _CODES)], return_counts=True)[1].max(
            initial=1
        )
        inside = [code for code in inside if np.count_nonzero(values == code) >= 3 * commonest]
    return np.isin(values, [*codes_beyond(ends), *inside])


def with_column(table: Table, column: str, values: Floats | pd.Categorical, unit: str = "") -> Table:
    name = table.spelled(column) or column
    frame = table.frame.copy(deep=False)
    frame[name] = values
    views: dict[str, Any] = {
        key: {other: view for other, view in getattr(table, key).items() if other != name}
        for key in ("doubtful_numbers", *VIEWS)
    }
    return replace(table, frame=frame, labels=table.labels | ({name: f"{name} ({unit})"} if unit else {}), **views)


def converted(table: Table, factors: Factors) -> Table:
    for column, factor in factors.items():
        if factor != 1 and table.spelled(column):
            table = with_column(table, column, tidy(table.numbers(column, "another unit") * factor))
    return table

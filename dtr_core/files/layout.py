"""Finds the table among titles, notes and totals, and accounts for every row that is not a patient."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from dtr_core.analysis import Data, limits
from dtr_core.analysis.text import number_of
from dtr_core.common import Bools
from dtr_core.errors import DataError
from dtr_core.files.frames import assemble
from dtr_core.files.numbers import TextColumn, convention_of
from dtr_core.files.redcap import own_columns
from dtr_core.files.table import Table

# Room for titles and notes when a file's length is judged before its table is found.
SPARE_ROWS = limits.ROWS // 1000
_HEADER_SEARCH = 100
TOTALS = r"(?:grand |sub-?)?(?:totals?|sum|mean|average|median|summe|gesamt)(?: ?\(.*\))?:?"


@dataclass(frozen=True, eq=False)
class Cells:
    """A file's cells as text, indexed by row number."""

    text: pd.DataFrame
    stored: pd.DataFrame | None = None
    widths: pd.Series | None = None
    delimiter: str | None = None


def table_from_cells(cells: Cells, name: str, options: Data, notes: list[str]) -> Table:
    rows = cells.text.index.to_numpy()
    columns = [
        TextColumn.scan(cells.text[c], rows, None if cells.stored is None else cells.stored[c].to_numpy(float))
        for c in cells.text
    ]
    filled = np.column_stack([column.filled for column in columns])
    numeric = np.column_stack([column.is_number for column in columns])
    words = ~numeric & ~np.column_stack([column.missing for column in columns])
    header = _header_position(words, rows, name, options.header_row)
    header, names, doubled = _names(columns, header, filled, numeric, may_move=options.header_row is None)
    below = filled.any(axis=1) & (np.arange(len(rows)) > header)
    aside = below & _not_patients(columns, names, filled, numeric, words, below, rows)
    if options.every_row:  # In a list, a name with nothing beside it is a patient too.
        aside &= _totals(columns, filled, below)
    if own_columns(names):  # A row of a REDCap export may hold one word beside its record, and no number.
        aside &= (
            ~filled[:, 0] | (filled.sum(axis=1) == 1) | columns[0].matches(f"{TOTALS}|{re.escape(names[0].lower())}")
        )
    patients = below & ~aside
    if not patients.any():
        raise DataError(f"{name} has no rows below its column names in row {rows[header]}. Add one row per patient.")
    names = _aligned_names(names, cells, header, patients, filled)

    notes = [*notes, f"Column names are in {listed(rows[header - doubled : header + 1])}."]
    if above := int(filled[: header - doubled].any(axis=1).sum()):
        notes.append(f"Rows of titles above the table, left out: {above}.")
    if aside.any():
        notes.append(f"Rows of notes, units or totals, left out: {aside.sum():,} ({listed(rows[aside])}).")
    if empty := int(rows[below][-1] - rows[header] - below.sum()):
        notes.append(f"Empty rows, left out: {empty:,}.")

    used = [i for i, title in enumerate(names) if title or filled[patients, i].any()]
    kept = [columns[i].take(patients) for i in used]
    titles = [names[i] or f"column {i + 1}" for i in used]
    convention = convention_of(kept, options.decimal, cells.delimiter, options.missing_codes)
    notes += convention.notes
    read = [column.read(title, convention) for column, title in zip(kept, titles, strict=True)]
    return assemble(name, titles, read, rows[patients], options, notes, header_row=int(rows[header]))


def _header_position(words: Bools, rows: np.ndarray, name: str, told: int | None) -> int:
    if told is not None:
        if told not in rows:
            raise DataError(f"Row {told} of {name} is empty or past its end. Set the row that holds the column names.")
        return int(np.searchsorted(rows, told))
    counts = words[:_HEADER_SEARCH].sum(axis=1)
    if not counts.any():
        raise DataError(f"{name} has no row of column names. Add one above the first patient.")
    return int(counts.argmax())


def _names(
    columns: list[TextColumn], header: int, filled: Bools, numeric: Bools, may_move: bool
) -> tuple[int, list[str], bool]:
    """The last row of the names, the names, and whether they take two rows, as they do under titles of groups."""
    unnamed = ~filled[header] & filled[header + 1 :].any(axis=0)
    for upper in (header, header - 1) if may_move and unnamed.any() else ():
        pair = slice(upper, upper + 2)
        is_names = upper >= 0 and numeric[upper + 2 :].any() and not numeric[pair].any() and filled[upper].sum() > 1
        if is_names and (filled[upper] | filled[upper + 1])[unnamed].all():
            return upper + 1, [column.cell(upper + 1) or column.cell(upper) for column in columns], True
    return header, [column.cell(header) for column in columns], False


def _not_patients(
    columns: list[TextColumn],
    names: list[str],
    filled: Bools,
    numeric: Bools,
    words: Bools,
    below: Bools,
    rows: np.ndarray,
) -> Bools:
    of_numbers = numeric[below].sum(axis=0) > words[below].sum(axis=0)
    if not of_numbers.any():
        return np.zeros(len(rows), bool)
    has_number = numeric.any(axis=1)
    only_words = ~has_number & words.any(axis=1)
    sparse = filled.sum(axis=1) <= max(sum(map(bool, names)) // 3, 1)
    # Units, a rule of dashes or the header again: words in every filled column of numbers, and no number at all.
    worded = (words | ~filled)[:, of_numbers].all(axis=1) & words[:, of_numbers].any(axis=1)
    has_digit = np.column_stack([c.matches(r"[<>≤≥= ]*[0-9].*") for c in columns])
    # A date in a column of dates marks a patient too.
    of_digits = of_numbers | (has_digit[below].sum(axis=0) > below.sum() / 2)
    worded &= ~has_digit[:, of_digits].any(axis=1)
    after_last = np.arange(len(rows)) > np.flatnonzero(has_number)[-1]
    return (
        (only_words & (sparse | worded | (after_last & ~filled[:, of_numbers].any(axis=1) & _after_gap(below, rows))))
        | _comment_lines(columns[0], of_numbers[0])
        | _totals(columns, filled, below)
    )


def _after_gap(below: Bools, rows: np.ndarray) -> Bools:
    numbers = rows[below]
    gaps = numbers[1:][np.diff(numbers) > 1]
    return rows >= gaps[-1] if len(gaps) else np.zeros(len(rows), bool)


def _comment_lines(first: TextColumn, of_numbers: bool) -> Bools:
    return first.matches("# .*") & of_numbers


def _totals(columns: list[TextColumn], filled: Bools, below: Bools) -> Bools:
    """Rows that open with a word such as "Total", unless that word is an ordinary value of its column."""
    totals = np.zeros(len(below), bool)
    opening = filled.argmax(axis=1)
    for position in np.unique(opening[below]):
        column = columns[position]
        found = column.matches(TOTALS) & below
        at_foot = found & (np.cumsum((below & ~found & (filled.sum(axis=1) > 1))[::-1])[::-1] == 0)
        among_numbers = column.is_number[below].sum() > found.sum()
        if among_numbers or ((found == at_foot).all() and found.sum() == len(np.unique(column.codes[found]))):
            totals |= found & (opening == position)
    return totals


def _aligned_names(names: list[str], cells: Cells, header: int, patients: Bools, filled: Bools) -> list[str]:
    """Refuses rows whose cells have slipped, since their values would sit under the wrong names."""
    if cells.widths is None:
        return names
    widths = cells.widths[patients]
    expected = int(cells.widths.iloc[header])
    # R's write.table puts no name above its row names. Between commas, an extra cell is likelier a decimal comma.
    one_more = (widths == expected + 1).all() and filled[patients, expected].any()
    if one_more and cells.delimiter != "," and cells.text.iloc[patients, 0].is_unique:
        return ["", *names[:-1]]
    named = max(position for position, title in enumerate(names) if title) + 1
    long = filled[patients, expected:].any(axis=1)
    short = (widths < named).to_numpy()
    # Some programs leave out the blanks that end a row, and then do so in every row.
    trimmed = cells.delimiter != " " and short.sum() > 1 and filled[patients][np.arange(len(widths)), widths - 1].all()
    if (wrong := long | (short & (not trimmed))).any():
        _refuse_row(widths.index[wrong.argmax()], widths.iloc[wrong.argmax()], expected)
    return names


def _refuse_row(row: int, width: int, expected: int) -> None:
    raise DataError(
        f"Row {row} has {number_of(width, 'cell')}, and there are {expected} column names. Look in that row for a "
        "missing cell or a stray separator, such as a decimal comma without quotes."
    )


def listed(rows: Sequence[int] | np.ndarray) -> str:
    shown = ", ".join(str(row) for row in rows[:8]) + (", …" if len(rows) > 8 else "")
    return f"row{'s' * (len(rows) > 1)} {shown}"

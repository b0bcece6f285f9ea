"""Excel and OpenDocument workbooks."""

import dataclasses
import datetime
import io
import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from dtr_core.analysis import Data
from dtr_core.analysis.text import fold, suggestion
from dtr_core.errors import DataError, DtrError, LimitError
from dtr_core.files.cell_formats import as_shown, shown_numbers
from dtr_core.files.frames import is_number, require_shape
from dtr_core.files.layout import SPARE_ROWS, Cells, listed, table_from_cells
from dtr_core.files.sheet_extent import Merged, Surveyed, cell_name, survey, too_sparse
from dtr_core.files.table import Table
from dtr_core.files.unseen import Unseen

_ZIP = b"PK\x03\x04"
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_CALCULATE = "Open the workbook in Excel, let it calculate, and save it."


def is_workbook(content: bytes) -> bool:
    return content.startswith((_ZIP, _OLD_EXCEL))


def read_workbook(content: bytes, name: str, options: Data, expected: Sequence[str]) -> Table:
    try:
        found = survey(content) if content.startswith(_ZIP) else Surveyed(content)
        book = CalamineWorkbook.from_filelike(io.BytesIO(found.content))
        sheets = [sheet.name for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
        chosen = _named_sheet(sheets, options.sheet) if options.sheet else _likeliest_sheet(book, sheets, expected)
        if refusal := found.refusals.get(chosen if options.sheet else found.fullest):
            raise refusal
        merged = found.merged.get(chosen)
        sheet = book.get_sheet_by_name(chosen, load_merged_cells=merged is None)
        rows = _rows_of(sheet)
        unseen = found.unseen.get(chosen, Unseen())
        shown = shown_numbers(found.content, chosen, rows) if options.every_row else {}
        for row, column in unseen.uncalculated:
            if 0 < row <= len(rows) and 0 < column <= len(rows[0]):
                rows[row - 1][column - 1] = ""
        filled = _unmerge(rows, sheet.merged_cell_ranges if merged is None else merged)
    except (DtrError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # The Rust reader reports some damage as a panic, which is no Exception.
        raise _unreadable(name, error) from error
    if not rows:
        raise DataError(f"Sheet “{chosen}” of {name} is empty. Choose another sheet.")
    cells = pd.DataFrame(rows, index=np.arange(1, len(rows) + 1), dtype=object)
    stored = cells.map(lambda cell: float(cell) if is_number(cell) else np.nan)
    note = f"Read sheet “{chosen}” of the workbook" + (f", one of {len(sheets)}." if len(sheets) > 1 else ".")
    note += f" Merged cells, each read with the value that they show: {filled:,}." * bool(filled)
    notes = [note, *filter(None, [found.notes.get(chosen)])]
    table = table_from_cells(read := Cells(cells.map(_as_text).astype("str"), stored), name, options, notes)
    table = as_shown(table, read, shown) if options.every_row else table
    return dataclasses.replace(_with_unseen(table, unseen, cells), sheet=chosen, sheets=tuple(sheets))


def _with_unseen(table: Table, unseen: Unseen, cells: pd.DataFrame) -> Table:
    """Hidden rows stay in: a filter that was left on is no criterion for inclusion."""
    notes = list(table.notes)
    doubts = dict(table.doubtful_numbers)
    rows = table.frame.index.to_numpy()
    is_hidden = np.zeros(len(cells) + 1, bool)
    for run in unseen.hidden:
        is_hidden[run.start : run.stop] = True
    if len(hidden := rows[is_hidden[rows]]):
        notes.append(
            f"Rows that are hidden or filtered out in the workbook, read like the others: {len(hidden):,} "
            f"({listed(hidden)}). To leave them out, delete them, or include only some patients."
        )
    if unseen.uncalculated:
        notes.append(
            f"Formulas with no stored value, read as blank: {len(unseen.uncalculated):,}, first in "
            f"{cell_name(*unseen.uncalculated[0])}. {_CALCULATE}"
        )
    above = cells.loc[: rows[0] - 1, cells.columns.isin({column - 1 for _, column in unseen.uncalculated})]
    for name in filter(None, map(table.spelled, map(str, above.to_numpy().ravel()))):
        if table.frame[name].isna().all():
            doubts[name] = f"Column “{name}” holds formulas with no stored value. {_CALCULATE}"
    return dataclasses.replace(table, notes=tuple(notes), doubtful_numbers=doubts)


def _unmerge(rows: list[list[Any]], ranges: Sequence[Merged]) -> int:
    """Gives each cell of a merged range its value, and counts them. Titles are not spread across."""
    filled = 0
    headings: dict[tuple[int, int], Any] = {}
    for (top, left), (bottom, right) in ranges:
        if top >= len(rows) or left >= len(rows[top]):
            continue
        value = rows[top][left]
        across = range(left, min(right + 1, len(rows[top])))
        if not any(map(is_number, rows[top])) and len(across) > 1:
            headings |= {(bottom + 1, column): value for column in across}
            across = across[:1]
        for row, column in itertools.product(rows[top : bottom + 1], across):
            filled = filled + (row[column] == "" and value != "")
            row[column] = value
    # "Weight" under both "Baseline" and "Week 12" needs those titles to tell it apart.
    repeated = [
        (r, c)
        for r, c in headings
        if r < len(rows) and rows[r][c] and rows[r].count(rows[r][c]) > 1 and not any(map(is_number, rows[r]))
    ]
    for r, c in repeated:
        rows[r][c] = f"{headings[r, c]} {rows[r][c]}"
    return filled


def _rows_of(sheet: Any) -> list[list[Any]]:
    """The older formats cannot be surveyed first, so their cells in use are counted a row at a time."""
    rows, columns = (end + 1 for end in sheet.end or (-1, -1))
    if too_sparse(sheet.name, rows, columns, 0):
        in_use = sum(len(row) - row.count("") for row in sheet.iter_rows())
        if refusal := too_sparse(sheet.name, rows, columns, in_use):
            raise refusal
    require_shape(rows, columns, SPARE_ROWS)
    return sheet.to_python(skip_empty_area=False)


def _unreadable(name: str, error: BaseException) -> DtrError:
    if isinstance(error, MemoryError) or "cell limit" in str(error).lower():
        return LimitError(
            f"Too many cells in {name}: a sheet is too large, or has something far outside its table. Delete what lies "
            "outside the table, or save the table alone as CSV."
        )
    return DataError(
        f"{name} cannot be opened as a workbook: it is damaged, locked by a password, or another kind of file. "
        "Save it again as .xlsx or CSV, without a password."
    )


def _named_sheet(sheets: list[str], wanted: str | int) -> str:
    for sheet in sheets:
        if fold(sheet) == fold(str(wanted)):
            return sheet
    if isinstance(wanted, int) and wanted <= len(sheets):
        return sheets[wanted - 1]
    raise DataError(f"The workbook has no sheet “{wanted}”. {suggestion(str(wanted), sheets)}")


def _likeliest_sheet(book: Any, sheets: list[str], expected: Sequence[str]) -> str:
    """The first visible sheet with the expected columns, or else the first with a table of numbers."""
    hidden = {sheet.name for sheet in book.sheets_metadata if sheet.visible != SheetVisibleEnum.Visible}
    wanted = {fold(word) for word in expected}

    def fit(name: str) -> tuple[bool, int, bool]:
        rows = book.get_sheet_by_name(name, load_merged_cells=False).to_python(nrows=100)
        found = max((len(wanted & {fold(str(cell)) for cell in row}) for row in rows), default=0)
        return name not in hidden, found, sum(any(map(is_number, row)) for row in rows) >= 5

    return max(sheets, key=fit) if len(sheets) > 1 else sheets[0]


def _as_text(cell: Any) -> str:
    if isinstance(cell, datetime.timedelta):
        return f"{cell / datetime.timedelta(hours=1):.15g} hours"
    return f"{cell:.15g}" if isinstance(cell, float) else str(cell)

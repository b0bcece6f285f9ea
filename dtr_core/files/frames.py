"""The last step of every reader, and the way in for a DataFrame."""

from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from dtr_core.analysis import Data, limits
from dtr_core.analysis.text import fold, level_key
from dtr_core.errors import DataError
from dtr_core.files.numbers import Column, Convention, TextColumn
from dtr_core.files.table import Table

_LARGEST_NUMBER = 1e100


def require_shape(rows: int, columns: int, spare_rows: int = 0) -> None:
    if rows > limits.ROWS + spare_rows:
        limits.require_at_most(rows, limits.ROWS, "rows", "Analyse a random sample of the patients.")
    remedy = "Remove the columns that the analysis does not use."
    limits.require_at_most(columns, limits.COLUMNS, "columns", remedy)
    limits.require_at_most(rows * columns, limits.CELLS, "cells", remedy)


def table_from_frame(
    frame: pd.DataFrame, name: str = "The data", options: Data | None = None, notes: Sequence[str] = ()
) -> Table:
    if not isinstance(frame, pd.DataFrame):
        raise DataError(f"The data must be a pandas DataFrame, not {type(frame).__name__}.")
    if frame.empty:
        raise DataError(f"{name} has no rows. Give one row per patient.")
    options = options or Data()
    require_shape(*frame.shape)
    rows = np.arange(1, len(frame) + 1)
    titles = [str(title) for title in frame.columns]
    columns = [_typed(frame.iloc[:, i].set_axis(rows), title, options) for i, title in enumerate(titles)]
    return assemble(name, titles, columns, rows, options, notes)


def _typed(values: pd.Series, title: str, options: Data) -> Column:
    if values.dtype.kind in "iuf":
        if values.dtype == np.float32:
            # Stata's 4-byte 70.1 must equal the threshold 70.1, as it does in the CSV.
            return Column(values.to_numpy().astype(str).astype(float))
        return Column(values.to_numpy(float, na_value=np.nan))
    if values.dtype.kind == "m":
        note = f"Column “{title}” holds durations, and is read as days."
        return Column((values / pd.Timedelta(1, "D")).to_numpy(), note=note, unit="days")
    stored = None
    if values.dtype != "str":
        cells = values.astype(object)
        stored = np.array([float(cell) if is_number(cell) else np.nan for cell in cells])
        values = cells.mask(values.isna(), "").map(str).astype("str")
    convention = Convention(options.decimal, missing_codes=options.missing_codes)
    return TextColumn.scan(values, values.index.to_numpy(), stored).read(title, convention)


def is_number(cell: Any) -> bool:
    return isinstance(cell, (float, Real)) and not isinstance(cell, bool) and abs(cell) < _LARGEST_NUMBER  # type: ignore[operator]


def assemble(
    name: str,
    titles: Sequence[str],
    columns: Sequence[Column],
    rows: np.ndarray,
    options: Data,
    notes: Sequence[str],
    header_row: int | None = None,
) -> Table:
    require_shape(len(rows), len(titles))
    codes = pd.to_numeric(np.array([level_key(code) for code in options.missing_codes], object), errors="coerce")
    data: dict[str, Any] = {}
    identifiers: dict[str, pd.Categorical] = {}
    given: dict[str, pd.Categorical] = {}
    first_use: dict[str, int] = {}
    doubtful = {}
    repeated = {}
    labels = {}
    others = {}
    notes = list(notes)
    for position, (raw_title, column) in enumerate(zip(titles, columns, strict=True), start=1):
        values = column.values
        doubt = column.doubt
        title = " ".join(raw_title.split()) or f"column {position}"
        if first_use.setdefault(fold(title), position) != position:
            place = f" in row {header_row}" if header_row else ""
            repeated[fold(title)] = (
                f"Columns {first_use[fold(title)]} and {position} of {name} are both named “{title}”{place}. "
                "Rename or remove one of them."
            )
            if not options.every_row:
                continue
            title = f"{title} (column {position})"
        if isinstance(values, np.ndarray):
            values = np.where(np.isin(values, codes), np.nan, values) if len(codes) else values
            if (huge := np.abs(values) >= _LARGEST_NUMBER).any():
                doubt = f"Column “{title}” has {values[huge][0]:g} in row {rows[huge][0]}. Correct it, or blank it."
                values = pd.Categorical(pd.Series(values).astype("str"))
        data[title] = values
        notes += filter(None, [column.note])
        if column.other is not None:
            others[title] = column.other
        if column.identifiers is not None:
            identifiers[title] = column.identifiers
        if options.every_row and column.source:
            given[title] = column.source.as_given()
        if column.unit:
            labels[title] = f"{title} ({column.unit})"
        if doubt:
            doubtful[title] = doubt
    frame = pd.DataFrame(data, index=rows, copy=False)
    numbers = {title: other for title, other in others.items() if isinstance(other, np.ndarray)}
    written = {title: other for title, other in others.items() if title not in numbers}
    views: dict[str, Any] = {"as_numbers": numbers, "as_written": written, "as_identifiers": identifiers}
    return Table(frame, name, tuple(notes), labels, {}, doubtful, repeated, **views, as_given=given)

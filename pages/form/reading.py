"""The first step: how the file was read, and how to correct that."""

import contextlib
import math
from collections.abc import Callable
from functools import partial

import numpy as np
import streamlit as st

from dtr_core.analysis import Analysis, Data
from dtr_core.analysis.text import number_of
from dtr_core.cohort.exports import rows_for
from dtr_core.errors import DataError
from dtr_core.figures.tables import to_html
from dtr_core.files import Table, redcap
from dtr_core.files.code_pages import PAGES
from dtr_core.files.delimited import DELIMITERS
from pages.form import inputs
from pages.form.own_study import beginning, form_key
from pages.results import cache
from pages.site.state import KEPT
from pages.site.visit import current_visit
from pages.widgets.box_names import BOX_NAMES
from pages.widgets.messages import plain

_ENCODINGS = ("utf-8", "utf-16", *PAGES)
_PREVIEW_ROWS = 4
_PREVIEW_COLUMNS = 40


def reading_input(start: Data, form_key: Callable[[str], str] = form_key) -> Data:
    automatic = {"": "Automatic"}
    with st.container(horizontal=True):
        encodings = automatic | {name: name for name in (*_ENCODINGS, *filter(None, [start.encoding]))}
        found = {
            "encoding": inputs.choose_from("Encoding", encodings, start.encoding, form_key("encoding")),
            "delimiter": inputs.choose_from(
                "Between columns", automatic | DELIMITERS, start.delimiter, form_key("delimiter")
            ),
            "decimal": inputs.choose_from(
                "Decimal mark", automatic | {".": "point", ",": "comma"}, start.decimal, form_key("decimal")
            ),
        }
        orders = automatic | {"dmy": "day, month, year", "mdy": "month, day, year"}
        found["date_order"] = inputs.choose_from("Order of dates", orders, start.date_order, form_key("date_order"))
        row = inputs.optional_number(
            BOX_NAMES["header_row"], start.header_row, form_key("header_row"), "Automatic", whole=True
        )
    typed = "; ".join(map(str, start.missing_codes))
    codes = st.text_input(
        "Further codes for a missing value",
        typed,
        key=form_key("codes"),
        placeholder="such as -99; not done",
        **KEPT,
    )
    found |= {"header_row": row, "sheet": st.session_state.get(form_key("sheet"), start.sheet)}
    missing_codes = [code.strip() for code in codes.split(";") if code.strip()]
    return start.replace(**{name: value or None for name, value in found.items()}, missing_codes=missing_codes)


def records_input(table: Table, start: Analysis | None) -> Table:
    """Asked only of a REDCap export in which a record has several rows."""
    if (export := redcap.export_of(table)) is None:
        return table
    ways = {True: "One row for each record", False: "Its rows as visits, if treatment could start or change at each"}
    known = not beginning().answers.get("visits")
    if start and form_key("by_record") not in st.session_state:
        with contextlib.suppress(DataError):  # The form then asks for the column that is unclear.
            known = len(rows_for(start, table).frame) == export.count
    if not inputs.ask_briefly("This is a REDCap export. Read it with", ways, known, form_key("by_record")):
        return table
    upload = current_visit().upload
    key = cache.digest("by record", upload and (upload.token, upload.read_with))
    return cache.PRIVATE[1].get(key, partial(redcap.by_record, export))


def missing_input(table: Table, start: Data) -> dict[str, list[str]]:
    """Codes of derived columns are kept as they are."""
    known = {table.spelled(column) or column: list(codes) for column, codes in start.missing.items()}
    found = {column: codes for column, codes in known.items() if column not in table.frame}
    for column in inputs.choose_many("Columns with a code", inputs.column_names(table), list(known), form_key("coded")):
        usual = "; ".join(map(str, known.get(column, ())))
        typed = st.text_input(
            plain(f"Codes in {column}"),
            usual,
            key=form_key("codes", column),
            placeholder="such as 999; not done",
            **KEPT,
        )
        found[column] = (
            known[column]
            if typed and typed == usual
            else list(dict.fromkeys(filter(None, map(str.strip, typed.split(";")))))
        )
    return {column: codes for column, codes in found.items() if codes}


def show_preview(table: Table, form_key: Callable[[str], str] = form_key) -> None:
    rows, columns = table.frame.shape
    st.markdown(
        f"**{plain(table.name)}** has {number_of(rows, 'row')} and {number_of(columns, 'column')}. "
        f"{plain(' '.join(table.notes))}"
    )
    if len(table.readings) > 1:
        with st.container(horizontal=True, vertical_alignment="center"):
            st.markdown("Or should they read:", width="content")
            for page, words in list(table.readings.items())[1:]:
                st.button(
                    plain(words),
                    form_key(f"reading_{page}"),
                    f"Code page {page}",
                    st.session_state.update,
                    ({form_key("encoding"): page},),
                )
    if len(table.sheets) > 1:
        inputs.choose("Sheet", table.sheets, table.sheet, form_key("sheet"))
    preview = table.frame.iloc[:_PREVIEW_ROWS, :_PREVIEW_COLUMNS].copy()
    for name, spelled in (table.as_identifiers | table.as_given).items():
        if name in preview:
            preview[name] = np.asarray(spelled[:_PREVIEW_ROWS])
    preview = preview.rename(columns=inputs.column_names(table))
    st.container(key="preview").html(to_html(preview.map(_as_typed), "The first rows of the file"))
    for doubt in [*table.repeated_names.values(), *table.doubtful_numbers.values()][:3]:
        st.warning(plain(f"{doubt} This matters only if you use that column."))


def _as_typed(cell: object) -> object:
    return f"{cell:.10g}" if isinstance(cell, float) and not math.isnan(cell) else cell

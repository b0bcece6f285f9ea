"""Memory follows the cells in use, and a refusal comes early and gives the true count."""

import io
import re
import tracemalloc
import zipfile

import openpyxl
import pytest

from dtr_core import DataError, LimitError
from dtr_core.analysis import Data, limits
from dtr_core.files import delimited, read_table

TABLE = [["x", "y"], *([row, row / 2] for row in range(10))]


def excel(extra, declared=True, sheet=None):
    book = openpyxl.Workbook()
    for row in TABLE:
        book.active.append(row)
    target = book.create_sheet(sheet) if sheet else book.active
    for row, column in extra:
        target.cell(row, column, "stray")
    book.save(saved := io.BytesIO())
    with zipfile.ZipFile(saved) as old, zipfile.ZipFile(content := io.BytesIO(), "w") as new:
        for name in old.namelist():
            new.writestr(name, old.read(name) if declared else re.sub(rb"<dimension [^>]*>", b"", old.read(name)))
    return content.getvalue()


def open_document(extra):
    def cell(value):
        if isinstance(value, str):
            return f'<table:table-cell office:value-type="string"><text:p>{value}</text:p></table:table-cell>'
        return f'<table:table-cell office:value-type="float" office:value="{value}"/>'

    rows, reached = [f"<table:table-row>{''.join(map(cell, row))}</table:table-row>" for row in TABLE], len(TABLE)
    for row, column in extra:
        rows.append(
            f'<table:table-row table:number-rows-repeated="{row - reached - 1}"><table:table-cell/></table:table-row>'
            f'<table:table-row><table:table-cell table:number-columns-repeated="{column - 1}"/>{cell("stray")}'
            "</table:table-row>"
        )
        reached = row
    spaces = " ".join(f'xmlns:{s}="urn:oasis:names:tc:opendocument:xmlns:{s}:1.0"' for s in ("office", "table", "text"))
    with zipfile.ZipFile(content := io.BytesIO(), "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr(
            "content.xml",
            f"<office:document-content {spaces}><office:body><office:spreadsheet>"
            f'<table:table table:name="Sheet">{"".join(rows)}</table:table>'
            "</office:spreadsheet></office:body></office:document-content>",
        )
    return content.getvalue()


WRITERS = {"xlsx": excel, "xlsx with no declared size": lambda extra: excel(extra, False), "ods": open_document}


@pytest.mark.parametrize("write", WRITERS.values(), ids=WRITERS)
@pytest.mark.parametrize(("place", "name"), [((49_000, 2000), "BXX49000"), ((1_000_000, 16_000), "WQJ1000000")])
def test_a_stray_cell_is_noted_and_costs_no_memory(write, place, name):
    content = write([place])
    tracemalloc.start()
    table = read_table(content, "f")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert table.frame.to_numpy().tolist() == TABLE[1:] and peak < 20 * 2**20
    assert f"Stray cells far from the table, left out: {name}." in table.notes


@pytest.mark.parametrize("write", WRITERS.values(), ids=WRITERS)
def test_cells_scattered_over_a_sheet_are_refused_for_that(write):
    with pytest.raises(LimitError, match=r"“Sheet”: it reaches BXX40000, which spans 80,000,000 cells for 122 in use"):
        read_table(write([(400 * i, 20 * i) for i in range(1, 101)]), "f")


def test_a_scattered_sheet_blocks_no_other():
    content = excel([(900 * i, 90 * i) for i in range(1, 22)], sheet="Notes")
    assert read_table(content, "f").frame.shape == (10, 2)
    with pytest.raises(LimitError, match="“Notes”"):
        read_table(content, "f", Data(sheet="Notes"))


@pytest.mark.parametrize(
    ("rows", "width", "message"), [(3_000_000, 2, "rows: 3,000,000"), (5000, 1000, "cells: 5,000,000")]
)
def test_a_large_text_file_is_refused_unparsed_and_by_its_true_size(rows, width, message, monkeypatch):
    monkeypatch.setattr(limits, "CELLS", 2_500_000)
    monkeypatch.setattr(delimited, "read_regular", None)
    with pytest.raises(LimitError, match=message):
        read_table(b"x," * (width - 1) + b"y\n" + (b"1," * (width - 1) + b"2\n") * rows, "f")


def test_empty_lines_and_breaks_within_cells_do_not_count_towards_the_limit(monkeypatch):
    monkeypatch.setattr(limits, "ROWS", 1000)
    assert len(read_table(b"x,y\n" + b'1,"a\nb\nc"\n,\n\n' * 900, "f").frame) == 900


@pytest.mark.parametrize(
    ("content", "kind"),
    [
        (b"\x89PNG\r\n", "a picture"),
        (b"%PDF-1.4\n", "a PDF"),
        (b"<html>\n<table>", "a web page"),
        (b'[{"a": 1}]', "JSON"),
    ],
)
def test_another_kind_of_file_is_named_for_what_it_is(content, kind):
    with pytest.raises(DataError, match=f"study.xls is {kind}"):
        read_table(content, "study.xls")

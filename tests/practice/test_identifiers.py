"""A list's identifiers come back as they went in, from and to both kinds of file."""

import io
import zipfile

import openpyxl
import pandas as pd
import pytest

from dtr_core.cli import main
from dtr_core.files.cell_formats import shown_numbers
from tests.practice.test_bedside import typed

# What a cell holds, its format, and what it shows.
CELLS = [
    (4200, "00000000", "00004200"),
    (4200, "General", "4200"),
    ("4200", "@", "4200"),
    ("1.10", "@", "1.10"),
    ("1.1", "General", "1.1"),
    (1.1, "0.00", "1.10"),
    (1.256, "0.00", "1.256"),
    (123456789, "0000", "123456789"),
    (12345678, r"000\-00\-0000", "012-34-5678"),
    (42, '"P"0000;[Red]0', "P0042"),
    (1234567890123456, "0", "1234567890123456"),
    (70, '0" kg"', "70"),
    (4200, "#,##0", "4200"),
    (0.5, "0%", "0.5"),
]


def applied(tmp_path, name, out):
    typed("crp", ">=", 10).save(tmp_path / "rule.toml")
    assert main(["apply", str(tmp_path / "rule.toml"), str(tmp_path / name), "--out", str(tmp_path / out)]) == 0
    if out.endswith(".csv"):
        return pd.read_csv(tmp_path / out, dtype=str)
    return list(openpyxl.load_workbook(tmp_path / out).active.iter_rows(min_row=2))


def test_a_workbooks_identifiers_come_back_as_its_cells_show_them(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["notes"])
    sheet = book.create_sheet("Ward")
    sheet.append(["Ward 7"])
    sheet.append([None, "remark", "id", "crp", "bed"])
    for row, (value, form, _) in enumerate(CELLS, start=3):
        sheet.append([None, None, value, 12.5, str(row)])
        sheet.cell(row, 3).number_format = form
        sheet.cell(row, 4).number_format = "0.000"
    book.save(tmp_path / "ward.xlsx")
    back = applied(tmp_path, "ward.xlsx", "out.csv")
    assert back.id.tolist() == [shown for _, _, shown in CELLS] and set(back.recommended) == {"1"}
    rows = applied(tmp_path, "ward.xlsx", "out.xlsx")
    assert [row[1].value for row in rows] == [
        *("00004200", 4200, "4200", "1.10", "1.1", 1.1, 1.256, 123456789),
        *("012-34-5678", "P0042", "1234567890123456", 70, 4200, 0.5),
    ]
    assert rows[5][1].number_format == "0.00" and (rows[0][2].value, rows[0][3].value) == (12.5, "3")


@pytest.mark.parametrize("names", [["1.1", "1.10", "1.2"], ["1.10"], ["00004200", "4200"]])
def test_a_text_files_identifiers_stay_text_in_excel(tmp_path, names):
    (tmp_path / "ward.csv").write_text(
        "id,crp,k\n" + "".join(f"{name},12.50,4.0\n" for name in names), encoding="utf-8"
    )
    assert applied(tmp_path, "ward.csv", "out.csv").id.tolist() == names
    rows = applied(tmp_path, "ward.csv", "out.xlsx")
    assert [[cell.value for cell in row[:3]] for row in rows] == [[name, 12.5, 4] for name in names]


def test_an_opendocument_sheet_shows_its_numbers_itself():
    def cell(value, shown, more=""):
        opening = f'<table:table-cell{more} office:value-type="float" office:value="{value}">'
        return f"{opening}<text:p>{shown}</text:p></table:table-cell>"

    rows = [
        '<table:table-row table:number-rows-repeated="2"><table:table-cell/></table:table-row><table:table-row>',
        '<table:table-cell table:number-columns-repeated="2"/>',
        cell(4200, "00004200", ' table:number-columns-repeated="2"'),
        *(cell(*pair) for pair in ((1.1, "1.10"), (1.256, "1.26"), (4200, "4,200"), (70, "70 kg"), (7, "7"))),
        "</table:table-row>",
    ]
    sheets = "".join(f'<table:table table:name="{name}">{"".join(rows)}</table:table>' for name in ("A", "B &amp; C"))
    with zipfile.ZipFile(content := io.BytesIO(), "w") as archive:
        archive.writestr("content.xml", sheets)
    shown = shown_numbers(content.getvalue(), "B & C", [[""] * 9] * 3)
    assert shown == {2: {3: "00004200"}, 3: {3: "00004200"}, 4: {3: "1.10"}}

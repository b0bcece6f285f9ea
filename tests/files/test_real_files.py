"""Files as they come from spreadsheets, statistics packages and other countries."""

import datetime
import io
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import dtr_core
from dtr_core import DataError, DtrError, LimitError
from dtr_core.analysis import Data, limits
from dtr_core.files import delimited, read_file, read_table
from tests.support import DATA, shared

FILES = DATA / "cases" / "files"


@pytest.mark.parametrize(
    ("name", "note"),
    [
        ("far_date", "Impossible dates in “seen”, read as blank: 1"),
        ("portable", "SPSS portable"),
        ("merged_cells", "Merged cells, each read with the value that they show: 58"),
        ("two_row_header", "Column names are in row 2"),
        ("error_cell", "Error cells in “score”, read as blank: 1"),
        ("units_in_cells", "“years” in every cell"),
        ("spaced_name", "“age_years” is taken to mean the column “Age Years”"),
        ("portuguese", "“Intervenção”"),
        ("finnish", "“Lääke”"),
    ],
)
def test_each_file_gives_the_clean_surface_and_says_how_it_was_read(name, note):
    analysis, clean = (dtr_core.load_analysis(FILES / f"{each}.toml") for each in (name, "clean"))
    if name in ("portuguese", "finnish"):  # Their outcome models also hold a column that the clean file lacks.
        analysis = analysis.replace(stage=clean.stage)
    np.testing.assert_allclose(*(dtr_core.estimate(each, ["nAIPW"])["nAIPW"].value for each in (analysis, clean)))
    assert note in " ".join(dtr_core.fit(analysis).cohort.notes)


WORDS = [
    ("cp1252", ["Intervenção", "Não", "Lääke", "Kyllä", "Hyvä", "Größe", "décès", "Año", "Sí", "Død", "µg/L", "°C"]),
    ("cp1250", ["Łódź", "Kobieta Mężczyzna", "Léčba Muž"]),
    ("cp1251", ["Препарат", "плацебо", "Да Нет"]),
    ("cp1253", ["Θεραπεία", "Ναι Όχι"]),
    ("cp1254", ["Kadın İlaç"]),
    ("cp1255", ["טיפול", "כן לא", "תרופה", "זכר נקבה", "ביקורת"]),
    ("cp1256", ["العلاج", "نعم لا"]),
    ("cp932", ["治療群", "あり なし"]),
    ("gb18030", ["治疗组 对照组"]),
]


@pytest.mark.parametrize(("page", "words"), WORDS)
def test_short_words_find_their_code_page_with_no_hint(page, words):
    for word in words:
        table = read_table(f"arm,x\n{word},1\nother,2\n".encode(page), "f")
        assert word in table.categories("arm").categories
        assert word in table.notes[1] and len(table.readings) > 1


def test_a_word_that_fits_two_languages_offers_both():
    assert "“Nő”" in read_table("arm,x\nNő,1\nother,2\n".encode("cp1250"), "f").readings.values()


def test_any_error_cell_is_a_blank():
    cells = ["#DIV/0!", "#VALUE!", "#NAME?", "#WERT!", "#¡REF!", "#NV", "Err:502", "#####", "7"]
    table = read_table("\n".join(["x,y", *(f"{cell},1" for cell in cells)]).encode(), "f")
    np.testing.assert_array_equal(table.numbers("x", ""), [np.nan] * 8 + [7])


@pytest.mark.parametrize("form", ["{} mg/m2", "{}%", "${}", "{} °C", "{}kg"])
def test_any_unit_in_every_cell_leaves_its_numbers(form):
    table = read_table("\n".join(["x,y", *(f"{form.format(n + 0.5)},1" for n in range(12)), ",1"]).encode(), "f")
    np.testing.assert_array_equal(table.numbers("x", ""), [*np.arange(12) + 0.5, np.nan])


def test_a_few_doses_stay_arms_and_mixed_units_are_refused():
    table = read_table(b"dose,y\n5 mg,1\n10 mg,2\n", "f")
    assert (list(table.categories("dose")), table.numbers("dose", "").tolist()) == (["5 mg", "10 mg"], [5, 10])
    with pytest.raises(DataError, match="more than one unit"):
        read_table("\n".join(["x,y", *(f"{n} {'kg' if n else 'lb'},1" for n in range(12))]).encode(), "f").numbers(
            "x", ""
        )


def test_cells_merged_down_and_across():
    book = openpyxl.Workbook()
    rows = [
        ["My trial"],
        ["arm", "Before", None, "After"],
        [None, "kg", "cm", "kg", "cm"],
        ["A", 1, 2, 3, 4],
        [None, 5, None, 7, 8],
    ]
    for row in rows:
        book.active.append(row)
    for cells in ("A1:E1", "A2:A3", "B2:C2", "D2:E2", "A4:A5", "B5:C5"):
        book.active.merge_cells(cells)
    book.save(content := io.BytesIO())
    frame = read_table(content.getvalue(), "f").frame
    assert list(frame) == ["arm", "Before kg", "Before cm", "After kg", "After cm"]
    assert frame.to_numpy().tolist() == [["A", 1, 2, 3, 4], ["A", 5, 5, 7, 8]]


def test_cells_merged_in_open_document():
    def cell(value, down=1, across=1):
        spans = f' table:number-columns-spanned="{across}" table:number-rows-spanned="{down}"' * (down * across > 1)
        kind = '"string"' if isinstance(value, str) else f'"float" office:value="{value}"'
        return f"<table:table-cell office:value-type={kind}{spans}><text:p>{value}</text:p></table:table-cell>"

    covered = "<table:covered-table-cell/>"
    rows = [
        [cell("My trial", across=5), '<table:covered-table-cell table:number-columns-repeated="4"/>'],
        [cell("arm", down=2), cell("Before", across=2), covered, cell("After", across=2), covered],
        [covered, *map(cell, ["kg", "cm", "kg", "cm"])],
        [cell("A", down=2), *map(cell, [1, 2, 3, 4])],
        [covered, cell(5, across=2), covered, cell(7), cell(8)],
        # pandas writes spans that reach too far, and covers no cell.
        [cell("B", down=6), *map(cell, [1, 1, 1, 1])],
        [cell("C"), *map(cell, [2, 2, 2, 2])],
    ]
    table = "".join(f"<table:table-row>{''.join(row)}</table:table-row>" for row in rows)
    with zipfile.ZipFile(content := io.BytesIO(), "w") as book:
        book.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        book.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        book.writestr("content.xml", f'<table:table table:name="R&amp;D">{table}</table:table>')
    frame = read_table(content.getvalue(), "f").frame
    assert list(frame) == ["arm", "Before kg", "Before cm", "After kg", "After cm"]
    assert frame.to_numpy().tolist() == [["A", 1, 2, 3, 4], ["A", 5, 5, 7, 8], ["B", 1, 1, 1, 1], ["C", 2, 2, 2, 2]]


def test_names_in_two_rows_of_a_text_file():
    assert list(read_table(b"arm,Measured,\n,age,score\nA,1,2\nB,3,4\n", "f").frame) == ["arm", "age", "score"]


@pytest.mark.parametrize("form", ["TIME8", "DTIME11"])
def test_spss_durations_are_hours(form, tmp_path):
    pyreadstat.write_sav(
        pd.DataFrame({"stay": [30.0 * 3600, 50.0 * 3600, 7200]}), tmp_path / "f", variable_format={"stay": form}
    )
    table = read_file(tmp_path / "f")
    assert (table.numbers("stay", "").tolist(), table.labels["stay"]) == ([30, 50, 2], "stay (hours)")


@pytest.mark.parametrize("kind", ["sav", "dta", "sas7bdat", "xpt"])
def test_dates_and_times_are_those_that_pyreadstat_gives(kind):
    file = shared(f"data/formats/sample.{kind}")
    theirs = getattr(pyreadstat, {"xpt": "read_xport"}.get(kind, f"read_{kind}"))(file)[0].rename(columns=str.lower)[:4]
    table = read_file(file)
    for name in ("mydate", "dtime"):
        assert list(table.categories(name))[:4] == list(map(str, theirs[name]))
    hours = [datetime.timedelta(hours=t.hour, minutes=t.minute, seconds=t.second).seconds / 3600 for t in theirs.mytime]
    assert table.numbers("mytime", "")[:4] == pytest.approx(hours)


def test_a_sas_transport_file_is_read_no_further_than_the_limit(tmp_path, monkeypatch):
    pyreadstat.write_xport(pd.DataFrame({"x": np.arange(1.0, 5001)}), tmp_path / "f")
    monkeypatch.setattr(limits, "ROWS", 100)
    with pytest.raises(LimitError, match="Too many rows: 101,"):
        read_file(tmp_path / "f")


NUMBERS = ["1", "-2.5", "1.234", "007", "1e3", "+4", ".5", "6.", "", "NA"]
ODD = [
    " 3",
    "1,5",
    "1,234",
    "inf",
    "nan",
    "0x1F",
    "1e999",
    "(2)",
    "n/a",
    "-",
    "#DIV/0!",
    "5 mg",
    "Total",
    "# a",
    "a",
    "A ",
    "é",
]
ODD += ['"a,b"', '"7"', ' "c"', 'd"e', '"f\ng"', "2024-01-31", "true", "1_000", "\u00a0"]
columns = st.sampled_from([NUMBERS[:8], NUMBERS, NUMBERS + ODD, ODD]).flatmap(
    lambda cells: st.lists(st.sampled_from(cells), min_size=4, max_size=4)
)


def outcome(content, options):
    try:
        table = read_table(content, "f", options)
    except DtrError as error:
        return str(error)
    return table.frame.to_csv(), str(table.frame.dtypes), table.notes, table.doubtful_numbers, table.labels


@settings(max_examples=300, deadline=None, derandomize=True, database=None)
@given(
    st.lists(columns, min_size=1, max_size=3),
    st.sampled_from(",;\t "),
    st.sampled_from(["\n", "\r\n"]),
    st.sampled_from([Data(), Data(decimal=","), Data(missing_codes=[1, "a"])]),
)
def test_the_quick_and_the_careful_way_give_one_table(table, delimiter, end, options):
    rows = [["id", "x", "y", "z"][: len(table) + 1], *zip("1234", *table, strict=True)]
    content = "".join(delimiter.join(row) + end for row in rows).encode()
    quick = outcome(content, options)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(delimited, "read_regular", lambda *arguments: None)
        assert quick == outcome(content, options)


@pytest.mark.parametrize("name", ["ist.csv", "rhc.csv", "indo_rct.csv", "ACTG175.txt"])
def test_real_files_take_the_quick_way_to_the_careful_table(name, monkeypatch):
    content = shared(f"data/{name}").read_bytes()
    with monkeypatch.context() as patch:
        patch.setattr(delimited, "table_from_cells", None)
        quick = outcome(content, Data())
    monkeypatch.setattr(delimited, "read_regular", lambda *arguments: None)
    assert quick == outcome(content, Data())


def test_a_value_pasted_with_its_markup_or_a_full_stop_is_the_plain_one():
    cells = ["usual", "usual.", "<b>usual</b>", "**usual**", "\x1b[31musual\x1b[0m", "A", "A+", "i.v."]
    table = read_table("\n".join(["arm,x", *(f"{cell},1" for cell in cells)]).encode(), "f")
    assert list(table.categories("arm")) == ["usual"] * 5 + cells[5:]

import contextlib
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
from dtr_core.files import read_file, read_table
from tests.support import analysis_of, shared

CLEAN = "Größe,Cost,Arm\n170.5,1200,Drug A\n-3.25,25000,Bé\n,950,Drug A\n"


def assert_is_clean(table):
    np.testing.assert_array_equal(table.numbers("größe", "a test"), [170.5, -3.25, np.nan])
    np.testing.assert_array_equal(table.numbers("Cost", "a test"), [1200, 25000, 950])
    arms = table.categories("Arm")
    assert [arm.lower() for arm in arms] == ["drug a", "bé", "drug a"]
    assert len(arms.categories) == 2


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(content := io.BytesIO())
    return content.getvalue()


ROWS = [["Größe", "Cost", "Arm"], [170.5, 1200, "Drug A"], [-3.25, 25000, "Bé"], [None, 950, "Drug A"]]
SAVED_AS = {
    **{
        name: CLEAN.encode(name)
        for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252", "mac-roman")
    },
    "windows lines": CLEAN.replace("\n", "\r\n"),
    "old mac lines": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "declared separator": "sep=;\n" + CLEAN.replace(",", ";"),
    "decimal commas": "Größe;Cost;Arm\n170,5;1.200;Drug A\n-3,25;25.000;Bé\n;950;Drug A\n",
    "thousands": 'Größe,Cost,Arm\n170.5,"1,200",Drug A\n(3.25),"25,000",Bé\nN/A,950,Drug A\n',
    "spaces in numbers": "Größe;Cost;Arm\n170,5;1\u00a0200;Drug A\n−3,25;25 000;Bé\n.;950;Drug A\n",
    "titles and notes": "My study\nExported,today\n\n" + CLEAN.replace("Bé\n", "Bé\n,,\n") + "\nSource: the registry\n",
    "units and totals": CLEAN.replace("Arm\n", "Arm\ncm,€,\n") + "Total,27150,\n",
    "repeated header": CLEAN.replace("Bé\n", "Bé\nGröße,Cost,Arm\n"),
    "stray spaces and case": " GRÖSSE , cost,Arm \n170.5, 1200 ,Drug A\n-3.25,25000,Bé\nNA,950,drug  a \n",
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "R's write.csv": '"","Größe","Cost","Arm"\n"1",170.5,1200,"Drug A"\n"2",-3.25,25000,"Bé"\n"3",NA,950,"Drug A"\n',
    "R's write.table": '"Größe" "Cost" "Arm"\n"1" 170.5 1200 "Drug A"\n"2" -3.25 25000 "Bé"\n"3" NA 950 "Drug A"\n',
    "workbook": workbook(Data=ROWS),
    "workbook with notes first": workbook(Notes=[["Read me"]], Data=[["Title"], [], *ROWS, [], ["Footnote"]]),
    "workbook with typed text": workbook(Data=[ROWS[0], ["170,5", 1200, "Drug A"], *ROWS[2:]]),
}


@pytest.mark.parametrize("way", SAVED_AS)
def test_files_as_people_save_them(way):
    content = SAVED_AS[way]
    assert_is_clean(
        read_table(content if isinstance(content, bytes) else content.encode(), "f", expected=["Größe", "Bé"])
    )


def test_the_notes_account_for_every_row_left_out():
    notes = " ".join(read_table(SAVED_AS["titles and notes"].encode(), "f").notes)
    for said in (
        "UTF-8, with commas",
        "names are in row 4",
        "table, left out: 2",
        "left out: 1 (row 10)",
        "Empty rows, left out: 2",
    ):
        assert said in notes


@pytest.mark.parametrize(("page", "word"), [("cp1251", "Препарат"), ("cp1250", "Łódź"), ("cp932", "治療群")])
def test_other_code_pages(page, word):
    assert read_table(f"{word},x\n1,2\n".encode(page), "f", expected=[word]).find(word) == word


def test_curly_and_straight_punctuation_are_one_category():
    table = read_table("site,x\nSt John's - N,1\nSt John’s – N,2\n".encode(), "f")
    assert len(table.categories("site").categories) == 1


def test_a_category_named_like_a_total_is_kept():
    assert len(read_table(b"health,x\nGood,1\nAverage,2\nAverage,3\n", "f").frame) == 3


def test_none_is_a_treatment_and_not_a_blank():
    assert list(read_table(b"arm,x\nNone,1\nDrug,2\n", "f").categories("arm")) == ["None", "Drug"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("x,y\n1,2\n<50,3\n4,5\n", "Column “x” has “<50” in row 3"),
        ("x,y\n1,2\ninf,3\n", "“inf” in row 3"),
        ("x,y,X\n1,2,3\n", "Columns 1 and 3 of f are both named “X” in row 1"),
        ('x,y\n"1,234",2\n"2,500",3\n', "“1,234” in row 2, where the mark may be"),
        ("x;y\n1.234;2\n2.500;3\n", "“1.234” in row 2, where the mark may be"),
        ("x,y\n1,2\n3,4,5\n6,7\n", "Row 3 has 3 cells, and there are 2"),
        ("x,y,z\n1,2,3\n4,5,6\n7,8", "Row 4 has 2 cells"),
        ("x,y\n1,5,2\n3,5,4\n", "Row 2 has 3 cells"),
        ('x,y,note\n1,2,"open\n3,4,a\n5,6,b\n', "Line 2 opens a quotation mark"),
        ("x,y\n", "no rows below"),
        ("1,2\n3,4\n", "no row of column names"),
        (" \n", "is empty"),
        ("PK\x03\x04 and so on", "cannot be opened as a workbook"),
        ("$FL2 and so on", "cannot be read as a SPSS file"),
        ("xx,y\n1,2\n", "no column “x”. Did you mean “xx”"),
    ],
)
def test_what_is_ambiguous_is_named(content, message):
    with pytest.raises(DataError, match=message):
        read_table(content.encode(), "f").numbers("x", "a test")


def test_options_settle_what_is_ambiguous():
    content = b"x;y\n1.234;-99\n2.500;not done\n3.000;4\n"
    table = read_table(content, "f", Data(decimal=",", missing_codes=[-99, "Not done"]))
    assert table.numbers("x", "").tolist() == [1234, 2500, 3000]
    np.testing.assert_array_equal(table.numbers("y", ""), [np.nan, np.nan, 4])


def test_a_sheet_is_chosen_by_name_or_number():
    content = workbook(First=[["x"], [1]], Second=[["x"], [2]])
    assert [read_table(content, "f", Data(sheet=sheet)).numbers("x", "")[0] for sheet in (None, "second", 2)] == [
        1,
        2,
        2,
    ]
    with pytest.raises(DataError, match="Did you mean “Second”"):
        read_table(content, "f", Data(sheet="Secnod"))


@pytest.mark.parametrize("name", ["sample.csv", "sample.dta", "sample.sav", "sample.sas7bdat", "sample.xpt"])
def test_each_format_holds_the_same_table(name):
    table = read_file(shared(f"data/formats/{name}"))
    assert table.numbers("mynum", "").tolist() == [1.1, 1.2, -1000.3, -1.4, 1000.3]
    assert list(table.categories("mychar")) == list("abcde")


def test_user_defined_missing_values_are_blank():
    file = shared("data/formats/missing_test.sav")
    stored = pyreadstat.read_sav(file, user_missing=True)[0].iloc[:, 0]
    assert (stored.isna().sum(), read_file(file).frame.iloc[:, 0].isna().sum()) == (0, 1)


def test_a_workbook_with_notes_around_its_table():
    table = read_file(shared("data/formats/deaths.xlsx"))
    assert table.sheets == ("arts", "other")
    assert table.numbers("Age", "").tolist() == [69, 60, 90, 61, 57, 69, 82, 89, 99, 53]


@pytest.mark.parametrize("write", [pyreadstat.write_sav, pyreadstat.write_dta])
def test_labels_are_shown_and_rules_use_the_codes(write, tmp_path):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"w": rng.normal(70, 5, 60), "arm": rng.integers(1, 3, 60), "y": rng.normal(size=60)})
    write(data, tmp_path / "f", column_labels={"w": "Weight (kg)"}, variable_value_labels={"arm": {1: "Old", 2: "New"}})
    threshold = {"column": "w", "op": ">", "start": 65, "stop": 75, "step": 5}
    stage = {"treatment": "arm", "then": 2, "otherwise": 1, "threshold": [threshold]}
    analysis = analysis_of(data={"path": str(tmp_path / "f")}, outcome={"column": "y"}, stage=[stage])
    assert dtr_core.estimate(analysis).wording.rule([70]) == "Give New if Weight is above 70 kg; otherwise give Old."


def test_a_stata_float_equals_the_number_that_was_typed():
    pd.DataFrame({"x": np.float32([70.1])}).to_stata(content := io.BytesIO(), write_index=False)
    assert read_table(content.getvalue(), "f").numbers("x", "")[0] == 70.1


def test_files_past_a_limit_are_refused(tmp_path, monkeypatch):
    with (tmp_path / "big").open("wb") as file:
        file.truncate(limits.FILE_BYTES + 1)
    with pytest.raises(LimitError, match="200 MB"):
        read_file(tmp_path / "big")
    with pytest.raises(LimitError, match="Too many rows: 1,000,001"):
        read_table(b"x,y\n" + b"1,2\n" * 1_000_001, "f")
    with pytest.raises(LimitError, match="Too many columns"):
        read_table(b"x," * 2500 + b"\n1", "f")
    monkeypatch.setattr(limits, "UNPACKED_BYTES", 10**6)
    with zipfile.ZipFile(content := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", b" " * 2 * 10**6)
    with pytest.raises(LimitError, match="unpacked workbook"):
        read_table(content.getvalue(), "f")


cells = st.sampled_from(
    ["1", "2", "0", "1.5", "1,5", "-3", "1e99", "NA", "", " ", "a", "b", '"', "<5", "Total", "y", "é", "٣"]
)
tables = st.lists(st.lists(cells | st.text(max_size=3), min_size=0, max_size=4), max_size=12)
TINY = analysis_of(
    outcome={"column": "y"},
    stage=[
        {
            "treatment": "a",
            "then": 1,
            "otherwise": 0,
            "threshold": [{"column": "x", "op": ">", "start": 0, "stop": 2, "step": 1}],
        }
    ],
    tuning={"bootstraps": 3},
)
fuzz = settings(max_examples=150, deadline=None, derandomize=True, database=None)


@fuzz
@given(tables, st.sampled_from(",;\t "), st.sampled_from(["utf-8", "utf-16", "cp1252"]), st.booleans())
def test_any_table_gives_a_result_or_our_own_error(rows, delimiter, encoding, with_header):
    sound = [["x", "a", "y"], ["1", "0", "3"], ["2", "1", "4"], ["0", "1", "2"]] * with_header
    content = "\n".join(delimiter.join(row) for row in [*sound, *rows]).encode(encoding, "replace")
    with contextlib.suppress(DtrError):
        estimates = dtr_core.estimate(TINY, data=read_table(content, "f").frame)
        assert estimates.summary()["n_used"] <= estimates.n_read <= len(content.splitlines())


@fuzz
@given(st.lists(st.tuples(st.floats(), st.sampled_from([0, 1, 1.0, "1", None]), st.floats() | cells), max_size=12))
def test_any_frame_gives_a_result_or_our_own_error(rows):
    with contextlib.suppress(DtrError):
        assert dtr_core.estimate(TINY, data=pd.DataFrame(rows, columns=["x", "a", "y"])).summary()["n_read"] == len(
            rows
        )


@fuzz
@given(st.integers(0, 10**6), st.binary(min_size=1, max_size=8), st.booleans())
def test_a_damaged_workbook_gives_a_result_or_our_own_error(place, noise, cut_short):
    content = SAVED_AS["workbook"]
    place %= len(content)
    with contextlib.suppress(DtrError):
        assert len(read_table(content[:place] + noise + content[place + len(noise) :] * (not cut_short), "f").frame)

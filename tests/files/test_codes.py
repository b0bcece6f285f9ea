"""Text that only looks like a number to Python: 1_11, which it takes for 111, and 10³, which it flattens to 103."""

import io

import pandas as pd
import pytest

import dtr_core
from dtr_core import DataError
from dtr_core.analysis import Data, analysis_to_toml
from dtr_core.analysis.text import fold, level_key
from dtr_core.cli import main
from dtr_core.files import read_table, table_from_frame
from tests.support import generated

CODES = ["1_11", "11_1", "111", "1_1_1", "11¹", "1₁1", "1_1.0", "11"]


def saved(frame, kind):
    if kind == "frame":
        return table_from_frame(frame)
    file = io.BytesIO()
    if kind == "stata":
        frame.to_stata(file, write_index=False, version=118)
    else:
        getattr(frame, f"to_{kind}")(file, index=False)
    return read_table(file.getvalue(), "f")


@pytest.mark.parametrize("kind", ["csv", "excel", "stata", "frame"])
def test_each_code_stays_its_own(kind):
    table = saved(pd.DataFrame({"site": CODES, "y": range(len(CODES))}), kind)
    assert list(table.categories("site")) == list(table.identifiers("site")) == CODES


def test_a_code_for_missing_blanks_no_other():
    table = read_table(b"site,y\n9_99,999\n99_9,1\n", "f", Data(missing_codes=["9_99"]))
    assert table.frame.isna().to_numpy().tolist() == [[True, False], [False, False]]


@pytest.mark.parametrize("cell", ["1_2", "12¹", "10³", "1.²"])
def test_such_a_cell_among_numbers_is_named(cell):
    with pytest.raises(DataError, match=f"“{cell}” in row 3 among its numbers"):
        read_table(f"x,y\n5,1\n{cell},2\n7,3\n".encode(), "f").numbers("x", "a test")


def test_true_spellings_of_one_value_are_still_one():
    assert {level_key(each) for each in (111, 111.0, "111", " 111.0 ", "+111", "1.11e2", "１１１")} == {"111"}
    assert fold("BMI (kg/m²)") == fold("bmi (kg/m2)")


def test_sites_are_counted_apart():
    analysis, data = generated(2, 1)
    data = data.assign(clinic=[f"{1 + row % 12}_{1 + row // 12 % 12}" for row in range(len(data))])
    fit = dtr_core.fit(analysis.replace(data={"cluster": "clinic"}), data=data)
    assert fit.cohort.units.count == 144


def test_the_command_takes_such_a_code_for_an_arm_and_never_for_a_number(tmp_path, capsys):
    analysis, data = generated(2, 1)
    (stage,) = analysis.stage
    data.assign(a0=data.a0.map({stage.then: "1_11", stage.otherwise: "11_1"})).to_csv(tmp_path / "f.csv", index=False)
    analysis = analysis.replace(data={"path": "f.csv"}, stage=[stage.replace(then="1_11", otherwise="11_1")])
    (tmp_path / "a.toml").write_text(analysis_to_toml(analysis), encoding="utf-8")
    assert main(["compare", str(tmp_path / "a.toml"), "--new", "1_11", "--old", "11_1"]) == 0
    assert "111" not in capsys.readouterr().out
    for option in ("--c", "--seed", "--delta-max"):
        with pytest.raises(SystemExit):
            main(["study", "sim1", "--out", str(tmp_path), "--replicates", "0", option, "1_5"])
        assert f"argument {option}" in capsys.readouterr().err

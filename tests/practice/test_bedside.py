"""A list of patients: its ranges, units, codes, bad cells and categories, and how it comes back."""

import datetime
import io

import numpy as np
import openpyxl
import pandas as pd
import pytest

import dtr_core
from dtr_core import DtrError
from dtr_core.analysis import Data
from dtr_core.cli import main
from dtr_core.figures.card import card_html
from dtr_core.figures.practice import advice_to_excel
from dtr_core.figures.tables import long_csv
from dtr_core.files import read_table, table_from_frame
from dtr_core.practice import advise, parse_rule, rule_to_toml
from dtr_core.practice.frozen import rule_of
from dtr_core.practice.study_summary import range_of
from dtr_core.practice.units import in_other_units
from tests.scenarios import stage, study
from tests.support import DATA

NMOL = 9.524


def patients(seed, n=800):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"age": rng.integers(18, 86, n), "crp": rng.lognormal(2, 1.2, n).round(1)})
    data["a"] = rng.integers(0, 2, n)
    return data.assign(y=data.a * np.where((data.crp >= 10) & (data.age >= 30), 2, -2) + rng.normal(size=n))


@pytest.fixture(scope="module")
def rule():
    cuts = [{"column": c, "op": ">=", "start": 10, "stop": 30, "step": 10} for c in ("crp", "age")]
    names = {"labels": {"crp": "CRP (mg/L)"}, "levels": {"a": {"0": "ZDV", "1": "ZDV+ddI"}}}
    analysis = study([stage(marker="crp", terms=["age"], threshold=cuts)], data={"randomised": True}, **names)
    return dtr_core.best_rule(analysis, data=patients(0)).freeze()


def advice_on(rule, text, **options):
    return advise(rule, read_table(text.encode(), "list.csv", Data(every_row=True)), **options)


def arms_of(advice):
    return advice.arms.iloc[:, 0].tolist()


def typed(column, op, cut, **more):
    return rule_of(
        {"stage": [{"threshold": {"column": column, "op": op, "cut": cut}, "then": 1, "otherwise": 0}], **more}
    )


def stored_range(values):
    return range_of(table_from_frame(pd.DataFrame({"x": values})), slice(None), "x", False)


def test_a_child_is_outside_a_study_of_adults(rule):
    assert rule.range_of("age").ends == (18, 85) and "age within 18 to 85" in card_html(rule)
    notes = advice_on(rule, "age,crp\n17,5\n18,5\n85,5\n86,5\n").notes
    assert [note.startswith("Outside") for note in notes] == [True, False, False, True]
    assert not rule.caution


def test_ranges_are_never_wider_than_the_data_and_hold_nobodys_extreme():
    rng = np.random.default_rng(0)
    for values in (
        rng.lognormal(0, 2, 500),
        rng.normal(-3, 0.01, 500),
        rng.normal(7.4, 0.05, 500),
        [*range(50, 90), 104],
    ):
        low, high = stored_range(values).ends
        assert min(values) < low < high < max(values)
        assert np.mean((np.array(values) < low) | (np.array(values) > high)) < 0.05
    assert stored_range([12.25] * 50 + [*range(20, 900, 10)]).ends[0] == 12.25
    assert stored_range([0, 1] * 20).ends == (0, 1) and stored_range([2.345] * 20).ends == (2.345, 2.345)


def test_the_wide_ranges_of_version_1_are_owned_up_to():
    old = parse_rule(rule_to_toml(dtr_core.load_rule(DATA / "stored_by_24eb8c8" / "cut.toml")))
    assert "rounded outwards" in old.caution and "rounded outwards" in card_html(old)


def test_a_skewed_list_in_other_units_gets_no_advice_until_that_is_settled(rule):
    right = patients(1, 60)
    wrong = right.assign(crp=right.crp * NMOL)
    advice = advise(rule, table_from_frame(wrong))
    assert advice.arms.isna().all(axis=None) and list(advice.unsettled) == ["crp"]
    assert rule.assign(wrong, units={"crp": 1 / NMOL}).tolist() == rule.assign(right).tolist()
    # Where the unit is said to be the same, only the values that are far in it go without.
    assert rule.assign(wrong, units={"CRP": 1}).isna().tolist() == (wrong.crp > rule.limits_of("crp")[1]).tolist()
    assert rule.assign(right).notna().all()
    for units, message in (({"crp": 0}, "above 0"), ({"cpr": 2}, "no numbers from")):
        with pytest.raises(DtrError, match=message):
            rule.assign(right, units=units)


def test_a_study_in_other_units_confirms_nothing_until_it_is_converted(rule):
    right = patients(1)
    wrong = right.assign(crp=right.crp * 5)
    assert dtr_core.validate(rule, wrong).unsettled == ("crp",) and not dtr_core.validate(rule, wrong).rule.tests
    found = dtr_core.validate(rule, wrong, units={"crp": 0.2})
    assert found.verdict == "confirmed" and found.gain.value == pytest.approx(dtr_core.validate(rule, right).gain.value)


@pytest.mark.parametrize(
    ("draw", "factor"),
    [
        (lambda rng, n: rng.lognormal(2, 1.2, n), NMOL),
        (lambda rng, n: rng.lognormal(4, 1.2, n), 0.1),
        (lambda rng, n: rng.lognormal(3.2, 0.4, n), 2.5),
        (lambda rng, n: rng.normal(78, 16, n), 2.2),
        (lambda rng, n: rng.normal(0, 1, n), 18),
        (lambda rng, n: rng.poisson(1.5, n) * 1.0, 30),
    ],
)
def test_units_are_doubted_where_they_differ_and_hardly_ever_elsewhere(draw, factor):
    rng = np.random.default_rng(0)
    first = stored_range(draw(rng, 800))
    assert np.mean([in_other_units(first, draw(rng, n)) for n in (5, 10, 30, 100) * 25]) <= 0.02
    assert np.mean([in_other_units(first, factor * draw(rng, 60)) for _ in range(50)]) >= 0.9


def test_codes_get_no_advice_and_do_not_count_against_the_good_rows(rule):
    data = patients(1, 30).assign(age=lambda d: d.age.mask(d.index < 18, 999).mask(d.index == 18, -9))
    advice = advise(rule, table_from_frame(data))
    assert arms_of(advice) == [None] * 19 + rule.assign(data[19:]).tolist() and None not in arms_of(advice)[19:]
    assert set(advice.notes[:19]) == {"No advice from age: it looks like a code for unknown."}
    adults = typed("crp", ">=", 10, keep=[{"column": "age", "op": ">=", "value": 18}])
    assert arms_of(advice_on(adults, "age,crp\n999,20\n50,999\n99,99\nold,20\n")) == [None, None, 1, None]


@pytest.mark.parametrize(
    "bad", ["150 90", "150 100", "15.5.2", "...", "n/k", "u/k", "160/95", "<5", "12 mg/dL", "-", "1e400", "1'"]
)
@pytest.mark.parametrize("form", ["{},{}\n", "{};{}\n", "{},{} mg/L\n"])
def test_a_bad_cell_costs_only_its_own_row(rule, bad, form):
    good = "".join(form.format(50, crp.replace(".", "," if ";" in form else ".")) for crp in ("4.5", "12.5", "30"))
    head = f"age{form[2]}crp\n50{form[2]}{bad}\n"
    advice = advice_on(rule, head + good)
    assert arms_of(advice) == [None, 0, 1, 1] and list(advice.notes[1:]) == [""] * 3 and len(advice.counts) == 1


def test_a_bad_cell_in_what_a_column_is_made_from_costs_only_its_own_row():
    ratio = typed("r", ">=", 2, derive=[{"name": "r", "ratio": ["a", "b"]}])
    assert arms_of(advice_on(ratio, "a,b\n4,1\n1.2.3,1\n1,1\n999,1\n")) == [1, None, 0, None]
    wait = typed("d", ">=", 2, derive=[{"name": "d", "difference": ["seen", "ill"]}])
    rows = "".join(f"1,{seen},2024-01-01\n" for seen in ("2024-01-05", "soon", "2024-02-31", "2024-01-02"))
    assert arms_of(advice_on(wait, f"id,seen,ill\n{rows}")) == [1, None, None, 0]


@pytest.mark.parametrize(
    ("op", "cut", "cells", "arms"),
    [
        ("==", "yes", "Yes no Y n/k N", [1, 0, None, None, 0]),
        ("==", "yes", "no no", [0, 0]),
        ("==", "yes", "1 0", [None, 0]),
        ("==", 1, "1 0 2 999 yes", [1, 0, 0, None, None]),
        ("in", ["II", "III"], "I II III IV 2", [0, 1, 1, 0, None]),
        ("==", "female", "female male F femal", [1, 0, None, None]),
        ("==", "female", "woman man", [None, None]),
    ],
)
def test_a_typed_rule_asks_about_a_category_and_guesses_no_spelling(op, cut, cells, arms):
    rule = parse_rule(rule_to_toml(typed("kind", op, cut)))
    assert rule.inputs == ["kind"] and rule.text.startswith("Give treatment 1 = 1 if kind is ")
    assert arms_of(advice_on(rule, "id,kind\n" + "".join(f"1,{cell}\n" for cell in cells.split()))) == arms


def test_y_among_yes_gets_its_question_and_the_answer_keeps_yes(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    typed("smoker", "==", "yes").save("rule.toml")
    (tmp_path / "list.csv").write_text("id,smoker\n1,yes\n2,Y\n3,no\n4,ja\n", encoding="utf-8")
    command = "apply rule.toml list.csv --out out.csv"
    assert main(command.split()) == 0 and "“Y” as smoker. Say what it stands for (--code)" in capsys.readouterr().out
    assert main(f"{command} --code smoker yes Y --code smoker yes ja".split()) == 0
    assert pd.read_csv("out.csv").recommended.tolist() == [1, 1, 0, 1]
    never = typed("age", ">=", 1, keep=[{"column": "pregnant", "op": "!=", "value": "yes"}])
    assert arms_of(advice_on(never, "age,pregnant\n30,no\n30,yes\n30,Y\n")) == [1, None, None]


def test_a_stray_cell_never_passes_or_fails_a_condition_in_silence():
    made = [{"name": "smokes", "conditions": [{"column": "smoker", "op": "==", "value": "yes"}]}]
    rule, text = typed("smokes", ">=", 1, derive=made), "id,smoker\n1,yes\n2,Y\n3,no\n"
    assert arms_of(advice_on(rule, text)) == [1, None, 0]
    assert arms_of(advice_on(rule, text, codes={"smoker": {"yes": "Y"}})) == [1, 1, 0]
    never = typed("age", ">=", 1, keep=[{"column": "pregnant", "op": "!=", "value": 1}])
    assert arms_of(advice_on(never, "age,pregnant\n30,0\n30,1\n30,n/k\n30,999\n")) == [1, None, None, None]


def test_a_list_comes_back_as_it_went_in_with_the_arms_name(rule):
    text = "id,age,crp,change,seen,dose\n0001231,50,70.10,-1.50,03/04/2021,1e3\n1.10,40,5.00,+2,04/04/2021,0.00001\n"
    back = pd.read_csv(io.BytesIO(long_csv(advice_on(rule, text).to_frame())), dtype=str)
    assert back.iloc[:, :6].to_csv(index=False, lineterminator="\n") == text
    assert back.recommended.tolist() == ["1", "0"] and back.recommended_name.tolist() == ["ZDV+ddI", "ZDV"]


def test_an_identifier_far_down_a_long_list_keeps_its_zeros(rule):
    text = "id,age,crp\n" + "".join(f"{i},{20 + i % 60},{1 + i % 17}\n" for i in range(6000)) + "0001231,50,7\n"
    back = advice_on(rule, text).to_frame()
    assert back.id.iloc[-1] == "0001231" and back.age.dtype == "Int64" and back.recommended.notna().all()


def test_a_workbooks_dates_and_identifiers_come_back_as_they_were(rule):
    rows = [
        ["0001231", 50, 70.1, datetime.datetime(2021, 4, 3)],
        ["0001232", 40, 5, datetime.datetime(2021, 4, 4, 9, 30)],
    ]
    book = openpyxl.Workbook()
    for row in (["id", "age", "crp", "seen"], *rows):
        book.active.append(row)
    book.save(content := io.BytesIO())
    advice = advise(rule, read_table(content.getvalue(), "list.xlsx", Data(every_row=True)))
    sheet = openpyxl.load_workbook(io.BytesIO(advice_to_excel(advice))).active
    assert [list(row[:4]) for row in sheet.iter_rows(min_row=2, values_only=True)] == rows
    cell = openpyxl.load_workbook(io.BytesIO(advice_to_excel(advice_on(rule, "age,crp\n50,70.10\n")))).active["B2"]
    assert (cell.value, cell.number_format) == (70.1, "0.00")

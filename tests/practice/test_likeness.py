"""A value far from the study's gets no arm, one just outside gets a note, and what is not checked is said."""

import numpy as np
import pandas as pd
import pytest

import dtr_core
from dtr_core.cli import main
from dtr_core.figures.card import card_html
from dtr_core.practice import parse_rule, rule_to_toml
from dtr_core.practice.advice import advise_one
from dtr_core.practice.reach import beyond, limits_of
from dtr_core.practice.units import listed_in_other_units
from tests.practice.test_bedside import advice_on, arms_of, stored_range, typed
from tests.scenarios import stage, study
from tests.support import DATA

LABELS = {"sbp": "Pressure (mmHg)", "age": "Age (years)"}


def adults(seed=0, n=800):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"age": rng.integers(18, 86, n), "sbp": rng.normal(155, 15, n).round()})
    data = data.assign(crp=rng.lognormal(2, 1.2, n).round(1), albumin=rng.normal(38, 4, n).round())
    data["a"] = rng.integers(0, 2, n)
    return data.assign(y=data.a * np.where(data.sbp >= 155, 2, -2) + rng.normal(size=n))


def frozen(column, cut, terms=("age",), **data):
    threshold = [{"column": column, "op": ">=", "start": cut, "stop": cut, "step": 1}]
    decision = stage(marker=column, terms=list(terms), threshold=threshold)
    analysis = study([decision], data={"randomised": True, **data}, labels=LABELS)
    return parse_rule(rule_to_toml(dtr_core.best_rule(analysis, data=adults()).freeze()))


@pytest.fixture(scope="module")
def rule():
    return frozen("sbp", 155)


# Pressure, age, the arm, and what the note says.
WARD = [
    (160, 50, 1, ""),
    (140, 70, 0, ""),
    (21.3, 50, None, "Pressure is far outside"),
    (0, 50, None, "Pressure is far outside"),
    (-160, 50, None, "Pressure is far outside"),
    (1600, 50, None, "Pressure is far outside"),
    (205, 50, 1, "Outside the study's range of Pressure"),
    (160, 4, None, "Age is far outside"),
    (160, 12, None, "Age is far outside"),
    (160, 17, 1, "Outside the study's range of Age"),
    (160, 90, 1, "Outside the study's range of Age"),
    (160, "", 1, "Not checked, since not given: Age."),
    (160, 999, 1, "Not checked, since not given: Age."),
]


def test_far_values_get_no_arm_by_the_command_in_python_or_one_at_a_time(rule, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rule.save("rule.toml")
    pd.DataFrame([row[:2] for row in WARD], columns=["sbp", "age"]).to_csv("ward.csv", index=False)
    assert main(["apply", "rule.toml", "ward.csv", "--out", "out.csv"]) == 0
    written = pd.read_csv("out.csv", dtype=str, keep_default_na=False)
    assert rule.assign(pd.read_csv("ward.csv")).tolist() == [row[2] for row in WARD]
    for (sbp, age, arm, note), row in zip(WARD, written.itertuples(), strict=True):
        alone = advise_one(rule, {"sbp": sbp, "age": age or None})
        assert (arms_of(alone), alone.notes[0]) == ([arm], row.note)
        assert row.recommended == ("" if arm is None else str(arm)) and note in row.note and (note or not row.note)


@pytest.mark.parametrize(
    ("draw", "near", "far"),
    [
        (lambda rng: rng.lognormal(2, 1.2, 800).round(1), [0.2, 400], [0, -3, 5000]),
        (lambda rng: (rng.normal(17, 6, 800).clip(0) ** 2).round(), [0, 1400], [-2, 9000]),
        (lambda rng: rng.normal(-2, 4, 800).round(1), [0, -16, 12], [-60, 60]),
        (lambda rng: rng.poisson(0.5, 800), [0, 4], [-2, 30]),
        (lambda rng: rng.normal(7.4, 0.06, 800).round(2), [7.2, 7.6], [0, 6, 40]),
        (lambda rng: rng.integers(2, 4, 800), [1, 4], [0, 6]),
        (lambda rng: rng.integers(0, 2, 800), [0, 1], [2, -2]),
        (lambda rng: rng.lognormal(-4, 2, 800).clip(0.02).round(2), [0.015], [0]),
    ],
)
def test_far_suits_skewed_columns_short_scales_and_those_with_zeros_or_negatives(draw, near, far):
    limits = limits_of(stored_range(draw(np.random.default_rng(0))), 800)
    assert not beyond(np.array(near), limits).any() and beyond(np.array(far), limits).all()
    others = np.concatenate([draw(np.random.default_rng(seed)) for seed in range(1, 11)])
    assert beyond(others, limits).mean() < 0.002


@pytest.mark.parametrize("values", [[5, 5], [0, 0], [1, 2, 3], [1e-90] * 5 + [1e90] * 3, [-1e90, 0, 1e90] * 2])
def test_the_limits_of_any_study_hold_its_range(values):
    known = stored_range(values)
    lower, upper = limits_of(known, len(values))
    assert lower <= known.ends[0] <= known.ends[1] <= upper < np.inf


def test_a_rule_of_version_1_refuses_a_far_value():
    old = dtr_core.load_rule(DATA / "stored_by_24eb8c8" / "score.toml")
    rows = "age,crp,grade\n60,20,A\n60,0,A\n720,20,A\n60,-20,A\n0,50,A\n"
    assert arms_of(advice_on(old, rows)) == [1, 0, None, None, None]


def test_a_list_of_four_in_other_units_gets_no_advice_even_where_a_value_lands_in_range(rule):
    assert arms_of(advice_on(rule, "sbp\n21.3\n18.7\n22\n20\n")) == [None] * 4
    by_crp = frozen("crp", 10)
    nmol = "crp\n60\n150\n240\n900\n"
    assert arms_of(advice_on(by_crp, nmol)) == [None] * 4
    assert arms_of(advice_on(by_crp, nmol, units={"crp": 0.105})) == [0, 1, 1, 1]
    assert arms_of(advice_on(by_crp, "crp\n6\n15\n24\n90\n")) == [0, 1, 1, 1]


def test_a_short_list_in_a_larger_unit_is_doubted_though_the_range_begins_at_0():
    known = stored_range((np.random.default_rng(0).normal(17, 5, 800) ** 2).round() * (np.arange(800) > 2))
    cd4 = np.array([180, 260, 340, 520])
    assert known.ends[0] == 0
    assert [listed_in_other_units(known, limits_of(known, 800), cd4 / by) for by in (1, 1000)] == [False, True]


def test_slips_in_a_short_list_cost_only_their_own_rows(rule):
    assert arms_of(advice_on(rule, "sbp\n21.3\n20\n160\n")) == [None, None, 1]
    assert arms_of(advice_on(rule, "sbp\n0\n0\n-5\n160\n140\n")) == [None, None, None, 1, 0]


def test_the_sources_of_a_derived_column_and_of_a_score_are_checked():
    ratio = frozen("r", 4, (), derive=[{"name": "r", "ratio": ["sbp", "albumin"]}])
    assert arms_of(advice_on(ratio, "sbp,albumin\n160,38\n21.3,4\n150,40\n")) == [1, None, 0]
    flag = frozen("old", 1, (), derive=[{"name": "old", "conditions": [{"column": "age", "op": ">=", "value": 65}]}])
    assert arms_of(advice_on(flag, "id,age\n1,70\n2,4\n3,40\n4,480\n")) == [1, None, 0, None]
    assert arms_of(advise_one(flag, {"old": 0, "age": 4})) == [None]
    score = frozen("s", 200, (), derive=[{"name": "s", "points": {"sbp": 1, "age": 1}}])
    assert arms_of(advice_on(score, "sbp,age\n160,50\n190,4\n150,30\n")) == [1, None, 0]
    assert advice_on(score, "id,s\n1,210\n").notes[0] == "Not checked, since not given: Pressure, Age."


@pytest.mark.parametrize(
    ("cell", "arm"),
    [("6 months", None), ("30 months", None), ("newborn", None), ("<1", None), (">80", 1), ("45 years", 1), ("n/k", 1)],
)
def test_one_odd_cell_beside_the_rules_columns_affects_its_own_row_alone(rule, cell, arm):
    advice = advice_on(rule, f"sbp,age\n160,{cell}\n160,4\n160,50\n140,60\n")
    assert arms_of(advice) == [arm, None, 1, 0] and list(advice.notes[2:]) == ["", ""]
    assert arms_of(advice_on(rule, f"sbp,age\n160,{cell}\n160,50 years\n")) == [arm, 1]


def test_a_derived_column_beside_the_rules_is_made_and_checked_row_by_row():
    rule = frozen("sbp", 155, ["r"], derive=[{"name": "r", "ratio": ["age", "albumin"]}])
    assert arms_of(advice_on(rule, "sbp,age,albumin\n160,6 months,38\n160,2,38\n160,50,38\n")) == [None, None, 1]


def test_a_column_beside_the_rules_can_be_converted_or_done_without(rule):
    months = "sbp,age\n160,600\n140,720\n160,84\n160,500\n160,800\n"
    assert list(advice_on(rule, months).unsettled) == ["age"] and arms_of(advice_on(rule, months)) == [None] * 5
    assert arms_of(advice_on(rule, months, units={"age": 1 / 12})) == [1, 0, None, 1, 1]
    assert set(advice_on(rule, months, columns={"age": None}).notes) == {"Not checked, since not given: Age."}


def test_what_the_list_lacks_is_said_on_every_row_and_in_python():
    rule = frozen("sbp", 155, keep=[{"column": "albumin", "op": ">=", "value": 25}])
    for note in advice_on(rule, "sbp,years\n160,4\n140,50\n").notes:
        assert "Not checked: the rule is only for those whose albumin" in note and "not given: Age." in note
    with pytest.warns(UserWarning, match="albumin is at least 25.*not given: Age") as caught:
        assert rule.assign(pd.DataFrame({"sbp": [160]})).tolist() == [1]
    assert caught[0].filename == __file__
    assert arms_of(advice_on(rule, "sbp,years\n160,4\n140,50\n", columns={"age": "years"})) == [None, 0]


def test_a_far_value_that_comes_later_costs_only_the_later_decision():
    rule = dtr_core.best_rule(dtr_core.bundled_analysis("sim1")).freeze()
    given = rule.assign(pd.DataFrame({"x1": [400, 4000, 400], "x2": [500, 500, 5000]}))
    assert given.notna().to_numpy().tolist() == [[True, True], [False, False], [True, False]]


def test_a_rule_with_no_study_says_that_it_checks_no_range(rule, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (own := typed("sbp", ">=", 155)).save("rule.toml")
    (tmp_path / "ward.csv").write_text("id,sbp\n1,21.3\n2,160\n", encoding="utf-8")
    assert main(["apply", "rule.toml", "ward.csv", "--out", "out.csv"]) == 0
    assert set(pd.read_csv("out.csv").note) == {"Not checked, since no study gives a range: sbp."}
    assert all("No study gives a range for sbp" in text for text in (capsys.readouterr().out, card_html(own)))
    assert "where given: Pressure and Age." in card_html(rule) and "No study gives" not in card_html(rule)

"""Frozen rules of moves: their lists, cards and tests."""

import functools

import numpy as np
import pandas as pd
import pytest

import dtr_core
from dtr_core.figures.card import card_html
from dtr_core.files import table_from_frame
from dtr_core.practice import advise, parse_rule, rule_to_toml
from dtr_core.practice.frozen import rule_of
from tests.histories import KINDS, history, moves_analysis


def typed(kind, codes=None, **last):
    codes = codes or {}
    stages = [
        {
            "otherwise": codes.get(source, source),
            "then": codes.get(target, target),
            "threshold": {"column": "marker", "op": op, "cut": cut},
        }
        for source, target, op, cut in KINDS[kind]
    ]
    stages[0]["treatment"] = "drug"
    stages[-1] |= last
    return rule_of({"stage": stages, "visits": {"patient": "id", "time": "visit", "count": 5}})


def listed(rule, **columns):
    return advise(rule, table_from_frame(pd.DataFrame(columns))).to_frame()


@functools.cache
def stepping_up():
    analysis = moves_analysis("step up", step=0.75, visits=3, tuning={"bootstraps": 20})
    analysis = analysis.replace(stage=[analysis.stage[0], analysis.stage[1].replace(verb="add")])
    return dtr_core.best_rule(analysis, data=history("step up", 500, np.random.default_rng(1), visits=3)).freeze()


@pytest.mark.parametrize("kind", ["step up", "on and off", "a choice of two"])
def test_a_list_gets_what_the_simulation_gives_under_the_rule(kind):
    rows = history(kind, 200, np.random.default_rng(0), [move[3] + 0.0005 for move in KINDS[kind]])
    rows = rows[~rows.groupby("id").marker.transform(lambda each: (each * 2 % 1 < 0.003).any())]
    held = rows.groupby("id").drug.shift(fill_value=KINDS[kind][0][0])
    assert typed(kind).assign(rows.assign(drug=held)).tolist() == rows.drug.tolist()


def test_a_list_names_the_move_and_says_why_it_has_none():
    rule = typed("step up", verb="add", eligible=[{"column": "age", "op": "<", "value": 80}])
    found = listed(
        rule,
        drug=["none", "one", "one", "two", "one", "one", "other", None],
        marker=[9, 9, 7, None, None, 9, 9, 9],
        age=[90, 60, 60, 60, 60, 90, 60, 60],
    )
    assert found.move[:4].tolist() == ["start one", "add two", "no change", "no change"]
    assert found.recommended[4:].isna().all()
    for note, words in zip(found.note[4:], ["marker is blank", "below 80", "“other”", "drug is blank"], strict=True):
        assert words in note


def test_a_stopping_rule_in_codes_never_says_start():
    rule = typed("stop", {"one": 1, "none": 0})
    found = listed(rule, drug=[1, 1, 0], marker=[6, 9, 9])
    assert found.move.tolist() == ["stop treatment", "no change", "no change"]
    assert found.recommended.tolist() == [0, 1, 0]
    card = card_html(rule).partition("<main>")[2].partition("<script>")[0]
    assert "if on treatment" in card and "<b>stop treatment</b>" in card and "start" not in card.lower()


def test_a_frozen_rule_keeps_its_words_and_is_tested_and_planned_for():
    rule = parse_rule(rule_to_toml(stepping_up()))
    assert "On one, add two when" in rule.text and rule.inputs == ["drug", "marker"]
    other = history("step up", 500, np.random.default_rng(2), visits=3)
    plain = dtr_core.validate(rule, other)
    codes = {"none": "a", "one": "b", "two": "c"}
    coded = dtr_core.validate(rule, other.assign(drug=other.drug.map(codes)), arms=codes)
    assert coded.gain.value == pytest.approx(plain.gain.value) and len(plain.rule.tests) == 1
    assert dtr_core.plan(rule, gain=0.02).patients > dtr_core.plan(rule, gain=0.04).patients
    assert "Decision 2" not in card_html(plain.rule)


@pytest.mark.parametrize("grace", [0, 2])
@pytest.mark.parametrize(("held", "then", "move"), [("drug", "none", "stop drug"), ("none", "drug", "start drug")])
def test_todays_marker_decides_and_not_that_of_an_earlier_visit(held, then, move, grace):
    test = {"column": "egfr", "op": "<", "cut": 45}
    stage = {"treatment": "drug", "otherwise": held, "then": then, "threshold": test}
    rule = rule_of({"stage": [stage], "visits": {"patient": "id", "time": "visit", "count": 5, "grace": grace}})
    visits = {"id": [1] * 5, "visit": [0, 1, 2, 3, 4], "egfr": [60, 38, 70, None, 70]}
    found = listed(rule, **visits, drug=[held] * 4 + [then])
    assert found.recommended.dropna().to_dict() == {0: held, 1: then, 2: held, 4: then}
    assert found.move.dropna().tolist() == ["no change", move, "no change", "no change"]
    for unknown in (listed(rule, **visits), listed(rule, **visits, drug=[None] * 4 + [then])):
        assert unknown.recommended[2] == held and "This holds only for a patient who" in unknown.note[2]
        assert unknown.recommended[1] == then and "This holds only for a patient who" in unknown.note[1]


@pytest.mark.parametrize("kind", ["start", "each"])
def test_a_patient_on_a_drug_that_the_rule_does_not_know_gets_no_advice(kind):
    stage = {"treatment": "drug", "otherwise": "none", "then": "ramipril"}
    stage["threshold"] = {"column": "sbp", "op": ">=", "cut": 150}
    rule = rule_of({"stage": [stage], "visits": {"patient": "id", "time": "visit", "count": 5, "rule": kind}})
    found = listed(rule, sbp=[160, 160], drug=["none", "amlodipine"])
    assert found.recommended.dropna().to_dict() == {0: "ramipril"} and "amlodipine" in found.note[1]


@pytest.mark.parametrize("kind", ["stop", "step up", "on and off", "a choice of two"])
def test_a_row_gets_the_same_advice_with_the_patients_other_visits_as_without(kind):
    rows = history(kind, 40, np.random.default_rng(0))
    rows = rows.assign(drug=rows.groupby("id").drug.shift(fill_value=KINDS[kind][0][0]))
    rule = typed(kind)
    assert rule.assign(rows).tolist() == rule.assign(rows[["drug", "marker"]]).tolist()

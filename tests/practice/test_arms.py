"""An arm is known by its level, however a file spells it and whatever it is called."""

import dataclasses
import re

import pytest

import dtr_core
from dtr_core.figures.card import card_html
from dtr_core.figures.practice import groups_in_both
from dtr_core.files import table_from_frame
from dtr_core.practice import parse_rule, rule_to_toml
from dtr_core.practice.frozen import rule_of
from tests.practice.test_bedside import advice_on, arms_of
from tests.practice.test_rules import TYPED, patients
from tests.scenarios import stage, study

HEADINGS = ["If marker is at least 0", "The others"]


def spelled(seed, then, otherwise):
    return patients(seed).assign(a=lambda d: d.a.map({1: then, 0: otherwise}))


def labelled(seed):
    """As from SPSS or Stata."""
    return dataclasses.replace(table_from_frame(patients(seed)), levels={"a": {"0": "Diet", "1": "Statin"}})


def headings(rule):
    return re.findall(r"<section><p><b>(.*?)</b>", card_html(rule))


def in_words(then, otherwise):
    return study([stage(then=then, otherwise=otherwise)], data={"randomised": True})


@pytest.mark.parametrize("fixed_before", [True, False])
def test_a_typed_rules_groups_are_its_own_in_any_spelling_or_under_a_files_labels(fixed_before):
    in_lower_case = TYPED.replace("then = 1", 'then = "statin"').replace("otherwise = 0", 'otherwise = "diet"')
    for text, data, analysis in (
        (in_lower_case, spelled(1, "Statin", "Diet"), in_words("Statin", "Diet")),
        (TYPED, labelled(1), in_words(1, 0)),
    ):
        found = dtr_core.validate(parse_rule(text), data, analysis=analysis, fixed_before=fixed_before)
        assert groups_in_both(found).Group.tolist() == HEADINGS
        if fixed_before:
            assert headings(parse_rule(rule_to_toml(found.rule))) == HEADINGS


def test_a_test_that_was_stored_without_its_arms_levels_finds_them_by_their_spelling():
    typed = parse_rule(TYPED.replace("then = 1", 'then = "statin"'))
    tested = dtr_core.validate(typed, spelled(1, "Statin", "0"), analysis=in_words("Statin", 0), fixed_before=True).rule
    (test,) = tested.tests
    assert (
        headings(dataclasses.replace(tested, tests=(test.replace(portrait=test.portrait.replace(arms={})),)))
        == HEADINGS
    )


def test_a_second_study_keeps_the_promise_and_the_groups_under_other_names():
    for first, analysis, second in (
        (spelled(0, "Statin", "Diet"), in_words("Statin", "Diet"), spelled(1, "STATIN", "diet")),
        (patients(0), in_words(1, 0), labelled(1)),
    ):
        found = dtr_core.validate(dtr_core.best_rule(analysis, data=first).freeze(), second)
        table = groups_in_both(found)
        assert found.promised and table.Group.nunique() == 2 and table.notna().all(axis=None)


def test_the_groups_follow_names_that_are_edited_in_the_file():
    analysis = study(data={"randomised": True}, levels={"a": {"0": "Usual", "1": "Drug"}})
    rule = dtr_core.best_rule(analysis, data=patients(0)).freeze()
    edited = parse_rule(rule_to_toml(rule).replace('1 = "Drug"', '1 = "Arznei"'))
    assert headings(edited) == headings(rule) and "Arznei against Usual" in card_html(edited)


def test_two_arms_with_one_label_are_counted_apart():
    decision = {"treatment": "dose", "threshold": {"column": "x", "op": ">=", "cut": 5}, "then": 20, "otherwise": 10}
    rule = rule_of({"stage": [decision], "levels": {"dose": {"10": "Drug", "20": "Drug"}}})
    advice = advice_on(rule, "id,x\n1,6\n2,7\n3,1\n")
    assert arms_of(advice) == [20, 20, 10] and re.findall(r"for (\d)", advice.text) == ["2", "1"]

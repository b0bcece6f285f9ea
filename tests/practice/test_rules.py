"""A frozen rule: its file, its advice, its tests and its plan."""

import io
import json

import numpy as np
import openpyxl
import pandas as pd
import pytest

import dtr_core
from dtr_core import DtrError
from dtr_core.analysis import Data, analysis_to_toml, bundled_analysis
from dtr_core.cli import main
from dtr_core.cohort import SIMULATIONS
from dtr_core.figures.card import card_html
from dtr_core.files import read_table, table_from_frame
from dtr_core.practice import advise, parse_rule, rule_to_toml
from dtr_core.practice.frozen import rule_of
from tests import records
from tests.scenarios import sound, stage, study
from tests.shapes import Trial
from tests.support import ROOT

TYPED = """
[[rule.stage]]
threshold = { column = "marker", op = ">=", cut = 0 }
then = 1
otherwise = 0
"""


def patients(seed, slope=2, n=1000):
    return sound(np.random.default_rng(seed), n, lambda marker: slope * marker, randomised=True).round(3)


@pytest.fixture(scope="module")
def rule():
    return dtr_core.best_rule(study(data={"randomised": True}), data=patients(0)).freeze()


def test_the_file_reads_back_whole_and_holds_no_row(rule, tmp_path):
    rule.save(tmp_path / "rule.toml")
    again, text = dtr_core.load_rule(tmp_path / "rule.toml"), rule_to_toml(rule)
    assert (again.fixed, again.analysis, again.origin) == (rule.fixed, rule.analysis, rule.origin)
    assert rule_to_toml(again) == text and not any(
        f"{value}," in text for value in patients(0).marker.agg(["min", "max"])
    )


def test_a_file_of_version_1_opens_whole():
    stored = dtr_core.load_rule(ROOT / "tests" / "data" / "rule_version_1.toml")
    assert stored.standing == "recommended" and [test.verdict for test in stored.tests] == ["confirmed"]
    frame = pd.DataFrame({"pain_before": [40, 70, 70], "kidney": [90, 90, 40]})
    assert stored.assign(frame).tolist() == ["Placebo", "High dose", "Low dose"]
    assert dtr_core.plan(stored).patients > 20 and "confirmed in other patients" in card_html(stored)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: text.replace("version = 2", "version = 3", 1), "has version 3.*Upgrade"),
        (lambda text: text.replace('op = ">="', 'op = "<"', 1), "damaged or was edited"),
        (lambda text: text[: text.index("[evidence]")], "damaged or was edited"),
        (lambda text: text[:-30], "not valid TOML"),
        (lambda text: analysis_to_toml(study()), "is an analysis"),
        (lambda text: "", "no rule's file"),
        (lambda text: TYPED.replace("cut = 0", 'cut = "0"'), "should be a number"),
        (lambda text: TYPED.replace("then = 1", ""), "“then” is missing"),
    ],
)
def test_a_damaged_file_is_refused_with_its_cause(rule, damage, message):
    with pytest.raises(DtrError, match=message):
        parse_rule(damage(rule_to_toml(rule)))


def test_the_verdicts_follow_the_truth_and_are_recorded(rule):
    good, none, bad = (dtr_core.validate(rule, data=patients(1, slope)) for slope in (2, 0, -2))
    assert [each.verdict for each in (good, none, bad)] == ["confirmed", "undecided", "contradicted"]
    assert abs(good.gain.value - 0.8) < 3 * good.gain.se and good.rule.cuts == rule.cuts
    both = parse_rule(rule_to_toml(dtr_core.validate(good.rule, patients(2, -2)).rule))
    assert len(both.tests) == 2 and both.standing == "unsupported"
    assert card_html(both).index("Unsupported: in other") < card_html(both).index("<h1>")
    assert len(dtr_core.validate(good.rule, patients(1)).rule.tests) == 1


@pytest.mark.parametrize(
    ("data", "why"),
    [
        (patients(0).sample(frac=1, random_state=0), "the rule came from"),
        (patients(0).head(400), "the rule came from"),
        (pd.concat([patients(0), patients(1)]), "the rule came from"),
        (patients(0).drop(columns="age"), "the rule came from"),
        (patients(0).round({"marker": 1}), "the rule came from"),
        (patients(0).assign(y=lambda d: d.y - 50), "the rule came from"),
        (patients(1).assign(marker=lambda d: 88.4 * d.marker), "other units"),
        (patients(1).assign(marker=lambda d: d.marker / 18), "other units"),
        (patients(1).assign(marker=lambda d: d.marker + 32), "other units"),
    ],
)
def test_its_own_patients_and_other_units_never_confirm_it(rule, data, why):
    found = dtr_core.validate(rule, data)
    assert found.verdict == "undecided" and why in found.text and not found.rule.tests


def test_other_names_and_codes_are_matched_and_never_guessed(rule):
    other = patients(1).assign(a=lambda d: 2 - d.a, site=list("NS") * 500).rename(columns={"marker": "CRP"})
    with pytest.raises(DtrError, match="needs “marker”"):
        dtr_core.validate(rule, other)
    with pytest.raises(DtrError, match="No patient has “0”"):
        dtr_core.validate(rule, other, columns={"marker": "CRP"})
    found = dtr_core.validate(rule, other, columns={"marker": "CRP"}, arms={1: 1, 0: 2}, site="site")
    assert found.gain.value == pytest.approx(dtr_core.validate(rule, patients(1)).gain.value)
    assert np.mean([gain.value for gain in found.sites.values()]) == pytest.approx(found.gain.value)


def test_an_outcome_with_other_codes_is_not_taken_for_the_same():
    first, second = (patients(seed).assign(y=lambda d: 1 * (d.y > 10)) for seed in (0, 1))
    frozen = dtr_core.best_rule(study(outcome={"column": "y", "event": 1, "goal": "max"}), data=first).freeze()
    assert "has the code “2”" in dtr_core.validate(frozen, second.assign(y=second.y + 1)).text
    assert dtr_core.validate(frozen, second.assign(y=second.y + 1), codes={"y": {0: 1, 1: 2}}).verdict == "confirmed"


def test_a_rule_from_a_trial_is_adjusted_when_it_is_tested_in_routine_care():
    analysis = study([stage(propensity_terms=[])], data={"randomised": True})
    frozen, routine = dtr_core.best_rule(analysis, data=patients(0)).freeze(), sound(np.random.default_rng(1), 3000)
    assert all(check.passed for check in dtr_core.validate(frozen, routine, randomised=False).checks)
    assert "If it was routine care, say so" in dtr_core.validate(frozen, routine).text
    with pytest.raises(DtrError, match="needs “age”"):
        dtr_core.validate(frozen, routine.drop(columns="age"), randomised=False)


def test_a_typed_rule_is_unsupported_until_a_study_confirms_it():
    typed = parse_rule(TYPED)
    assert typed.standing == "unsupported" and typed.assign(pd.DataFrame({"marker": [0, -1]})).tolist() == [1, 0]
    with pytest.raises(DtrError, match="Test this rule on a study first"):
        dtr_core.plan(typed)
    tested = parse_rule(rule_to_toml(dtr_core.validate(typed, patients(1), analysis=study(), fixed_before=True).rule))
    assert tested.standing == "recommended" and dtr_core.plan(tested).patients > 20


def test_an_unseen_level_gets_no_advice_and_is_counted_out_of_a_test():
    trial, rng = Trial("a set of categories"), np.random.default_rng(0)
    frozen = dtr_core.find_rule(trial.analysis, ["kind", "x1"], shapes="all", data=trial.draw(rng, 2000)).freeze()
    second = trial.draw(rng, 2000).assign(kind=lambda d: d.kind.mask(d.index < 50, "z"))
    assert frozen.assign(second).isna().tolist() == (second.index < 50).tolist()
    found = dtr_core.validate(frozen, second)
    assert found.verdict == "confirmed" and "50 were left out" in " ".join(found.notes)


def test_the_plan_matches_the_textbook_where_one_comparison_decides():
    rng = np.random.default_rng(0)
    data = sound(rng, 40_000, lambda marker: np.where(marker >= 0, 8, -0.8), randomised=True)
    frozen = dtr_core.best_rule(study(data={"randomised": True}), data=data).freeze()
    # Half the patients are changed, each with a variance of 2 × 2 × 4, and what the straight model misses.
    variance = frozen.origin.portrait.spread[1][1]
    assert 8 < variance < 12
    assert dtr_core.plan(frozen, gain=0.2).patients == pytest.approx(2.8016**2 * variance / 0.2**2, rel=0.02)
    for options in ({"power": 80}, {"gain": -1}):
        with pytest.raises(DtrError, match="should"):
            dtr_core.plan(frozen, **options)


def test_stages_get_a_column_each_and_those_on_treatment_stay_started():
    staged, started = (dtr_core.best_rule(bundled_analysis(name)).freeze() for name in ("sim1", "sim3"))
    assert staged.assign(pd.DataFrame({"x1": [100, 900], "x2": [900, 100]})).to_numpy().tolist() == [[1, 0], [0, 1]]
    assert staged.assign(pd.DataFrame({"x1": [100]})).iloc[0].tolist() == [1, None]
    visits = started.fixed.visits
    rows = pd.DataFrame({visits.patient: [1, 1, 1, 2], visits.time: [2, 0, 1, 0], "cd4": [900, 900, 50, 900]})
    assert started.assign(rows.assign(load=3.5)).tolist() == [0, 0, 1, 0]
    assert started.assign(rows.assign(load=3.5, **{started.fixed.stage[0].treatment: [0, 0, 0, 1]})).iloc[-1] == 1
    for frozen, name in ((staged, "sim1"), (started, "sim3")):
        found = dtr_core.validate(
            parse_rule(rule_to_toml(frozen)), SIMULATIONS[name].draw(3000, np.random.default_rng(9))
        )
        assert abs(found.gain.value - found.promised.value) < 3 * np.hypot(found.gain.se, found.promised.se)


def test_a_list_in_other_units_gets_no_advice(rule):
    advice = advise(rule, table_from_frame(patients(1).assign(marker=lambda d: d.marker + 50)))
    assert advice.arms.isna().all(axis=None) and "other units" in advice.notes[0]


def test_the_commands_go_from_an_analysis_to_a_list_with_every_row_as_it_was(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    patients(0).to_csv("first.csv", index=False)
    patients(1).rename(columns={"marker": "m"}).to_csv("second.csv", index=False)
    data = {"path": "first.csv", "keep": [{"column": "age", "op": "<", "value": 2}]}
    (tmp_path / "a.toml").write_text(analysis_to_toml(study(data=data)), encoding="utf-8")
    rows = ["007,1,0,=1+1", "12345678901234567890,-1,0,b", "003,,0,c", "004,3.5,0,d", "005,1,3,e", "006,9,0,f"]
    (tmp_path / "list.csv").write_text("\n".join(["id,marker,age,note", *rows]), encoding="utf-8")
    for command in (
        "run a.toml --best-rule --estimators nIPW --out one",
        "validate one/rule.toml second.csv --column marker=m --out two",
        "apply two/rule.toml list.csv --out advice.csv",
        "apply two/rule.toml list.csv --out advice.xlsx",
        "plan two/rule.toml",
        "card two/rule.toml --out card.html",
    ):
        assert main(command.split()) == 0, capsys.readouterr().err
    assert json.loads((tmp_path / "two" / "summary.json").read_text())["verdict"] == "confirmed"
    advice = pd.read_csv("advice.csv", dtype=str, keep_default_na=False)
    assert advice.id.tolist() == [row.split(",")[0] for row in rows] and advice["note (as given)"][0] == "'=1+1"
    assert advice.recommended.tolist() == ["1", "0", "", "1", "", ""]
    assert [note[:18] for note in advice.note] == [
        "",
        "",
        "No advice: marker ",
        "Outside the study'",
        "No advice: the rul",
        "No advice: marker ",
    ]
    cell = openpyxl.load_workbook(io.BytesIO((tmp_path / "advice.xlsx").read_bytes())).active["D2"]
    assert (cell.value, cell.data_type) == ("=1+1", "s") and (tmp_path / "card.html").stat().st_size < 300_000
    assert main(["apply", "two/rule.toml", "second.csv", "--out", "x.csv"]) == 2
    assert "The rule needs “marker”" in capsys.readouterr().err


def advised(rule, text, **columns):
    return advise(rule, read_table(text.encode(), "list.csv", Data(every_row=True)), columns).to_frame()


def test_a_word_among_the_numbers_or_a_bare_name_costs_only_its_own_advice(rule):
    found = advised(rule, "name,sex,marker\nAda,f,pending\nBo,m,1\nCy,m,<5\nDi,f,-1\nEd,m,2\nFay,,\n")
    assert found.name.tolist() == ["Ada", "Bo", "Cy", "Di", "Ed", "Fay"] and found.marker[2] == "<5"
    assert found.recommended.isna().tolist() == [True, False, True, False, False, True]


def test_one_odd_cell_in_a_short_list_gets_one_note_and_the_other_rows_none(rule):
    cells = [*np.linspace(-1, 1, 22).round(2), 900, "<0.5"]
    found = advised(rule, "age,marker\n" + "".join(f"0,{cell}\n" for cell in cells))
    assert set(found.note[:22]) == {""} and found.note[22].startswith("No advice: marker is far outside")
    assert found.note[23] == "No advice from marker: it is not a plain number here."


@pytest.mark.parametrize(
    ("op", "text"),
    [
        (">=", "Give None if CRP is below 4; Low if CRP is at least 4 and below 15; High if CRP is at least 15."),
        (">", "Give None if CRP is at most 4; Low if CRP is above 4 and at most 15; High if CRP is above 15."),
        ("<", "Give High if CRP is below 6; None if CRP is at least 6."),
    ],
)
def test_a_tree_on_one_number_reads_as_bands_in_order(op, text):
    def asked(cut, then, otherwise):
        return {"threshold": [{"column": "CRP", "op": op, "cut": cut}], "then": then, "otherwise": otherwise}

    typed = rule_of({"stage": [asked(6, asked(15, "High", "Low"), asked(4, "Low", "None"))]})
    assert typed.text == text
    assert typed.wording.whom(typed.cuts, "High") == f"If {text.split('High if ')[1].split(';')[0].rstrip('.')}"


def test_a_lists_text_comes_back_cell_for_cell(rule):
    found = advised(rule, "initials,name,marker,remark,remark\nNA,Null,1,n/a,x\nAB,de Wit,2,,y\nab,De Wit,-1,ok,z\n")
    assert found.iloc[:, [0, 1, 3, 4]].astype(object).fillna("").to_numpy().tolist() == [
        ["NA", "Null", "n/a", "x"],
        ["AB", "de Wit", "", "y"],
        ["ab", "De Wit", "ok", "z"],
    ]


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        ("id,marker\n" + "".join(f"{i},{i}.5 mg/dL\n" for i in range(12)), {}),
        ("id,marker\n,mg/dL\n1,2\n2,3\n", {}),
        ("id,CRP (mg/dL)\n1,2\n", {"marker": "CRP (mg/dL)"}),
    ],
)
def test_a_unit_that_the_list_states_is_held_against_the_rules(text, columns):
    typed = parse_rule(f'{TYPED}[rule.labels]\nmarker = "CRP (mg/L)"')
    found = advised(typed, text, **columns)
    assert found.recommended.isna().all() and "is in mg/dL here" in found.note.iloc[-1]
    same = advised(typed, text.replace("mg/dL", "mg/l"), **{k: v.replace("mg/dL", "mg/l") for k, v in columns.items()})
    assert same.recommended.iloc[-1] == 1


def test_an_opposite_goal_and_another_unit_of_time_confirm_nothing(rule):
    with pytest.raises(DtrError, match="says the opposite"):
        dtr_core.validate(rule, patients(1, -2), analysis=study(outcome={"column": "y", "goal": "min"}))
    first, second = (records.times(np.random.default_rng(seed)) for seed in (0, 1))
    timed = dtr_core.best_rule(records.with_times(), data=first).freeze()
    assert "other units" in dtr_core.validate(timed, second.assign(days=7 * second.days)).text
    assert dtr_core.validate(timed, second).rule.tests
    shorter = dtr_core.validate(timed, second, horizon=365)
    assert "by 365 days" in shorter.text and shorter.promised is None

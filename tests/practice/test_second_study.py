"""What a test on other patients may claim, and what the rule's file vouches for."""

import numpy as np
import pandas as pd
import pytest

import dtr_core
from dtr_core import DtrError
from dtr_core.analysis import analysis_to_toml
from dtr_core.cli import main
from dtr_core.figures.card import card_html
from dtr_core.practice import parse_rule, rule_to_toml
from dtr_core.practice.frozen import rule_of
from tests import scenarios
from tests.practice.test_rules import TYPED, patients
from tests.scenarios import study
from tests.support import DATA

TRIAL = study(data={"randomised": True}, levels={"a": {"0": "Usual", "1": "Drug"}}, labels={"y": "Walk (m)"})


@pytest.fixture(scope="module")
def rule():
    return dtr_core.best_rule(TRIAL, data=patients(0)).freeze()


def test_a_typed_rule_is_confirmed_only_if_it_was_fixed_before_and_the_study_was_not_searched():
    typed, data = parse_rule(TYPED), patients(1)
    searched = dtr_core.find_rule(TRIAL, ["marker", "age"], size=1, data=data).analysis
    for analysis, answer, why in (
        (TRIAL, None, "Say whether"),
        (TRIAL, False, "in view"),
        (searched, True, "was searched"),
    ):
        found = dtr_core.validate(typed, data, analysis=analysis, fixed_before=answer)
        assert (found.verdict, found.rule.standing) == ("undecided", "unsupported") and why in found.text
    assert dtr_core.validate(typed, patients(1, -2), analysis=TRIAL).verdict == "contradicted"


@pytest.mark.parametrize(
    ("op", "cut", "values"), [(">=", 1, [0, 1]), ("==", 1, [0, 1]), ("in", ["yes"], ["no", "yes"])]
)
def test_a_typed_rule_on_a_category_is_tested_whatever_order_the_study_gave_it(op, cut, values):
    data = patients(1).assign(Diabetes=lambda d: np.array(values)[1 * (d.marker >= 0)])
    analysis = TRIAL.replace(data=TRIAL.data.replace(order={"Diabetes": values}))
    typed = rule_of({"stage": [{"threshold": {"column": "Diabetes", "op": op, "cut": cut}, "then": 1, "otherwise": 0}]})
    found, same = (dtr_core.validate(r, data, analysis=analysis, fixed_before=True) for r in (typed, parse_rule(TYPED)))
    assert found.verdict == "confirmed" and found.gain.value == pytest.approx(same.gain.value)
    again = parse_rule(rule_to_toml(found.rule))
    assert again.assign(data).tolist() == (data.marker >= 0).astype(int).tolist() and "Diabetes is" in card_html(again)


def test_a_test_on_a_subgroup_says_so_wherever_it_is_quoted(rule):
    keep, words = [{"column": "age", "op": ">", "value": 0}], "only those for whom age is above 0"
    own = dtr_core.validate(rule, patients(1), keep=keep)
    narrow = TRIAL.replace(data=TRIAL.data.replace(keep=keep))
    for found in (own, dtr_core.validate(parse_rule(TYPED), patients(1), analysis=narrow, fixed_before=True)):
        saved = parse_rule(rule_to_toml(found.rule))
        assert all(
            words in text for text in (found.text, saved.standing_text, saved.tests[0].finding, card_html(saved))
        )
        assert found.summary()["among"] == "age is above 0"
    assert "only those" not in dtr_core.validate(own.rule, patients(2)).rule.standing_text


def test_the_gain_at_each_site_allows_for_clusters():
    analysis = study(data={"randomised": True, "cluster": "ward"})

    def draw(seed):
        """Whole wards are randomised, and each has a level of its own. The rule gains 0.8 everywhere."""
        rng, ward = np.random.default_rng(seed), np.arange(6000) // 50
        data = pd.DataFrame(rng.normal(size=(6000, 2)), columns=["marker", "age"]).assign(ward=ward, site=ward // 6)
        data["a"] = rng.integers(0, 2, 120)[ward]
        return data.assign(y=2 * data.a * data.marker + rng.normal(0, 3, 120)[ward] + rng.normal(size=6000))

    tests = [dtr_core.validate(parse_rule(TYPED), draw(seed), analysis=analysis, site="site") for seed in range(3)]
    assert np.mean([gain.low < 0.8 < gain.high for found in tests for gain in found.sites.values()]) >= 0.9


def test_a_test_keeps_the_blanks_that_the_search_kept():
    first, second = (patients(seed).assign(marker=lambda d: d.marker.mask(d.index % 3 == 0)) for seed in (0, 1))
    frozen = dtr_core.find_rule(TRIAL, ["marker", "age"], shapes="cut", data=first).freeze()
    found = dtr_core.validate(frozen, second.assign(age=second.age.mask(second.index % 4 == 0)))
    assert (
        found.verdict == "confirmed" and "1,000 patients" in found.text and "334 have a blank" in " ".join(found.notes)
    )


def test_a_remedy_that_a_test_names_is_offered(tmp_path, monkeypatch, capsys):
    careless = TRIAL.replace(data=TRIAL.data.replace(blanks="drop"), models={"curves": False})
    rule = dtr_core.best_rule(careless, data=patients(0)).freeze()
    curved = scenarios.curved(np.random.default_rng(0), n=2000).assign(y=lambda d: d.y + 2 * d.a * d.marker)
    found = dtr_core.validate(rule, curved, randomised=False)
    assert found.verdict == "undecided" and found.remedies["straight_lines"] == "Allow curves"
    assert dtr_core.validate(rule, curved, randomised=False, remedies=["straight_lines"]).verdict == "confirmed"
    monkeypatch.chdir(tmp_path)
    rule.save("rule.toml")
    patients(1).assign(age=lambda d: d.age.mask(d.index % 3 == 0)).to_csv("b.csv", index=False)
    command = "validate rule.toml b.csv --out out"
    assert main(command.split()) == 0 and "add --remedy rows_lost" in capsys.readouterr().out
    assert main(f"{command} --remedy rows_lost".split()) == 0 and "Confirmed: in these 1,000" in capsys.readouterr().out
    assert main(f"{command} --remedy overlap".split()) == 2 and "No failed check" in capsys.readouterr().err


def test_the_command_asks_whether_a_typed_rule_was_fixed_before(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    parse_rule(TYPED).save("rule.toml")
    patients(1).to_csv("b.csv", index=False)
    (tmp_path / "a.toml").write_text(analysis_to_toml(TRIAL), encoding="utf-8")
    command = "validate rule.toml b.csv --analysis a.toml --out out"
    assert main(command.split()) == 0 and "(--fixed-before)" in capsys.readouterr().out
    assert main(f"{command} --fixed-before".split()) == 0 and "Confirmed" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ('goal = "max"', 'goal = "min"'),
        ('column = "y"', 'column = "z"'),
        ("randomised = true", "randomised = false"),
        ("Walk (m)", "Walk (km)"),
        ('0 = "Usual"\n1 = "Drug"', '0 = "Drug"\n1 = "Usual"'),
        ("version = 2", "version = 1"),
    ],
)
def test_the_seal_covers_the_analysis(rule, old, new):
    with pytest.raises(DtrError, match="was edited"):
        parse_rule(rule_to_toml(rule).replace(old, new, 1))


def test_names_can_still_be_edited(rule):
    assert (
        "Give Arznei" in parse_rule(rule_to_toml(rule).replace('Drug"', 'Arznei"', 1).replace("Walk (", "Weg (")).text
    )


@pytest.mark.parametrize("name", ["cut", "score", "tree", "typed"])
def test_a_file_of_version_1_is_saved_again_whole(name):
    old = dtr_core.load_rule(DATA / "stored_by_24eb8c8" / f"{name}.toml")
    new = parse_rule(text := rule_to_toml(old))
    assert "\nversion = 2\n" in text
    assert (new.fixed, new.analysis, new.origin, new.tests) == (old.fixed, old.analysis, old.origin, old.tests)


def test_a_file_of_version_1_with_its_goal_turned_is_refused():
    text = (DATA / "stored_by_24eb8c8" / "cut.toml").read_text(encoding="utf-8")
    with pytest.raises(DtrError, match="was edited"):
        parse_rule(text.replace('goal = "max"', 'goal = "min"'))


@pytest.mark.parametrize("gain", [1e-200, 5e-324, 1e-20, 1e308, float("inf"), float("nan")])
def test_a_plan_for_an_absurd_gain_is_refused(rule, gain):
    with pytest.raises(DtrError, match="gain"):
        dtr_core.plan(rule, gain=gain)

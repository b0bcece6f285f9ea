"""The small studies that go wrong, each with its right answer. Treatment does nothing in any of them."""

import json

import numpy as np
import pandas as pd
import pytest

import dtr_core
from dtr_core.cli import main
from dtr_core.diagnostics.checks.check import TITLES
from dtr_core.estimators import ESTIMATORS
from tests.support import DATA, shared


def case(name):
    return dtr_core.load_analysis(DATA / "cases" / f"{name}.toml").replace(tuning={"bootstraps": 20})


def failed(answer):
    return {check.name: check for check in answer.checks if not check.passed}


def covers(answer, truth):
    return answer.honest.low < truth < answer.honest.high


@pytest.mark.parametrize(
    ("name", "check", "named"),
    [
        ("curved", "straight_lines", "sodium"),
        ("repeated", "repeated_rows", "patient_id"),
        ("blanks", "rows_lost", "lactate"),
        ("unadjusted", "balance", "marker"),
        ("no_choice", "overlap", "dialysis is 1"),
        ("wrong_chances", "known_chances", "77%"),
    ],
)
def test_a_flaw_is_named_and_its_fix_gives_the_truth(name, check, named):
    answer = dtr_core.best_rule(case(name))
    found = failed(answer)[check]
    assert found.serious and named in found.text and named in answer.recommendation.text
    assert answer.recommendation.kind == "undecided"
    mended = dtr_core.best_rule(found.fix.analysis)
    assert covers(mended, 10) and check not in failed(mended) and mended.recommendation.kind != "rule"


def test_clusters_about_double_the_interval():
    naive, grouped = (
        dtr_core.best_rule(case("clusters").replace(data=case("clusters").data.replace(cluster=c)))
        for c in (None, "site")
    )
    assert (naive.honest.low, naive.honest.high) == pytest.approx((9.558, 9.995), abs=naive.honest.se / 3)
    assert covers(grouped, 10) and 1.5 < grouped.honest.se / naive.honest.se < 2.6


def test_dropout_covers_with_the_file_as_it_is():
    answer = dtr_core.best_rule(case("dropout"))
    assert covers(answer, 5) and not failed(answer) and sum(answer.treated[0].values()) == 800


@pytest.mark.parametrize(("name", "check"), [("few_outcomes", "follow_up"), ("rare_event", "few_events")])
def test_no_probability_leaves_its_range(name, check, tmp_path):
    file = str(DATA / "cases" / f"{name}.toml")
    assert (
        main(
            ["run", file, "--out", str(tmp_path), "--best-rule", "--sensitivity", "--estimators", ",".join(ESTIMATORS)]
        )
        == 0
    )
    summary = json.loads((tmp_path / "summary.json").read_text())["best_rule"]
    only_at_times = ("shared_treatment", "records", "blanks", "drop_out", "horizon", "threshold_range")
    only_at_times += ("event_code", "followers") + ("goal",) * (name == "rare_event")
    only_at_times += ("support",) * (len(dtr_core.load_analysis(file).stage) == 1)
    assert [c["name"] for c in summary["checks"]] == [name for name in TITLES if name not in only_at_times]
    assert [c["name"] for c in summary["checks"] if c["serious"]] == [check]
    assert summary["recommendation"]["kind"] == "undecided"
    figures = [
        *summary["honest"].values(),
        summary["peak"]["value"],
        *pd.read_csv(tmp_path / "comparisons.csv")["Its value"],
    ]
    figures += [
        *pd.read_csv(tmp_path / "surface.csv").value,
        *pd.read_csv(tmp_path / "sensitivity.csv")[["low", "high"]].stack(),
    ]
    assert min(figures) >= 0 and max(figures) <= 1
    assert summary["honest"]["low"] < {"few_outcomes": 0.45, "rare_event": 0.026}[name] < summary["honest"]["high"]


def test_a_rare_level_runs_is_counted_and_fails_no_check():
    answer = dtr_core.best_rule(case("rare_level"))
    assert covers(answer, 10) and not failed(answer)
    assert "Only 1 of the patients had no real choice: those for whom site is harbour" in answer.checks[5].text


def test_the_tuned_penalty_keeps_the_effective_sample():
    assert np.abs(dtr_core.estimate(case("wide"), ["nAIPW"])["nAIPW"].ess - 140).max() < 15


@pytest.mark.parametrize(
    ("name", "kind", "words"),
    [
        ("actg175", "everyone", "Choose ZDV+ddI for everyone."),
        ("indo_rct", "everyone", "Choose indomethacin for everyone."),
        ("ist", "everyone", "Choose Aspirin for everyone."),
        ("ctn0030", "undecided", "the data rule out"),
        ("rhc", "undecided", "left out for blanks"),
    ],
)
def test_the_command_opens_with_the_recommendation(name, kind, words, tmp_path, capsys):
    assert (
        main(
            ["run", str(shared(f"analyses/{name}.toml")), "--out", str(tmp_path), "--best-rule", "--estimators", "nIPW"]
        )
        == 0
    )
    found = json.loads((tmp_path / "summary.json").read_text())["best_rule"]["recommendation"]
    assert found["kind"] == kind and words in found["text"]
    assert capsys.readouterr().out.startswith(found["text"])

"""An answer from simulated patients says so where its advice stands, and no other answer does."""

import pandas as pd
import pytest

import dtr_core
from dtr_core.analysis import analysis_to_toml
from dtr_core.cli import main
from dtr_core.cohort import load_table
from dtr_core.figures.card import card_html
from dtr_core.practice import parse_rule, rule_to_toml
from dtr_core.simulations import SIMULATIONS
from dtr_core.simulations.examples import EXAMPLES
from dtr_core.simulations.provenance import SIMULATED, is_simulated
from tests.support import ROOT


def small(name):
    analysis = dtr_core.bundled_analysis(name)
    return analysis.replace(data=analysis.data.replace(n=500), tuning={"bootstraps": 20})


def texts_of(answer):
    card = card_html(parse_rule(rule_to_toml(answer.freeze())))
    return [repr(answer), answer.headline.text, answer.recommendation.text, card.partition("<h1>")[0]]


@pytest.mark.parametrize("name", SIMULATIONS | EXAMPLES)
def test_every_invented_study_is_known_for_one(name):
    assert is_simulated(load_table(small(name)).name)


def test_python_the_card_and_the_command_say_so(tmp_path, capsys):
    (tmp_path / "a.toml").write_text(analysis_to_toml(small("sim2")), encoding="utf-8")
    main(["run", str(tmp_path / "a.toml"), "--best-rule", "--estimators", "nIPW", "--out", str(tmp_path)])
    for text in (*texts_of(dtr_core.best_rule(small("sim2"))), capsys.readouterr().out):
        assert SIMULATED in " ".join(text.split())


def test_a_bundled_analysis_of_the_users_own_patients_does_not():
    answer = dtr_core.best_rule(small("sim2"), data=load_table(small("sim2")).frame)
    assert not [text for text in texts_of(answer) if "simulated" in text]


def test_the_other_results_and_commands_say_so_too(tmp_path, capsys):
    analysis = dtr_core.bundled_analysis("sim2").replace(tuning={"bootstraps": 5})
    rule = dtr_core.best_rule(analysis).freeze()
    results = dtr_core.compare(analysis, [400, 70]), dtr_core.strategies(analysis), dtr_core.estimate(analysis), rule
    assert all(" ".join(repr(result).split()).count(SIMULATED) == 1 for result in results)
    rule.save(saved := tmp_path / "rule.toml")
    (patients := tmp_path / "list.csv").write_text("x1,x2\n300,70\n", encoding="utf-8")
    file = str(ROOT / "data" / "sim2.toml")
    for command in (
        ["run", file, "--estimators", "nIPW", "--out", str(tmp_path)],
        ["compare", file, "--new", "400,70"],
        ["plan", str(saved)],
        ["apply", str(saved), str(patients), "--out", str(tmp_path / "advice.csv")],
    ):
        assert main(command) == 0 and SIMULATED in capsys.readouterr().out


def test_a_list_that_a_simulation_advised_says_so_on_every_row(tmp_path):
    rule, ward, advised = (tmp_path / name for name in ("rule.toml", "ward.csv", "advised.csv"))
    dtr_core.best_rule(dtr_core.bundled_analysis("sim2")).freeze().save(rule)
    ward.write_text("x1,x2\n400,70\n450,75\n")
    assert main(["apply", str(rule), str(ward), "--out", str(advised)]) == 0
    assert list(pd.read_csv(advised).notice) == [SIMULATED] * 2

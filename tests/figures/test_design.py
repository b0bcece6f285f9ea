"""The design as a tree, and the columns that the form proposes for it."""

import numpy as np
import pytest

import dtr_core
from dtr_core.files import read_table, table_from_frame
from dtr_core.screening.stages import learned_between, likely_branches, next_treatment
from tests.evaluation.test_strategies import smart, trial
from tests.support import shared


def test_the_paths_have_the_cells_patients_and_means():
    data = trial()
    cells = data.groupby(["first", "responded", "second"], dropna=False).y
    paths = dtr_core.strategies(smart(), data=data).paths()
    assert paths.path.tolist()[1:3] == ["A → responded: 0 → Y", "A → responded: 1"]
    assert paths.patients.tolist() == cells.size().tolist()
    assert paths.crude.tolist() == pytest.approx(cells.mean().tolist())


def test_a_share_is_of_those_with_an_outcome_and_users_text_stays_text():
    data = trial().replace({"A": "<img src=x>"})
    data["y"] = (1.0 * (data.y > 1)).mask(data.index % 5 == 0)
    compared = dtr_core.strategies(smart({"column": "y", "goal": "max"}), data=data)
    shares = [step.outcome for step in compared.design.following]
    assert shares == pytest.approx(data.groupby("first").y.mean().tolist())
    assert "&lt;img src=x&gt;" in compared._repr_html_() and "<img" not in compared._repr_html_()


@pytest.mark.parametrize(
    ("name", "first", "outcome", "learned", "branches"),
    [
        ("codiacs", "A1", "Y", ["O2"], ["O2"]),
        ("ctn0030", "a1", "abstinent", ["second_phase", "positive_tests1"], ["second_phase"]),
        ("bmiData", "A1", "month12BMI", ["month4BMI"], []),
    ],
)
def test_the_later_decision_of_real_files_is_proposed(name, first, outcome, learned, branches):
    table = read_table(shared(f"data/{name}.csv").read_bytes(), f"{name}.csv")
    second = next_treatment(table, first, [outcome])
    assert learned_between(table, [first], second, [outcome]) == learned
    assert likely_branches(table, [first], second, learned) == branches


def test_a_branch_is_known_by_its_options_wherever_it_stands_and_whatever_it_is_called():
    data, rng = trial(), np.random.default_rng(0)
    data["second"] = data.second.fillna(data.y.map(lambda _: rng.choice(["stay", "stop"])))
    data = data.assign(sex=rng.choice(["F", "M"], len(data)), q=data.responded)[["sex", "q", "first", "second", "y"]]
    table = table_from_frame(data)
    assert learned_between(table, ["first"], "second", ["y"]) == ["q"]
    assert likely_branches(table, ["first"], "second", ["sex", "q"]) == ["q"]

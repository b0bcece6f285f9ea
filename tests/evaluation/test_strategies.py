"""A SMART's embedded strategies, against R's SMARTAR, the means of the cells and simulated truth."""

import itertools

import numpy as np
import pandas as pd
import pytest

import dtr_core
from dtr_core.analysis import analysis_to_toml
from dtr_core.cli import main
from dtr_core.errors import DataError, LimitError
from tests.support import DATA, analysis_of, shared

STAGES = [{"treatment": "first"}, {"treatment": "second", "branches": ["responded"]}]


def smart(outcome=None, stages=STAGES, **data):
    return analysis_of(data={"randomised": True, **data}, outcome=outcome or {"column": "y"}, stage=stages)


def trial(n=400, seed=1):
    """Only those who do not respond are randomised again. The best is B, then Y."""
    rng = np.random.default_rng(seed)
    first = rng.choice(["A", "B"], n)
    responded = rng.random(n) < np.where(first == "A", 0.5, 0.3)
    second = np.where(responded, None, rng.choice(["X", "Y"], n))
    y = rng.normal(size=n) + responded + 2 * ((first == "B") & (second == "Y"))
    return pd.DataFrame({"first": first, "responded": 1 * responded, "second": second, "y": y})


def cell_values(data):
    """Each strategy as the mean of its cells, weighted by how often each branch occurs."""
    values = []
    for first, second in itertools.product("AB", "XY"):
        arm = data[data["first"] == first]
        share = arm.responded.mean()
        values.append(share * arm.y[arm.responded == 1].mean() + (1 - share) * arm.y[arm.second == second].mean())
    return values


def test_codiacs_gives_smartars_values_and_is_undecided():
    stages = [{"treatment": "A1"}, {"treatment": "A2", "branches": ["O2"]}]
    analysis = smart({"column": "Y"}, stages, path=str(shared("data/codiacs.csv")))
    found = dtr_core.strategies(analysis, "nIPW").to_frame()
    values = [6.268125, 3.329286, 10.694196, 7.755357, 15.446154, 9.460947, 14.226721, 8.241514]
    assert found.value.tolist() == pytest.approx(values, abs=1e-6)
    assert found.patients.tolist() == [49, 30, 26, 7, 7, 31, 21, 45]
    answer = dtr_core.best_rule(analysis)
    assert answer.recommendation.kind == "undecided"
    assert "2 had A2 = 0" in answer.recommendation.text
    # The first and third differ only by a cell of two patients, whose outcomes happen to be alike.
    assert not dtr_core.strategies(analysis).contrasts().clear[1]


@pytest.mark.parametrize("estimator", ["IPW", "nIPW", "nAIPW"])
def test_with_no_terms_the_values_are_the_cells_means(estimator):
    data = trial()
    found = dtr_core.strategies(smart(), estimator, data=data).to_frame()
    assert found.value.tolist() == pytest.approx(cell_values(data))
    assert found.among_best.tolist() == [False, False, False, True]
    assert found.strategy[3] == "Start with B. If responded is 0, give Y."


def test_a_stages_own_comparison_is_among_those_randomised_there():
    data = trial()
    own = dtr_core.strategies(smart(), "nIPW", data=data).contrasts().dropna(subset="stage")
    later = data.groupby(["first", "second"]).y.mean()
    first = data.groupby("first").y.mean()
    expected = [first.B - first.A, later.A.Y - later.A.X, later.B.Y - later.B.X]
    assert own.difference.tolist() == pytest.approx(expected)
    cells = data[data["first"] == "B"].groupby("second").y
    assert own.se.iloc[2] == pytest.approx(np.sqrt((cells.var() / cells.size()).sum()), rel=0.05)


def test_one_decision_needs_no_threshold():
    data = trial()[["first", "y"]]
    answer = dtr_core.best_rule(smart(stages=STAGES[:1]), data=data)
    assert answer.strategies.to_frame().value.tolist() == pytest.approx(data.groupby("first").y.mean().tolist())
    assert answer.recommendation.text.startswith("Choose B for everyone")
    assert answer.standing == "recommended"


def test_every_kind_of_outcome_has_its_strategies():
    data = trial(1500)
    data["well"] = 1 * (data.y > 1)
    yes_no = dtr_core.strategies(smart({"column": "well", "goal": "max"}), data=data).to_frame()
    assert yes_no.value.tolist() == pytest.approx(cell_values(data.assign(y=data.well)))
    data = data.assign(days=np.exp(data.y), died=1)
    timed = smart({"column": "died", "time": "days", "horizon": 2})
    risks = dtr_core.strategies(timed, data=data).to_frame()
    assert risks.value.tolist() == pytest.approx(cell_values(data.assign(y=data.days <= 2)))


def test_copies_in_a_cluster_add_no_certainty():
    data = trial()
    alone = dtr_core.strategies(smart(), data=data).to_frame()
    copies = pd.concat([data] * 4).rename_axis("ward").reset_index()
    together = dtr_core.strategies(smart(cluster="ward"), data=copies).to_frame()
    assert together.se.tolist() == pytest.approx(alone.se.tolist(), rel=0.03)


def test_drop_out_by_branch_is_weighted_for():
    data = trial(3000)
    truth = cell_values(data)
    data.loc[(data.responded == 1) & (np.random.default_rng(2).random(len(data)) < 0.5), "y"] = np.nan
    found = dtr_core.strategies(smart({"column": "y", "missing": "weight"}), data=data).to_frame()
    assert found.value.tolist() == pytest.approx(truth, abs=0.06)


def test_no_strategy_is_valued_on_a_path_that_nobody_took():
    analysis = dtr_core.load_analysis(DATA / "cases" / "never_given.toml")
    assert np.isnan(dtr_core.estimate(analysis, ["nAIPW"])["nAIPW"].value).all()
    answer = dtr_core.best_rule(analysis)
    assert [each.name for each in answer.strategies.strategies] == [
        "drug, then drug",
        "drug, then therapy",
        "therapy, then drug",
    ]
    assert answer.recommendation.names[0] == "drug, then therapy"


def test_the_command_writes_the_strategies(tmp_path, capsys):
    assert not main(["run", str(DATA / "cases" / "everyone_again.toml"), "--out", str(tmp_path)])
    written = pd.read_csv(tmp_path / "strategies.csv")
    assert len(written) == 8
    best = written[written.among_best].strategy.item()
    assert best == "Start with medication. If responded is 0, give switch. If responded is 1, give maintain."
    assert best in capsys.readouterr().out


def test_branches_survive_the_analysis_file(tmp_path):
    analysis = dtr_core.fit(smart(), data=trial()).analysis
    (tmp_path / "a.toml").write_text(analysis_to_toml(analysis))
    assert dtr_core.load_analysis(tmp_path / "a.toml").stage == analysis.stage


def _stray(data):
    data.loc[data.index[data.responded == 1][0], "second"] = "X"
    return data


@pytest.mark.parametrize(
    ("spoil", "said"),
    [
        (_stray, "If that branch had no treatment, blank those cells"),
        (lambda data: data.assign(responded=data.y), "“responded” has 400 different values"),
        (lambda data: data.assign(responded=np.nan), "“responded” is blank"),
        (lambda data: data.assign(responded=data.responded.mask(data.index % 2 == 0)), "“responded” is blank for"),
    ],
)
def test_bad_branches_are_named(spoil, said):
    with pytest.raises(DataError, match=said):
        dtr_core.strategies(smart(), data=spoil(trial()))


def test_too_many_strategies_are_refused():
    data = trial(2000).assign(responded=np.arange(2000) % 8, second=np.random.default_rng(0).choice(["X", "Y"], 2000))
    with pytest.raises(LimitError, match="Too many strategies"):
        dtr_core.strategies(smart(), data=data)


def test_a_score_that_decided_who_was_randomised_again_is_not_put_down_to_luck():
    data = trial(800).assign(score=lambda d: np.random.default_rng(0).random(len(d)) + 1 - d.responded)
    data = data.assign(second=data.second.fillna("Continue")).drop(columns="responded")
    stages = [{"treatment": "first"}, {"treatment": "second", "outcome_terms": ["score"]}]
    answer = dtr_core.best_rule(smart(stages=stages), data=data)
    assert answer.recommendation.kind == "undecided"
    assert "name that as a branch" in answer.recommendation.text
    derive = [{"name": "well", "conditions": [{"column": "score", "op": "<", "value": 1}]}]
    mended = dtr_core.best_rule(smart(stages=[stages[0], stages[1] | {"branches": ["well"]}], derive=derive), data=data)
    assert mended.recommendation.order.startswith(
        "Choose one strategy for everyone. Start with B. If well is 0, give Y."
    )

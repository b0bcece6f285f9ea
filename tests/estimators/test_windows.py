"""BCW's windows by formula."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import dtr_core
from dtr_core import LimitError
from dtr_core.analysis import analysis_to_toml, parse_analysis
from dtr_core.cli import main
from dtr_core.estimators import window_tables
from dtr_core.estimators.windows import check_window_work
from dtr_core.figures.methods import methods_paragraph
from tests.reference.loops import Reference
from tests.reference.visits import MovesReference, VisitReference
from tests.support import generated
from tests.timing.test_visits import FEW, coarse

WINDOWED = ["BCW", "nBCW", "ABCW", "nABCW"]


def by_formula(analysis, **tuning):
    return analysis.replace(tuning=analysis.tuning.replace(windows="formula", **tuning))


def small_sim2(**tuning):
    analysis = dtr_core.bundled_analysis("sim2")
    thresholds = [threshold.replace(step=4 * threshold.step) for threshold in analysis.thresholds]
    return analysis.with_thresholds(thresholds).replace(tuning=analysis.tuning.replace(**tuning))


def assert_equal_to_twin(analysis, data, reference, names):
    estimates = dtr_core.estimate(analysis, names, data=data)
    assert estimates["nBCW"].window.any() and estimates["nABCW"].window.any()
    for name, surface in estimates.surfaces.items():
        ours = np.column_stack([surface.value, surface.se, surface.ess, surface.delta])
        assert_allclose(ours, reference.surface(name), rtol=1e-6, atol=1e-6, err_msg=name)


@pytest.mark.parametrize(
    "features", [{"yes_no": True}, {"clusters": 25, "smart": True, "missing": True}], ids=["yes/no", "clusters"]
)
def test_stages_equal_the_plain_twin(features):
    analysis, data = generated(12, 2, **features)
    analysis = by_formula(analysis)
    assert_equal_to_twin(analysis, data, Reference(analysis, data), WINDOWED)


def test_visits_equal_the_plain_twin():
    analysis = by_formula(coarse(axes=1, count=5))
    data = FEW.query("visit < 5")
    twin = MovesReference if analysis.goes_by_treatment_held else VisitReference
    assert_equal_to_twin(analysis, data, twin(analysis, data), ["nBCW", "nABCW"])


def test_the_formula_is_nearer_to_many_resamples_than_few_resamples_are():
    fit = dtr_core.fit(small_sim2())
    ways = [small_sim2(bootstraps=4000, seed=2), small_sim2(bootstraps=200), small_sim2(windows="formula")]
    tables = [window_tables(fit, way, ["nBCW", "nABCW"]) for way in ways]
    for name in tables[0]:
        many, few, formula = (table[name].choose(way).window for table, way in zip(tables, ways, strict=True))
        assert (formula == many).all(axis=1).mean() > (few == many).all(axis=1).mean()
        resampled, _, worked_out = (table[name] for table in tables)
        # 4,000 resamples know a variance to 2%, and a mean to 2% of a standard error.
        assert_allclose(worked_out.variance, resampled.variance, rtol=0.1)
        assert (np.abs(worked_out.bias - resampled.bias) < 0.1 * worked_out.se).all()


def test_the_formula_has_no_seed_and_no_count_of_resamples():
    first, second = (
        dtr_core.estimate(small_sim2(windows="formula", **tuning), ["nBCW"]).to_frame()
        for tuning in ({}, {"seed": 9, "bootstraps": 2})
    )
    assert first.equals(second)


def test_rounding_dust_chooses_no_window():
    """With the outcome set by the arm, a rule that treats all has no variance under any window."""
    analysis, data = generated(3, 1)
    stage = analysis.stage[0]
    everyone = stage.threshold[0].replace(op="<=", start=50, stop=60, step=0.1, window_max=5, window_step=1)
    analysis = by_formula(analysis.replace(stage=[stage.replace(threshold=[everyone])]), lambda_bias=0)
    data[everyone.column] = np.where(data[stage.treatment] == stage.then, np.linspace(48, 58, len(data)), 45)
    data[analysis.outcome.column] = np.where(data[stage.treatment] == stage.then, 0.3, 7.1)
    analysis = analysis.replace(stage=[analysis.stage[0].replace(propensity_terms=[], outcome_terms=[])])
    surface = dtr_core.estimate(analysis, ["nBCW"], data=data)["nBCW"]
    assert_allclose(surface.value, 0.3)
    assert not surface.window.any()


def test_only_resampling_is_held_to_the_limits_on_resamples():
    analysis = dtr_core.bundled_analysis("sim1").replace(tuning={"windows": "bootstrap", "bootstraps": 10_000})
    finer = analysis.with_thresholds([threshold.replace(step=1) for threshold in analysis.thresholds])
    for each, patients in ((analysis, 1_000_000), (finer, 1000)):
        with pytest.raises(LimitError, match=r"resamples.*by formula"):
            check_window_work(each, patients)
        check_window_work(by_formula(each), patients)


def test_the_file_the_command_and_the_methods_have_it(tmp_path):
    analysis = small_sim2(windows="formula")
    assert parse_analysis(analysis_to_toml(analysis)).tuning.windows == "formula"
    expected = dtr_core.estimate(analysis, ["nABCW"])
    (tmp_path / "a.toml").write_text(analysis_to_toml(small_sim2()))
    options = ["--estimators", "nABCW", "--choose-by", "nABCW", "--best-rule", "--windows", "formula"]
    assert main(["run", str(tmp_path / "a.toml"), "--out", str(tmp_path), *options]) == 0
    assert_allclose(pd.read_csv(tmp_path / "surface.csv")["value"], expected["nABCW"].value)
    honest = dtr_core.honest_value(analysis, "nABCW")
    assert repr(float(honest.value)) in json.dumps(json.loads((tmp_path / "summary.json").read_text())["best_rule"])
    assert "by formula" in methods_paragraph(dtr_core.fit(analysis), expected, "nABCW")


def test_the_methods_round_a_window_that_was_worked_out():
    analysis = small_sim2(windows="formula")
    analysis = analysis.with_thresholds([t.replace(window_max=None, window_step=None) for t in analysis.thresholds])
    said = methods_paragraph(dtr_core.fit(analysis), dtr_core.estimate(analysis, ["nBCW"]), "nBCW")
    assert "up to 11.4 cells/mm³, 1.14 kg" in said

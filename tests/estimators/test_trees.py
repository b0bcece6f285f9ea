"""Trees and scores that are set up by hand."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import dtr_core
from dtr_core.estimators import ESTIMATORS
from tests.reference.branches import BranchReference
from tests.reference.loops import Reference
from tests.reference.trees import TreeReference
from tests.scenarios import stage, study
from tests.shapes import Trial


def asking(column, op, then, otherwise):
    grid = {"start": -0.5, "stop": 0.5, "step": 0.5, "window_max": 0.3, "window_step": 0.3}
    return {"threshold": [{"column": column, "op": op, **grid}], "then": then, "otherwise": otherwise}


TREES = {
    "two doses on one column": asking("x6", "<", 1, asking("x6", ">", 2, 0)),
    "both sides ask": asking("x6", ">=", asking("x7", "<=", 2, 0), asking("x8", ">", 0, 1)),
    "an arm that it never gives": asking("x6", "<=", asking("x7", ">=", 0, 1), 1),
}


def assert_equal_to_loop(analysis, data, reference, names=tuple(ESTIMATORS)):
    for name, surface in dtr_core.estimate(analysis, names, data=data).surfaces.items():
        ours = np.column_stack([surface.value, surface.se, surface.ess, surface.delta])
        assert_allclose(ours, reference.surface(name), rtol=1e-6, atol=1e-6, err_msg=name)


@pytest.fixture
def data():
    return Trial("three arms", confounded=True).draw(np.random.default_rng(0), 200).round(1)


@pytest.mark.parametrize("tree", TREES)
def test_a_tree_equals_a_plain_loop_under_all_twelve_estimators(data, tree):
    analysis = study([stage(marker="x6", terms=["x1", "x6", "x7"]) | TREES[tree]], tuning={"bootstraps": 8})
    assert_equal_to_loop(analysis, data, TreeReference(analysis, data))


def test_a_score_equals_a_plain_loop_on_its_sum(data):
    score = {"name": "total", "points": {"x6": 0.5, "x7": -2, "kind": dict.fromkeys("abcde", 0) | {"f": 1}}}
    analysis = study([stage(marker="total", terms=["x1"])], data={"derive": [score]})
    summed = data.assign(total=(0.5 * data.x6 - 2 * data.x7 + (data.kind == "f")).round(9))
    assert_equal_to_loop(analysis, data, Reference(analysis, summed))


@pytest.mark.parametrize("clusters", [False, True])
def test_rules_by_branch_equal_a_plain_loop_under_all_twelve_estimators(clusters):
    rng = np.random.default_rng(1)
    data = pd.DataFrame(rng.normal(size=(400, 3)).round(1), columns=["x", "z", "v"])
    data["first"] = 1 * (rng.random(400) < 0.4 + 0.2 * (data.x > 0))
    data["responded"] = 1 * (data.z + rng.normal(size=400) > 0.5)
    options = np.where(data["first"] == 1, rng.integers(3, size=400), rng.integers(1, 3, size=400))
    data["second"] = np.where(data.responded == 1, np.where(data["first"] == 1, np.nan, 3 + options), options)
    data["y"] = data.x * data["first"] + data.z * (data.second == 2) + rng.normal(size=400)
    data["ward"] = np.arange(400) % 40
    tree = asking("z", "<", 1, asking("v", ">", 2, 0))
    tree["threshold"][0] |= {"stop": 0, "window_max": 0}
    rules = [
        {"where": {"first": 1, "responded": 0}, **tree},
        {"where": {"responded": 0}, "give": 2},
        {"where": {"first": 0}, "give": 5},
    ]
    terms = {"propensity_terms": ["x"], "outcome_terms": ["x"]}
    stages = [
        {"treatment": "first", **terms, **asking("x", ">=", 1, 0)},
        {"treatment": "second", "branches": ["responded"], "rule": rules, **terms, "outcome_terms": ["x", "z"]},
    ]
    analysis = study(stages, version=1, tuning={"bootstraps": 8}, data={"cluster": "ward"} if clusters else {})
    assert_equal_to_loop(analysis, data, BranchReference(analysis, data))
    by_formula = analysis.replace(tuning={"windows": "formula"})
    assert_equal_to_loop(by_formula, data, BranchReference(by_formula, data), ["nBCW", "nABCW"])

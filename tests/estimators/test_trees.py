"""Trees and scores that are set up by hand."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import dtr_core
from dtr_core.estimators import ESTIMATORS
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


def assert_equal_to_loop(analysis, data, reference):
    for name, surface in dtr_core.estimate(analysis, list(ESTIMATORS), data=data).surfaces.items():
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

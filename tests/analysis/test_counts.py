"""A count of one has a singular noun."""

import re

import numpy as np
import pytest

import dtr_core
from dtr_core.analysis.text import number_of
from dtr_core.errors import DtrError
from dtr_core.files import read_table
from dtr_core.practice.advice import advise_one
from dtr_core.practice.frozen import rule_of
from tests import scenarios


def test_a_count_agrees_with_its_noun_and_verb():
    assert [number_of(n, "patient") for n in (0, np.int64(1), 1200)] == ["0 patients", "1 patient", "1,200 patients"]
    assert [number_of(n, "row has", "rows have") for n in (1, 2)] == ["1 row has", "2 rows have"]


def test_one_patient_or_row_is_named_as_one():
    data = scenarios.sound(np.random.default_rng(0))
    analysis = scenarios.study([scenarios.stage("a", terms=["marker"])])
    with pytest.raises(DtrError, match=re.escape("(1 such row)")):
        dtr_core.fit(analysis.replace(data={"count": "n"}), data=data.assign(n=[0.5] + [1] * (len(data) - 1)))
    with pytest.raises(DtrError, match="has 1 cell,"):
        read_table(b"a,b\n1,2\n3\n4,5\n", "f.csv")
    rule = rule_of({"stage": [{"threshold": [{"column": "age", "op": ">", "cut": 1}], "then": "A", "otherwise": "B"}]})
    assert advise_one(rule, {"age": 2}).text.startswith("Of 1 row:")

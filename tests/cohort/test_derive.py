import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import dtr_core
from dtr_core import AnalysisError, DataError
from dtr_core.analysis import Data, analysis_to_toml, parse_analysis
from dtr_core.cohort.derive import prepared
from dtr_core.files import read_file, table_from_frame
from tests import scenarios
from tests.scenarios import stage, study
from tests.support import shared


def made(columns, options=None, **recipe):
    table = prepared(table_from_frame(pd.DataFrame(columns)), Data(derive=[{"name": "new", **recipe}], **options or {}))
    return table.frame["new"].tolist(), " ".join(table.notes)


def test_a_difference_has_no_binary_noise_and_a_ratio_by_zero_is_a_counted_blank():
    columns = {"a": [0.3, 5, np.nan], "b": [0.1, 0, 2]}
    assert_array_equal(made(columns, difference=["a", "b"])[0], [0.2, 5, np.nan])
    values, note = made(columns, ratio=["a", "b"])
    assert_array_equal(values, [3, np.nan, np.nan])
    assert "blank in 1 row where “b” is 0, first in row 2" in note


@pytest.mark.parametrize(
    "end",
    [
        ["2024-03-01", "2024-01-14 12:00:00"],
        ["1/3/2024", "14/01/2024 12:00"],
        ["3/1/24", "1/14/24 12:00"],
        ["01MAR2024", "Jan 14, 2024 12:00"],
    ],
)
def test_days_between_dates_however_they_are_written(end):
    assert made({"end": end, "start": ["2024-02-01", "2024-01-04"]}, difference=["end", "start"])[0] == [29, 10.5]


@pytest.mark.parametrize(
    ("end", "message"),
    [
        (["01/03/2024"] * 3, "“01/03/2024” in row 1, where the day or the month"),
        (["2024-03-01", "2024-02-30", "2024-03-01"], "“2024-02-30” in row 2, which is no date"),
        (["2024-03-01", "2024-03-01", "ongoing"], "“ongoing” in row 3"),
        ([1, 2, 3], "Only one of"),
    ],
)
def test_unclear_dates_are_named(end, message):
    with pytest.raises(DataError, match=message):
        made({"end": end, "start": ["2024-02-01"] * 3}, difference=["end", "start"])


def test_the_order_of_dates_can_be_told():
    columns = {"end": ["01/03/2024"], "start": ["2024-01-01"]}
    assert [made(columns, {"date_order": o}, difference=["end", "start"])[0] for o in ("dmy", "mdy")] == [[60], [2]]


@pytest.mark.parametrize(("when", "expected"), [("any", [1, 1, np.nan, 0]), ("all", [1, np.nan, 0, 0])])
def test_a_blank_leaves_a_yes_no_column_open_only_where_it_matters(when, expected):
    conditions = [{"column": name, "op": "==", "value": 1} for name in "ab"]
    assert_array_equal(
        made({"a": [1, 1, 0, 0], "b": [1, None, None, 0]}, conditions=conditions, when=when)[0], expected
    )


def test_dead_or_dependent_comes_from_the_trials_own_codes():
    recipe = {"name": "poor", "conditions": [{"column": "OCCODE", "op": "in", "value": [1, 2]}]}
    frame = prepared(read_file(shared("data/ist.csv")), Data(derive=[recipe])).frame.dropna(subset="POOR6M")
    assert frame.poor.equals(frame.POOR6M)


def test_merged_arms_a_change_and_an_ordered_threshold_equal_the_same_done_by_hand():
    rng = np.random.default_rng(0)
    data = scenarios.sound(rng).assign(rank=rng.integers(1, 4, 600))
    raw = data.assign(dose=np.where(data.a, rng.choice(["low", "high"], 600), "none"), after=data.y + data.age).drop(
        columns=["a", "y"]
    )
    raw["rank"] = np.array(["mild", "moderate", "severe"])[data["rank"] - 1]
    threshold = [{"column": "rank", "op": ">=", "start": 1, "stop": 3, "step": 1}]
    derive = [
        {"name": "a", "merge": "dose", "groups": {"drug": ["low", "high"]}},
        {"name": "y", "difference": ["after", "age"]},
    ]
    analysis = study(
        [stage(then="drug", otherwise="none", threshold=threshold)],
        data={"derive": derive, "order": {"rank": ["mild", "moderate", "severe"]}},
    )
    found = dtr_core.estimate(parse_analysis(analysis_to_toml(analysis)), ["nAIPW"], data=raw)
    assert found["nAIPW"].value == pytest.approx(
        dtr_core.estimate(study([stage(threshold=threshold)]), ["nAIPW"], data=data)["nAIPW"].value
    )
    assert found.wording.rule([2]) == "Give drug if rank is at least moderate; otherwise give none."
    with pytest.raises(DataError, match="“grave” in row 1, which is not in its order"):
        dtr_core.fit(analysis, data=raw.assign(rank=["grave", *raw["rank"][1:]]))


@pytest.mark.parametrize(
    ("recipe", "message"),
    [
        ({"name": "age", "ratio": ["y", "marker"]}, "“age”: that gives away “y”"),
        ({"name": "y", "difference": ["age", "marker"]}, "gives away “y”"),
        ({"name": "new", "ratio": ["a", "b"], "merge": "c"}, "exactly one of"),
        ({"name": "new", "merge": "c", "groups": {"x": [1], "y": [1.0]}}, "listed twice"),
        ({"name": "new", "diference": ["a", "b"]}, "Did you mean “difference”"),
    ],
)
def test_faulty_recipes_are_refused(recipe, message):
    with pytest.raises(AnalysisError, match=message):
        study(data={"derive": [recipe]})

import contextlib
import pickle
import tomllib

import pytest
import tomli_w
from hypothesis import given, settings
from hypothesis import strategies as st

import dtr_core
from dtr_core import AnalysisError, DtrError, LimitError, load_analysis
from dtr_core.analysis import Wording, analysis_to_toml, bundled_analysis, parse_analysis
from tests.support import DATA, generated, simulated

STORED = DATA / "analysis_version_1.toml"
SIMULATION = analysis_to_toml(simulated(n=80, coarse=20, bootstraps=3))


def test_a_version_1_file_opens_whole_and_saves_the_settings_that_it_meant():
    analysis = load_analysis(STORED)
    assert analysis.data.path == str(DATA / "study.xlsx")
    meant = tomllib.loads(STORED.read_text()) | {"version": 2}
    meant["data"] |= {"blanks": "drop", "unstated": ["blanks"]}
    meant["models"] |= {"curves": False, "drop_out": False}
    meant["tuning"] |= {"windows": "bootstrap"}
    del meant["outcome"]["missing"]  # It is "weight", which now goes without saying.
    assert tomllib.loads(analysis_to_toml(analysis)) == meant


def test_an_analysis_is_frozen_hashable_and_picklable():
    analysis = load_analysis(STORED)
    assert {analysis: "found"}[pickle.loads(pickle.dumps(analysis))] == "found"
    with pytest.raises(TypeError):
        analysis.labels["score"] = "changed"


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_windows_editors_save_the_same_analysis(encoding):
    assert parse_analysis(SIMULATION.replace("\n", "\r\n").encode(encoding)) == parse_analysis(SIMULATION)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("effect_terms", "efect_terms", "Unknown key “efect_terms” in stage 1. Did you mean “effect_terms”"),
        ("version = 2", "version = 3", "Upgrade DTR Explorer"),
        ("version = 2", 'version = "1"', "whole number, without quotes"),
        ('goal = "max"', 'goal = "up"', "outcome › goal: the value should be 'max' or 'min'"),
        ('goal = "max"', "goal = “max”", "straight quotes"),
        ("then = 1", "then = 0", "two different treatments"),
        ("stop = 500.0", "stop = 5", "below start"),
        ("step = 100.0", "step = 0", "greater than 0"),
        ("step = 100.0", "step = nan", "finite number"),
        ('column = "x1"', 'column = "y"', "it is the outcome"),
        ('column = "x1"', 'column = "a2"', "it is a later treatment"),
    ],
)
def test_faults_are_named(old, new, message):
    assert old in SIMULATION
    with pytest.raises(AnalysisError, match=message):
        parse_analysis(SIMULATION.replace(old, new))


def test_limits_say_what_to_reduce():
    with pytest.raises(LimitError, match=r"regimes on the grid.*larger step"):
        parse_analysis(SIMULATION.replace("step = 100.0", "step = 0.01"))
    stages = [simulated().stage[0].replace(treatment=f"t{number}") for number in range(5)]
    with pytest.raises(LimitError, match="Too many stages"):
        simulated().replace(stage=stages)
    fine = parse_analysis(SIMULATION.replace("step = 100.0", "step = 0.5")).replace(tuning={"windows": "bootstrap"})
    with pytest.raises(LimitError, match=r"regimes × windows × resamples.*coarser grid"):
        dtr_core.estimate(fine, ["nBCW"])


def test_default_windows_are_the_range_over_35_in_5_steps():
    threshold = simulated().thresholds[0].replace(window_max=None, window_step=None)
    assert threshold.windows.tolist() == [0, 2, 4, 6, 8, 10]


def test_the_rule_reads_as_a_sentence():
    assert Wording(bundled_analysis("actg175")).rule([280, 97]) == (
        "Give ZDV+ddC if Baseline CD4 is at least 280 cells/mm³ and Weight is at least 97 kg; otherwise give ZDV+ddI."
    )


def test_saving_and_loading_gives_the_same_numbers(tmp_path):
    analysis, data = generated(13, 2, arms=3, smart=True, missing=True, truncate=0.2, n=300)
    data.to_csv(tmp_path / "patients.csv", index=False)
    (tmp_path / "a.toml").write_text(analysis_to_toml(analysis.replace(data={"path": "/somewhere/else/patients.csv"})))
    again = dtr_core.estimate(load_analysis(tmp_path / "a.toml")).to_frame()
    assert again.equals(dtr_core.estimate(analysis, data=data).to_frame())


def places(content, path=()):
    children = content.items() if isinstance(content, dict) else enumerate(content) if isinstance(content, list) else ()
    return [place for key, child in children for place in [(*path, key), *places(child, (*path, key))]]


words = st.sampled_from(["x1", "x2", "a1", "y", "", "any", "min", ">", "in", "sim2", "file", "weight"]) | st.text(
    max_size=4
)
leaves = words | st.integers(-3, 60) | st.floats() | st.booleans() | st.dates() | st.sampled_from([10**30, 1e-200, 0.5])
values = st.recursive(
    leaves, lambda inner: st.lists(inner, max_size=2) | st.dictionaries(words, inner, max_size=2), max_leaves=3
)
ALL_KEYS = tomllib.loads(SIMULATION) | {"models": {"truncate": 0.01, "folds": 2}}
ALL_KEYS["data"] |= {"keep": [{"column": "x1", "op": ">", "value": 0}], "missing_codes": [1e9], "categories": ["a1"]}


@settings(max_examples=400, deadline=None, derandomize=True, database=None)
@given(st.sampled_from(places(ALL_KEYS)), values)
def test_any_edit_gives_a_result_or_our_own_error(place, value):
    content = parent = tomllib.loads(tomli_w.dumps(ALL_KEYS))
    for key in place[:-1]:
        parent = parent[key]
    parent[place[-1]] = value
    with contextlib.suppress(DtrError):
        analysis = parse_analysis(tomli_w.dumps(content))
        if analysis.n_regimes < 5000:
            assert len(dtr_core.estimate(analysis, ["nAGCW"]).summary()["best"]) == 1


@settings(max_examples=100, deadline=None, derandomize=True, database=None)
@given(st.binary(max_size=60))
def test_any_bytes_give_our_own_error(content):
    with pytest.raises(DtrError):
        parse_analysis(content)

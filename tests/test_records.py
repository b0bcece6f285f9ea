"""Follow-up as it is really recorded, and the read-back."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import dtr_core
from dtr_core import DataError
from dtr_core.cli import main
from dtr_core.cohort import build_cohort, load_table
from dtr_core.diagnostics.checks.records import records
from dtr_core.diagnostics.read_back import read_back, stories
from dtr_core.files import table_from_frame
from dtr_core.files.dates import as_days, holds_dates, in_words
from dtr_core.screening.repeats import repeating_patients
from tests import records as laid
from tests.records import guided_by_the_outcome, over_visits, with_times
from tests.scenarios import stage, study
from tests.support import DATA
from tests.test_cases import case, covers, failed


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def surface(analysis, data, tmp_path=None):
    if tmp_path:
        data.sample(frac=1, random_state=0).to_csv(tmp_path / "study.csv", index=False)
        analysis, data = analysis.replace(data=analysis.data.replace(path=str(tmp_path / "study.csv"))), None
    found = dtr_core.estimate(analysis, ["nIPW", "nAIPW"], data=data)
    assert not found.warnings or "cluster" in found.warnings[0]
    return found.to_frame()[["value", "ess"]].to_numpy()


def cohort_of(analysis, data):
    return dtr_core.fit(analysis, data=data).cohort


@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize(
    ("draw", "layouts", "plain"),
    [(laid.tidy, laid.visit_layouts, over_visits()), (laid.times, laid.time_layouts, with_times())],
)
def test_every_layout_gives_the_same_surface(seed, draw, layouts, plain, tmp_path):
    rng = np.random.default_rng(seed)
    data = draw(rng)
    expected = surface(plain, data)
    for name, (written, analysis) in layouts(data, rng).items():
        assert_allclose(surface(analysis, written, tmp_path), expected, rtol=1e-6, err_msg=name)


@pytest.mark.parametrize(
    ("name", "truth"),
    [
        ("visits_blank_rows", 0.4),
        ("visits_days_early", 0.4),
        ("visits_dotted_ids", 0.4),
        ("visits_ids_per_site", 0.4),
        ("dates_yyyymmdd", 0.385),
        ("dates_unit_months", 0.385),
    ],
)
def test_what_is_plain_just_works(name, truth):
    answer = dtr_core.best_rule(case(f"records/{name}"))
    assert (
        covers(answer, truth)
        and answer.recommendation.kind == "undecided"
        and not any(c.serious for c in answer.checks)
    )
    assert ("dotted" not in name and "site" not in name) or answer.read_back.summary()["patients"] == 600


@pytest.mark.parametrize(("name", "truth"), [("visits_registry_deaths", 0.4), ("death_date_blank", 0.385)])
def test_what_biases_the_risk_fails_records_and_its_fix_covers(name, truth):
    answer = dtr_core.best_rule(case(f"records/{name}"))
    found = failed(answer)["records"]
    assert found.serious and found.remedy in answer.recommendation.text
    assert not any("weight" in check.remedy for check in answer.checks)
    assert found.text in dtr_core.estimate(case(f"records/{name}"), ["nIPW"]).warnings
    mended = dtr_core.best_rule(found.fix.analysis)
    assert covers(mended, truth) and "records" not in failed(mended)


@pytest.mark.parametrize(
    ("name", "words", "outcome", "truths"),
    [
        ("visits_status_012", "Say which value is the event", {"competing": [2]}, (0.28, 0.28)),
        ("status_cnsr", "1 may mean censored", {"event": 0}, (0.385, 0.62)),
        ("visits_count_too_long", "no patient was followed for more than 4", None, None),
    ],
)
def test_what_is_open_is_asked(name, words, outcome, truths):
    analysis = case(f"records/{name}")
    with pytest.raises(DataError, match=words):
        dtr_core.best_rule(analysis)
    if outcome:
        arms = dtr_core.best_rule(analysis.replace(outcome=analysis.outcome.replace(**outcome))).comparisons[:2]
        values = sorted((arm.value for arm in arms), key=lambda value: value.value)
        assert all(value.low < truth < value.high for value, truth in zip(values, truths, strict=True))


@pytest.mark.parametrize(
    "name", ["visits, deaths from a registry", "visits, the same carried for a period", "visits, a competing event"]
)
def test_a_large_sample_finds_the_true_risk(name, rng):
    scenario, truth = laid.remedies()[name]
    data = pd.concat([scenario.draw(rng).assign(id=lambda d, i=i: d.id + 1000 * i) for i in range(20)])
    found = dtr_core.estimate(scenario.analysis, ["nAIPW"], data=data)["nAIPW"]
    assert (np.abs(found.value - truth) < 3.5 * found.se).all()


def test_long_intervals_are_doubted_and_then_give_the_true_risk(rng):
    data = laid.intervals(laid.tidy(rng, n=6000)).assign(x=lambda d: d.groupby("id").x.transform("first"))
    joined = data.groupby(["id", "a"]).agg({"x": "first", "age": "first", "start": "min", "stop": "max", "y": "max"})
    doubted = records(cohort_of(over_visits(time="start", every=30), joined.reset_index()))
    assert doubted.serious and doubted.fix.analysis.visits.stop == "stop"
    assert_allclose(surface(doubted.fix.analysis, joined.reset_index()), surface(doubted.fix.analysis, data))


def test_other_kinds_of_doubt_lead_to_the_tidy_surface(rng):
    visits, times = laid.tidy(rng), laid.times(rng)
    by_visit, by_time = laid.visit_layouts(visits, rng), laid.time_layouts(times, rng)
    adtte = by_time["ADTTE"]
    doubted = [
        (
            visits.assign(id=(visits.id - 1) % 200, site=(visits.id - 1) // 200),
            over_visits(),
            "share one",
            (over_visits(), visits),
        ),
        (laid.padded(visits).fillna({"y": 0}), over_visits(), "lowers the risk", (over_visits(), visits)),
        (by_time["intervals"][0], with_times(), "later intervals", (with_times(), times)),
        (adtte[0], adtte[1].replace(data={}), "2 different endpoints", (with_times(), times)),
    ]
    for data, analysis, words, plain in doubted:
        found = records(cohort_of(analysis, data))
        assert found.serious and words in found.text
        assert_allclose(surface(found.fix.analysis, data), surface(*plain), rtol=1e-6)
    with pytest.raises(DataError, match="Different patients seem to share one “id”"):
        cohort_of(over_visits(), by_visit["per site"][0])
    unexplained = records(cohort_of(with_times(), times.assign(y=times.y.mask(times.index < 40, 2))))
    assert unexplained.fix.analysis.outcome.competing == ("2",)


@pytest.mark.parametrize(
    ("analysis", "spoil", "message"),
    [
        (
            with_times(start="start"),
            lambda d: d.assign(start=(d.index % 3 == 0) * 0.5),
            "Late entry: .* 200 patients, first in row 1",
        ),
        (with_times(), lambda d: d.assign(y=d.y + 1), "1 is the event in some files"),
        (with_times(), lambda d: d.assign(days=laid.dated(d.days, "%Y%m%d").astype(int)), "needs the date of entry"),
    ],
)
def test_bad_times_are_refused_by_name(analysis, spoil, message, rng):
    with pytest.raises(DataError, match=message):
        cohort_of(analysis, spoil(laid.times(rng)))


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda d: d[(d.id > 50) | (d.start > 0)], "Late entry"),
        (
            lambda d: d.assign(stop=d.stop.mask(d.index == d.index[4], -1)),
            "In row 5, “stop” is blank or before “start” .1 such",
        ),
    ],
)
def test_bad_intervals_are_refused_by_name(spoil, message, rng):
    with pytest.raises(DataError, match=message):
        cohort_of(over_visits(time="start", stop="stop", every=30), spoil(laid.intervals(laid.tidy(rng))))


def test_a_label_that_says_no_time_is_named(rng):
    data, analysis = laid.visit_layouts(laid.tidy(rng), rng)["labels"]
    with pytest.raises(DataError, match="“Unscheduled” in row"):
        cohort_of(analysis, data.replace("Week 12", "Unscheduled"))


@pytest.mark.parametrize(
    "text",
    ["20210515", "15May2021:00:00:00", "2021-05-15 00:00:00 CEST", "2021-05-15T09:30+02:00", "2021-05", "May 2021"],
)
def test_spellings_of_a_date(text):
    column = pd.Series([text], dtype="category")
    assert holds_dates(column) and in_words(as_days(column, None)[0]) == "15 May 2021"


def test_large_measurements_are_no_dates(rng):
    assert not any(holds_dates(pd.Series(rng.normal(size, size / 20, 500).round())) for size in (2e5, 2e7, 1.2e7))


def test_a_yes_no_outcome_may_be_ticked_or_blank(rng):
    data, analysis = laid.times(rng), with_times().replace(outcome={"column": "y", "goal": "min"})
    assert_allclose(surface(analysis, data.assign(y=data.y.map({1: "x"}))), surface(analysis, data))


def test_the_read_back_counts_as_the_file_does_and_keeps_patients_out_of_files(tmp_path):
    file, analysis = DATA / "cases/records/dates_unit_months.toml", case("records/dates_unit_months")
    data, cohort = pd.read_csv(file.with_suffix(".csv")), build_cohort(analysis, load_table(analysis))
    died = data.status.eq(1) & ((pd.to_datetime(data.end) - pd.to_datetime(data.entry)).dt.days <= 730.5)
    assert read_back(cohort).text.startswith(f"600 rows give 600 patients, and {died.sum()} had “status” by 24 months")
    told = stories(cohort)
    assert (
        "The patient in row 2 entered on 8 February 2018, got a = 0, and was last seen event-free after 27.6 months."
        in told
    )
    assert main(["run", str(file), "--out", str(tmp_path), "--estimators", "nIPW"]) == 0
    assert main(["report", str(file), "--out", str(tmp_path / "r.html"), "--estimators", "nIPW"]) == 0
    summary, report = (tmp_path / "summary.json").read_text(), (tmp_path / "r.html").read_text(encoding="utf-8")
    assert [arm["events"] for arm in json.loads(summary)["read_back"]["arms"]] == died.groupby(data.a).sum().tolist()
    assert "600 rows give 600 patients" in report and "February 2018" not in summary + report


def doubts(analysis, data):
    return build_cohort(analysis, table_from_frame(data, options=analysis.data)).doubts


def test_treatment_that_is_filled_down_into_empty_rows_is_no_follow_up(rng):
    data = laid.tidy(rng)
    filled = laid.padded(data).assign(a=lambda d: d.groupby("id").a.ffill())
    assert_allclose(surface(over_visits(), filled), surface(over_visits(), data))


def test_events_that_are_misplaced_among_visits_are_doubted(rng):
    data = laid.tidy(rng)
    unplaced = data.assign(visit=data.visit.mask((data.y == 1) & (data.visit > 1)))
    late = pd.concat([data.assign(y=0), data.query("y == 1")[["id", "visit", "y"]].assign(visit=lambda d: d.visit + 1)])
    assert "events have no “visit”" in doubts(over_visits(), unplaced)[0].text
    assert "a period late" in doubts(over_visits(), late)[0].text and not doubts(over_visits(), data)


def test_times_that_would_bias_the_risk_are_doubted(rng):
    data, by_dates = laid.times(rng), {"time": "end", "start": "entry"}
    zero, wait = 0 * data.days, rng.integers(60, 400, len(data))
    dated = data.assign(entry=laid.dated(zero), end=laid.dated(data.days)).drop(columns="days")
    (late,) = doubts(with_times(time="end", start="diagnosed"), dated.assign(diagnosed=laid.dated(zero - wait)))
    assert next(iter(late.ways.values())).outcome.start == "entry"
    assert "late entry" in doubts(with_times(), data.assign(entry_day=wait, days=data.days + wait))[0].text
    registry = dated.assign(end=dated.end.where(data.y == 1), seen=laid.dated(data.days // 3))
    assert "raises the risk" in doubts(with_times(**by_dates, last_seen="seen"), registry)[0].text
    with pytest.raises(DataError, match="looks like a code for no date"):
        doubts(with_times(**by_dates, last_seen="seen"), registry.fillna({"end": "2099-12-31"}))
    unknown = with_times(**by_dates, column="end", last_seen="seen").replace(data={"missing": {"end": ["unknown"]}})
    vague = registry.assign(seen=dated.end, end=registry.end.mask(registry.index < 30, "unknown"))
    assert "count as having had no event" in doubts(unknown, vague)[0].text


def test_a_status_that_nobody_explained_is_not_censored_in_silence(rng):
    data = laid.times(rng)
    words = np.where(data.y == 1, rng.choice(["Died", "Deceased"], len(data)), rng.choice(["Alive", "Lost"], len(data)))
    (doubt,) = doubts(with_times(event="Died"), data.assign(y=words))
    assert "“Deceased” means" in doubt.text
    assert_allclose(surface(doubt.ways["It is the event too"], data.assign(y=words)), surface(with_times(), data))


def with_sugar(marker, count):
    cuts = {"start": 7.5, "stop": 8.5, "step": 0.5} if marker == "HbA1c" else {"start": -1, "stop": 1, "step": 1}
    rule = stage("insulin", marker, [marker, "Age"], threshold=[{"column": marker, "op": ">=", **cuts}])
    visits = {"patient": "Hospital number", "time": "Clinic date", "every": 91, "count": count, "rule": "each"}
    return study([rule], outcome={"column": "HbA1c", "goal": "min"}, visits=visits)


def test_an_outcome_that_guides_each_decision_is_read_at_the_visit_after_the_last(rng):
    found = dtr_core.estimate(with_sugar("HbA1c", 5), ["nAIPW"], data=guided_by_the_outcome(rng))
    assert not found.warnings and cohort_of(with_sugar("HbA1c", 5), guided_by_the_outcome(rng, 300)).measure.seen.all()
    for cut, value, se in zip((7.5, 8, 8.5), found["nAIPW"].value, found["nAIPW"].se, strict=True):
        truth = guided_by_the_outcome(rng, 20_000, lambda sugar, cut=cut: sugar >= cut).HbA1c[-20_000:].mean()
        assert abs(value - truth) < 3 * se < 0.25
    with pytest.raises(DataError, match="nobody has one"):
        dtr_core.fit(with_sugar("HbA1c", 6), data=guided_by_the_outcome(rng, 200))
    data = guided_by_the_outcome(rng, 200)
    with pytest.raises(DataError, match="not known when the treatment is chosen"):
        dtr_core.fit(with_sugar("HbA1c", 5), data=data.assign(HbA1c=np.tile(data.HbA1c[-200:], 6)))


def test_an_outcome_that_may_have_guided_treatment_is_doubted_and_one_click_mends_it(rng):
    data = guided_by_the_outcome(rng, 1000)
    found = records(cohort_of(with_sugar("Pressure", 6), data))
    assert found.serious and "may instead be the reason" in found.text
    mended = found.fix.analysis
    assert mended.visits.count == 5 and records(cohort_of(mended, data)).passed


@pytest.mark.parametrize("name", ["Hospital number", "Patient ID", "ref"])
def test_a_patient_is_known_by_any_name_and_a_clinic_date_is_no_site(rng, name):
    data = guided_by_the_outcome(rng, 200).rename(columns={"Hospital number": name})
    assert repeating_patients(table_from_frame(data)) == [name]
    analysis = study([stage("insulin", "Pressure", ["Pressure"])], outcome={"column": "HbA1c"})
    assert cohort_of(analysis, data).repeats.patients == 200
    wards = data.assign(**{name: rng.integers(200, size=len(data))}).rename(columns={name: "ward"})
    assert not repeating_patients(table_from_frame(wards))

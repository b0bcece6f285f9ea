"""What each page says and does, through the server's own protocol."""

import html
import io
import re
import runpy

import numpy as np
import pandas as pd
import pytest

import dtr_core
from dtr_core.analysis import analysis_to_toml, load_analysis, parse_analysis
from dtr_core.files.actg175 import ENDPOINTS
from dtr_core.simulations.example_file import example_study
from tests import records, scenarios
from tests.browser.harness import wait_until
from tests.browser.protocol import Visit
from tests.histories import history, moves_analysis
from tests.shapes import Trial
from tests.support import EXAMPLE_ANSWERS, ROOT, actg175, shared


def assert_surfaces_match(visit, expected, names):
    surface = pd.read_csv(io.BytesIO(visit.download("All the surfaces")))
    expected = pd.read_csv(shared(f"expected/{expected}.csv")).sort_values(["psi_1", "psi_2"])
    for name in names:
        np.testing.assert_allclose(surface[surface["estimator"] == name]["value"], expected[name], rtol=1e-6)
    return surface


def test_the_other_views_and_the_downloads(server):
    with Visit(server.url, query="view=Contour&show=nIPW") as visit:
        surface = assert_surfaces_match(visit, "actg175", ["nIPW"])
        visit.choose("Colour by", "Effective sample size")
        assert visit.heights("nIPW").max() == pytest.approx(surface["ess"][:4131].max())
        visit.press("Difference")
        assert np.abs(visit.heights("nGCW less nIPW")).max() < 2
        visit.press("Formula")
        by_formula = dtr_core.estimate(actg175().replace(tuning={"windows": "formula"}), ["nBCW"])["nBCW"].value
        shown = pd.read_csv(io.BytesIO(visit.download("All the surfaces"))).query("estimator == 'nBCW'")["value"]
        assert np.allclose(shown, by_formula) and not np.allclose(shown, surface.query("estimator == 'nBCW'")["value"])
        visit.press("nIPW")
        visit.choose("Study", "Simulation 2")
        visit.press("Contour")
        visit.choose("Colour by", "Value")
        visit.press("True surface")
        assert visit.heights("True surface").max() == pytest.approx(560.87, abs=0.01)
        visit.go("weights")
        assert "The price is bias" in visit.text and " 0 borrowed" in visit.alt("counted")
        weights = pd.read_csv(io.BytesIO(visit.download("Each patient's weight")))
        followers = weights.query("nIPW > 0")
        assert len(weights) > len(followers) > 0 and np.allclose(followers.nIPW * followers.chance_of_treatment, 1)


@pytest.mark.parametrize(
    ("data", "verdict", "advice"),
    [
        ("ACTG175", "No clear gain over treating everyone alike", "supports no rule. Choose ZDV+ddI for everyone."),
        (
            "Simulation+1",
            "The rule does better than treating everyone alike",
            "**treatment** at stage 1. 100% of resampled",
        ),
    ],
)
def test_the_best_rule_page_from_the_top(server, data, verdict, advice):
    with Visit(server.url, "use_the_rule", f"data={data}&bootstraps=20") as visit:
        if data != "ACTG175":
            visit.type_number("Baseline CD4", 100)
        assert advice in visit.text
        visit.go("best_rule")
        for words in (verdict, "doubly robust", "cannot be told apart from the best", "not treatment advice"):
            assert words in visit.text
        visit.within = "guideline"
        visit.type_number("Baseline CD4", 333)
        visit.within = ""
        visit.click("Add to the comparison")
        assert "Rule at 333 cells/mm³" in visit.alt("forest")

        visit.click("Run the bootstrap")
        wait_until(lambda: visit.poll() and "20 of 20 resamples drawn, of which 0 failed" in visit.text)
        assert "Bootstrap variance" in visit.text
        visit.open_tab("Checks on the data")
        assert "before weighting" in visit.alt("balance_1")
        visit.open_tab("Sensitivity to tuning")
        visit.choose("Vary", "Fading with sample size, k")
        at_reference = visit.alt("sensitivity")
        visit.click("Bold")
        assert visit.alt("sensitivity") != at_reference and "c=2" in visit.query and "lambda_bias=0" in visit.query


def promised_seconds(visit):
    amount, unit = re.search(r"It takes about ([\d,]+) (\w+)", visit.text).groups()
    return int(amount.replace(",", "")) * {"seconds": 1, "minutes": 60, "hours": 3600}[unit]


def test_the_lab_runs_a_small_study_and_a_long_one_can_be_stopped(server):
    with Visit(server.url, "lab") as visit:
        wait_until(lambda: visit.poll() and not visit.elements("progress"))
        assert all(words in visit.text for words in ("Data sets analysed: 40 of n = 200", "[504.14]", "nBCW (pooled)"))
        assert all(words in visit.text for words in ("nBCW (formula)", "[1118.76]", "no choice of regime could give"))
        assert "Stop" not in [button.label for button in visit.elements("button")]
        names = ("Bias", "Variance ratio", "Optima", "ESS gain", "Surfaces")
        assert len({visit.press(name) and visit.alt("study") for name in names}) == 5
        short = promised_seconds(visit)
        visit.type_number("Data sets (replicates)", 100_000)
        assert promised_seconds(visit) > short
        visit.click("Run the study")
        visit.click("Stop")
        assert "Stopped at" in visit.text


LESSONS = {
    "Who counts?": ["GCW", "BCW", ("Treat if CD4", 475)],
    "The price of borrowing": [("Amount borrowed", 1.1), "200"],
    "Choosing a window": [("Fear of bias, λ", 0), ("Fear of bias, λ", 3)],
    "Two chances to be right": ["Break the propensity model", "Break the outcome model"],
    "Why the peak flatters": ["500", "The treatment has an effect"],
    "Lost to follow-up": [("Lost to follow-up by", 10)],
    "Early or late?": [("Late starters", 2)],
    "Worse at first": ["At 24 weeks, with both after a poor response"],
    "A strategy that few followed": ["100"],
}


@pytest.mark.parametrize("title", LESSONS)
def test_every_lesson_has_a_link_and_controls_that_change_its_picture(server, title):
    with Visit(server.url, "learn", "lesson=Glossary") as visit:
        assert "Effective sample size (ESS)" in visit.text
        seen = []
        for control in (title, *LESSONS[title]):
            visit.press(control) if isinstance(control, str) else visit.slide(*control)
            seen.append(visit.alt("lesson"))
            assert not re.search(r"\*\*[-−+]0(\.0)?\*\*", visit.text)
    assert len(set(seen)) == len(seen), seen
    with Visit(server.url, "learn", visit.query) as other:
        assert other.alt("lesson") == seen[-1]


def test_from_a_spreadsheet_of_two_stages_to_a_report_that_reproduces_itself(server, tmp_path, monkeypatch, capsys):
    data, names = shared("data/bmiData.csv").read_bytes(), ("nIPW", "IPW", "nAIPW", "AIPW")
    query = "&".join(f"estimators={name}" for name in names)
    with Visit(server.url, "your_study", query) as visit:
        visit.upload("Data", "bmiData.csv", data)
        assert "has 210 rows" in visit.text
        visit.describe("month12BMI", "A1", ["parentBMI"])
        visit.answer("Was there a later decision?", "Yes")
        visit.click("Use “A2”")
        visit.answer("What do you want to know?", "Find who should get what")
        for index, stage in enumerate(load_analysis(shared("analyses/bmi.toml")).stage):
            visit.within, (threshold,) = f"stage_{index}", stage.threshold
            visit.choose_many("Decide by", [threshold.column])
            visit.choose("The control arm", stage.otherwise)
            visit.choose("The rule holds if it", ("is above", "is below")[index])
            for label, value in (("Thresholds from", threshold.start), ("to", threshold.stop), ("in steps of", 1)):
                visit.type_number(label, value)
            visit.choose_many("Known before", [name for (name,) in stage.outcome_terms])
            visit.tick("Model the treatment with the same columns", False)
            visit.choose_many("predict the treatment", [name for (name,) in stage.propensity_terms])
        assert "At stage 2, MR if month4BMI is below a threshold from 32 to 40, and otherwise CD." in visit.text
        visit.within = ""
        visit.click("Show the answer")
        assert_surfaces_match(visit, "bmi", names)
        visit.slide("(c)", 1.1)
        visit.go("data")
        saved = visit.download("Save the analysis")
    assert (parse_analysis(saved).data.path, parse_analysis(saved).tuning.c) == ("bmiData.csv", 1.1)
    assert parse_analysis(saved).data.blanks == "keep" and parse_analysis(saved).models.curves

    with Visit(server.url, "your_study", query) as again:
        again.upload("A saved analysis", "analysis.toml", saved)
        assert "Now upload its data file, bmiData.csv" in again.text
        again.upload("Data", "renamed.csv", data)
        again.go("")
        assert_surfaces_match(again, "bmi", names)
        assert "c=1.1" in again.query
        again.go("best_rule")
        again.click("Prepare the report")
        report = again.download("Download the report").decode()
    parts = {name: html.unescape(text) for name, text in re.findall(r'id="(\w+)">([^<]*)<', report[:500_000])}
    (tmp_path / "analysis.toml").write_text(parts["settings"], encoding="utf-8")
    (tmp_path / "again.py").write_text(parts["python"], encoding="utf-8")
    (tmp_path / "renamed.csv").write_bytes(data)
    monkeypatch.chdir(tmp_path)
    runpy.run_path("again.py")
    printed = capsys.readouterr().out
    assert parts["recommendation"] in printed and html.unescape(re.search("<p><strong>(.*?)<", report)[1]) in printed


def test_a_same_named_file_never_appears_in_another_visit(server):
    content = example_study().decode()
    texts = (
        content.replace("new drug", "alphamab"),
        "\n".join(content.replace("new drug", "betamab").splitlines()[:200]),
    )
    with Visit(server.url, "your_study") as first, Visit(server.url, "your_study") as second:
        for visit, text in zip((first, second), texts, strict=True):
            visit.upload("Data", "patients.csv", text.encode())
            visit.describe(*EXAMPLE_ANSWERS)
            visit.click("Show the answer")
        assert not np.array_equal(first.heights("nIPW"), second.heights("nIPW"))
        first.type_number("Systolic pressure (mmHg)", 150)
        for visit, own, other, rows in ((first, "alphamab", "betamab", 400), (second, "betamab", "alphamab", 199)):
            visit.go("data")
            assert own in visit.text and f"{rows} of {rows} rows" in visit.text and other not in visit.text
    with Visit(server.url, "data", "data=Your+study") as stranger:
        assert "no study of its own" in stranger.text


def assert_every_page_and_the_report_work(visit):
    for page in ("", "weights", "sample_size", "data", "best_rule"):
        visit.go(page)
        assert not visit.errors or all("**" in error for error in visit.errors), (page, visit.errors)  # Only checks.
    visit.click("Prepare the report")
    return visit.download("Download the report").decode()[:3_000_000]


def test_a_follow_up_time_gets_a_question_and_goes_on_to_a_report(server):
    with Visit(server.url, "your_study", "estimators=nIPW&bootstraps=20") as visit:
        visit.upload("Data", "ACTG175.txt", shared("data/ACTG175.txt").read_bytes())
        visit.answer("decided by chance", "Yes, it is a trial")
        visit.choose("Outcome column", "days")
        assert "3. The treatment" not in visit.text
        visit.answer("looks like a follow-up time, with “cens”", "Yes")
        visit.answer("“0” means", "Censored")
        visit.answer("“1” means", "The event")
        visit.answer("The event is", "Bad, as death is")
        visit.choose("Treatment column", "arms")
        visit.choose_many("Decide by", ["cd40"])
        visit.click("Show the answer")
        assert "have “cens” by 800 days" in visit.text and "arms = 0 is clearly worse" in visit.text
        assert "Numbers at risk" in assert_every_page_and_the_report_work(visit)


def test_actg175s_primary_endpoint_follows_the_horizon_and_travels_in_the_link(server):
    with Visit(server.url, query="estimators=nAIPW&endpoint=AIDS,+death+or+CD4+halved&actg175_horizon=900") as visit:
        assert "by 900 days" in visit.text
        visit.slide("Horizon", 700)
        outcome = ENDPOINTS["AIDS, death or CD4 halved"].replace(horizon=700)
        expected = dtr_core.estimate(actg175().replace(outcome=outcome), ["nAIPW"])["nAIPW"].value
        assert visit.heights("nAIPW").min() == pytest.approx(expected.min()) and "by 700 days" in visit.text


def test_visits_go_from_upload_to_a_report_that_says_how_few_the_deaths_are(server):
    with Visit(server.url, "your_study", "estimators=nIPW&estimators=nBCW&bootstraps=20") as visit:
        visit.upload("Data", "haartdat.csv", shared("data/haartdat.csv").read_bytes())
        visit.answer("decided by chance", "No, it is routine care")
        visit.answer("Are these their visits?", "Yes, and treatment could start or change at each")
        visit.choose("The time of the visit", "fuptime")
        visit.describe("event", "haartind", ["cd4.sqrt"], "It is bad")
        assert "The data will say in which direction" in visit.text and "19,175 rows give 1,200 patients" in visit.text
        assert "timelines" in visit.charts
        visit.click("Show the answer")
        assert "Undecided" in visit.text and "needs about 10" in visit.text
        assert "Who follows the rule" in assert_every_page_and_the_report_work(visit)
        assert {"paths", "courses"} <= visit.charts.keys()


def test_an_analysis_of_several_moves_comes_back_whole_from_the_form(server):
    analysis = moves_analysis("a choice of two", step=0.75, visits=3, data={"randomised": False})
    young = [{"column": "age", "op": "<", "value": 1.0}]
    analysis = analysis.replace(stage=[*analysis.stage[:2], analysis.stage[2].replace(verb="stop", eligible=young)])
    data = history("a choice of two", 400, np.random.default_rng(0), visits=3)
    with Visit(server.url, "your_study", "estimators=nIPW&bootstraps=20") as visit:
        visit.upload("Data", "clinic.csv", data.to_csv(index=False).encode())
        visit.upload("A saved analysis", "analysis.toml", analysis_to_toml(analysis).encode())
        visit.click("Show the answer")
        visit.go("best_rule")
        saved = parse_analysis(visit.download("Save the analysis"))
        assert (saved.stage, saved.visits) == (analysis.stage, analysis.visits)


def test_the_form_reads_the_moves_and_asks_for_their_words(server):
    data = history("step up", 600, np.random.default_rng(0), visits=3)
    data["drug"] = data.drug.replace({"one": "metformin", "two": "metformin + insulin"})
    added = data[data.drug == "metformin + insulin"].id.nunique()
    with Visit(server.url, "your_study", "estimators=nIPW&bootstraps=20") as visit:
        visit.upload("Data", "clinic.csv", data.to_csv(index=False).encode())
        visit.answer("decided by chance", "No, it is routine care")
        visit.answer("Are these their visits?", "Yes, and treatment could start or change at each")
        visit.choose("The time of the visit", "visit")
        visit.describe("event", "drug", ["marker"], "It is bad")
        assert f"{added} went from metformin to metformin + insulin" in visit.text
        assert "On metformin, adding insulin when marker" in visit.text
        visit.choose("The word for metformin →", "switch")
        visit.click("Show the answer")
        report = assert_every_page_and_the_report_work(visit)
        assert "All patients (n = 600)" in report and not re.search("(?i)(stage|decision) 2", report[:200_000])
        visit.go("your_study")
        assert "Switching from metformin to metformin + insulin when marker" in visit.text and not visit.errors


def test_a_redcap_export_goes_through_the_form_by_record(server):
    with Visit(server.url, "your_study") as visit:
        visit.upload("Data", "export.csv", records.redcap_export(records.plain_trial()).to_csv(index=False).encode())
        visit.answer("decided by chance", "Yes, it is a trial")
        visit.choose("Outcome column", "sbp at month 6")
        visit.answer("Which way is better?", "Lower is better")
        visit.choose("Treatment column", "arm")
        visit.choose_many("Decide by", ["age"])
        assert "210 rows give 60 patients" in visit.text
        visit.click("Show the answer")
        assert "drug if age is at least" in visit.text


def test_a_wide_file_with_a_competing_event_and_a_date_of_death_go_through_the_form(server):
    rng = np.random.default_rng(0)
    visits, (deaths, _) = records.tidy(rng, other=0.1), records.time_layouts(records.times(rng), rng)["no status"]
    with Visit(server.url, "your_study") as visit:
        visit.upload("Data", "wide.csv", records.wide(visits).to_csv(index=False).encode())
        visit.answer("Are these a patient's visits?", "Yes, and treatment could start or change at each")
        visit.answer("decided by chance", "No, it is routine care")
        visit.choose("Outcome column", "y")
        visit.answer("holds a few codes", "They say how follow-up ended")
        for code, meaning in enumerate(["No event", "The event", "A competing event"]):
            visit.answer(f"“{code}” means", meaning)
        visit.answer("good or bad", "It is bad")
        visit.choose("Treatment column", "a")
        visit.choose_many("Decide by", ["x"])
        assert f"600 rows give 600 patients, and {(visits.y == 1).sum()} had “y” by period 4" in visit.text
        visit.upload("Data", "deaths.csv", deaths.to_csv(index=False).encode())
        visit.answer("decided by chance", "No, it is routine care")
        visit.answer("The outcome is", "A time to an event: how long, and what happened?")
        visit.choose("How long", "end")
        visit.choose("last seen", "seen")
        visit.choose("The start date", "entry")
        visit.choose("What happened", "The event, wherever “end” is filled in")
        visit.answer("Unit of time", "months")
        visit.answer("The event is", "Bad, as death is")
        visit.choose("Treatment column", "a")
        visit.choose_many("Decide by", ["x"])
        assert re.search(r"600 rows give 600 patients, and \d+ had “end” by 20 months", visit.text) and not visit.errors


def test_a_clinics_export_is_asked_of_its_visits_and_its_outcome_can_guide_the_rule(server):
    data = records.guided_by_the_outcome(np.random.default_rng(0), 300).round(1)
    with Visit(server.url, "your_study") as visit:
        visit.upload("Data", "clinic.csv", data.to_csv(index=False).encode())
        visit.answer("decided by chance", "No, it is routine care")
        visit.answer("going by “Hospital number”", "Yes, and treatment could start or change at each")
        visit.choose("The time of the visit", "Clinic date")
        visit.describe("HbA1c", "insulin", ["Pressure"])
        assert "may instead be the reason" in visit.errors[0]
        visit.click("It was measured before each decision")
        visit.choose_many("Decide by", ["HbA1c"])
        assert "1,800 rows give 300 patients, and" in visit.text and "follows period 5" in visit.text
        assert "when HbA1c reaches" in visit.text and not visit.errors


def test_a_plain_trial_takes_few_clicks_and_no_choice_of_direction(server):
    rng = np.random.default_rng(0)
    age = rng.normal(60, 10, 600).round()
    drug = rng.random(600) < 0.5
    columns = {"Age": age, "Sex": rng.choice(["F", "M"], 600), "Group": np.where(drug, "Drug", "Placebo")}
    data = pd.DataFrame(columns | {"Walk": (300 - 3 * drug * (age - 60) + rng.normal(0, 30, 600)).round()})
    with Visit(server.url, "your_study", "estimators=nIPW") as visit:
        # One click to upload, two for each list, one for each other answer, and one to finish: eight.
        visit.upload("Data", "trial.csv", data.to_csv(index=False).encode())
        visit.answer("decided by chance", "Yes, it is a trial")
        visit.choose("Outcome column", "Walk")
        visit.answer("Which way is better?", "Higher is better")
        visit.choose("Treatment column", "Group")
        assert 8 < visit.controls_in_view <= 12
        visit.click("Show the answer")
        assert re.search(r"Give Drug if Age is at most (59|60); otherwise give Placebo", visit.text)


def test_a_plain_trial_is_asked_nothing_of_censoring_or_visits(server):
    with Visit(server.url, "your_study") as visit:
        visit.click("Try an example file")
        assert [radio.label for radio in visit.elements("radio")] == [
            "Treatment was decided by chance",
            "Which way is better?",
            "Was there a later decision?",
            "What do you want to know?",
        ]


def test_a_search_follows_the_cap_and_is_saved_with_its_columns(server):
    data = scenarios.many_columns(np.random.default_rng(0), effect=scenarios.two_real_columns)
    with Visit(server.url, "your_study", "estimators=nIPW&bootstraps=20") as visit:
        visit.upload("Data", "patients.csv", data[["x0", "x3", "x7", "x11", "a", "y"]].to_csv(index=False).encode())
        visit.describe("y", "a", ["x0"], "Higher is better")
        visit.click("Show the answer")
        visit.unfold("Search other columns")
        visit.click("Tick all")
        visit.click("Search these columns")
        assert re.search("Give a = 1 if x3 is at least .* and x11 is", visit.text) and "from 4 candidates" in visit.text
        visit.type_number("We can treat at most", 20)
        assert "at most 20% of patients" in visit.text
        assert [trace["type"] for trace in visit.charts["surface"]["nAIPW"]["data"]].count("surface") == 2
        visit.go("best_rule")
        saved = parse_analysis(visit.download("Save the analysis"))
        assert {"capacity", "ranking", "benefit"} <= visit.charts.keys()
        assert (saved.choice.max_share, len(saved.search.columns)) == (0.2, 4)


def test_a_search_survives_a_change_of_horizon(server):
    with Visit(server.url, "your_study", "estimators=nIPW&bootstraps=20") as visit:
        visit.upload("Data", "veteran.csv", shared("data/veteran.csv").read_bytes())
        visit.answer("decided by chance", "Yes, it is a trial")
        visit.choose("Outcome column", "time")
        visit.answer("looks like a follow-up time", "Yes")
        visit.answer("“0” means", "Censored")
        visit.answer("“1” means", "The event")
        visit.answer("Unit of time", "days")
        visit.answer("The event is", "Bad, as death is")
        visit.type_text("What to call the event", "death")
        visit.choose("Treatment column", "trt")
        visit.type_text("trt = 1", "standard")
        visit.click("Show the answer")
        visit.slide("Horizon", 90)
        assert "a search of 5 columns" in visit.text and "the risk of “death” by 90 days" in visit.text
        assert "standard" in visit.text and "Numbers at risk" in assert_every_page_and_the_report_work(visit)


def test_a_tree_on_a_score_is_set_up_by_hand(server):
    data = Trial("three arms").draw(np.random.default_rng(0))[["x6", "x7", "a", "y"]]
    with Visit(server.url, "your_study", "estimators=nIPW&bootstraps=20") as visit:
        visit.upload("Data", "patients.csv", data.to_csv(index=False).encode())
        visit.click("Add a new column")
        visit.type_text("Name of the new column", "total")
        visit.choose("Made as", "A score, from points")
        visit.choose_many("Columns of the score", ["x6"])
        visit.type_number("Points for each unit of x6", 10)
        visit.describe("y", "a", ["total"], "Higher is better", "Yes, it is a trial")
        visit.choose("If the rule holds, give", "It depends on a second question")
        visit.choose_many("Then ask of", ["x7"])
        visit.choose("If that holds, give", "1")
        visit.choose("If not, give", "2")
        visit.click("Show the answer")
        assert re.search(
            r"If the total is at least -[3-6].*, give a = 1 if x7 is at least .* If not, give a = 0", visit.text
        )
        visit.go("data")
        saved = visit.download("Save the analysis")
        visit.go("your_study")
        visit.upload("A saved analysis", "analysis.toml", saved)
        visit.click("Show the answer")
        visit.go("data")
        assert parse_analysis(visit.download("Save the analysis")) == parse_analysis(saved)


def test_the_manuals_worked_example_goes_from_a_spreadsheet_to_a_tested_rule(server):
    quoted, *_ = re.findall(r"^> (.*)$", (ROOT / "docs" / "your-data.md").read_text(encoding="utf-8"), re.MULTILINE)
    with Visit(server.url, "your_study", "estimators=nIPW") as visit:
        second = visit.download("A second hospital")
        visit.upload("Data", "example.csv", visit.download("The example"))
        visit.describe(*EXAMPLE_ANSWERS[:2], [])
        visit.click("Tick all")
        visit.click("Show the answer")
        assert quoted in visit.text
        visit.click("Use the rule")
        visit.press("Test it on other patients")
        visit.upload("Other patients", "second.csv", second.replace(b"usual care", b"none").replace(b"Sex", b"Gender"))
        visit.answer("decided by chance", "No, it is routine care")
        visit.choose("Which column is “Sex”?", "Gender")
        visit.choose("is usual care?", "none")
        visit.click("Test the rule")
        assert "Confirmed: in these 400 patients" in visit.text and "promise" in visit.charts
        assert b"confirmed in other patients" in visit.download("The card")
        saved = visit.download("Save the rule")
        visit.go("best_rule")
        analysis = parse_analysis(visit.download("Save the analysis"))
    assert all(c.passed for c in dtr_core.best_rule(analysis, data=pd.read_csv(io.BytesIO(example_study()))).checks)
    with Visit(server.url, "use_the_rule", "bootstraps=20") as visit:
        visit.upload("A rule's file", "rule.toml", saved)
        visit.press("Plan a trial")
        assert "was confirmed" in visit.text and "patients to confirm it 80% of the time" in visit.text
        visit.press("Apply it to a list")
        visit.upload("The list", "ward.csv", b"bed,sbp\n1,170\n2,\n3,140\n")
        visit.choose("Which column is", "sbp")
        advice = pd.read_csv(io.BytesIO(visit.download("The list with its advice")))
        assert advice.recommended.fillna("").tolist() == ["new drug", "", "usual care"]
        assert pd.read_excel(io.BytesIO(visit.download("The same for Excel")), engine="openpyxl").equals(advice)


def test_a_typed_rule_is_tested_on_the_users_own_study(server):
    with Visit(server.url, "your_study", "estimators=nIPW&bootstraps=20") as visit:
        visit.click("Try an example file")
        visit.click("Show the answer")
        visit.go("use_the_rule")
        for label, text in (("If the column", "SBP"), ("Give", "new drug"), ("Otherwise give", "usual care")):
            visit.type_text(label, text)
        visit.type_number("Cut", 150)
        visit.click("Use this rule")
        assert "Unsupported: this rule was typed in" in visit.text
        visit.press("Test it on other patients")
        visit.choose("Which column is “SBP”?", "Systolic pressure (mmHg)")
        visit.answer("fixed before these data were seen", "Yes, it was published or written down before")
        visit.click("Test the rule")
        assert "Recommended: this rule was confirmed" in visit.text and b"[[test]]" in visit.download("Save the rule")


def test_in_routine_care_one_click_ticks_the_hospital_and_nothing_that_came_later(server):
    rng = np.random.default_rng(0)
    data = scenarios.sound(rng).assign(
        centre=rng.integers(1, 6, 600), adherence=rng.random(600), sbp_3m=rng.random(600)
    )
    with Visit(server.url, "your_study", "estimators=nIPW&bootstraps=20") as visit:
        visit.upload("Data", "patients.csv", data.to_csv(index=False).encode())
        visit.describe("y", "a", [])
        visit.click("Tick all")
        visit.click("It came later")  # Adherence goes with the treatment in this sample.
        assert "Not ticked: adherence, sbp_3m" in visit.text and "The aim is to lower the average y" in visit.text
        visit.click("Show the answer")
        visit.go("data")
        saved = parse_analysis(visit.download("Save the analysis"))
    assert saved.data.categories == ("centre",) and ("centre",) in saved.stage[0].propensity_terms

"""The form, the sidebar, the link and the tab's memory all say what the one state says."""

import io
import re

import numpy as np
import pandas as pd
import pytest

from dtr_core.analysis import Tuning, parse_analysis
from pages.results.sources import SOURCES
from pages.site.state import OWN_TITLE
from tests.browser.protocol import Visit

QUICK = "estimators=nIPW&bootstraps=20"


def trial(seed=0, n=300):
    rng = np.random.default_rng(seed)
    age = rng.normal(60, 10, n).round()
    drug = rng.random(n) < 0.5
    walk = (300 - 3 * drug * (age - 60) + rng.normal(0, 20, n)).round()
    arm = np.where(drug, "Drug", "Placebo")
    return pd.DataFrame({"Age": age, "Sex": rng.choice(["F", "M"], n), "Arm": arm, "Walk": walk})


def csv(frame):
    return frame.to_csv(index=False).encode()


def describe_trial(visit, content, name="trial.csv", columns=("Age",)):
    visit.upload("Data", name, content)
    visit.describe("Walk", "Arm", columns, "Higher is better", "Yes, it is a trial")


def saved(visit):
    visit.go("data")
    return visit.download("Save the analysis")


def test_the_answer_follows_the_form_and_names_its_file(server):
    book = io.BytesIO()
    with pd.ExcelWriter(book) as writer:
        trial().to_excel(writer, sheet_name="first", index=False)
        trial(1).rename(columns={"Walk": "Pain", "Sex": "Smokes"}).to_excel(writer, sheet_name="second", index=False)
    with Visit(server.url, "your_study", QUICK) as visit:
        describe_trial(visit, book.getvalue(), "trial.xlsx")
        visit.choose_many("Known before", ["Age", "Sex"])
        visit.click("Show the answer")
        assert "Give Drug if Age is below" in visit.text and "From trial.xlsx" in visit.text
        visit.go("your_study")
        visit.answer("Which way is better?", "Lower is better")
        visit.go("")
        assert "Give Drug if Age is at least" in visit.text
        visit.go("your_study")
        visit.choose("Sheet", "second")
        visit.go("")
        assert "open question" in visit.text and not visit.charts
        visit.go("your_study")
        visit.choose("Outcome column", "Pain")
        visit.answer("Which way is better?", "Lower is better")
        visit.go("")
        assert "From trial.xlsx, sheet “second”" in visit.text and visit.charts


def test_the_horizon_and_the_cap_are_read_back_and_survive_a_reload(server):
    data = trial().assign(days=lambda rows: rows.Walk, died=lambda rows: (rows.index % 4 > 0) * 1).drop(columns="Walk")
    with Visit(server.url, "your_study", QUICK) as visit:
        visit.upload("Data", "trial.csv", csv(data))
        visit.answer("decided by chance", "Yes, it is a trial")
        visit.choose("Outcome column", "days")
        visit.answer("looks like a follow-up time", "Yes")
        visit.answer("“0” means", "Censored")
        visit.answer("“1” means", "The event")
        visit.answer("The event is", "Bad, as death is")
        visit.choose("Treatment column", "Arm")
        visit.choose_many("Decide by", ["Age"])
        visit.click("Show the answer")
        visit.slide("Horizon", 290)
        visit.type_number("We can treat at most", 30)
        visit.type_number("Age", 55)
        assert "290" not in visit.query and "55" not in visit.query
        answer = visit.text
        visit.go("your_study")
        assert "by 290 days" in visit.text
    with Visit(server.url, "your_study", visit.query) as reloaded:
        reloaded.restore(visit.memory)
        assert "Your settings are kept" in reloaded.text
        reloaded.upload("Data", "trial.csv", csv(data))
        reloaded.go("")
        assert reloaded.text == answer and "The selected regime" in answer
        analysis = parse_analysis(saved(reloaded))
    assert (analysis.outcome.horizon, analysis.choice.max_share) == (290, 0.3)


def test_a_half_filled_form_survives_a_reload(server):
    with Visit(server.url, "your_study") as visit:
        visit.upload("Data", "trial.csv", csv(trial()))
        visit.answer("decided by chance", "Yes, it is a trial")
        visit.choose("Outcome column", "Walk")
    with Visit(server.url, "your_study") as reloaded:
        reloaded.restore(visit.memory)
        assert "Your settings are kept" in reloaded.text
        reloaded.upload("Data", "trial.csv", csv(trial()))
        reloaded.answer("Which way is better?", "Higher is better")
        assert "3. The treatment" in reloaded.text


def test_a_search_that_the_form_only_passed_through_does_not_count_against_a_typed_rule(server):
    with Visit(server.url, "your_study", QUICK) as visit:
        describe_trial(visit, csv(trial()))
        visit.go("use_the_rule")
        for label, text in (("If the column", "Age"), ("Give", "Placebo"), ("Otherwise give", "Drug")):
            visit.type_text(label, text)
        visit.type_number("Cut", 60)
        visit.click("Use this rule")
        visit.press("Test it on other patients")
        visit.answer("fixed before these data were seen", "Yes, it was published or written down before")
        visit.click("Test the rule")
        assert "this rule was confirmed" in visit.text


def test_a_link_of_the_last_release_sets_what_it_names(server):
    link = (
        "data=Simulation+1&n=300&sample=2&c=0.5&k=0.4&lambda_bias=2.0&estimators=nGCW&bootstraps=20&seed=3"
        "&sim1_psi1=350.0&sim1_psi2=450.0&show=nGCW&view=Contour&truth=true"
    )
    with Visit(server.url, query=link) as visit:
        assert list(visit.charts["surface"]) == ["nGCW", "True surface"]
        assert re.search("The selected regime.*350.*450", visit.text)
        analysis = parse_analysis(saved(visit))
    assert (analysis.data.n, analysis.data.seed) == (300, 2)
    assert analysis.tuning == Tuning(c=0.5, k=0.4, lambda_bias=2, windows="bootstrap", bootstraps=20, seed=3)


def test_going_back_to_the_papers_rule_empties_the_editor_too(server):
    with Visit(server.url, "data", QUICK) as visit:
        visit.unfold("Edit the rule")
        before = visit.widget("text_input", "in steps of")
        visit.type_number("in steps of", 100)
        visit.click("Back to the paper's rule")
        after = visit.widget("text_input", "in steps of")
        assert after.id != before.id and after.default == before.default != "100"


def test_a_saved_search_takes_a_new_category_and_stays_out_of_another_study(server):
    with Visit(server.url, "your_study", QUICK) as visit:
        describe_trial(visit, csv(trial()), columns=())
        analysis = saved(visit)
    updated = trial()
    updated.loc[:20, "Sex"] = "X"
    other = trial().set_axis(["BMI", "Smokes", "Diet", "Loss"], axis=1)
    with Visit(server.url, "your_study", QUICK) as visit:
        visit.upload("A saved analysis", "analysis.toml", analysis)
        visit.upload("Data", "updated.csv", csv(updated))
        assert "The search will try 2 columns on 300" in visit.text and not visit.errors
        visit.click("Clear my data")
        visit.upload("A saved analysis", "analysis.toml", analysis)
        visit.upload("Data", "other.csv", csv(other))
        visit.describe("Loss", "Diet", [], "Higher is better", "Yes, it is a trial")
        assert parse_analysis(saved(visit)).search.columns == ("BMI", "Smokes")


@pytest.mark.parametrize("study", [title for title in SOURCES if title not in (OWN_TITLE, "Example: a SMART")])
def test_a_link_shows_what_was_on_screen(server, study):
    with Visit(server.url, query=f"data={study.replace(' ', '+')}&n=200&estimators=nGCW&{QUICK}") as visit:
        visit.slide("(c)", 0.5)
        if study == "ACTG175":
            visit.type_number("We can treat at most", 60)
        box = next(box for box in visit.elements("text_input") if box.placeholder == "the peak")
        visit.type_number(label := box.label.replace("\\", ""), 1e99)
        lowest = re.search(r"Type a number from (\S+) to", visit.text)[1]
        visit.type_number(label, lowest)
        visit.press("Difference")
        visit.choose("Less this", "nIPW")
        visit.choose("This", "nGCW")
        assert "The selected regime" in visit.text and "nGCW less nIPW" in visit.charts["surface"]
        for page in ("", "best_rule", "use_the_rule", "weights", "sample_size", "data"):
            visit.go(page)
            with Visit(server.url, page, visit.query) as colleague:
                assert colleague.text.split(". ") == visit.text.split(". "), page
                assert colleague.query == visit.query, page
                assert colleague.charts == visit.charts, page


def test_a_changed_analysis_of_bundled_data_travels_in_the_link(server):
    with Visit(server.url, query=QUICK) as visit:
        visit.click("Allow curves")
    with Visit(server.url, query=visit.query) as colleague:
        assert colleague.text == visit.text and parse_analysis(saved(colleague)).models.curves
    with Visit(server.url, query=visit.query[:-40]) as cut_short:
        assert "cannot be read" in cut_short.text and not cut_short.errors


def test_with_nothing_picked_every_page_shows_the_same_regime(server):
    with Visit(server.url, "weights", f"show=nIPW&{QUICK}") as visit:
        (regime,) = (each.body.split(": ")[1] for each in visit.elements("markdown") if "ZDV+ddC if" in each.body)
        for page in ("", "best_rule"):
            visit.go(page)
            assert regime in visit.text


def confounded(n=800):
    rng = np.random.default_rng(0)
    risk = rng.normal(50, 10, n).round()
    drug = rng.random(n) < 1 / (1 + np.exp((risk - 50) / 10))
    columns = {"age": rng.normal(60, 10, n).round(), "risk_of_death": risk, "pain_after": rng.normal(size=n)}
    return pd.DataFrame(columns | {"arm": np.where(drug, "drug", "control"), "stay": risk + rng.normal(0, 10, n)})


@pytest.mark.parametrize(("reply", "adjusted"), [("It was known before", True), ("It came later", False)])
def test_a_confounder_that_is_left_out_for_its_name_is_asked_about_first(server, reply, adjusted):
    with Visit(server.url, "your_study", QUICK) as visit:
        visit.upload("Data", "care.csv", csv(confounded()))
        visit.describe("stay", "arm", [])
        visit.click("Tick all")
        assert "Was “risk_of_death” known before treatment? It is not ticked because it is named like" in visit.text
        assert "Was “pain_after”" not in visit.text and "Is this your study?" not in visit.text
        visit.click(reply)
        assert "Is this your study?" in visit.text and "named like a later" not in visit.text
        analysis = parse_analysis(saved(visit))
    assert (("risk_of_death",) in analysis.stage[0].propensity_terms) == adjusted


def test_a_value_in_other_units_is_asked_about_in_the_pages_own_words(server):
    with Visit(server.url, "your_study", QUICK) as visit:
        describe_trial(visit, csv(trial()))
        visit.go("use_the_rule")
        visit.type_number("Age", 480)
        assert "far outside the study's range" in visit.text and "The rule gives" not in visit.text
        visit.answer("Is it in", "No, convert it")
        visit.type_number("multiply by", 1 / 12)
        assert "The rule gives **Drug**" in visit.text
        visit.press("Apply it to a list")
        visit.upload("The list", "ward.csv", csv(trial()[["Age"]] * 12))
        assert "Settle its unit" in visit.text and "--unit" not in visit.text
        assert b"--unit" not in visit.download("The list with its advice")

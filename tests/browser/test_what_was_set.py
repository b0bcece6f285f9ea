"""A page never loses or misstates what the user set."""

import base64
import io
import re
import zlib
from urllib.parse import urlencode

import pandas as pd
import pytest
from streamlit.proto.WidgetStates_pb2 import WidgetState

import dtr_core
from dtr_core.analysis import analysis_to_toml, bundled_analysis, parse_analysis
from dtr_core.cohort import load_table
from dtr_core.practice.frozen import rule_of
from dtr_core.simulations.example_file import example_analysis, example_study
from dtr_core.simulations.provenance import SIMULATED
from pages.results.cache import digest
from tests.browser.protocol import Visit
from tests.browser.test_state import QUICK, csv, describe_trial, saved, trial
from tests.support import EXAMPLE_ANSWERS

STROKE = f"{QUICK}&data=Example:+stroke+against+bleeding"


def test_a_request_that_was_on_its_way_does_not_pass_for_the_users_choice(server):
    with Visit(server.url, query=f"{STROKE}&stroke_weight1=0") as visit:
        stale = WidgetState(id=visit.widget("button_group", "Outcome shown").id)
        stale.string_array_value.data.append("stroke")
        visit.slide("is as bad", 1.5)
        net = visit.alt("surface")
        visit.run(stale)
        assert visit.alt("surface") == net and "measure" not in visit.query

        visit.type_number("predicted risk", 10)
        stale = WidgetState(id=visit.widget("text_input", "predicted risk").id, string_value="10")
        visit.click("Back to the peak")
        visit.run(stale)
        assert "psi" not in visit.query


def changed_by_a_check(visit):
    visit.choose("Study", "ACTG175")
    visit.click("Allow curves")


def changed_by_a_search(visit):
    visit.choose("Study", "Simulation 2")
    visit.unfold("Search other columns")
    visit.click("Search these columns")


def changed_in_the_form(visit):
    visit.choose("Study", "Simulation 2")
    visit.go("data")
    visit.click("Change the outcome")
    visit.answer("Which way is better?", "Lower is better")
    visit.click("Show the answer")


def changed_by_a_saved_analysis(visit):
    visit.go("your_study")
    analysis = bundled_analysis("sim2").replace(models={"curves": True}, tuning={"bootstraps": 20})
    visit.upload("A saved analysis", "a.toml", analysis_to_toml(analysis).encode())


@pytest.mark.parametrize(
    ("change", "is_done"),
    [
        (changed_by_a_check, lambda analysis: analysis.models.curves),
        (changed_by_a_search, lambda analysis: analysis.search),
        (changed_in_the_form, lambda analysis: analysis.outcome.goal == "min"),
        (changed_by_a_saved_analysis, lambda analysis: analysis.models.curves),
    ],
)
def test_changing_a_bundled_study_leaves_the_users_own(server, change, is_done):
    with Visit(server.url, "your_study", QUICK) as visit:
        describe_trial(visit, csv(trial()))
        own = saved(visit)
        visit.go("")
        change(visit)
        assert "analysis has been changed" in visit.text and visit.charts
        analysis = parse_analysis(saved(visit))
        assert analysis.data.source != "file" and is_done(analysis)
        visit.click("Back to its usual analysis")
        assert not is_done(parse_analysis(saved(visit)))
        visit.choose("Study", "Your study")
        assert saved(visit) == own


def test_a_half_filled_form_outlasts_changes_to_bundled_studies(server):
    with Visit(server.url, "your_study", QUICK) as visit:
        visit.upload("Data", "trial.csv", csv(trial()))
        visit.answer("decided by chance", "Yes, it is a trial")
        visit.choose("Outcome column", "Walk")
        before = visit.text, visit.memory
        visit.go("")
        changed_by_a_check(visit)
        changed_in_the_form(visit)
        visit.go("your_study")
        assert (visit.text, visit.memory) == before


def test_a_link_with_an_analysis_opens_and_leaves_what_the_tab_remembers(server):
    analysis = bundled_analysis("sim2").replace(models={"curves": True})
    packed = base64.urlsafe_b64encode(zlib.compress(analysis_to_toml(analysis).encode())).decode()
    cuts = {
        f"own_psi{number}_{digest(threshold.model_dump_json())[:8]}": cut
        for number, threshold, cut in zip((1, 2), analysis.thresholds, (400, 60), strict=True)
    }
    with Visit(server.url, query=f"{QUICK}&{urlencode(cuts | {'data': 'Your study', 'analysis': packed})}") as visit:
        assert re.search("The selected regime.*400.*60", visit.text)
        assert parse_analysis(saved(visit)).models.curves
        assert visit.memory is None


def test_the_example_is_not_offered_in_place_of_settings_that_wait_for_their_file(server):
    with Visit(server.url, "your_study", QUICK) as visit:
        visit.upload("A saved analysis", "a.toml", analysis_to_toml(example_analysis()).encode())
        assert "Try an example file" not in [button.label for button in visit.elements("button")]


def test_a_checks_button_keeps_the_cap_and_the_selected_rule(server):
    with Visit(server.url, query=f"{QUICK}&actg175_psi1=500&actg175_psi2=60") as visit:
        visit.type_number("We can treat at most", 60)
        visit.click("Allow curves")
        assert re.search("The selected regime.*500.*60", visit.text)
        assert parse_analysis(saved(visit)).choice.max_share == 0.6


def edit_rule(visit, *edit):
    visit.go("data")
    visit.unfold("Edit the rule")
    if edit[0] == "to":
        visit.type_number(*edit)
    else:
        visit.choose(*edit)
    visit.click("Use this rule")
    visit.go("")


@pytest.mark.parametrize("is_own", [False, True])
def test_the_selected_rule_stays_whole_when_the_grid_changes(server, is_own):
    with Visit(server.url, "your_study", f"{QUICK}&data=Simulation+2") as visit:
        if is_own:
            analysis = bundled_analysis("sim2")
            visit.upload("Data", "patients.csv", csv(load_table(analysis).frame))
            visit.upload("A saved analysis", "a.toml", analysis_to_toml(analysis.replace(data={})).encode())
        visit.go("")
        for box, cut in zip(rule_boxes(visit), (400, 60), strict=True):
            visit.type_number(box.label.replace("\\", ""), cut)
        edit_rule(visit, "to", 450)
        assert re.search("The selected regime.*400.*60", visit.text)
        edit_rule(visit, "to", 350)
        assert "The selected regime" not in visit.text and "lies outside the grid" in visit.text
        assert [box.default for box in rule_boxes(visit)] == ["400", "60"]
        edit_rule(visit, "to", 500)
        assert re.search("The selected regime.*400.*60", visit.text)
        visit.type_number(rule_boxes(visit)[0].label.replace("\\", ""), 401)
        assert re.search("The regime nearest to the selected rule.*400.*60", visit.text)


def rule_boxes(visit):
    return [box for box in visit.elements("text_input") if box.placeholder == "the peak"]


@pytest.mark.parametrize(("link", "pinned", "cut"), [("", None, 15), ("", 12, 12), ("&stroke_today=10", None, 10)])
def test_todays_rule_keeps_its_direction_when_the_studys_rule_is_turned(server, link, pinned, cut):
    with Visit(server.url, query=STROKE + link) as visit:
        if pinned:
            visit.type_number("predicted risk", pinned)
            visit.click("Pin as today's rule")
        edit_rule(visit, "The rule holds if it", "is below")
    with Visit(server.url, "best_rule", visit.query) as colleague:
        assert f"today's practice (the rule “predicted risk of stroke is at least {cut}%”)" in colleague.text


def test_the_editor_cannot_turn_todays_rule_from_all_thresholds_to_any(server):
    with Visit(server.url, "data", f"{QUICK}&actg175_today=300&actg175_today=70") as visit:
        visit.unfold("Edit the rule")
        assert "The rule holds if" not in [box.label for box in visit.elements("selectbox")]


def test_a_typed_rule_outlasts_the_steps_to_its_test_and_its_chart_names_the_better_side(server):
    typed = "Systolic pressure is at least 150 mmHg"
    with Visit(server.url, "use_the_rule", QUICK) as visit:
        boxes = {"If the column": "Systolic pressure (mmHg)", "Cut": "150", "Give": "new drug"}
        for label, text in (boxes | {"Otherwise give": "usual care"}).items():
            visit.type_text(label, text)
        visit.click("Use this rule")
        visit.press("Test it on other patients")
        visit.go("your_study")
        visit.upload("Data", "patients.csv", example_study())
        visit.describe(*EXAMPLE_ANSWERS[:2], [])
        visit.click("Tick all")
        visit.click("Show the answer")
        visit.click("Use the rule")
        assert typed in visit.text
        # The search came after the rule, so it does not stand in the way of a confirmation.
        answers = {"No, or I do not know": "Undecided", "Yes, it was published or written down before": "Confirmed"}
        for answer, verdict in answers.items():
            visit.answer("fixed before these data were seen", answer)
            visit.click("Test the rule")
            assert f"{verdict}: in these 400 patients" in visit.text
            assert visit.charts["promise"]["forest"]["layout"]["title"]["text"].startswith("Left of the line")
        visit.go("")
        visit.click("Use this study's rule")
        assert typed not in visit.text
        visit.click("Back to the rule that you brought")
        assert typed in visit.text and "this rule was confirmed" in visit.text
        visit.answer("fixed before these data were seen", "No, or I do not know")
        assert typed in visit.text and "this rule was confirmed" not in visit.text
        memory = visit.memory

    with Visit(server.url, "use_the_rule", QUICK) as reloaded:
        reloaded.restore(memory)
        assert typed in reloaded.text
        reloaded.go("your_study")
        reloaded.upload("Data", "patients.csv", example_study())
        reloaded.go("use_the_rule")
        reloaded.press("Test it on other patients")
        reloaded.answer("fixed before these data were seen", "Yes, it was published or written down before")
        reloaded.click("Test the rule")
        assert typed in reloaded.text and "this rule was confirmed" in reloaded.text


def test_a_chart_that_cannot_know_the_better_side_names_none():
    cut = {"column": "Systolic pressure (mmHg)", "op": ">=", "cut": 150}
    rule = rule_of({"stage": [{"then": "new drug", "otherwise": "usual care", "threshold": [cut]}]})
    found = dtr_core.validate(rule, pd.read_csv(io.BytesIO(example_study())), analysis=example_analysis())
    assert found.gain.high < 0 and "Right of the line" not in found.plot().layout.title.text


def test_the_pages_and_the_report_say_that_the_example_file_is_simulated(server):
    with Visit(server.url, "your_study", QUICK) as visit:
        visit.click("Try an example file")
        for page in ("", "use_the_rule", "best_rule"):
            visit.go(page)
            assert SIMULATED in visit.text, page
        visit.click("Prepare the report")
        assert SIMULATED in visit.download("Download the report").decode().partition('id="headline"')[0]


def test_the_form_says_when_a_question_sets_a_cost_aside(server):
    costed = bundled_analysis("stroke").replace(data={"path": "stroke.csv"}, harm=[], choice={"cost": 0.02})
    data = load_table(bundled_analysis("stroke")).frame.head(1000).drop(columns="bleed")
    with Visit(server.url, "your_study", QUICK) as visit:
        visit.upload("Data", "stroke.csv", csv(data))
        visit.upload("A saved analysis", "a.toml", analysis_to_toml(costed).encode())
        assert "is not counted" not in visit.text
        visit.answer("What do you want to know?", "Just compare the arms")
        assert "The cost or cap that you set is not counted" in visit.text and not visit.errors


def test_the_preview_shows_identifiers_as_they_are_written(server):
    with Visit(server.url, "your_study") as visit:
        visit.upload("Data", "ward.csv", b"id,site,age\n00004200,1.1,60\n00004201,1.10,70\n")
        assert ">00004200<" in visit.text and ">1.10<" in visit.text

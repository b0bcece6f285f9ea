"""What the form's and the sidebar's boxes make of what is put in them."""

from dtr_core.analysis import analysis_to_toml
from dtr_core.simulations.example_file import example_analysis, example_study
from tests.browser.protocol import Visit

ANALYSIS = analysis_to_toml(example_analysis()).encode()


def test_a_comma_is_read_or_asked_about_and_errors_name_the_boxes(server):
    with Visit(server.url, "data", "estimators=nIPW") as visit:
        visit.unfold("Edit the rule")
        visit.type_number("in steps of", "2,5")
        assert visit.widget("text_input", "in steps of").value == "2.5"
        visit.type_number("in steps of", "1,000")
        assert visit.errors == ["“1,000” could be 1000 or 1. Type the one that you mean. Until then, 2.5 is used."]
        visit.type_number("in steps of", "12,5")
        visit.click("Use this rule")
        assert f"{33 * 51:,} regimes" in visit.text
        visit.type_number("to", 100)
        assert "“to” (100) is below “Thresholds from” (200), so swap them." in visit.errors[0]


def test_a_box_that_shows_a_setting_keeps_it_until_it_can_read_another(server):
    with Visit(server.url, "data", "data=Simulation+1&n=200&estimators=nIPW") as visit:
        visit.type_number("Patients", "60,5")
        assert "n=200" in visit.query and "Until then, 200 is used." in visit.errors[0]
        visit.type_number("Patients", "1,100")
        assert "n=1100" in visit.query and not visit.errors


def test_a_saved_analysis_is_known_in_the_data_box_and_a_small_file_is_refused(server):
    with Visit(server.url, "your_study") as visit:
        visit.upload("Data", "analysis.txt", ANALYSIS)
        assert "Now upload its data file" in visit.text and not visit.errors
        visit.upload("Data", "patients.csv", b"".join(example_study().splitlines(keepends=True)[:16]))
        assert "too small" in visit.errors[0] and "at least 20 patients, and there are 15" in visit.errors[0]
        assert "Show the answer" not in [button.label for button in visit.elements("button")]
        visit.upload("Data", "patients.csv", example_study())
        visit.upload("Data", "a.toml", ANALYSIS)
        assert "has 400 rows" in visit.text and visit.widget("button", "Show the answer")

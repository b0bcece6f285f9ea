import io
import runpy

import numpy as np
import pandas as pd
from playwright.sync_api import expect

from dtr_core.analysis import load_analysis, parse_analysis
from dtr_core.cohort.suggestions import example_study
from tests.support import EXAMPLE_ANSWERS, shared


def assert_shows_the_expected_numbers(tab):
    surface = pd.read_csv(io.BytesIO(tab.download("All the surfaces")))
    expected = pd.read_csv(shared("expected/bmi.csv")).sort_values(["psi_1", "psi_2"])
    for name in ("nIPW", "IPW", "nAIPW", "AIPW"):
        np.testing.assert_allclose(surface[surface["estimator"] == name]["value"], expected[name], rtol=1e-6)


def test_from_a_spreadsheet_to_a_report_by_clicking(server, visit, tmp_path, monkeypatch, capsys):
    data = shared("data/bmiData.csv").read_bytes()
    address = f"{server.url}/your_study?view=Contour&" + "&".join(
        f"estimators={e}" for e in ("nIPW", "IPW", "nAIPW", "AIPW")
    )
    tab = visit(address).upload("Data", "bmiData.csv", data).says("has 210 rows")
    tab.describe("month12BMI", "A1", ["parentBMI"]).click("Add a later decision")
    for number, (stage, comparison) in enumerate(
        zip(load_analysis(shared("analyses/bmi.toml")).stage, ("is above", "is below"), strict=True), 1
    ):
        box, (threshold,) = tab.main.locator(f".st-key-stage_{number}"), stage.threshold
        if number > 1:
            tab.choose("Treatment column", stage.treatment, box).choose_many("Decide by", [threshold.column], box)
        tab.choose("If the rule holds, give", stage.then, box).choose("The rule holds if it", comparison, box)
        tab.fill("Thresholds from", threshold.start, box).fill("to", threshold.stop, box).fill(
            "in steps of", threshold.step, box
        )
        tab.choose_many("Adjust for", [name for (name,) in stage.outcome_terms], box)
        tab.press("More: each model's columns, eligibility, known chances, windows", box)
        tab.press("Model the treatment with the same columns", box)
        tab.choose_many("predict the treatment", [name for (name,) in stage.propensity_terms], box)
    tab.says("At stage 2, MR if month4BMI is below a threshold from 32 to 40, and otherwise CD.")
    assert_shows_the_expected_numbers(tab.click("Show the answer"))
    saved = tab.slide("(c)").go("Data").download("Save the analysis")
    assert (parse_analysis(saved).data.path, parse_analysis(saved).tuning.c) == ("bmiData.csv", 1.1)

    again = (
        visit(address).upload("A saved analysis", "analysis.toml", saved).says("Now upload its data file, bmiData.csv")
    )
    assert_shows_the_expected_numbers(again.upload("Data", "renamed.csv", data).says("has 210 rows").go("Answer"))
    assert "c=1.1" in again.page.url
    (tmp_path / "report.html").write_bytes(
        again.go("Best rule").click("Prepare the report").download("Download the report")
    )

    report = visit((tmp_path / "report.html").as_uri(), offline=True).page
    expect(report.locator("h2").first).to_have_text("The answer")
    expect(report.locator("figure > div:not(.js-plotly-plot)")).to_have_count(0)
    (tmp_path / "analysis.toml").write_text(report.locator("#settings").inner_text(), encoding="utf-8")
    (tmp_path / "again.py").write_text(report.locator("#python").inner_text(), encoding="utf-8")
    (tmp_path / "renamed.csv").write_bytes(data)
    monkeypatch.chdir(tmp_path)
    runpy.run_path("again.py")
    assert report.locator("p > strong").first.inner_text() in capsys.readouterr().out


def test_users_text_stays_text_on_every_page_and_in_the_report(server, visit, tmp_path):
    image = f"![x]({server.url}/marker.png) <img src={server.url}/marker.png> **b** :smile: www.example.org"
    script = "</script><script>window.ran=1</script>"
    content = example_study().decode().replace("Systolic pressure (mmHg)", image).replace("new drug", f"=1 {script}")
    tab, fetched = visit(f"{server.url}/your_study"), []
    tab.page.on("request", lambda request: fetched.append(request.url))
    tab.upload("Data", f"{script}.csv", content.encode())
    tab.press("No, it is routine care").choose("Outcome column", EXAMPLE_ANSWERS[0]).press("Lower is better").click(
        "Use “Treatment”"
    )
    tab.choose_many("Decide by", [image]).click("Show the answer")
    for title in ("Weights", "Effective sample size", "Data", "Your study", "Best rule"):
        tab.go(title)
        assert image in tab.page.locator("body").inner_text().replace("\u2060", ""), title
        expect(tab.page.locator("img[src*=marker], a[href*='example.org'], a[href*=marker]")).to_have_count(0)
    (tmp_path / "report.html").write_bytes(tab.click("Prepare the report").download("Download the report"))
    assert b",'=1 </script>" in tab.go("Data").download("Patients by treatment")
    report = visit((tmp_path / "report.html").as_uri()).page
    expect(report.locator(".rule")).to_contain_text(image)
    expect(report.locator("figure > div:not(.js-plotly-plot), img, figure a")).to_have_count(0)
    assert not report.evaluate("window.ran") and not tab.page.evaluate("window.ran")
    assert not [url for url in fetched if "marker" in url]


def test_a_same_named_file_never_appears_in_another_browser(server, visit):
    content = example_study().decode()
    first, second = (
        visit(f"{server.url}/your_study")
        .upload("Data", "patients.csv", text.encode())
        .describe(*EXAMPLE_ANSWERS)
        .click("Show the answer")
        for text in (
            content.replace("new drug", "alphamab"),
            "\n".join(content.replace("new drug", "betamab").splitlines()[:200]),
        )
    )
    assert not np.array_equal(first.heights("nIPW"), second.heights("nIPW"))
    first.slide("δ_max", "ArrowLeft").fill("Systolic pressure (mmHg)", 150, first.page)
    for tab, own, other, rows in ((first, "alphamab", "betamab", 400), (second, "betamab", "alphamab", 199)):
        tab.go("Data").says(own).says(f"{rows} of {rows} rows")
        assert other not in tab.page.content()
        assert tab.page.url == f"{server.url}/data?data=Your+study"
    visit(first.page.url).says("no study of its own")


def test_from_a_real_trial_to_its_report_with_a_reload_on_the_way(server, visit, tmp_path):
    file, stored = (
        ("Data", "indo_rct.csv", shared("data/indo_rct.csv").read_bytes()),
        "JSON.stringify([sessionStorage, localStorage])",
    )
    tab = (
        visit(f"{server.url}/your_study?view=Contour&estimators=nIPW")
        .upload(*file)
        .press("Yes, it is a trial")
        .click("Use “outcome”")
    )
    tab.page.reload()
    tab.says("Your settings are kept").idle().upload(*file).press("It is bad").click("Use “rx”")
    tab.choose_many("Decide by", ["risk", "age"]).says("on 602 of the 602 rows")
    assert "1_indomethacin" in tab.page.evaluate(stored) and "1001" not in tab.page.evaluate(stored)
    assert "Your settings" not in visit(tab.page.url).main.inner_text()
    tab.click("Show the answer").says("Choose 1_indomethacin for everyone.")
    said = " ".join(tab.main.locator(".st-key-recommendation").inner_text().split())
    tab.page.reload()
    tab.says("Upload indo_rct.csv again").idle().go("Your study").upload(*file).go("Best rule").says(said)
    (tmp_path / "report.html").write_bytes(tab.click("Prepare the report").download("Download the report"))
    report = visit((tmp_path / "report.html").as_uri(), offline=True).page
    expect(report.locator("#recommendation")).to_have_text(said)
    for words in ("checks passed", "At random", "602 analysed", "1_indomethacin: 295", "Natural cubic splines"):
        expect(report.locator("main")).to_contain_text(words)
    tab.go("Your study").click("Clear my data")
    assert "indo" not in tab.page.evaluate(stored)

from playwright.sync_api import expect

from dtr_core.simulations.example_file import example_study
from tests.support import EXAMPLE_ANSWERS, shared


def test_users_text_stays_text_on_every_page_and_in_the_report(server, visit, tmp_path):
    image = f"![x]({server.url}/marker.png) <img src={server.url}/marker.png> **b** :smile: www.example.org"
    script = "</script><script>window.ran=1</script>"
    content = example_study().decode().replace("Systolic pressure (mmHg)", image).replace("new drug", f"=1 {script}")
    tab, fetched = visit(f"{server.url}/your_study?bootstraps=20"), []
    tab.page.on("request", lambda request: fetched.append(request.url))
    tab.upload("Data", f"{script}.csv", content.encode())
    tab.press("No, it is routine care").choose("Outcome column", EXAMPLE_ANSWERS[0]).press("Lower is better").click(
        "Use “Treatment”"
    )
    tab.choose_many("Decide by", [image]).click("Show the answer")
    for title in ("Use the rule", "Weights", "Effective sample size", "Data", "Your study", "Best rule"):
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


def test_from_a_real_trial_to_its_report_with_a_reload_on_the_way(server, visit, tmp_path):
    file, stored = (
        ("Data", "indo_rct.csv", shared("data/indo_rct.csv").read_bytes()),
        "JSON.stringify([sessionStorage, localStorage])",
    )
    tab = (
        visit(f"{server.url}/your_study?view=Contour&estimators=nIPW&bootstraps=20")
        .upload(*file)
        .press("Yes, it is a trial")
        .click("Use “outcome”")
    )
    tab.press("It is bad").click("Use “rx”")
    tab.choose_many("Decide by", ["risk", "age"]).says("on 602 of the 602 rows")
    assert "1_indomethacin" in tab.page.evaluate(stored) and "1001" not in tab.page.evaluate(stored)
    assert "formula" in tab.page.evaluate(stored)
    assert "Your settings" not in visit(tab.page.url).main.inner_text()
    tab.click("Show the answer").says("Choose indomethacin for everyone")
    tab.press("Try a rule, such as today's", tab.page)
    assert tab.fill("age", 50, tab.page).says("The selected regime").page.url.partition("?")[2].count("50") == 0
    assert "data=Your+study" in tab.page.url
    said = " ".join(tab.main.locator(".st-key-recommendation").inner_text().split())
    tab.page.reload()
    tab.says("Upload indo_rct.csv again").idle().go("Your study").upload(*file).go("Best rule").says(said)
    (tmp_path / "report.html").write_bytes(tab.click("Prepare the report").download("Download the report"))
    report = visit((tmp_path / "report.html").as_uri(), offline=True).page
    expect(report.locator("#headline")).to_have_text(said)
    for words in ("checks passed", "At random", "602 analysed", "indomethacin: 295", "Natural cubic splines"):
        expect(report.locator("main")).to_contain_text(words)
    expect(report.locator("h2").first).to_have_text("The answer")
    expect(report.locator("figure > div:not(.js-plotly-plot)")).to_have_count(0)
    tab.go("Your study").click("Clear my data")
    assert "indo" not in tab.page.evaluate(stored)

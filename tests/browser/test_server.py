"""The running server, through its own protocol: messages, caches, privacy and jobs."""

import io
import re
import sys

import numpy as np
import pandas as pd
import pytest
from streamlit.proto.WidgetStates_pb2 import WidgetState

import dtr_core
from dtr_core.analysis import analysis_to_toml
from dtr_core.simulations.example_file import example_analysis, example_study
from pages.form.own_study import needs_a_worker
from pages.widgets.messages import APOLOGY
from tests import scenarios
from tests.browser.harness import Server, wait_until
from tests.browser.protocol import Visit, census, decoded, new_browser
from tests.support import DATA, EXAMPLE_ANSWERS, ROOT, actg175, generated, serving, shared, sim1_sample, simulated


def with_upload(visit, content=None):
    visit.go("your_study")
    visit.upload("Data", "patients.csv", content or example_study())
    visit.describe(*EXAMPLE_ANSWERS)
    visit.click("Show the answer")
    assert visit.charts["surface"]
    return visit


def test_streamlit_run_opens_a_direct_link_with_its_frame_and_no_statistics():
    command = [sys.executable, "-m", "streamlit", "run", ROOT / "app.py", "--server.port={port}"]
    with Server(command=command) as server, Visit(server.url, "sample_size") as visit:
        assert "these 1,000 patients" in visit.text and visit.widget("slider", "(c)")
        assert not visit.config.gather_usage_stats


def test_actg175_is_downloaded_or_else_uploaded(restarting, tmp_path):
    trial = shared("data/ACTG175.txt").read_bytes()
    with serving(tmp_path) as address:
        server = restarting.afresh(env={"DTR_ACTG175_URL": f"{address}/file"})
        with Visit(server.url, query="data=ACTG175&estimators=nIPW&show=nIPW") as visit:
            visit.click("Download ACTG175")
            assert "the server answered 404" in visit.errors[0]
            visit.upload("Upload ACTG175.txt", "ACTG175.txt", example_study())
            assert "This is not ACTG175.txt" in visit.errors[1]
            visit.upload("Upload ACTG175.txt", "ACTG175.txt", trial)
            assert "at least 96 kg" in visit.text
        (tmp_path / "file").write_bytes(trial)
        with Visit(server.url, query="data=ACTG175&estimators=nIPW&show=nIPW") as visit:
            visit.click("Download ACTG175")
            assert "at least 96 kg" in visit.text
        with Visit(server.url, "data") as visit:
            assert "1,043 of 2,139 rows" in visit.text


def test_settings_that_cannot_work_get_a_message(server):
    with Visit(server.url, query="c=2&k=0") as visit:
        assert "Take c below 1, or k above 0.0997" in visit.errors[0]
    with Visit(server.url, query="show=Side+by+side&actg175_rule=all*%3E_200_600_5_200_2*%3E_50_100_1_50_1") as visit:
        assert "regimes × windows × resamples" in visit.errors[0] and list(visit.charts["surface"]) == ["nIPW", "nGCW"]
    with Visit(server.url, query="actg175_rule=all*%3E_1_2") as visit:
        assert "cannot be read" in visit.text and visit.charts["surface"]
    with Visit(server.url, "your_study") as visit:
        visit.click("Try an example file")
        assert "Pressure at 6 months (mmHg)" not in visit.widget("multiselect", "Known before").options
        visit.choose_many("Known before", ["Patient"])
        assert "identifier" in visit.errors[0]
        visit.choose_many("Decide by", ["Patient"])
        assert "A threshold needs categories in order" in visit.text


def test_an_edited_grid_is_used_and_travels_in_the_link(server):
    with Visit(server.url, "data", "estimators=nIPW") as visit:
        visit.unfold("Edit the rule")
        visit.type_number("in steps of", 100)
        visit.click("Use this rule")
        assert "255 regimes" in visit.text
        visit.unfold("The fitted models")
        assert "Log odds of" in visit.text and not visit.errors
    with Visit(server.url, query=visit.query) as other:
        assert decoded(other.charts["surface"]["nAIPW"]["data"][0]["x"]).tolist() == [200, 300, 400, 500, 600]


def test_a_setting_that_a_new_range_leaves_out_does_no_harm(server):
    with Visit(server.url, "data", "actg175_psi1=550&actg175_psi2=60&actg175_delta1=20") as visit:
        visit.unfold("Edit the rule")
        visit.type_number("to", 400)
        visit.type_number("BCW windows up to", 4)
        visit.click("Use this rule")
        visit.go("weights")
        assert "lies outside the grid" in visit.text and "at least 60 kg" not in visit.text and not visit.errors
    with Visit(server.url, "your_study", "estimators=nGCW") as visit:
        visit.upload("A saved analysis", "a.toml", analysis_to_toml(simulated().replace(tuning={"c": 7.5})).encode())
        visit.go("")
        assert visit.charts and "c=7.5" in visit.query
        visit.choose("Study", "Simulation 2")
        assert visit.charts and not visit.errors


def test_a_loaded_analysis_never_makes_the_server_read_a_path(server):
    text = analysis_to_toml(sim1_sample()).replace("sim1_sample.csv", str(DATA / "sim1_sample.csv"))
    with Visit(server.url, "your_study") as visit:
        visit.upload("A saved analysis", "a.toml", text.encode())
        assert "Now upload its data file" in visit.text
        visit.go("")
        assert "data never are. Upload" in visit.text and not visit.charts
        visit.go("use_the_rule")
        assert "data never are. Upload" in visit.text


@pytest.mark.parametrize("learners", [False, True])
def test_a_study_with_every_feature_survives_the_form_and_works_on_every_page(server, learners):
    analysis, data = generated(13, 3, arms=3, smart=True, missing=True, known=True, truncate=0.25, yes_no=True, n=500)
    analysis = analysis.replace(
        data={"keep": [{"column": "z0", "op": ">", "value": -0.3}, {"column": "site", "op": "!=", "value": "west"}]},
        models=analysis.models.replace(outcome="penalised" if learners else "linear"),
        tuning=analysis.tuning.replace(c=7.37),
    )
    expected = dtr_core.estimate(analysis, ["nAGCW"], data=data)["nAGCW"]
    with Visit(server.url, "your_study", "estimators=nAGCW&estimators=nBCW") as visit:
        visit.upload("Data", "patients.csv", data.to_csv(index=False).encode())
        visit.upload("A saved analysis", "a.toml", analysis_to_toml(analysis).encode())
        visit.click("Show the answer")
        shown = visit.heights("nAGCW")
        assert shown.max() == pytest.approx(expected.value.max()) or shown.min() == pytest.approx(expected.value.min())
        assert np.isclose(shown[:, None], expected.value, rtol=1e-9).any(axis=1).all()
        visit.slide("Hold", 0.2)
        assert "The selected regime" in visit.text
        for page in ("best_rule", "weights", "sample_size", "data"):
            visit.go(page)
            assert not visit.errors and (visit.charts or page == "data"), page
        assert all(words in visit.text for words in ("Probability of y", "are weighted for", "Truncating"))


def awkward_study(kind):
    if kind == "gaps":
        analysis, data = generated(14, 3, known=True, arms=3, n=24)
        return analysis.replace(stage=[s.replace(outcome_terms=[], effect_terms=[]) for s in analysis.stage]), data
    analysis, data = generated(2, 1)
    first = analysis.thresholds[0].replace(window_max=None, window_step=None)
    thresholds = {
        "one regime": [first.replace(stop=first.start)],
        "one threshold varies": [first.replace(stop=first.start), first],
        "beyond the data": [first.replace(start=1e6, stop=1e6 + 1.0)],
    }[kind]
    return analysis.replace(stage=[analysis.stage[0].replace(threshold=thresholds)]), data


def titles_of_errors(visit):
    return {error.partition(".**")[0] for error in visit.errors}


@pytest.mark.parametrize("kind", ["gaps", "one regime", "one threshold varies", "beyond the data"])
def test_awkward_grids_work_on_every_page(server, kind):
    analysis, data = awkward_study(kind)
    expected = {"**The thresholds' range"} if kind == "beyond the data" else set()
    with Visit(server.url, "your_study", "estimators=BCW&estimators=nAGCW") as visit:
        visit.upload("Data", "patients.csv", data.to_csv(index=False).encode())
        visit.upload("A saved analysis", "a.toml", analysis_to_toml(analysis).encode())
        for page in ("", "weights", "sample_size", "best_rule"):
            visit.go(page)
            assert visit.charts and titles_of_errors(visit) <= expected, page
            assert not re.search(r"\bnan\b", visit.text), visit.text
        visit.click("Prepare the report")
        for tab in ("Checks on the data", "Sensitivity to tuning"):
            visit.open_tab(tab)
            assert len(visit.charts) > 2 and titles_of_errors(visit) == expected, tab


def test_a_bundled_study_can_be_changed_in_the_form(server):
    with Visit(server.url, "data", "estimators=nIPW") as visit:
        visit.click("Change the outcome")
        visit.choose("Outcome column", "cd496: CD4 at 96 weeks (cells/mm³)")
        visit.answer("better", "Higher is better")
        visit.choose("rows have no outcome", "Weight for them")
        visit.click("Show the answer")
        expected = dtr_core.estimate(actg175().replace(outcome={"column": "cd496", "missing": "weight"}), ["nIPW"])
        assert visit.heights("nIPW").max() == pytest.approx(expected["nIPW"].value.max())


def test_sliders_refit_nothing_and_an_unexpected_error_gets_an_apology(watched):
    with Visit(watched.url, query="data=Simulation+2") as visit:
        for label, value in (("(c)", 2), ("(k)", 0.7), ("(λ_bias)", 0), ("(δ_max)", 4)):
            visit.slide(label, value)
        assert census(watched)["calls"] == {"fit_study": 1, "window_tables": 1}
        with Visit(watched.url, query="break=1") as broken:
            assert broken.errors == [APOLOGY]
        assert "in fail" in watched.log and "KeyError" in watched.log and "Jane Doe" not in watched.log


def test_a_search_runs_once_and_its_models_are_not_fitted_again(watched):
    with Visit(watched.url, "your_study", "estimators=nIPW&bootstraps=20") as visit:
        visit.upload("Data", "patients.csv", example_study())
        visit.describe(*EXAMPLE_ANSWERS[:2], [])
        visit.click("Tick all")
        visit.click("Show the answer")
        visit.go("weights")
        assert visit.charts and census(watched)["calls"] == {"fit_study": 1, "searcher_of": 1}


def test_the_lab_opens_on_a_result_on_a_slow_machine(watched):
    with Visit(watched.url, "lab", "slow_machine=1&estimators=nIPW") as visit:
        assert re.search(r"It takes about \d+ minutes", visit.text)
        wait_until(lambda: visit.poll() and not visit.elements("progress"))
        assert "Data sets analysed: 40 of n = 200" in visit.text


def test_an_upload_touches_no_disk_or_log_and_goes_when_cleared_or_left(watched):
    header, *rows = example_study().replace(b"new drug", b"secretamab").splitlines(keepends=True)
    large = header + b"".join(b"S%01100d" % site + row for site in range(5) for row in rows)
    assert len(large) > 2 * 2**20  # So Starlette would spill it, and a worker reads it.
    with Visit(watched.url, "your_study", "bootstraps=20") as visit:
        with_upload(visit, large).go("best_rule")
        visit.click("Run the bootstrap")
        wait_until(lambda: visit.poll() and "20 of 20" in visit.text)
        assert {"Upload", "Fit", "Bootstrap"} <= census(watched)["alive"].keys()
        visit.go("your_study")
        visit.click("Clear my data")
        wait_until(lambda: census(watched)["alive"] == {}, "the cleared upload to be freed")
        with_upload(visit).go("best_rule")
    wait_until(lambda: census(watched, "all=1&later=30")["alive"] == {}, "the upload to be freed")
    assert census(watched)["written"] == []
    assert "secretamab" not in watched.log and "patients.csv" not in watched.log


def test_data_dropped_in_place_of_an_analysis_are_refused_and_not_kept(watched):
    with Visit(watched.url, "your_study", browser=new_browser()) as visit:  # A closed tab ends a local visit too.
        visit.upload("A saved analysis", "patients.csv", example_study())
        assert "TOML" in visit.errors[0]
        visit.send_file("never taken.csv", example_study())
        assert "UploadedFileRec" in census(watched)["alive"]
    wait_until(lambda: census(watched, "later=30")["alive"] == {}, "the files to be freed")


@pytest.mark.parametrize("outlasts_the_pause", [False, True])
def test_an_upload_goes_though_its_browser_left_during_a_fit(watched, outlasts_the_pause):
    with Visit(watched.url, "your_study") as visit:
        start_a_slow_fit(watched, visit)
    if outlasts_the_pause:
        wait_until(lambda: "Upload" not in census(watched, "later=30")["alive"], "the pause to end")
    (watched.folder / "go on").touch()
    wait_until(lambda: census(watched, "later=30")["alive"] == {}, "the upload to be freed")


def test_an_upload_goes_though_it_was_cleared_during_a_fit(watched):
    with Visit(watched.url, "your_study") as visit:
        start_a_slow_fit(watched, visit)
        visit.go("your_study")
        visit.click("Clear my data")
        (watched.folder / "go on").touch()
        wait_until(lambda: census(watched)["alive"] == {}, "the upload to be freed")


def test_a_download_outlasts_other_runs_and_goes_with_the_data(watched):
    with Visit(watched.url, "your_study") as visit:
        address = with_upload(visit).make_file(visit.widget("download_button", "All the surfaces"))
        visit.go("your_study")
        for _ in range(3):
            census(watched)
        assert visit.fetch(address).ok
        visit.click("Clear my data")
        assert not visit.fetch(address).ok


def test_a_button_that_is_still_on_screen_works_while_its_page_runs_again(watched):
    with Visit(watched.url, query="data=Simulation+2") as visit:
        button = visit.widget("download_button", "All the surfaces")
        visit.query += "&slow=1"
        state = WidgetState(id=visit.widget("selectbox", "Study").id, string_value="Simulation 1")
        visit.request(state)
        wait_until(lambda: census(watched)["calls"]["fit_study"] == 2, "the fit to start")
        census(watched)
        try:
            assert visit.fetch(visit.make_file(button)).ok
        finally:
            (watched.folder / "go on").touch()
            visit.follow_run()


def away(server, visit, seconds):
    """What is alive once the visit has been without its connection for so long."""
    visit.lose_connection()
    wait_until(lambda: census(server)["away"], "the loss to be seen")
    return census(server, f"later={seconds}")["alive"]


@pytest.mark.parametrize(("is_local", "kept", "gone"), [(False, 120, 300), (True, 3 * 86400, 7 * 86400)])
def test_an_upload_outlives_a_lost_connection_and_on_ones_own_computer_a_closed_lid(watched, is_local, kept, gone):
    with Visit(watched.url, "your_study", browser=new_browser() if is_local else None) as visit:
        visit.upload("Data", "patients.csv", example_study())
        assert "Upload" in away(watched, visit, kept)
        visit.connect()
        wait_until(lambda: not census(watched)["away"], "the browser to be back")
        assert "Upload" in census(watched, f"later={2 * gone}")["alive"]
        visit.run()
        assert "has 400 rows" in visit.text
        assert "Upload" not in away(watched, visit, gone)


def start_a_slow_fit(server, visit):
    visit.click("Try an example file")
    visit.upload("A saved analysis", "a.toml", analysis_to_toml(example_analysis()).encode())
    visit.query = "slow=1"
    visit.page, visit._page_hash = "", ""
    visit.request()
    wait_until(lambda: census(server)["calls"], "the fit to start")


def example_as(kind):
    frame, file = pd.read_csv(io.BytesIO(example_study())), io.BytesIO()
    getattr(frame.rename(columns=lambda name: re.sub(r"\W", "", name)), f"to_{kind}")(file)
    return file.getvalue()


def test_only_small_plain_text_is_read_in_the_server():
    ragged = b",".join(b"c%d" % column for column in range(2000)) + b"\n1" * 49_000
    assert not needs_a_worker(example_study())
    assert all(map(needs_a_worker, [example_as("excel"), example_as("stata"), ragged, ragged.replace(b"\n", b"\r")]))


def test_a_workbook_is_read_by_a_worker(server):
    with Visit(server.url, "your_study") as visit:
        visit.upload("Data", "patients.xlsx", example_as("excel"))
        assert "has 400 rows" in visit.text and not visit.errors


def stop_a_waiting_search(visit):
    data = scenarios.many_columns(np.random.default_rng(0), 2000).round(2)
    visit.upload("Data", "patients.csv", data.to_csv(index=False).encode())
    visit.describe("y", "a", [], randomised="Yes, it is a trial")
    visit.request(WidgetState(id=visit.widget("button", "Show the answer").id, trigger_value=True))
    visit.until(lambda: "Stop" in [button.label for button in visit.elements("button")])
    visit.until(lambda: "Jobs ahead of yours: 1." in visit.text)
    visit.click("Stop")
    assert "Stopped." in visit.text and visit.widget("button", "Start again") and not visit.errors


def test_jobs_queue_survive_each_others_death_and_end_with_their_visit(restarting):
    address = "data=Simulation+2&estimators=nIPW&bootstraps=10000"
    settings = {"STREAMLIT_SERVER_DISCONNECTED_SESSION_TTL": "0", "DTR_JOBS": "1", "DTR_READING_MB": "20"}
    server = restarting.afresh(env=settings)
    with Visit(server.url, "best_rule", address) as first:
        first.click("Run the bootstrap")
        (worker,) = wait_until(lambda: server.workers)
        worker.suspend()  # So that it keeps its place however quick the machine is.
        with Visit(server.url, "your_study") as reader:  # An upload waits for no study, and ends only its own worker.
            reader.upload("Data", "patients.xlsx", example_as("excel"))
            assert "more memory than the site can give it (at most 20 MB)" in reader.errors[0]
        with Visit(server.url, "your_study", "estimators=nIPW") as searcher:
            stop_a_waiting_search(searcher)
        with Visit(server.url, "best_rule", address) as second:
            second.click("Run the bootstrap")
            assert "Waiting for a free worker. Jobs ahead of yours: 1." in second.text
            worker.kill()
            wait_until(lambda: first.poll() and first.errors)
            assert "stopped unexpectedly" in first.errors[0]
            wait_until(lambda: second.poll() and "resamples drawn" in second.text)
            assert not second.errors
            server.workers[0].suspend()
        wait_until(lambda: not server.workers, "the job to end with its visit")
        first.click("Try again")
        wait_until(lambda: first.poll() and "resamples drawn" in first.text)
        (worker,) = server.workers
        server.kill()
        wait_until(lambda: not worker.is_running() or worker.status() == "zombie", "the job to end with the server")


def test_a_control_shows_only_where_it_acts_and_its_setting_holds_elsewhere(server):
    with Visit(server.url, "learn", "c=2&actg175_delta1=4&estimators=nGCW&lesson=Glossary") as visit:
        shown = {}
        for page in ("learn", "your_study", "data", "best_rule", "weights", ""):
            visit.go(page)
            shown[page] = [re.search(r"\((.+?)\)", slider.label)[1] for slider in visit.elements("slider")]
        assert shown == {page: [] for page in shown} | {
            "weights": ["c", "k"],
            "": ["c", "k", "λ_bias", "δ_max", "δ_max"],
        }
        expected = dtr_core.estimate(actg175().replace(tuning={"c": 2.0}), ["nGCW"])["nGCW"].value.max()
        assert visit.heights("nGCW").max() == pytest.approx(expected)
        assert "actg175_delta1=4" in visit.query


def test_a_serious_failure_leads_the_page_and_one_click_mends_it(server):
    with Visit(server.url, "your_study", "estimators=nIPW") as visit:
        visit.upload("Data", "repeated.csv", (DATA / "cases" / "repeated.csv").read_bytes())
        visit.upload("A saved analysis", "a.toml", (DATA / "cases" / "repeated.toml").read_bytes())
        visit.go("")
        assert re.search(r"serious check failed\W+888 rows.*The groups of", visit.text, re.DOTALL)
        visit.click("Group the rows by patient_id")
        assert "grouped into 250 clusters" in visit.text and not visit.errors


def test_the_form_guesses_nothing_and_warns_of_what_came_later(server):
    with Visit(server.url, "your_study") as visit:
        visit.upload("Data", "ist.csv", shared("data/ist.csv").read_bytes())
        visit.answer("decided by chance", "Yes, it is a trial")
        assert "3. The treatment" not in visit.text and not visit.widget("selectbox", "Outcome column").raw_value
        visit.describe("POOR6M", "RXASP", ["HOSPNUM"], "It is bad", "Yes, it is a trial")
        assert "“HOSPNUM” is named like an identifier" in visit.text
        visit.choose_many("Decide by", ["AGE"])
        ticked = visit.widget("multiselect", "Known before")
        assert "<b>RSBP</b>" in visit.text and "DIED" in ticked.options
        assert not [name for name in ("HOSPNUM", "OCCODE", "DIED", "TD") if f"<b>{name}</b>" in visit.text]
        assert "RXASP if AGE is at least" in visit.text and "19,435 of the 19,435 rows" in visit.text


def test_new_columns_orders_and_names_survive_the_form(server):
    rng = np.random.default_rng(0)
    data = scenarios.sound(rng).assign(
        grade=rng.choice(["b", "c", "a"], 600), p=0.5, dose=lambda d: d.a * rng.integers(1, 3, 600)
    )
    derive = [
        {"name": "arm", "merge": "dose", "groups": {"drug": [1, 2], "none": [0]}},
        {"name": "change", "difference": ["y", "age"]},
        {"name": "old", "conditions": [{"column": "age", "op": ">", "value": 1}]},
    ]
    threshold = [{"column": "grade", "op": ">=", "start": 1, "stop": 3, "step": 1}]
    stage = scenarios.stage(
        "arm",
        terms=["marker", ["marker", "old"]],
        then="drug",
        otherwise="none",
        threshold=threshold,
        probabilities="p",
    )
    analysis = scenarios.study(
        [stage],
        outcome={"column": "change"},
        data={"derive": derive, "order": {"grade": ["c", "a", "b"]}},
        labels={"grade": "Grade"},
    )
    with Visit(server.url, "your_study", "estimators=nAIPW") as visit:
        visit.upload("Data", "patients.csv", data.to_csv(index=False).encode())
        visit.upload("A saved analysis", "a.toml", analysis_to_toml(analysis).encode())
        assert "drug if Grade is at least a threshold from c to b" in visit.text
        visit.click("Show the answer")
        shown = decoded(visit.charts["surface"]["nAIPW"]["data"][0]["y"])
        assert shown == pytest.approx(dtr_core.estimate(analysis, ["nAIPW"], data=data)["nAIPW"].value)


def test_a_guessed_code_page_shows_its_words_and_the_other_readings(server):
    with Visit(server.url, "your_study") as visit:
        visit.upload("Data", "f.csv", "sex,x\nNő,1\nFérfi,2\n".encode("cp1250"))
        assert "“Nõ”, “Férfi”" in visit.text
        visit.click("“Nő”")
        assert "CP1250" in visit.text and "<td>Nő</td>" in visit.text

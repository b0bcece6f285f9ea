"""The same questions by the form, a bare file, the command and Python get the same answers."""

import io
import json

import numpy as np
import pandas as pd
import pytest
import tomli_w
from numpy.testing import assert_allclose

import dtr_core
from dtr_core.analysis import parse_analysis
from dtr_core.cli import main
from tests import defaults
from tests.browser.protocol import Visit
from tests.support import DATA


def untidy_trial():
    """With a curve, blanks, and outcomes that are missing by severity."""
    rng = np.random.default_rng(4)
    data = defaults.missing_by_severity(rng, 1500)
    data["died"] = data.died.mask(data.died.notna() & ((data.age - 60).abs() > 17) & (rng.random(1500) < 0.6), 1)
    return data.assign(age=data.age.mask(rng.random(1500) < 0.1))


def by_the_form(server, data, trial):
    with Visit(server.url, "your_study", "bootstraps=20") as visit:
        visit.upload("Data", "study.csv", data.to_csv(index=False).encode())
        visit.describe("died", "arm", ["sbp"], "It is bad", "Yes, it is a trial" if trial else "No, it is routine care")
        visit.choose_many("Known before", ["age", "sbp"])
        visit.click("Show the answer")
        said = visit.text.replace("\\", "")
        surfaces = pd.read_csv(io.BytesIO(visit.download("All the surfaces")))
        visit.go("best_rule")
        visit.unfold("What if we changed the rule?")
        visit.choose("From", "usual")
        visit.choose("To", "drug")
        compared = visit.text
        visit.go("data")
        return parse_analysis(visit.download("Save the analysis")), said, surfaces, compared


@pytest.mark.parametrize("trial", [True, False])
def test_every_door_gives_the_same_answers(server, tmp_path, capsys, trial):
    data = untidy_trial() if trial else defaults.curved_confounder(np.random.default_rng(1))
    saved, said, surfaces, compared = by_the_form(server, data, trial)

    # The bare file has the form's question, and none of its settings.
    stage = saved.stage[0].model_dump(exclude_defaults=True)
    bare = {"data": {"path": "study.csv", "randomised": trial}, "outcome": defaults.DIED, "stage": [stage]}
    file = tmp_path / "bare.toml"
    file.write_text(tomli_w.dumps({"version": 2, **bare}), encoding="utf-8")
    data.to_csv(tmp_path / "study.csv", index=False)
    assert main(["run", str(file), "--out", str(tmp_path), "--best-rule"]) == 0
    summary = json.loads((tmp_path / "summary.json").read_text(encoding="utf-8"))
    written = pd.read_csv(tmp_path / "surface.csv").query("estimator in @surfaces.estimator")
    assert "nBCW" in set(surfaces.estimator)
    assert_allclose(written.value, surfaces.value)
    assert main(["compare", str(file), "--new", "drug", "--old", "usual"]) == 0
    printed = capsys.readouterr().out

    for analysis, frame in ((dtr_core.load_analysis(file), None), (dtr_core.Analysis(**bare), data)):
        answer = dtr_core.best_rule(analysis, data=frame)
        assert answer.recommendation.arms == (("drug",) if trial else ()) and not answer.withheld
        assert answer.read_back.summary()["patients"] == len(data)
        assert answer.headline.text == summary["best_rule"]["headline"]
        assert all(part in said for part in (answer.headline.heading, *answer.headline.sentences))
        assert [check.summary()["text"] for check in answer.checks] == [check["text"] for check in summary["checks"]]
        change = dtr_core.compare(analysis, "drug", "usual", data=frame).text
        assert change in printed and change in compared


def test_the_form_asks_which_value_is_the_harm(server):
    with Visit(server.url, "your_study", "bootstraps=20&estimators=nIPW") as visit:
        visit.upload("Data", "study.csv", (DATA / "cases" / "defaults" / "coded_harm.csv").read_bytes())
        visit.describe("stroke", "drug", ["score"], "It is bad", "Yes, it is a trial")
        visit.choose_many("Harms", ["bleed_12", "bleed_text"])
        assert "Say which value of “bleed_12” is the harm" in " ".join(visit.errors).replace("\\", "")
        visit.answer("is the harm", "1")
        visit.click("Show the answer")
        visit.go("data")
        saved = parse_analysis(visit.download("Save the analysis"))
    assert [harm.event for harm in saved.harm] == [1, "Major bleed"]


def test_no_page_claims_anything_past_a_serious_check(server):
    folder = DATA / "cases" / "defaults"
    with Visit(server.url, "your_study", "bootstraps=20&estimators=nIPW") as visit:
        visit.upload("Data", "study.toml", (folder / "unchecked_compare.toml").read_bytes())
        visit.upload("Data", "unchecked_compare.csv", (folder / "unchecked_compare.csv").read_bytes())
        visit.click("Show the answer")
        visit.go("best_rule")
        visit.unfold("What if we changed the rule?")
        assert visit.text.count("serious check failed") >= 2 and "Of 1,000 patients" not in visit.text
        for page in ("weights", "sample_size"):
            visit.go(page)
            assert "cannot be trusted" in " ".join(visit.errors)

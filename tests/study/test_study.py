import shutil
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import spearmanr

import dtr_core
from dtr_core import AnalysisError
from dtr_core.cli import main
from dtr_core.figures.study import error_chart
from dtr_core.simulations import SIMULATIONS, smart
from dtr_core.study import lessons, paper, smart_lessons
from dtr_core.study.digest import Digest
from dtr_core.study.plan import Method, StudyPlan
from dtr_core.study.printed import gap_in_value, optimum_beside_printed, surface_beside_printed
from dtr_core.study.runner import CHECKPOINT, run_study, study_steps
from dtr_core.study.truth import truth_of
from tests.browser.harness import free_port, running, wait_until
from tests.support import DATA

SMALL = StudyPlan(
    simulation="sim2",
    sizes=(150,),
    replicates=8,
    estimators=("nIPW", "nAGCW", "nBCW"),
    windows="both",
    tuning={"bootstraps": 6},
    coverage_replicates=3,
)
COMMAND = ["study", "sim2", "--n", "150", "--estimators", "nGCW,nBCW", "--windows", "pooled", "--no-coverage"]


@pytest.fixture(scope="module")
def small():
    return run_study(SMALL, workers=1)


def assert_same(first, second):
    assert first.surface_metrics.equals(second.surface_metrics)
    assert first.optimum_metrics.equals(second.optimum_metrics)


def test_metrics_agree_with_keeping_every_surface(small):
    simulation, truth = SIMULATIONS["sim2"], truth_of("sim2").surface
    samples = [simulation.draw(150, np.random.default_rng([1, 150, replicate])) for replicate in range(8)]
    surfaces = [dtr_core.estimate(simulation.analysis, ["nAGCW"], data=data)["nAGCW"] for data in samples]
    values, errors = np.array([s.value for s in surfaces]), np.array([s.se for s in surfaces])
    expected = {
        "variance": values.var(axis=0, ddof=1).mean(),
        "bias": (values - truth).mean(),
        "mse": ((values - truth) ** 2).mean(),
        "ess": np.mean([s.ess for s in surfaces]),
        "ess_mc": np.std([s.ess.mean() for s in surfaces], ddof=1) / np.sqrt(8),
        "analytical_variance": (errors**2).mean(),
        "value_coverage": (np.abs(values - truth) < 1.959964 * errors).mean(),
        "correlation": np.mean([spearmanr(value, truth)[0] for value in values]),
        "true_value": np.mean([truth[s.best] for s in surfaces]),
    }
    assert_allclose(
        small.surface_metrics.set_index("estimator").loc["nAGCW", list(expected)].astype(float), list(expected.values())
    )
    misses = np.array([simulation.analysis.regimes(s.best)[0] - 430 for s in surfaces])
    row = small.optimum_metrics.query("estimator == 'nAGCW' and threshold == 'psi_1'").iloc[0]
    assert_allclose([row["rmse"], row["mean_absolute_error"]], [np.sqrt((misses**2).mean()), np.abs(misses).mean()])
    assert small.optimum_metrics["coverage_replicates"].eq(3).all()


def test_the_share_optimally_treated_is_that_of_new_patients():
    new = SIMULATIONS["sim1"].draw(100_000, np.random.default_rng(5))
    agree = ((new.x1 <= 250) == (new.x1 <= 350)) & ((new.x2 <= 550) == (new.x2 <= 450))
    ours = truth_of("sim1").optimally_treated[SIMULATIONS["sim1"].analysis.nearest_regime([250, 550])]
    assert ours == pytest.approx(agree.mean(), abs=0.02)


def test_pooled_windows_never_raise_the_variance(small):
    pooled, plain = (small.by_regime(150, method).variance for method in (Method("nBCW", "pooled"), Method("nIPW")))
    assert (pooled <= plain * (1 + 1e-8)).all() and pooled.mean() < plain.mean()


def test_ess_and_the_variance_ratio_are_near_the_papers():
    result = run_study(
        StudyPlan(simulation="sim1", sizes=(200,), replicates=200, estimators=("nIPW", "nGCW")), workers=1
    )
    table = surface_beside_printed(result)
    assert table["ess_paper"].tolist() == [76.80, 87.97]
    assert_allclose(table["ess"], table["ess_paper"], rtol=0.02)
    assert table["variance_ratio"][1] == pytest.approx(399.00 / 504.14, abs=0.03)
    assert optimum_beside_printed(result)["mean_paper"].tolist() == [351.59, 485.70, 351.40, 483.15]
    assert "worth 1,135 to 1,212. The paper prints as little as 1,119" in gap_in_value(table, "sim1")
    assert not gap_in_value(result.surface_metrics, "sim1")


def test_a_study_that_is_stopped_in_its_first_half_has_results():
    plan = SMALL.replace(replicates=4, windows="all", coverage_replicates=0)
    digests = {step.share_done: Digest.of(step) for step in study_steps(plan, workers=1)}
    first = ["nIPW", "nAGCW", "nBCW (per data set)", "nBCW (formula)"]
    for share, replicates, labels in ((0.25, 2, first), (0.75, 4, first), (1, 4, [*first, "nBCW (pooled)"])):
        digest = digests[share]
        assert [method.label for method in digest.methods(150)] == labels
        assert digest.surface_metrics["replicates"].eq(replicates).all()
        assert digest.awaits_pooling == (share < 1)
        assert labels[-1] in error_chart(digest).alt


def test_a_study_by_formula_gives_the_surfaces_of_an_analysis_by_formula():
    plan = SMALL.replace(replicates=2, estimators=("nBCW",), windows="formula", coverage_replicates=0)
    simulation = SIMULATIONS["sim2"]
    analysis = simulation.analysis.replace(tuning={"windows": "formula"})
    samples = [simulation.draw(150, np.random.default_rng([1, 150, replicate])) for replicate in range(2)]
    values = [dtr_core.estimate(analysis, ["nBCW"], data=data)["nBCW"].value for data in samples]
    for each in (plan, plan.replace(windows="per-data-set", tuning=analysis.tuning)):
        bias = run_study(each, workers=1).by_regime(150, Method("nBCW", "formula")).bias
        assert_allclose(bias + truth_of("sim2").surface, np.mean(values, axis=0))


def test_results_do_not_depend_on_the_workers(small):
    assert_same(small, run_study(SMALL, workers=2))


@pytest.mark.parametrize("tasks_done", [3, 8, 11])
def test_a_study_resumes_from_any_phase(small, tmp_path, monkeypatch, tasks_done):
    monkeypatch.setattr("dtr_core.study.runner._SECONDS_BETWEEN_SAVES", -1)
    next(step for step in study_steps(SMALL, tmp_path, 1) if step.share_done == tasks_done / 16)
    assert next(study_steps(SMALL, tmp_path, 1)).share_done == tasks_done / 16
    assert_same(small, run_study(SMALL, tmp_path, 1))
    with pytest.raises(AnalysisError, match="other settings"):
        run_study(SMALL.replace(seed=2), tmp_path, 1)


# The command, saving after every task, and stalling after its first save until it is killed.
STALLING = """
import sys, time, dtr_core.study.runner as runner
from dtr_core.cli import main
runner._SECONDS_BETWEEN_SAVES, save = -1, runner._save
runner._save = lambda *arguments: (save(*arguments), time.sleep(600))
main(sys.argv[1:])
"""


def test_a_killed_command_ends_with_the_same_numbers(tmp_path):
    command = [*COMMAND, "--replicates", "20", "--workers", "1", "--out"]
    with running([sys.executable, "-c", STALLING, *command, tmp_path / "killed"]) as process:
        wait_until((tmp_path / "killed" / CHECKPOINT).exists)
        process.kill()
    assert not (tmp_path / "killed" / "surface_metrics.csv").exists()
    assert [main([*command, str(tmp_path / name)]) for name in ("killed", "whole")] == [0, 0]
    for file in ("surface_metrics.csv", "optimum_metrics.csv"):
        assert (tmp_path / "killed" / file).read_text() == (tmp_path / "whole" / file).read_text()
    table = pd.read_csv(tmp_path / "whole" / "surface_metrics.csv")
    assert table.columns[:5].tolist() == ["n", "estimator", "variance", "ess", "correlation"]
    assert table["estimator"].tolist() == ["nGCW", "nBCW"]


def test_a_dask_cluster_gives_the_same_numbers(tmp_path):
    from dask.distributed import Client, get_task_stream

    address, dask = f"tcp://127.0.0.1:{free_port()}", [sys.executable, "-m", "dask"]
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    quiet = {"cwd": tmp_path, "stderr": subprocess.DEVNULL}
    command = [*COMMAND, "--replicates", "20", "--out"]
    with (
        running([*dask, "scheduler", "--port", address.rpartition(":")[2], *local], **quiet),
        running([*dask, "worker", address, "--nthreads", "1", "--no-nanny", *local], **quiet),
        running([*dask, "worker", address, "--nthreads", "1", "--no-nanny", *local], **quiet),
        Client(address, timeout=60) as client,
    ):
        client.wait_for_workers(2, timeout=60)
        with get_task_stream(client) as stream:
            assert main([*command, str(tmp_path / "cluster"), "--scheduler", address]) == 0
        assert len({task["worker"] for task in stream.data}) == 2
    assert main([*command, str(tmp_path / "local"), "--workers", "1"]) == 0
    assert (tmp_path / "cluster/surface_metrics.csv").read_text() == (
        tmp_path / "local/surface_metrics.csv"
    ).read_text()


def test_the_papers_tables_stand_beside_ours(tmp_path, monkeypatch):
    monkeypatch.setattr(paper, "_SETTINGS", (("sim2", "reference"),))
    monkeypatch.setattr(paper, "_SIZES", (200,))
    assert (
        main(["paper-tables", "--replicates", "10", "--bootstraps", "3", "--workers", "1", "--out", str(tmp_path)]) == 0
    )
    variance = pd.read_csv(tmp_path / "surface_metrics.csv")["variance"][0]
    assert f"| 200 | nIPW | {variance:.1f} / 896.9 |" in (tmp_path / "tables.md").read_text()


def test_the_lessons_show_what_they_say():
    borrowed = [lessons.who_counts(name, 450).weights.counts() for name in ("nIPW", "nBCW", "nGCW")]
    assert 0 == borrowed[0]["Count partly"] < borrowed[1]["Count partly"] < borrowed[2]["Count partly"]
    price = lessons.price_of_borrowing(100)
    assert price["variance"].is_monotonic_decreasing and 0 < price["mse"].argmin() < len(price) - 1
    assert lessons.window_choice(0.0).chosen > lessons.window_choice(3.0).chosen
    for broken, biased in {(True, False): ["nIPW"], (False, True): [], (True, True): ["nIPW", "nAIPW"]}.items():
        errors = lessons.two_chances(*broken)
        assert [name for name, e in errors.items() if abs(e.mean()) > 3 * e.std() / np.sqrt(len(e))] == biased
    peak, honest = lessons.peak_and_honest(200, False).values()
    assert peak.mean() > 3 * abs(honest.mean())


def test_the_best_first_treatment_looks_worse_until_strategies_are_compared():
    scores = [smart_lessons.first_treatments(way) for way in smart_lessons.WAYS]
    assert [each["Therapy first"].mean() > each["Medication first"].mean() for each in scores] == [True, True, False]
    truth = smart.draw(50_000, np.random.default_rng(1), follow=(np.isfinite, np.isfinite)).score_24.mean()
    assert scores[2]["Therapy first"].mean() == pytest.approx(truth, abs=0.15)


def test_a_folder_of_the_first_release_resumes_with_the_same_numbers(tmp_path):
    """8e2f0c7 saved it after one of four tasks, and gave the expected tables for the whole study."""
    plan, stored = (
        SMALL.replace(replicates=4, estimators=("nGCW",), windows="per-data-set"),
        DATA / "study_folder_version_1",
    )
    shutil.copy(stored / CHECKPOINT, tmp_path)
    assert next(study_steps(plan, tmp_path, 1)).share_done == 0.25
    result = run_study(plan, tmp_path, 1)
    for name, table in (("surface", result.surface_metrics), ("optimum", result.optimum_metrics)):
        expected = pd.read_csv(stored / f"expected_{name}.csv").select_dtypes("number").dropna(axis=1, how="all")
        np.testing.assert_allclose(table[list(expected)].astype(float), expected, rtol=1e-7, atol=1e-9)
    saved = dict(np.load(tmp_path / CHECKPOINT))
    np.savez(tmp_path / CHECKPOINT, **saved | {"format": saved["format"] + 1})
    with pytest.raises(AnalysisError, match="saved by a later DTR Explorer"):
        run_study(plan, tmp_path, 1)

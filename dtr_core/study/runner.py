"""Runs a study's tasks in parallel, adds up their results in order, and saves its place."""

import contextlib
import itertools
import json
import time
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import joblib
import numpy as np

from dtr_core.analysis.validation import validated
from dtr_core.common import Floats, Ints
from dtr_core.errors import AnalysisError, DtrError
from dtr_core.estimators.kinds.gcw import borrowed_share
from dtr_core.estimators.windows import Moments, candidate_windows, check_window_work, least_loss
from dtr_core.study.metrics import StudyResult
from dtr_core.study.plan import POOLED, Method, StudyPlan, Task
from dtr_core.study.replicate import run_task

CHECKPOINT = "checkpoint.npz"
# It changes only when the saved arrays or the replicates behind them do, and then with a migration.
FOLDER_VERSION = 1
_SECONDS_BETWEEN_SAVES = 2.0


def study_steps(plan: StudyPlan, folder: Path | None = None, workers: int = -1) -> Iterator[StudyResult]:
    """The result so far, after each task. With a folder, a study that was stopped goes on from where it was."""
    if any("GCW" in name for name in plan.estimators):
        borrowed_share(plan.tuning, min(plan.sizes), plan.analysis.n_decisions)
    for way in {method.windows for method in plan.methods if method.windows}:
        check_window_work(plan.analysis_for(way), max(plan.sizes))
    # A folder's count of finished tasks means that the first pass has measured nothing.
    tasks = plan.tasks(early=folder is None)
    done, totals = _resume(plan, folder)
    saved_at = time.monotonic()
    yield StudyResult(plan, dict(totals), done / len(tasks))
    for (n, pooling), phase in itertools.groupby(tasks[done:], key=lambda task: (task.n, task.pooling)):
        pending = list(phase)
        windows = {} if pooling else _pooled_windows(plan, n, totals)
        parallel = joblib.Parallel(workers, return_as="generator", batch_size=1, max_nbytes=None)
        results = parallel(joblib.delayed(run_task)(plan, task, windows) for task in pending)
        for result, task in zip(results, pending, strict=True):
            _add(totals, task, result)
            done += 1
            if folder and (done == len(tasks) or time.monotonic() - saved_at > _SECONDS_BETWEEN_SAVES):
                _save(plan, folder, done, totals)
                saved_at = time.monotonic()
            # Until its pass ends, a pooled method has fewer replicates than the baseline that it is measured against.
            waiting = [Method(name, POOLED).label for name in plan.using(POOLED) if task != pending[-1]]
            hidden = (f"{n}/pool/", *(f"{n}/records/{label}" for label in waiting))
            yield StudyResult(plan, {k: v for k, v in totals.items() if not k.startswith(hidden)}, done / len(tasks))


def run_study(plan: StudyPlan, folder: Path | None = None, workers: int = -1) -> StudyResult:
    return next(result for result in study_steps(plan, folder, workers) if result.share_done == 1)


@contextlib.contextmanager
def on_cluster(scheduler: str | None) -> Iterator[None]:
    """Within this, joblib sends its tasks to a Dask scheduler, if one is named."""
    if scheduler is None:
        yield
        return
    try:
        from dask.distributed import Client
    except ImportError:
        raise DtrError('A Dask cluster needs the extra: pip install ".[dask]" in the project folder.') from None
    try:
        client = Client(scheduler, timeout=10)
    except (OSError, ValueError):
        raise DtrError(
            f"No Dask scheduler answers at {scheduler}. Check the address, such as tcp://host:8786."
        ) from None
    with client, joblib.parallel_config(backend="dask"):
        yield


def _add(totals: dict[str, Floats], task: Task, result: dict[str, Floats]) -> None:
    """Arrays are replaced, never changed, since results that were already handed out share them."""
    for name, array in result.items():
        key = f"{task.n}/{name}"
        if name.startswith("records/"):
            totals[key] = np.concatenate([totals.get(key, array[:0]), array])
        else:
            key += f"/{task.group}" * name.startswith("sums/")
            totals[key] = totals.get(key, 0) + array


def _pooled_windows(plan: StudyPlan, n: int, totals: dict[str, Floats]) -> dict[str, Ints]:
    """Each regime's window, with variance and bias taken across the replicates. It replaces the pooled sums."""
    windows = {}
    for name in plan.using(POOLED):
        if (sums := totals.pop(f"{n}/pool/{name}", None)) is not None:
            moments = Moments(sums.shape[1:])
            moments.count, moments.total, moments.squares = sums
            chosen = least_loss(moments.variance, (moments.mean - moments.mean[0]) ** 2, plan.tuning.lambda_bias)
            totals[f"{n}/windows/{name}"] = chosen.astype(float)
        windows[name] = candidate_windows(plan.analysis)[totals[f"{n}/windows/{name}"].astype(int)]
    return windows


def _save(plan: StudyPlan, folder: Path, done: int, totals: dict[str, Floats]) -> None:
    draft = folder / f"draft-{CHECKPOINT}"
    arrays: dict[str, Any] = {"format": FOLDER_VERSION, "plan": plan.model_dump_json(), "done": done, **totals}
    np.savez(draft, **arrays)
    draft.replace(folder / CHECKPOINT)


def _resume(plan: StudyPlan, folder: Path | None) -> tuple[int, dict[str, Floats]]:
    if folder is None:
        return 0, {}
    folder.mkdir(parents=True, exist_ok=True)
    if not (folder / CHECKPOINT).exists():
        return 0, {}
    remedy = f"Choose another folder, or delete {CHECKPOINT} there to start afresh."
    try:
        with np.load(folder / CHECKPOINT) as archive:
            saved = dict(archive)
        # The first release wrote no format, and put its own version before the plan.
        version = int(saved.pop("format", 1))
        text = str(saved.pop("plan"))
        settings = json.loads(text[text.index("{") :])
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
        raise AnalysisError(f"The saved state in {folder} is damaged. {remedy}") from None
    if version > FOLDER_VERSION:
        raise AnalysisError(f"{folder} was saved by a later DTR Explorer. Upgrade to resume it. {remedy}")
    if validated(StudyPlan, settings) != plan:
        raise AnalysisError(f"{folder} holds a study with other settings. {remedy}")
    return int(saved.pop("done")), saved

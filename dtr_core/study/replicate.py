"""The work of one task. It returns sums, so no surface outlives its replicate."""

from collections.abc import Iterator

import numpy as np

from dtr_core.analysis import Analysis
from dtr_core.common import Z_95, Floats, Ints
from dtr_core.errors import DataError, ModelError
from dtr_core.estimators import ESTIMATORS, HeldWindows, Surface, best_regimes, compute_surfaces
from dtr_core.estimators.formulas import Formulas, stage_windows
from dtr_core.estimators.windows import candidate_windows
from dtr_core.evaluation.bootstrap import refitted
from dtr_core.evaluation.grid_summaries import rank_correlation
from dtr_core.models import Fit
from dtr_core.simulations import SIMULATIONS
from dtr_core.study.plan import POOLED, Method, StudyPlan, Task
from dtr_core.study.truth import draw_cohort, truth_of
from dtr_core.threads import using_threads
from dtr_core.timing import fit_study

# The rows of a method's sums over replicates, each with one entry per regime.
SUMS = ("count", "error", "squared_error", "analytical_variance", "ess", "covered")
# The columns of a method's record of each replicate. One flag of coverage per threshold follows.
RECORD = ("replicate", "regime", "peak", "correlation")


def run_task(plan: StudyPlan, task: Task, pooled: dict[str, Ints]) -> dict[str, Floats]:
    # One thread per worker: the same arithmetic whatever the machine's cores, and no oversubscription.
    with using_threads(1):
        return _measure(plan, task, pooled)


def _fits(plan: StudyPlan, task: Task) -> Iterator[tuple[int, Fit]]:
    """A replicate whose models fail is left out, and shows in the count of replicates used."""
    analysis = plan.analysis
    for replicate in task.replicates:
        try:
            cohort = draw_cohort(SIMULATIONS[plan.simulation], analysis, task.n, [plan.seed, task.n, replicate])
            yield replicate, fit_study(cohort)
        except (DataError, ModelError):
            continue


def _pool(plan: StudyPlan, fit: Fit, sums: dict[str, Floats]) -> None:
    """Adds each window's count, error and squared error."""
    truth = truth_of(plan.simulation).surface
    formulas = Formulas(fit, ESTIMATORS[next(iter(sums))].kind.on(fit, plan.tuning))
    for row, window in enumerate(candidate_windows(plan.analysis)):
        for name in sums:
            error = formulas.value(name, stage_windows(fit, window))[:, 0] - truth
            present = ~np.isnan(error)
            error[~present] = 0
            sums[name][:, row] += present, error, error**2


def _surfaces(plan: StudyPlan, way: str, fit: Fit, seed: list[int]) -> dict[str, Surface]:
    analysis = plan.analysis_for(way)
    own_seed = int(np.random.SeedSequence(seed).generate_state(1)[0])
    own = analysis.model_copy(update={"tuning": analysis.tuning.replace(seed=own_seed)})
    return compute_surfaces(fit, plan.using(way), own).surfaces


def _measure(plan: StudyPlan, task: Task, pooled: dict[str, Ints]) -> dict[str, Floats]:
    truth = truth_of(plan.simulation)
    analysis = plan.analysis
    methods = [method for method in plan.methods if method.windows in task.ways]
    sums = {method: np.zeros((len(SUMS), len(truth.surface))) for method in methods}
    records: dict[Method, list[list[float]]] = {method: [] for method in methods}
    shape = 3, len(candidate_windows(analysis)), len(truth.surface)
    pools: dict[str, Floats] = {name: np.zeros(shape) for name in plan.using(POOLED) if task.pooling}
    held = {POOLED: HeldWindows(plan.tuning, pooled)} if pooled else {}
    for replicate, fit in _fits(plan, task):
        if pools:
            _pool(plan, fit, pools)
        seed = [plan.seed, task.n, replicate, 1]
        direct = {way: _surfaces(plan, way, fit, seed) for way in task.ways if way != POOLED}
        figures = {Method(name, way): (s.value, s.se, s.ess) for way in direct for name, s in direct[way].items()}
        if pooled:
            for name, found in held[POOLED].evaluate(fit, figures=("value", "se", "ess")).items():
                figures[Method(name, POOLED)] = found["value"][:, 0], found["se"][:, 0], found["ess"][:, 0]
        covered = {}
        if figures and replicate < plan.coverage_replicates:
            groups = {way: HeldWindows.of(*surfaces.values()) for way, surfaces in direct.items()} | held
            covered = _coverage(fit, analysis, groups, seed, truth.optimum)
        for method, (value, se, ess) in figures.items():
            error = value - truth.surface
            sums[method] += np.nan_to_num([~np.isnan(error), error, error**2, se**2, ess, np.abs(error) <= Z_95 * se])
            if (best := int(best_regimes(value, analysis.outcome.sign))) >= 0:
                flags = covered.get(method, [np.nan] * len(analysis.shape))
                records[method].append([replicate, best, value[best], rank_correlation(value, truth.surface), *flags])
    width = len(RECORD) + len(analysis.shape)
    return {
        **{f"pool/{name}": array for name, array in pools.items()},
        **{f"sums/{method.label}": array for method, array in sums.items()},
        **{f"records/{method.label}": np.reshape(rows, (-1, width)).astype(float) for method, rows in records.items()},
    }


def _coverage(
    fit: Fit, analysis: Analysis, groups: dict[str, HeldWindows], seed: list[int], optimum: int
) -> dict[Method, list[float]]:
    """Whether the bootstrap's 95% percentile interval holds each optimal threshold."""
    optima: dict[Method, list[int]] = {}
    for resample in refitted(fit, analysis.tuning.bootstraps, seed):
        if isinstance(resample, ModelError):
            continue
        for way, held in groups.items():
            for name, found in held.evaluate(resample).items():
                if (best := int(best_regimes(found["value"][:, 0], analysis.outcome.sign))) >= 0:
                    optima.setdefault(Method(name, way), []).append(best)
    target = analysis.regimes(optimum)
    flags = {}
    for method, regimes in optima.items():
        low, high = np.percentile(analysis.regimes(regimes), [2.5, 97.5], axis=0)
        flags[method] = ((low <= target) & (target <= high)).tolist()
    return flags

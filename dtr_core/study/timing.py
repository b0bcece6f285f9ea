"""How long a study will take, from a short trial of each of its parts on this machine."""

import time
from collections.abc import Callable
from functools import cache

from dtr_core.estimators import ESTIMATORS, compute_surfaces
from dtr_core.estimators.windows import candidate_windows
from dtr_core.simulations import SIMULATIONS
from dtr_core.study.plan import FORMULA, PER_DATA_SET, POOLED, StudyPlan
from dtr_core.study.truth import draw_cohort
from dtr_core.timing import fit_study

_TRIAL_SIZE = 500
_TRIAL_RESAMPLES = 42
_SECONDS_TO_START = 2.0


def _seconds(work: Callable[[], object]) -> float:
    start = time.thread_time()
    work()
    return time.thread_time() - start


@cache
def _trial(name: str, windowed: tuple[str, ...]) -> tuple[float, float, float]:
    """Seconds for one data set without BCW, for one window of BCW, and for one resample of one window."""
    simulation = SIMULATIONS[name]
    analysis = simulation.analysis
    analysis = analysis.with_widest_windows([threshold.window_spacing for threshold in analysis.thresholds])
    fit = fit_study(draw_cohort(simulation, analysis, _TRIAL_SIZE, [0]))
    plain = _seconds(
        lambda: compute_surfaces(fit_study(draw_cohort(simulation, analysis, _TRIAL_SIZE, [1])), ["nGCW", "nAGCW"])
    )
    if not windowed:
        return plain, 0.0, 0.0
    few, many = (analysis.replace(tuning={"bootstraps": count}) for count in (2, _TRIAL_RESAMPLES))
    with_few, with_many = (_seconds(lambda a=a: compute_surfaces(fit, windowed, a)) for a in (few, many))  # type: ignore[misc]
    windows = len(candidate_windows(analysis))
    return plain, with_few / windows, max(with_many - with_few, 0) / (_TRIAL_RESAMPLES - 2) / windows


def expected_seconds(plan: StudyPlan, workers: int) -> float:
    analysis = plan.analysis
    plain, window, resample = _trial(plan.simulation, tuple(n for n in plan.estimators if ESTIMATORS[n].kind.windowed))
    windows = len(candidate_windows(analysis))
    resamples = plan.tuning.bootstraps
    own = bool(plan.using(PER_DATA_SET))
    pooled = bool(plan.using(POOLED))
    ways = own + pooled + bool(plan.using(FORMULA))
    replicate = plain * (1 + pooled) + windows * (ways * window + own * resamples * resample)
    coverage = resamples * (plain + ways * windows * window) / 3
    each_size = plan.replicates * replicate + min(plan.coverage_replicates, plan.replicates) * coverage
    # A sum over the grid costs about as much per regime as per patient and corner.
    work = [(analysis.n_regimes + 4 * n) / (analysis.n_regimes + 4 * _TRIAL_SIZE) for n in set(plan.sizes)]
    return _SECONDS_TO_START + each_size * sum(work) / workers


def in_words(seconds: float) -> str:
    amount, unit = (
        (seconds, "seconds")
        if seconds < 100
        else (seconds / 60, "minutes")
        if seconds < 6000
        else (seconds / 3600, "hours")
    )
    return f"about {amount:,.0f} {unit}"

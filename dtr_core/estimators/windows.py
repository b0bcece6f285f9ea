"""BCW's choice of a window per regime. Each window is measured once; λ_bias and a smaller δ_max are then an argmin.

Si, Stephens and Moodie measure a window's variance and bias over resamples (their Algorithm 2). The formula takes the
squared standard error, and the estimate less that at δ = 0. To first order, endless resamples give the same.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from dtr_core.analysis import Analysis, limits
from dtr_core.analysis.scales import Scale
from dtr_core.common import Floats, Ints, Progress, no_progress
from dtr_core.estimators.formulas import Formulas, stage_windows
from dtr_core.estimators.names import ESTIMATORS
from dtr_core.estimators.surface import Surface
from dtr_core.grid.sums import Window
from dtr_core.models import Fit
from dtr_core.threads import in_order, thread_count
from dtr_core.timing import Weighting

# Windows that take in the same patients differ by rounding error alone, and count as tied.
_TIE = 1e-9
# Where all who count share one outcome, a variance is rounding dust: under this share of the outcome's, over n.
_DUST = 1e-11
_REGIMES_PER_STRIP = 4000


def check_window_work(analysis: Analysis, n_patients: int) -> None:
    """Only BCW pays for windows, so only BCW is held to these limits."""
    windows = math.prod(threshold.window_count for threshold in analysis.thresholds)
    pairs = analysis.n_regimes * windows
    resamples = analysis.tuning.window_resamples
    remedy = "Use a coarser grid, a smaller window_max or a larger window_step, or leave out the BCW estimators."
    unsampled = 'Choose the windows by formula (windows = "formula" under [tuning]), or take fewer bootstraps.'
    limits.require_at_most(
        pairs * resamples,
        limits.REGIME_WINDOW_RESAMPLES,
        "regimes × windows × resamples",
        f"{unsampled} A coarser grid helps too.",
    )
    limits.require_at_most(windows, limits.WINDOWS, "candidate windows", remedy)
    limits.require_at_most(pairs, limits.REGIME_WINDOWS, "regimes × windows", remedy)
    limits.require_at_most(n_patients * resamples, limits.PATIENT_RESAMPLES, "patients × resamples", unsampled)


def candidate_windows(analysis: Analysis) -> Ints:
    """Windows × thresholds, in steps, from the smallest."""
    counts = [threshold.window_count for threshold in analysis.thresholds]
    return np.indices(counts, np.int16).reshape(len(counts), math.prod(counts)).T


def least_loss(variance: Floats, bias_squared: Floats, lambda_bias: float) -> Ints:
    """Per regime, the first window with the least Var + λ_bias·Bias². Where none has a loss, that is window 0."""
    loss = bias_squared * lambda_bias
    loss += variance
    return (loss <= np.fmin.reduce(loss, axis=0) * (1 + _TIE) + 1e-300).argmax(axis=0)


@dataclass(frozen=True, eq=False)
class WindowTable:
    """One estimator at every candidate window. Arrays are windows × regimes."""

    estimator: str
    candidates: Ints
    value: Floats
    se: Floats
    ess: Floats
    mean_weight: Floats
    variance: Floats
    bias: Floats
    scale: Scale
    critical: float

    @cached_property
    def _bias_squared(self) -> Floats:
        return self.bias**2

    def allowed(self, analysis: Analysis) -> Ints:
        """The candidates within the analysis's δ_max."""
        return np.flatnonzero((self.candidates < [t.window_count for t in analysis.thresholds]).all(axis=1))

    def choose(self, analysis: Analysis) -> Surface:
        allowed = self.allowed(analysis)
        rows = slice(None) if len(allowed) == len(self.candidates) else allowed
        chosen = allowed[least_loss(self.variance[rows], self._bias_squared[rows], analysis.tuning.lambda_bias)]
        plain = self._surface(analysis, ESTIMATORS[self.estimator].baseline, np.zeros_like(chosen))
        return self._surface(analysis, self.estimator, chosen, plain)

    def _surface(self, analysis: Analysis, name: str, chosen: Ints, plain: Surface | None = None) -> Surface:
        at = chosen, np.arange(len(chosen))
        value, se, ess, mean_weight = (table[at] for table in (self.value, self.se, self.ess, self.mean_weight))
        figures = value, se, ess, mean_weight, self.candidates[chosen]
        return Surface(analysis, name, *figures, self.scale, self.critical, unborrowed=plain)


class Moments:
    """Running mean and variance, skipping gaps. What is added must already be near zero, or squares lose digits."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.count, self.total, self.squares = np.zeros((3, *shape))

    def add(self, deviations: Floats, place: Any = ...) -> None:
        """Draws run along the last axis."""
        ones = np.ones(deviations.shape[-1])
        total = deviations @ ones
        if np.isnan(total).any():
            self.count[place] -= np.isnan(deviations).sum(axis=-1)
            deviations = np.nan_to_num(deviations)
            total = deviations @ ones
        self.count[place] += deviations.shape[-1]
        self.total[place] += total
        self.squares[place] += np.vecdot(deviations, deviations)

    def merge(self, other: "Moments", place: Any) -> None:
        self.count[place] += other.count
        self.total[place] += other.total
        self.squares[place] += other.squares

    @property
    def mean(self) -> Floats:
        return self.total / np.where(self.count > 0, self.count, np.nan)

    @property
    def variance(self) -> Floats:
        return np.maximum(self.squares - self.total * self.mean, 0) / np.where(self.count > 1, self.count - 1, np.nan)


def window_tables(
    fit: Fit, analysis: Analysis, names: Sequence[str], progress: Progress = no_progress
) -> dict[str, WindowTable]:
    """The tables of some estimators of one windowed kind, which share their sums."""
    check_window_work(analysis, fit.n)
    tuning = analysis.tuning
    candidates = candidate_windows(analysis)
    resamples = tuning.window_resamples * (len(candidates) > 1)
    # A window that takes in no further patient, as half a year does among whole ages, needs no work of its own.
    axes = [(rule, axis) for rule in fit.rules for axis in range(len(rule.shape))]
    alike = [
        rule.first_alike(axis, widths.max() + 1)[widths]
        for (rule, axis), widths in zip(axes, candidates.T, strict=True)
    ]
    distinct, which = (
        np.unique(np.column_stack(alike), axis=0, return_inverse=True) if alike else (candidates, np.zeros(1, int))
    )
    windows = [stage_windows(fit, window) for window in distinct]
    weighting = ESTIMATORS[names[0]].kind.on(fit, tuning)
    shape = len(windows), analysis.n_regimes
    value, se = ({name: np.empty(shape) for name in names} for _ in range(2))
    ess = np.empty(shape)
    mean_weight = np.empty(shape)
    formulas = Formulas(fit, weighting)
    for row, window in enumerate(windows):
        ess[row] = formulas.ess(window)[:, 0]
        mean_weight[row] = formulas.mean_weight(window)[:, 0]
        for name in names:
            value[name][row] = formulas.value(name, window)[:, 0]
            se[name][row] = formulas.standard_error(name, window)[:, 0]
        if not resamples:
            progress((row + 1) / len(windows))

    if resamples:
        moments = _resampled_moments(fit, tuning.seed, weighting, names, windows, shape, resamples, progress)
        variance = {name: moments[name].variance for name in names}
        bias = {name: moments[name].mean - (value[name][0] - fit.centre) for name in names}
    else:
        dust = _DUST * np.mean(fit.centred**2) / fit.n
        variance = {name: se[name] ** 2 * (se[name] ** 2 > dust) for name in names}
        bias = {name: value[name] - value[name][0] for name in names}
    tables = {}
    for name in names:
        figures = {
            "value": value[name],
            "se": se[name],
            "ess": ess,
            "mean_weight": mean_weight,
            "variance": variance[name],
            "bias": bias[name],
        }
        every = {figure: table[which.ravel()] for figure, table in figures.items()}
        tables[name] = WindowTable(name, candidates, **every, scale=fit.scale, critical=fit.units.critical)
    return tables


def _resampled_moments(
    fit: Fit,
    seed: int,
    weighting: Weighting,
    names: Sequence[str],
    windows: Sequence[Window],
    shape: tuple[int, int],
    resamples: int,
    progress: Progress,
) -> dict[str, Moments]:
    n_regimes = shape[1]
    moments = {name: Moments(shape) for name in names}
    # A large grid is taken in strips that fit the CPU's cache. Each strip costs a pass over the patients.
    strips = weighting.strips(max(n_regimes // max(_REGIMES_PER_STRIP, fit.n), 1))
    ends = np.cumsum([0, *(size for _, size in strips)])
    shares = np.array_split(np.arange(len(windows)), min(math.ceil(thread_count() / len(strips)), len(windows)))

    def resampled(task: tuple[Floats, int, Ints]) -> tuple[Any, dict[str, Moments]]:
        counts, strip, rows = task
        formulas = Formulas(fit, weighting, counts, strips[strip][0])
        part = {name: Moments((len(rows), strips[strip][1])) for name in names}
        for place, row in enumerate(rows):
            for name in names:
                part[name].add(formulas.centred_value(name, windows[row]), place)
        return (rows, slice(ends[strip], ends[strip + 1]), counts.shape[1]), part

    blocks = fit.units.resamples(resamples, seed, ends[1])
    done = 0
    tasks = ((counts, strip, rows) for counts in blocks for strip in range(len(strips)) for rows in shares)
    # Each cell's blocks are added in their own order, so the count of threads changes no digit.
    for (rows, regimes, drawn), part in in_order(resampled, tasks):
        for name in names:
            moments[name].merge(part[name], (rows, regimes))
        done += drawn * part[names[0]].count.size
        progress(done / (resamples * len(windows) * n_regimes))
    return moments

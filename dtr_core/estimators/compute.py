"""From a fit to surfaces."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from dtr_core.analysis import Analysis, Tuning
from dtr_core.common import Floats, Ints, Progress, no_progress
from dtr_core.estimators.choice import merits
from dtr_core.estimators.formulas import Formulas, stage_windows
from dtr_core.estimators.kinds.kind import Kind
from dtr_core.estimators.names import ESTIMATORS, by_kind
from dtr_core.estimators.surface import Estimates, Surface
from dtr_core.estimators.windows import WindowTable, check_window_work, window_tables
from dtr_core.grid.sums import Window
from dtr_core.models import Fit
from dtr_core.timing import Weighting


def compute_surfaces(
    fit: Fit,
    names: Sequence[str],
    analysis: Analysis | None = None,
    tables: Mapping[str, WindowTable] | None = None,
    progress: Progress = no_progress,
) -> Estimates:
    """`analysis` may differ from the fit's in its tuning, δ_max and choice. `tables` saves BCW its resampling."""
    analysis = analysis or fit.analysis
    groups = by_kind(names)
    if any(kind.windowed for kind in groups):
        check_window_work(analysis, fit.n)
    surfaces: dict[str, Surface] = {}
    for kind, group in groups.items():
        if kind.windowed:
            known = tables or window_tables(fit, analysis, group, progress)
            surfaces |= {name: known[name].choose(analysis) for name in group}
            continue
        plain = _ipw_surfaces(fit, [ESTIMATORS[name].baseline for name in group], analysis)
        if group == list(plain):
            surfaces |= {name: plain[name].under(analysis) for name in group}
            continue
        for name, surface in _unwindowed(fit, analysis, group).items():
            surfaces[name] = replace(surface, unborrowed=plain[ESTIMATORS[name].baseline])
    shares = fit.shares()[..., 0] if analysis.choice.binds else None
    return Estimates.of(fit.cohort, analysis, {name: replace(surfaces[name], shares=shares) for name in names})


def _unwindowed(fit: Fit, analysis: Analysis, names: Sequence[str]) -> dict[str, Surface]:
    """Of estimators of one kind, which share their sums."""
    formulas = Formulas(fit, ESTIMATORS[names[0]].kind.on(fit, analysis.tuning))
    ess = formulas.ess()[:, 0]
    mean_weight = formulas.mean_weight()[:, 0]
    no_window = np.zeros((analysis.n_regimes, len(analysis.shape)), np.int16)
    surfaces = {}
    for name in names:
        figures = formulas.value(name)[:, 0], formulas.standard_error(name)[:, 0], ess, mean_weight, no_window
        surfaces[name] = Surface(analysis, name, *figures, fit.scale, fit.units.critical)
    return surfaces


def _ipw_surfaces(fit: Fit, names: Sequence[str], analysis: Analysis) -> dict[str, Surface]:
    if absent := [name for name in names if name not in fit.ipw_surfaces]:
        fit.ipw_surfaces.update(_unwindowed(fit, analysis, absent))
    return {name: fit.ipw_surfaces[name] for name in names}


def merits_in(fit: Fit, analysis: Analysis, values: Floats, counts: Floats | None = None) -> Floats:
    """Of values that `HeldWindows` gave for these counts."""
    return merits(analysis, values, fit.shares(counts) if analysis.choice.binds else None)


class HeldWindows:
    """Estimators with each regime's window held fixed, for use on other samples of patients."""

    def __init__(self, tuning: Tuning, windows: Mapping[str, Ints]) -> None:
        self.names = tuple(windows)
        self._tuning = tuning
        self._weightings: dict[Kind, tuple[Fit, Weighting]] = {}
        self._n_regimes = len(next(iter(windows.values())))
        self._users: dict[tuple[int, ...], dict[str, Ints]] = {}
        for name, chosen in windows.items():
            if ESTIMATORS[name].kind.windowed:
                used, which = np.unique(chosen, axis=0, return_inverse=True)
                for position, window in enumerate(used):
                    self._users.setdefault(tuple(window), {})[name] = np.flatnonzero(which.ravel() == position)

    @classmethod
    def of(cls, *surfaces: Surface) -> "HeldWindows":
        return cls(surfaces[0].analysis.tuning, {surface.estimator: surface.window for surface in surfaces})

    def evaluate(
        self, fit: Fit, counts: Floats | None = None, figures: Sequence[str] = ("value",)
    ) -> dict[str, dict[str, Floats]]:
        """Per estimator, the figures asked for ("value", "se", "ess"), each regimes × columns of `counts`."""
        shape = self._n_regimes, 1 if counts is None else counts.shape[1]
        results: dict[str, dict[str, Floats]] = {
            name: {figure: np.empty(shape) for figure in figures} for name in self.names
        }
        for kind, group in by_kind(self.names).items():
            formulas = Formulas(fit, self._weighting(fit, kind), counts)
            methods = {
                "value": formulas.value,
                "se": formulas.standard_error,
                "ess": lambda _, window, formulas=formulas: formulas.ess(window),
            }
            for window, name, regimes in self._parts(fit, group):
                for figure in figures:
                    results[name][figure][regimes] = methods[figure](name, window)[regimes]  # type: ignore[operator]
        return results

    def _weighting(self, fit: Fit, kind: Kind) -> Weighting:
        """Kept while the fit is the same, since folds and blocks of resamples differ only in their counts."""
        if kind not in self._weightings or self._weightings[kind][0] is not fit:
            self._weightings[kind] = fit, kind.on(fit, self._tuning)
        return self._weightings[kind][1]

    def _parts(self, fit: Fit, group: list[str]) -> Iterator[tuple[Window | None, str, Ints | slice]]:
        if not ESTIMATORS[group[0]].kind.windowed:
            yield from ((None, name, slice(None)) for name in group)
            return
        for window in sorted(self._users):
            per_stage = stage_windows(fit, window)
            yield from ((per_stage, name, regimes) for name, regimes in self._users[window].items() if name in group)

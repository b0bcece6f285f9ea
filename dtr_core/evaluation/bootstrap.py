"""The bootstrap for uncertainty: models are refitted in each resample, and the chosen windows are held fixed."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from dtr_core.checked import Checked
from dtr_core.common import Floats, Ints
from dtr_core.errors import ModelError
from dtr_core.estimators import ESTIMATORS, Estimates, HeldWindows, best_regimes, merits_in
from dtr_core.estimators.windows import Moments
from dtr_core.evaluation.grid_summaries import mean_of_present, rank_correlation
from dtr_core.models import Fit


@dataclass(frozen=True, eq=False)
class Resampled:
    """One estimator: per resample its best regime and value, and per regime the mean, variance and mean ESS."""

    optima: Ints
    peaks: Floats
    mean: Floats
    variance: Floats
    ess: Floats


@dataclass(frozen=True, eq=False, repr=False)
class Bootstrap(Checked):
    """How the surfaces and their best regimes vary between resamples of the patients.

    `plot()` draws the resamples' best regimes, and `to_frame()` is `optimum_table()`, which sums them up.

    Attributes
    ----------
    drawn, planned : int
        The number of resamples.
    failures : dict
        How many could not be fitted, by reason.

    Examples
    --------
    >>> analysis = dtr_core.bundled_analysis("sim2").replace(tuning={"bootstraps": 20})
    >>> dtr_core.bootstrap(analysis, ["nIPW"]).drawn
    20
    """

    estimates: Estimates
    resampled: dict[str, Resampled]
    drawn: int
    planned: int
    failures: dict[str, int]

    def optimum_table(self) -> pd.DataFrame:
        analysis = self.estimates.analysis
        wording = self.estimates.wording
        quantities = [*(wording.axis(index) for index in range(len(analysis.shape))), "Value at the peak"]
        rows = []
        for name, draws in self.resampled.items():
            if len(draws.optima) < 2:
                continue
            for quantity, values in zip(quantities, [*analysis.regimes(draws.optima).T, draws.peaks], strict=True):
                low, first, median, third, high = np.percentile(values, [2.5, 25, 50, 75, 97.5])
                rows.append((name, quantity, median, third - first, values.mean(), values.std(ddof=1), low, high))
        return pd.DataFrame(rows, columns=["Estimator", "Quantity", "Median", "IQR", "Mean", "SD", "2.5%", "97.5%"])

    def surface_table(self) -> pd.DataFrame:
        rows = []
        for name, own in self.resampled.items():
            base = self.resampled[ESTIMATORS[name].baseline]
            borrows = own is not base
            rows.append(
                {
                    "Estimator": name,
                    "Bootstrap variance": mean_of_present(own.variance),
                    "Analytical variance": mean_of_present(self.estimates[name].se ** 2),
                    "ESS": mean_of_present(own.ess),
                    "% of grid with lower variance": 100 * share_lower(own.variance, base.variance)
                    if borrows
                    else None,
                    "Rank correlation": rank_correlation(own.mean, base.mean) if borrows else None,
                }
            )
        return pd.DataFrame(rows)


def share_lower(own: Floats, baseline: Floats) -> float:
    """A regime that kept the zero window equals IPW up to rounding, and is not lower."""
    return mean_of_present(np.where(np.isnan(own + baseline), np.nan, own < baseline * (1 - 1e-9)))


def refitted(fit: Fit, resamples: int, seed: list[int]) -> Iterator[Fit | ModelError]:
    everyone = np.arange(fit.n)
    for counts in fit.units.resamples(resamples, seed):
        for column in counts.T:
            try:
                yield fit.refit(np.repeat(everyone, column.astype(int)))
            except ModelError as failure:
                yield failure


def bootstrap_steps(fit: Fit, estimates: Estimates, every: int = 20) -> Iterator[Bootstrap]:
    """The result so far, after every few resamples. `estimates` must hold the IPW baselines too."""
    analysis = estimates.analysis
    held = HeldWindows.of(*estimates.surfaces.values())
    planned = analysis.tuning.bootstraps
    shape = (analysis.n_regimes,)
    values, ess = ({name: Moments(shape) for name in held.names} for _ in range(2))
    tops: dict[str, list[tuple[int, float]]] = {name: [] for name in held.names}
    failures: Counter[str] = Counter()
    for drawn, resample in enumerate(refitted(fit, planned, [analysis.tuning.seed, 4]), start=1):
        try:
            if isinstance(resample, ModelError):
                raise resample
            results = held.evaluate(resample, figures=("value", "ess"))
            for figures in results.values():
                figures["merit"] = merits_in(resample, analysis, figures["value"])
        except ModelError as failure:
            failures[str(failure)] += 1
            results = {}
        for name, figures in results.items():
            values[name].add(figures["value"] - fit.centre)
            ess[name].add(figures["ess"])
            if (best := int(best_regimes(figures["merit"][:, 0], analysis.outcome.sign))) >= 0:
                tops[name].append((best, fit.scale.clip(figures["value"][best, 0])))
        if drawn % every == 0 or drawn == planned:
            resampled = {}
            for name in held.names:
                optima, peaks = np.reshape(tops[name], (-1, 2)).T
                mean = fit.scale.clip(values[name].mean + fit.centre)
                variance = values[name].variance
                resampled[name] = Resampled(optima.astype(int), peaks, mean, variance, ess[name].mean)
            yield Bootstrap(estimates, resampled, drawn, planned, dict(failures))


def run_bootstrap(fit: Fit, estimates: Estimates) -> Bootstrap:
    return next(bootstrap_steps(fit, estimates, every=estimates.analysis.tuning.bootstraps))

"""The regimes that cannot be told apart from the best, allowing for the whole grid having been searched."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from dtr_core.common import Bools, Floats, Ints, Progress, no_progress
from dtr_core.estimators import HeldWindows, Surface, best_regimes, merits_in
from dtr_core.estimators.windows import Moments
from dtr_core.models import Fit

# Resampled surfaces of up to this many numbers are kept between the two passes. Larger ones are drawn again.
_KEPT = 2**24


@dataclass(frozen=True, eq=False)
class NearBest:
    """`optima` holds the best regime of each resample. `hidden_loss` is how much worse one in the region may be."""

    region: Bools
    optima: Ints
    hidden_loss: float = 0.0


def near_best(fit: Fit, surface: Surface, progress: Progress = no_progress) -> NearBest:
    """A regime is out if it trails the best by more standard errors than any regime leads it by chance, at 95%."""
    if not surface.analysis.thresholds:
        return NearBest(np.ones(1, bool), np.zeros(1, int))
    analysis = surface.analysis
    best = surface.peak
    held = HeldWindows.of(surface)
    sign = analysis.outcome.sign
    resamples = analysis.tuning.bootstraps
    lead = sign * (surface.merit - surface.merit[best])

    # The cap bars a regime from being a resample's best, but its noise is still that of its net value.
    uncapped = analysis.model_copy(update={"choice": analysis.choice.replace(max_share=1.0)})

    def resampled() -> Iterator[tuple[Floats, Floats]]:
        for counts in fit.units.resamples(
            resamples, [analysis.tuning.seed, 3], analysis.n_regimes, fit.cohort.dealing_order
        ):
            values = held.evaluate(fit, counts)[surface.estimator]["value"]
            yield merits_in(fit, uncapped, values, counts), merits_in(fit, analysis, values, counts)

    def noise(values: Floats) -> Floats:
        gaps = values - values[best] if sign > 0 else values[best] - values
        gaps -= lead[:, None]
        return gaps

    moments = Moments(lead.shape)
    optima = []
    kept = []
    for values, allowed in resampled():
        moments.add(drawn := noise(values))
        optima += best_regimes(allowed, sign).tolist()
        if resamples * analysis.n_regimes <= _KEPT:
            kept.append(drawn)
        progress(len(optima) / resamples)
    # Regimes that treat every patient alike differ from the best by rounding error alone.
    spread = np.fmax(np.sqrt(moments.variance), 1e-7 * np.abs(fit.centred).max())
    region, critical = within_chance(lead, spread, kept or (noise(each) for each, _ in resampled()))
    loss = float(np.max((critical * spread - lead)[region], initial=0))
    return NearBest(region, np.array([regime for regime in optima if regime >= 0]), loss)


def within_chance(lead: Floats, spread: Floats, noises: Iterable[Floats]) -> tuple[Bools, float]:
    """The region, and its critical value. `noises` are blocks of regimes × resamples, of each one's `lead`."""
    largest = np.concatenate([np.fmax.reduce(noise / spread[:, None]) for noise in noises])
    critical = float(np.quantile(np.nan_to_num(largest), 0.95))
    return -lead / spread <= max(critical, 1e-3), critical

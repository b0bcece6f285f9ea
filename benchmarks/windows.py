"""Prints the error of BCW with its windows by formula, beside the paper's resampling on the same data sets."""

import argparse
from functools import partial

import numpy as np
import pandas as pd

from benchmarks.common import over_draws
from dtr_core.estimators import compute_surfaces
from dtr_core.simulations import SIMULATIONS
from dtr_core.study.truth import draw_cohort, truth_of
from dtr_core.timing import fit_study

NAMES = ("BCW", "nBCW", "ABCW", "nABCW")
_EVERY = 5
CASES = (("sim1", 200), ("sim1", 1000), ("sim2", 200), ("sim2", 1000), ("sim3", 500))


def _errors(name: str, n: int, seed: int, rng: np.random.Generator) -> np.ndarray:
    """Ways × estimators × the squared error over the grid, and the true loss of the chosen regime."""
    whole = SIMULATIONS[name].analysis
    # Each regime chooses its own window, so a coarser grid changes no estimate and saves most of the resampling.
    analysis = whole.with_thresholds([each.replace(step=_EVERY * each.step) for each in whole.thresholds])
    truth = truth_of(name).surface[[whole.nearest_regime(psi) for psi in analysis.regimes()]]
    merits = analysis.outcome.sign * truth
    losses = merits.max() - merits
    own_seed = int(rng.integers(2**31))
    fit = fit_study(draw_cohort(SIMULATIONS[name], analysis, n, [seed, own_seed]))
    found = []
    for windows in ("bootstrap", "formula"):
        tuned = analysis.replace(tuning={"windows": windows, "seed": own_seed})
        surfaces = compute_surfaces(fit, NAMES, tuned).surfaces
        found.append([[np.nanmean((s.value - truth) ** 2), losses[s.best]] for s in surfaces.values()])
    return np.array(found)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data-sets", type=int, default=200)
    parser.add_argument("--seed", type=int, default=30)
    options = parser.parse_args()
    for name, n in CASES:
        draws = np.array(over_draws(partial(_errors, name, n, options.seed), options.data_sets))
        resampled = draws[:, 0]
        formula = draws[:, 1]
        ratio = formula.mean(axis=0) / resampled.mean(axis=0)
        error = (formula - ratio * resampled).std(axis=0, ddof=1) / np.sqrt(len(draws)) / resampled.mean(axis=0)
        cells = np.vectorize("{:.3f} ± {:.3f}".format)(ratio, error)
        print(f"{name}, n = {n}: the formula's over that of 500 resamples")
        print(pd.DataFrame(cells, NAMES, ["squared error", "loss of the chosen regime"]).T.to_string(), flush=True)


if __name__ == "__main__":
    main()

"""The figures that Si, Stephens and Moodie (arXiv 2512.10069) print, set beside a study's own.

In printed.csv, their "RMSE" stands under mean_absolute_error, which is what it is.
"""

from functools import cache
from pathlib import Path

import pandas as pd

from dtr_core.analysis import PRESETS, Tuning
from dtr_core.simulations import SIMULATIONS
from dtr_core.study.metrics import StudyResult
from dtr_core.study.truth import truth_of


@cache
def _printed() -> pd.DataFrame:
    return pd.read_csv(Path(__file__).with_name("printed.csv"))


def setting_name(tuning: Tuning) -> str | None:
    """The paper's name for these values of c, k and λ_bias, if it has one."""
    same = (
        name for name, p in PRESETS.items() if (p.c, p.k, p.lambda_bias) == (tuning.c, tuning.k, tuning.lambda_bias)
    )
    return next(same, None)


def _printed_for(result: StudyResult) -> pd.DataFrame:
    table = _printed()
    plan = result.plan
    rows = (table["simulation"] == plan.simulation) & (table["setting"] == setting_name(plan.tuning))
    pairs = zip(plan.analysis.thresholds, SIMULATIONS[plan.simulation].analysis.thresholds, strict=True)
    rows &= all(own.window_count == theirs.window_count for own, theirs in pairs)
    return table[rows].drop(columns=["simulation", "setting"]).set_index(["n", "estimator"])


def surface_beside_printed(result: StudyResult) -> pd.DataFrame:
    """The surface metrics, with columns that end in _paper where the paper has this setting."""
    printed = _printed_for(result)
    ours = result.surface_metrics
    if printed.empty or ours.empty:
        return ours
    return ours.join(printed[printed.columns.intersection(ours.columns)].add_suffix("_paper"), on=["n", "estimator"])


def gap_in_value(metrics: pd.DataFrame, simulation: str) -> str:
    """Why the paper's "Value" is not ours, where it stands in these surface metrics and is far off."""
    if simulation != "sim1" or "true_value_paper" not in metrics or metrics["true_value_paper"].isna().all():
        return ""
    truth = truth_of(simulation).surface
    printed = _printed().query("simulation == @simulation")["true_value"]
    gap = (metrics["true_value"] - metrics["true_value_paper"]).mean()
    return (
        f"The paper's values of the chosen regime lie about {gap:.0f} below ours, and do not reproduce. By the "
        f"simulation's own equations, every regime on the grid is worth {truth.min():,.0f} to {truth.max():,.0f}. "
        f"The paper prints as little as {printed.min():,.0f}, which no choice of regime could give. The cause is not "
        "known, so compare its values only with each other."
    )


def optimum_beside_printed(result: StudyResult) -> pd.DataFrame:
    printed = _printed_for(result)
    ours = result.optimum_metrics
    if printed.empty or ours.empty:
        return ours
    per_threshold = {
        f"psi_{number}": printed.filter(regex=f"_{number}$").rename(columns=lambda name: name[:-2] + "_paper")
        for number in (1, 2)
    }
    return ours.join(pd.concat(per_threshold, names=["threshold"]), on=["threshold", "n", "estimator"])

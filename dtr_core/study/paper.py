"""Recomputes the paper's simulation tables."""

from collections.abc import Callable, Iterator
from pathlib import Path

import pandas as pd

from dtr_core.analysis import PRESETS
from dtr_core.analysis.validation import validated
from dtr_core.study.plan import PER_DATA_SET, POOLED, StudyPlan
from dtr_core.study.printed import optimum_beside_printed, surface_beside_printed
from dtr_core.study.runner import run_study

_SETTINGS = (("sim1", "reference"), ("sim2", "reference"), ("sim1", "cautious"), ("sim1", "bold"))
_SIZES = (200, 500, 1000)


def _plans(replicates: int, resamples: int) -> Iterator[tuple[str, StudyPlan]]:
    """The costly parts take fewer replicates: a fifth for a window per data set, and a tenth for coverage."""
    for simulation, setting in _SETTINGS:
        common = {"simulation": simulation, "sizes": _SIZES, "tuning": PRESETS[setting].replace(bootstraps=resamples)}
        pooled = {"replicates": replicates, "windows": POOLED, "coverage_replicates": replicates // 10}
        own = {"replicates": max(replicates // 5, 4), "windows": PER_DATA_SET, "estimators": ("nBCW", "nABCW")}
        yield from ((setting, validated(StudyPlan, common | part)) for part in (pooled, own))


def paper_tables(
    folder: Path, replicates: int, resamples: int, workers: int, announce: Callable[[str], None]
) -> dict[str, pd.DataFrame]:
    """The surface and optimum metrics of every setting, each beside the printed figure."""
    tables: dict[str, list[pd.DataFrame]] = {"surface_metrics": [], "optimum_metrics": []}
    for setting, plan in _plans(replicates, resamples):
        name = f"{plan.simulation}-{setting}-{plan.windows}"
        announce(name)
        result = run_study(plan, folder / name, workers)
        for parts, table in zip(
            tables.values(), (surface_beside_printed(result), optimum_beside_printed(result)), strict=True
        ):
            parts.append(pd.DataFrame({"simulation": plan.simulation, "setting": setting, **table}))
    return {name: pd.concat(parts, ignore_index=True) for name, parts in tables.items()}

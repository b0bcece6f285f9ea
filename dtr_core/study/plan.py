"""What a study will do, and how its work is cut into tasks."""

from dataclasses import dataclass
from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from dtr_core.analysis import PRESETS, Analysis, Tuning, limits
from dtr_core.analysis.sections import Number, Section, Whole
from dtr_core.estimators import ESTIMATORS, NORMALISED, checked_names, with_baselines
from dtr_core.simulations import SIMULATIONS

PER_DATA_SET = "per-data-set"
FORMULA = "formula"
POOLED = "pooled"
_WAYS = {"both": (PER_DATA_SET, POOLED), "all": (PER_DATA_SET, FORMULA, POOLED)}
# Replicates fall into this many groups, and Monte Carlo errors come from leaving out one group at a time.
GROUPS = 20


@dataclass(frozen=True)
class Method:
    """An estimator and, for BCW, how its windows are chosen."""

    estimator: str
    windows: str = ""

    @property
    def label(self) -> str:
        return f"{self.estimator} ({self.windows.replace('-', ' ')})" if self.windows else self.estimator


@dataclass(frozen=True)
class Task:
    """A run of replicates. Pooled windows take a first pass over all of them, and are measured in a second.

    `ways` names the methods that it measures, by their windows.
    """

    n: int
    replicates: range
    group: int
    pooling: bool
    ways: tuple[str, ...]


def _resampling_unless_stated(tuning: Tuning) -> Tuning:
    """A study follows the paper, which chooses BCW's windows by resampling."""
    return tuning if "windows" in tuning.model_fields_set else tuning.replace(windows="bootstrap")


class StudyPlan(Section):
    """`tuning.bootstraps` serves both BCW's windows and the coverage of the thresholds.

    BCW's `windows` are chosen in each data set as the tuning says, or there by formula, or pooled over the study.
    "both" is the first and the last.
    """

    simulation: Literal["sim1", "sim2", "sim3"]
    sizes: Annotated[tuple[Annotated[Whole, Field(ge=20, le=limits.ROWS)], ...], Field(min_length=1, max_length=10)]
    replicates: Annotated[Whole, Field(ge=2, le=100_000)] = 500
    estimators: Annotated[tuple[str, ...], AfterValidator(checked_names)] = NORMALISED
    tuning: Annotated[Tuning, AfterValidator(_resampling_unless_stated)] = PRESETS["reference"]
    delta_max: Annotated[tuple[Number, ...], Field(min_length=2, max_length=2)] | None = None
    seed: Whole = 1
    windows: Literal["per-data-set", "formula", "pooled", "both", "all"] = "per-data-set"
    coverage_replicates: Whole = 0

    @property
    def analysis(self) -> Analysis:
        analysis = SIMULATIONS[self.simulation].analysis.replace(tuning=self.tuning)
        return analysis if self.delta_max is None else analysis.with_widest_windows(self.delta_max)

    @property
    def methods(self) -> list[Method]:
        """Those asked for, and the IPW baselines that they are measured against."""
        own = PER_DATA_SET if self.tuning.window_resamples else FORMULA
        ways = dict.fromkeys(own if way == PER_DATA_SET else way for way in _WAYS.get(self.windows, (self.windows,)))
        return [
            Method(name, way)
            for name in with_baselines(self.estimators)
            for way in (ways if ESTIMATORS[name].kind.windowed else ("",))
        ]

    def using(self, windows: str) -> list[str]:
        return [method.estimator for method in self.methods if method.windows == windows]

    def analysis_for(self, way: str) -> Analysis:
        """As the methods with these windows see it. Only those chosen per data set resample."""
        windows = "bootstrap" if way == PER_DATA_SET else "formula"
        return self.analysis.model_copy(update={"tuning": self.tuning.replace(windows=windows)})

    def tasks(self, early: bool = False) -> list[Task]:
        """Fixed by the plan alone, so that no result depends on the workers or on a restart.

        With `early`, the first pass also measures all that does not wait for pooled windows. The results are the same.
        """
        ways = tuple(dict.fromkeys(method.windows for method in self.methods))
        passes = {False: ways}
        if POOLED in ways:
            first = tuple(way for way in ways if early and way != POOLED)
            passes = {True: first, False: tuple(way for way in ways if way not in first)}
        step = min(max(self.replicates // GROUPS, 1), 5)
        runs = [range(start, min(start + step, self.replicates)) for start in range(0, self.replicates, step)]
        return [
            Task(n, run, position % GROUPS, pooling, measured)
            for n in dict.fromkeys(self.sizes)
            for pooling, measured in passes.items()
            for position, run in enumerate(runs)
        ]

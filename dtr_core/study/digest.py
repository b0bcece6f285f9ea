"""What the Simulation lab shows of a study: small enough to send from a worker as the study goes."""

from dataclasses import dataclass

import pandas as pd

from dtr_core.common import Floats
from dtr_core.study.metrics import RegimeMetrics, StudyResult, baseline_of
from dtr_core.study.plan import POOLED, Method, StudyPlan
from dtr_core.study.printed import optimum_beside_printed, surface_beside_printed


@dataclass(frozen=True, eq=False)
class Digest:
    plan: StudyPlan
    surface_metrics: pd.DataFrame
    optimum_metrics: pd.DataFrame
    by_regime: dict[tuple[int, Method], RegimeMetrics]
    optima: dict[tuple[int, Method], Floats]

    @classmethod
    def of(cls, result: StudyResult) -> "Digest":
        rows = list(result.rows())
        with_baselines = {*rows, *((n, baseline_of(method)) for n, method in rows)}
        return cls(
            result.plan,
            surface_beside_printed(result),
            optimum_beside_printed(result),
            {row: result.by_regime(*row) for row in with_baselines},
            {row: result.records(*row)["regime"] for row in rows},
        )

    def methods(self, n: int) -> list[Method]:
        """Those with results so far. Pooled windows come last."""
        return [method for size, method in self.optima if size == n]

    def borrowers(self, n: int) -> list[Method]:
        return [method for method in self.methods(n) if method != baseline_of(method)]

    @property
    def awaits_pooling(self) -> bool:
        pooled = [Method(name, POOLED) for name in self.plan.using(POOLED)]
        return any((n, method) not in self.optima for n in self.sizes or self.plan.sizes for method in pooled)

    @property
    def sizes(self) -> list[int]:
        """Those with results so far."""
        return list(dict.fromkeys(n for n, _ in self.optima))

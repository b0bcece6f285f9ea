"""What the estimators ask of a study, whenever its decisions fall."""

from collections.abc import Callable, Sequence
from typing import Any, Protocol

from dtr_core.common import Floats, Ints
from dtr_core.grid.sums import Window

# `weight(stage, arm)` is each decision's weight, where the rule recommends that arm.
DecisionWeight = Callable[[int, int], Floats]


class Sums(Protocol):
    """Sums over the patients for every regime, with a last axis over the columns of counts. Steps count from 1."""

    @property
    def patients(self) -> Floats: ...

    def total(self, step: int, window: Window | None) -> Floats:
        """ΣW_t."""

    def moment(self, of_weight: int, of_outcome: int, window: Window | None) -> Floats:
        """Of the last weight and the centred outcome."""

    def correction(self, step: int, window: Window | None) -> Floats:
        """ΣW_t·(Q_{t+1} − Q_t), and ΣQ_1 for step 0."""

    def augmented_squares(self, scales: Sequence[Floats], window: Window | None) -> Floats:
        """The sum of the squares of the patients' corrections, each step's times its scale."""


class Weighting(Protocol):
    """One kind of weight on one fit."""

    @property
    def n_steps(self) -> int: ...

    @property
    def least_weight(self) -> float:
        """No last weight lies between zero and this."""

    def strips(self, count: int) -> Sequence[tuple[Any, int]]:
        """The grid in about so many consecutive parts for `sums`, each with its number of regimes."""

    def sums(self, counts: Floats | None, strip: Any = None) -> Sums: ...

    def weights(self, regime: Any, window: Ints | None) -> Floats:
        """Steps × patients, for one regime or for one each. `window` has one more axis, over the thresholds."""

    def q(self, regime: Any) -> Floats:
        """Q_1 … Y, centred."""

    def spread(self, regimes: Ints, windows: Ints, shares: Floats) -> tuple[Ints, Floats]:
        """These percentiles of the last weights, for the regimes or for as large a sample of them as is quick."""

"""The one or two thresholds that a picture shows, with the others held at a regime."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from dtr_core.analysis import Analysis, Wording
from dtr_core.common import Floats, Ints
from dtr_core.figures.theme import text

# More points than this along an axis cannot be seen, and only slow the browser down.
_MOST_POINTS = {1: 2000, 2: 150}


def varying_axes(analysis: Analysis) -> list[int]:
    return [index for index, size in enumerate(analysis.shape) if size > 1] or [0]


@dataclass(frozen=True)
class Plane:
    wording: Wording
    axes: tuple[int, ...]
    regime: int

    @classmethod
    def through(cls, wording: Wording, regime: int, axes: tuple[int, ...] | None = None) -> "Plane":
        return cls(wording, axes or tuple(varying_axes(wording.analysis)[:2]), regime)

    @property
    def is_curve(self) -> bool:
        return len(self.axes) == 1

    @property
    def is_a_few_points(self) -> bool:
        """Whether its one threshold has only two places, or is on categories, so that no line joins them."""
        threshold = self.wording.analysis.thresholds[self.axes[0]]
        return self.is_curve and (threshold.size <= 2 or bool(self.wording.ranks(threshold.column)))

    @cached_property
    def _shown(self) -> list[Ints]:
        sizes = [self.wording.analysis.shape[axis] for axis in self.axes]
        return [np.linspace(0, size - 1, min(size, _MOST_POINTS[len(sizes)])).round().astype(int) for size in sizes]

    @cached_property
    def _regimes(self) -> Ints:
        shape = self.wording.analysis.shape
        place: list[Any] = list(np.unravel_index(self.regime, shape))
        for axis, indices in zip(self.axes, np.meshgrid(*self._shown), strict=True):
            place[axis] = indices
        return np.ravel_multi_index(place, shape)

    @cached_property
    def ticks(self) -> list[Floats]:
        thresholds = self.wording.analysis.thresholds
        return [thresholds[axis].axis[shown] for axis, shown in zip(self.axes, self._shown, strict=True)]

    @cached_property
    def titles(self) -> list[str]:
        return [self.wording.axis(axis) for axis in self.axes]

    def marks(self, position: int) -> dict[str, Any]:
        """Plotly's options that name an ordered category's levels along one shown axis."""
        ranks = self.wording.ranks(self.wording.analysis.thresholds[self.axes[position]].column)
        return {"tickvals": list(ranks), "ticktext": [text(name) for name in ranks.values()]} if ranks else {}

    def cut(self, values: Any) -> Any:
        """A curve, or rows along the second axis and columns along the first, as Plotly wants them."""
        return values[self._regimes]

    def holds(self, regime: int) -> bool:
        own, other = np.transpose(np.unravel_index([self.regime, regime], self.wording.analysis.shape))
        return all(own[axis] == other[axis] for axis in range(len(own)) if axis not in self.axes)

    def place(self, regimes: Any) -> Floats:
        """One row per shown axis."""
        return self.wording.analysis.regimes(np.atleast_1d(regimes)).T[list(self.axes)]

    @property
    def held_note(self) -> str:
        analysis = self.wording.analysis
        psi = self.wording.analysis.regimes(self.regime)
        held = [f"{self.wording.axis(a)} at {psi[a]:.10g}" for a in varying_axes(analysis) if a not in self.axes]
        return f" Held fixed: {', '.join(held)}." if held else ""

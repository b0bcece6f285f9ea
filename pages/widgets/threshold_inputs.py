"""The sidebar's inputs that come once per threshold: δ_max, and the selected regime."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import streamlit as st

from dtr_core.analysis import Analysis, Threshold, Wording
from pages.results import sources
from pages.results.cache import digest
from pages.site import setting
from pages.site.state import OWN, as_text, current_state
from pages.widgets import controls
from pages.widgets.messages import plain
from pages.widgets.number_box import number_box


def _width(threshold: Threshold, steps: int) -> float:
    return float(f"{threshold.window_spacing * steps:.15g}")


def _top_steps(threshold: Threshold) -> int:
    """A slider runs to twice the analysis's own δ_max."""
    return 2 * (threshold.window_count - 1) or 5


def _columns(analysis: Analysis) -> list[object]:
    """What the cuts are on. A score keeps its name when its points change."""
    recipes = {each.name: each.model_dump_json() for each in analysis.data.derive}
    return [(threshold.column, recipes.get(threshold.column)) for threshold in analysis.thresholds]


def _ends(threshold: Threshold) -> tuple[float, float]:
    low, high = threshold.axis[[0, -1]].tolist()
    return float(as_text(low)), float(as_text(high))


def is_on_the_grid(analysis: Analysis, cuts: Sequence[float | None]) -> bool:
    pairs = zip(cuts, analysis.thresholds, strict=True)
    return all(cut is None or np.abs(each.axis - cut).min() < 1e-6 * each.step for cut, each in pairs)


def with_windows(analysis: Analysis, steps: Sequence[int]) -> tuple[Analysis, Analysis]:
    """The analysis at these δ_max, and the one to resample for.

    That has, per threshold, the analysis's own δ_max or the slider's top, so that most moves need no resampling.
    """
    own = [threshold.window_count - 1 for threshold in analysis.thresholds]

    def at(wanted: Sequence[int]) -> Analysis:
        return analysis if wanted == own else analysis.with_widest_windows(map(_width, analysis.thresholds, wanted))

    tops = [
        mine if asked <= mine else _top_steps(t) for asked, mine, t in zip(steps, own, analysis.thresholds, strict=True)
    ]
    return at(steps), at(tops)


@dataclass(frozen=True)
class ThresholdInputs:
    analysis: Analysis
    source: str

    def __post_init__(self) -> None:
        """A link may name any of these settings after its threshold's grid."""
        selection = current_state().selection
        for what in ("psi", "clicked", "delta"):
            for name, by_grid in zip(self.names(what), self._names_by_grid(what), strict=True):
                if by_grid in selection:
                    selection[name] = selection.pop(by_grid)

    def names(self, what: str) -> list[str]:
        """Of each threshold's setting. Any but a bundled file's come and go, so they are told apart by content.

        A window belongs to one grid. The selected cuts belong to the whole rule, so that they stay or go together.
        """
        plain_names = [f"{self.source}_{what}{number + 1}" for number in range(len(self.analysis.thresholds))]
        if self.source != OWN and _columns(self.analysis) == _columns(sources.bundled(self.source)):
            return plain_names
        if what == "delta":
            return self._names_by_grid(what)
        return [f"{name}_{digest(_columns(self.analysis))[:8]}" for name in plain_names]

    def _names_by_grid(self, what: str) -> list[str]:
        return [
            f"{self.source}_{what}{number}_{digest(threshold.model_dump_json())[:8]}"
            for number, threshold in enumerate(self.analysis.thresholds, start=1)
        ]

    def window_sliders(self, captions: dict[str, Any], shown: bool, on_move: Callable[[], None] | None) -> list[int]:
        """Each δ_max, in steps."""
        wording = Wording(self.analysis)
        steps = []
        for index, (name, threshold) in enumerate(zip(self.names("delta"), self.analysis.thresholds, strict=True)):
            label = plain(f"Widest miss (δ_max): {wording.axis(index)}")
            default = _width(threshold, threshold.window_count - 1)
            top = _width(threshold, _top_steps(threshold))
            step = _width(threshold, 1)
            # No window that is narrower than a whole level holds a patient.
            acts = shown and (threshold.size > 1 or default > 0) and not (top < 1 and wording.ranks(threshold.column))
            width = controls.slider(label, name, 0.0, top, default, step, acts, on_move, format="%.4g")
            if acts:
                captions[f"delta{index}"] = st.empty()
            steps.append(round(width / step))
        return steps

    def regime_boxes(self, shown: bool) -> list[float | None]:
        """The selected cuts. While the grid leaves one out, none is selected, and the boxes keep them all."""
        typed = [each.get() for each in self._cuts("psi")]
        ranges = map(_ends, self.analysis.thresholds)
        fits = all(cut is None or low <= cut <= high for cut, (low, high) in zip(typed, ranges, strict=True))
        if shown:
            self._draw_boxes(typed, fits)
        return typed if fits else [None] * len(typed)

    def _draw_boxes(self, typed: list[float | None], fits: bool) -> None:
        wording = Wording(self.analysis)
        is_typed = any(cut is not None for cut in typed)
        is_wanted = len(typed) == 1 or bool(self.analysis.harm) or is_typed
        with st.expander("Try a rule, such as today's", is_wanted):
            for index, (chosen, threshold) in enumerate(zip(self._cuts("psi"), self.analysis.thresholds, strict=True)):
                label = plain(wording.axis(index))
                options: dict[str, Any] = {"optional": True, "change": chosen.set, "placeholder": "the peak"}
                number_box(label, typed[index], chosen.name, *_ends(threshold), **options)
            if not fits:
                st.warning("This rule lies outside the grid, so the best rule found is shown. Widen the grid on Data.")
            elif not is_on_the_grid(self.analysis, typed):
                st.caption("This rule lies between the grid's points. Pictures and weights are of the nearest.")
            if is_typed:
                st.button("Back to the peak", on_click=self.select, args=([None] * len(typed),))

    def _cuts(self, what: str) -> list[setting.Setting[Any]]:
        return [setting.number(name, -math.inf, math.inf, None) for name in self.names(what)]

    @property
    def clicked(self) -> list[float | None]:
        """The rule that was last picked from a picture. It is a setting, so that a link still marks it as such."""
        return [each.get() for each in self._cuts("clicked")]

    def select(self, psi: Sequence[float | None]) -> None:
        for what in ("psi", "clicked"):
            for each, value in zip(self._cuts(what), psi, strict=True):
                each.set(value)

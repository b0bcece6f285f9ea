"""The sidebar's inputs that come once per threshold: δ_max, and the selected regime."""

import contextlib
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import streamlit as st

from dtr_core.analysis import Analysis, Threshold, Wording
from pages.results.cache import digest
from pages.site import setting
from pages.site.state import OWN, as_text, current_state
from pages.widgets import controls
from pages.widgets.messages import plain


def _width(threshold: Threshold, steps: int) -> float:
    return float(f"{threshold.window_spacing * steps:.15g}")


def _top_steps(threshold: Threshold) -> int:
    """A slider runs to twice the analysis's own δ_max."""
    return 2 * (threshold.window_count - 1) or 5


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

    def names(self, what: str) -> list[str]:
        """Of each threshold's setting. A user's or a search's come and go, so they are told apart by content."""
        changes = self.source == OWN or self.analysis.search is not None
        return [
            f"{self.source}_{what}{number}" + f"_{digest(threshold.model_dump_json())[:8]}" * changes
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

    @property
    def _is_typed(self) -> bool:
        return any(name in current_state().selection for name in self.names("psi"))

    def regime_boxes(self, shown: bool) -> list[float | None]:
        wording = Wording(self.analysis)
        psi: list[float | None] = []
        is_wanted = len(self.analysis.thresholds) == 1 or bool(self.analysis.harm) or self._is_typed
        with st.expander("Try a rule, such as today's", is_wanted) if shown else contextlib.nullcontext():
            for index, (name, threshold) in enumerate(zip(self.names("psi"), self.analysis.thresholds, strict=True)):
                label = plain(wording.axis(index))
                low, high = (float(as_text(end)) for end in threshold.axis[[0, -1]].tolist())
                psi.append(controls.number(label, name, low, high, None, shown, placeholder="the peak"))
            if shown and any(value is not None for value in psi):
                st.button("Back to the peak", on_click=self.select, args=([None] * len(psi),))
        return psi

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

"""The sidebar's inputs that come once per threshold: δ_max, and the selected regime."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import streamlit as st

from dtr_core.analysis import Analysis, Threshold, Wording
from pages.results.cache import digest
from pages.results.sources import OWN
from pages.site.links import IN_URL, KEPT
from pages.widgets.messages import plain
from pages.widgets.settings import held_number, keep_within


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

    @property
    def _changes(self) -> bool:
        return self.source == OWN or self.analysis.search is not None

    @property
    def _binding(self) -> dict[str, Any]:
        return KEPT if self._changes else KEPT | IN_URL

    def _keys(self, what: str) -> list[str]:
        """A user's or a search's thresholds come and go, so they are told apart by content."""
        return [
            f"{self.source}_{what}{number}" + (digest(threshold) if self._changes else "")
            for number, threshold in enumerate(self.analysis.thresholds, start=1)
        ]

    @property
    def default_widths(self) -> dict[str, float]:
        return {
            key: _width(t, t.window_count - 1)
            for key, t in zip(self._keys("delta"), self.analysis.thresholds, strict=True)
        }

    def window_sliders(self, captions: dict[str, Any], shown: bool, **on_move: Any) -> list[int]:
        """Each δ_max, in steps."""
        steps = []
        for index, (key, default) in enumerate(self.default_widths.items()):
            threshold, label = (
                self.analysis.thresholds[index],
                f"Widest window (δ_max): {Wording(self.analysis).axis(index)}",
            )
            top, step = _width(threshold, _top_steps(threshold)), _width(threshold, 1)
            keep_within(key, 0.0, top, default)
            # No window that is narrower than a whole level holds a patient.
            if shown and not (top < 1 and Wording(self.analysis).ranks(threshold.column)):
                width = st.slider(plain(label), 0.0, top, default, step, "%.4g", key, **self._binding, **on_move)
                captions[f"delta{index}"] = st.empty()
            else:
                width = held_number(key, 0.0, top, default)
            steps.append(round(width / step))
        return steps

    def regime_boxes(self, shown: bool) -> list[float | None]:
        keys, ends = self._keys("psi"), [threshold.axis[[0, -1]].tolist() for threshold in self.analysis.thresholds]
        for key, (low, high) in zip(keys, ends, strict=True):
            keep_within(key, low, high, None)
        if not shown:
            return [held_number(key, low, high, None) for key, (low, high) in zip(keys, ends, strict=True)]
        psi, options = [], {"placeholder": "the peak", **self._binding}
        with st.container(border=True):
            st.caption("Selected regime. Click a map, or type here.")
            for index, threshold in enumerate(self.analysis.thresholds):
                label, (low, high) = plain(Wording(self.analysis).axis(index)), ends[index]
                psi.append(st.number_input(label, low, high, None, threshold.step, "%.10g", keys[index], **options))
            if any(value is not None for value in psi):
                st.button("Back to the peak", on_click=self.select, args=([None] * len(psi),))
        return psi

    def select(self, psi: Sequence[float | None]) -> None:
        st.session_state.update(dict(zip(self._keys("psi"), psi, strict=True)))

"""The one sidebar. Its widgets are bound to the URL, except those whose values come from an upload."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import streamlit as st

from dtr_core.analysis import PRESETS, Threshold, Tuning, Wording, limits
from dtr_core.cohort import SIMULATIONS
from dtr_core.errors import AnalysisError
from dtr_core.estimators import ESTIMATORS, NORMALISED
from dtr_core.estimators.kinds.gcw import borrowed_share
from pages.components import sources
from pages.components.cache import digest
from pages.components.glossary import help_on
from pages.components.messages import errors_as_messages, plain
from pages.components.view import Settings, Study, View

_IN_URL: dict[str, Any] = {"bind": "query-params"}
_PAPER = Tuning()
_ESTIMATOR_HELP = (
    "IPW counts only patients who followed the rule. GCW and BCW also borrow from those who nearly did. "
    "An A adds a model of the outcome, and an n normalises the weights."
)


@dataclass
class Controls:
    settings: Settings
    view: View | None
    captions: dict[str, Any] = field(default_factory=dict)

    def explain(self) -> None:
        """What each slider implies now. It comes after the page, which has by then done the work."""
        tuning, view = self.settings.tuning, self.view
        said = {
            "c": "0 is plain IPW. More lowers variance and adds bias.",
            "k": "Higher makes larger studies borrow less.",
            "lambda_bias": "Higher keeps the windows narrower.",
        }
        if view and (n := view.n_patients):
            try:
                share = borrowed_share(tuning, n, len(view.analysis.stage))
                said["c"] = f"{share:.1%} of each decision's weight goes to patients who did not follow the rule."
                said["k"] = f"With four times the patients, that would be {share * 4**-tuning.k:.1%}."
            except AnalysisError:
                said["c"] = "This would borrow all of the weight. Lower c, or raise k."
        if view and (surface := view.ready_bcw()):
            said["lambda_bias"] = f"{surface.window.any(axis=1).mean():.0%} of the regimes now take a window."
            for index, threshold in enumerate(view.analysis.thresholds):
                mean = float(f"{surface.window[:, index].mean() * threshold.window_spacing:.2g}")
                said[f"delta{index}"] = f"The windows chosen average {view.wording.amount(threshold.column, mean)}."
        for name, slot in self.captions.items():
            slot.caption(plain(said.get(name, "A patient may miss the threshold by this much and still count.")))


def use_preset(name: str) -> None:
    st.session_state.update(PRESETS[name].model_dump(include={"c", "k", "lambda_bias"}))


def _reset(defaults: dict[str, Any]) -> None:
    st.session_state.update({**_PAPER.model_dump(), **defaults})


def _select(keys: Sequence[str], psi: Sequence[float | None]) -> None:
    st.session_state.update(dict(zip(keys, psi, strict=True)))


def draw() -> Controls:
    st.session_state.update(st.session_state.pop("wishes", {}))
    bar, captions, study = st.sidebar, {}, None
    labels = list(sources.SOURCES)
    source = sources.SOURCES[
        bar.selectbox("Data set", labels, labels.index(sources.default_label()), key="data", **_IN_URL)
    ]
    n = seed = 0
    with bar.container(horizontal=True):
        if source in SIMULATIONS:
            n = st.number_input(
                "Patients", 50, 200_000, 1000, 100, key="n", width=110, persist_state="session", **_IN_URL
            )
            seed = st.number_input("Seed", 0, 2**31, 1, key="sample", width=110, persist_state="session", **_IN_URL)
    options = list(dict.fromkeys([*NORMALISED, *ESTIMATORS]))
    help_text = help_on(_ESTIMATOR_HELP)
    names = bar.multiselect(
        "Estimators", options, options[:3], key="estimators", help=help_text, placeholder="nIPW", **_IN_URL
    )
    with st.container(), errors_as_messages():
        study = sources.study_of(source, n, seed)

    sliders = {
        "c": ("How much GCW borrows (c)", 5.0, 0.1, "GCW lends a share c·n^(−k) of the weight, split over the stages."),
        "k": ("How fast that fades (k)", 1.0, 0.05, "The power of the sample size by which GCW's borrowing shrinks."),
        "lambda_bias": (
            "BCW's fear of bias (λ_bias)",
            5.0,
            0.1,
            "BCW picks the window with the least variance + λ_bias × bias².",
        ),
    }
    values: dict[str, Any] = {}
    for name, (label, top, step, words) in sliders.items():
        # A loaded analysis may hold a value beyond the usual range.
        top = max(top, getattr(study.base.tuning, name)) if study else top
        values[name] = bar.slider(
            plain(label), 0.0, top, getattr(_PAPER, name), step, "%g", name, help_on(words), **_IN_URL
        )
        captions[name] = bar.empty()

    prefix, binding = (source, _IN_URL) if source != sources.OWN else ("own", {})
    widths, default_widths, psi, psi_keys = [], {}, [], []
    thresholds = study.base.thresholds if study else ()
    wording = Wording(study.base) if study else None
    for index, threshold in enumerate(thresholds):
        assert wording
        key = _key(prefix, "delta", index, threshold, binding)
        default_widths[key] = float(threshold.windows[-1])
        label = plain(f"Widest BCW window (δ_max): {wording.axis(index)}")
        step = float(f"{threshold.window_spacing:.15g}")
        width = bar.slider(label, 0.0, _slider_top(threshold), default_widths[key], step, "%.4g", key, **binding)
        # The browser rounds a step such as 12/175, so the width is put back on its step.
        widths.append(float(f"{round(width / step) * threshold.window_spacing:.15g}"))
        captions[f"delta{index}"] = bar.empty()
    bar.button("Reset to the paper's settings", on_click=_reset, args=(default_widths,), width="stretch")

    with bar.container(border=bool(thresholds)):
        if thresholds:
            st.caption("Selected regime. Click a map, or type here.")
        for index, threshold in enumerate(thresholds):
            assert wording
            psi_keys.append(_key(prefix, "psi", index, threshold, binding))
            ends = threshold.start, float(threshold.axis[-1]) if threshold.size > 1 else threshold.start
            label, step = plain(wording.axis(index)), threshold.step
            psi.append(
                st.number_input(label, *ends, None, step, "%.10g", psi_keys[-1], placeholder="the best", **binding)
            )
        if any(value is not None for value in psi):
            st.button("Back to the best", on_click=_select, args=(psi_keys, [None] * len(psi)))
    with bar.expander("Resampling"):
        values["bootstraps"] = st.number_input(
            "Resamples", 2, limits.RESAMPLES, _PAPER.bootstraps, 100, key="bootstraps", **_IN_URL
        )
        values["seed"] = st.number_input("Seed of the resamples", 0, 2**53 - 1, _PAPER.seed, key="seed", **_IN_URL)

    settings = Settings(source, tuple(names) or ("nIPW",), Tuning(**values))
    view = _view(study, settings, widths, psi, psi_keys) if study else None
    return Controls(settings, view, captions)


def _key(prefix: str, what: str, index: int, threshold: Threshold, binding: dict[str, Any]) -> str:
    return f"{prefix}_{what}{index + 1}" + ("" if binding else digest(threshold))


def _slider_top(threshold: Threshold) -> float:
    """Twice the analysis's own δ_max."""
    return float(f"{threshold.window_spacing * (2 * (threshold.window_count - 1) or 5):.15g}")


def _view(study: Study, settings: Settings, widths: list[float], psi: list[float | None], psi_keys: list[str]) -> View:
    tuned = study.base.model_copy(update={"tuning": settings.tuning})
    # Resampling is done for one of two widths per threshold, so that most moves of δ_max need none.
    own = [float(threshold.windows[-1]) for threshold in tuned.thresholds]
    tops = [
        mine if w <= mine * (1 + 1e-9) else _slider_top(t)
        for w, mine, t in zip(widths, own, tuned.thresholds, strict=True)
    ]
    analysis, widest = (tuned if wanted == own else tuned.with_widest_windows(wanted) for wanted in (widths, tops))
    return View(study, analysis, widest, settings.estimators, psi, partial(_select, psi_keys))

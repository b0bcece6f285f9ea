"""The one sidebar. Its widgets are bound to the URL, except those whose values come from an upload."""

from dataclasses import dataclass
from typing import Any

import streamlit as st

from dtr_core.analysis import PRESETS, Tuning, limits
from dtr_core.cohort import SIMULATIONS
from dtr_core.errors import AnalysisError
from dtr_core.estimators import ESTIMATORS, NORMALISED
from dtr_core.estimators.kinds.gcw import borrowed_share
from pages.results import sources
from pages.results.view import Settings, View
from pages.site.links import IN_URL
from pages.widgets.glossary import help_on
from pages.widgets.messages import errors_as_messages, plain
from pages.widgets.threshold_inputs import ThresholdInputs, keep_within, with_windows

_PAPER = Tuning()
# Each slider's label, top, step and help.
_SLIDERS = {
    "c": ("How much GCW borrows (c)", 5.0, 0.1, "GCW lends a share c·n^(−k) of the weight, split over the stages."),
    "k": ("How fast that fades (k)", 1.0, 0.05, "The power of the sample size by which GCW's borrowing shrinks."),
    "lambda_bias": ("BCW's fear of bias (λ_bias)", 5.0, 0.1, "BCW takes the least variance + λ_bias × bias²."),
}
_ESTIMATOR_HELP = help_on(
    "IPW counts only patients who followed the rule. GCW and BCW also borrow from those who nearly did. "
    "An A adds a model of the outcome, and an n normalises the weights."
)


@dataclass
class Controls:
    settings: Settings
    view: View | None
    captions: dict[str, Any]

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


def draw() -> Controls:
    st.session_state.update(st.session_state.pop("wishes", {}))
    captions: dict[str, Any] = {}
    with st.sidebar:
        source, n, seed = _data_inputs()
        options = list(dict.fromkeys([*NORMALISED, *ESTIMATORS]))
        names = st.multiselect(
            "Estimators", options, options[:3], key="estimators", help=_ESTIMATOR_HELP, placeholder="nIPW", **IN_URL
        )
    study = None
    with st.container(), errors_as_messages():
        study = sources.study_of(source, n, seed)
    with st.sidebar:
        values = _tuning_sliders(study.base.tuning if study else _PAPER, captions)
        inputs = ThresholdInputs(study.base, source) if study else None
        widths = inputs.window_sliders(captions) if inputs else []
        defaults = _PAPER.model_dump() | (inputs.default_widths if inputs else {})
        st.button("Reset to the paper's settings", on_click=st.session_state.update, args=(defaults,), width="stretch")
        psi = inputs.regime_boxes() if inputs else []
        settings = Settings(source, tuple(names) or ("nIPW",), Tuning(**values, **_resampling_inputs()))
    if study is None or inputs is None:
        return Controls(settings, None, captions)
    tuned = study.base.model_copy(update={"tuning": settings.tuning})
    return Controls(
        settings, View(study, *with_windows(tuned, widths), settings.estimators, psi, inputs.select), captions
    )


def _data_inputs() -> tuple[str, int, int]:
    labels = list(sources.SOURCES)
    label = st.selectbox("Data set", labels, labels.index(sources.default_label()), key="data", **IN_URL)
    source = sources.SOURCES[label]
    with st.container(horizontal=True):
        if source not in SIMULATIONS:
            return source, 0, 0
        options = {"width": 110, "persist_state": "session", **IN_URL}
        n = st.number_input("Patients", 50, 200_000, 1000, 100, key="n", **options)
        return source, n, st.number_input("Seed", 0, 2**31, 1, key="sample", **options)


def _tuning_sliders(loaded: Tuning, captions: dict[str, Any]) -> dict[str, Any]:
    values = {}
    for name, (label, usual_top, step, words) in _SLIDERS.items():
        # A loaded analysis may hold a value beyond the usual range.
        top = max(usual_top, getattr(loaded, name))
        keep_within(name, 0.0, top, getattr(_PAPER, name))
        values[name] = st.slider(label, 0.0, top, getattr(_PAPER, name), step, "%g", name, help_on(words), **IN_URL)
        captions[name] = st.empty()
    return values


def _resampling_inputs() -> dict[str, Any]:
    with st.expander("Resampling"):
        most = limits.RESAMPLES
        return {
            "bootstraps": st.number_input("Resamples", 2, most, _PAPER.bootstraps, 100, key="bootstraps", **IN_URL),
            "seed": st.number_input("Seed of the resamples", 0, 2**53 - 1, _PAPER.seed, key="seed", **IN_URL),
        }

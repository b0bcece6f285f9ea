"""The one sidebar. Each control is a view of the state, and shows only where it acts."""

import contextlib
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import streamlit as st

from dtr_core.analysis import PRESETS, Tuning, limits
from dtr_core.errors import AnalysisError, DtrError
from dtr_core.estimators import DEFAULT_ESTIMATOR, ESTIMATORS, NORMALISED
from dtr_core.estimators.kinds.gcw import borrowed_share
from dtr_core.files.actg175 import ENDPOINTS
from dtr_core.simulations import SIMULATIONS
from pages.results import sources
from pages.results.view import Outline, Settings, View
from pages.site import setting
from pages.site.state import OWN_WINDOWS, current_state, windows_of
from pages.widgets import controls
from pages.widgets.glossary import help_on
from pages.widgets.messages import errors_as_messages, plain
from pages.widgets.question_inputs import choice_inputs, harm_sliders, horizon_slider
from pages.widgets.threshold_inputs import ThresholdInputs, with_windows

_PAPER = PRESETS["reference"]
# Each slider's label, top, step and help.
_SLIDERS = {
    "c": (
        "Borrow from all: how much (c)",
        5.0,
        0.1,
        "GCW lends a share c·n^(−k) of the weight, split over the stages.",
    ),
    "k": (
        "Borrow less in larger studies (k)",
        1.0,
        0.05,
        "The power of the sample size by which GCW's borrowing shrinks.",
    ),
    "lambda_bias": ("Near misses: fear of bias (λ_bias)", 5.0, 0.1, "BCW takes the least variance + λ_bias × bias²."),
}
_BORROWING = "**Borrowing** also counts patients who departed from a rule. It buys precision, and costs bias."
_WAYS = {"bootstrap": "Resampling", "formula": "Formula"}
_KIND_OF = {"c": "GCW", "k": "GCW", "lambda_bias": "BCW"}
_OPTIONS = list(dict.fromkeys([*NORMALISED, *ESTIMATORS]))
_ESTIMATORS = setting.some_of("estimators", _OPTIONS, _OPTIONS[:3])
THE_ANSWER = "The answer"
SIDE_BY_SIDE = "Side by side"
SENSITIVITY = "Sensitivity to tuning"
SHOW = setting.one_of("show", [THE_ANSWER, *_OPTIONS, SIDE_BY_SIDE])
DEEPER = setting.one_of("deeper", ["Bootstrap", "Checks on the data", SENSITIVITY])
CHOOSER = setting.one_of("choose_by", list(ESTIMATORS), DEFAULT_ESTIMATOR)
_ESTIMATOR_HELP = help_on(
    "IPW counts only patients who followed the rule. GCW and BCW also borrow from those who nearly did. "
    "An A adds a model of the outcome, and an n normalises the weights."
)


@dataclass
class Controls:
    settings: Settings
    view: View | None
    captions: dict[str, Any]
    # Whether the lack of a view has been explained already, as by a search that was stopped.
    explained: bool = False

    def explain(self) -> None:
        """What each slider implies now. It comes after the page, which has by then done the work."""
        if not self.captions:
            return
        tuning = self.settings.tuning
        view = self.view
        said = {
            "c": "0 is plain IPW. More lowers variance and adds bias.",
            "k": "Higher makes larger studies borrow less.",
            "lambda_bias": "Higher borrows fewer near misses.",
        }
        if view and (n := view.n_patients):
            try:
                share = borrowed_share(tuning, n, view.analysis.n_decisions)
                said["c"] = f"{share:.1%} of the weight goes to those who departed from the rule."
                said["k"] = f"{share * 4**-tuning.k:.1%} with four times the patients."
            except AnalysisError:
                said["c"] = "This would borrow all of the weight. Lower c, or raise k."
        if view and "lambda_bias" in self.captions and (surface := view.ready_bcw()):
            said["lambda_bias"] = f"{surface.window.any(axis=1).mean():.0%} of the rules now borrow near misses."
            for index, threshold in enumerate(view.analysis.thresholds):
                mean = surface.window[:, index].mean() * threshold.window_spacing
                said[f"delta{index}"] = f"The windows average {view.wording.width(threshold.column, mean)}."
        for name, slot in self.captions.items():
            slot.caption(plain(said.get(name, "A patient may miss the threshold by this much and still count.")))


def use_preset(name: str) -> None:
    for slider in _SLIDERS:
        setting.number(slider, 0.0, math.inf, getattr(_PAPER, slider)).set(getattr(PRESETS[name], slider))


def _reset(names: list[str]) -> None:
    for name in names:
        current_state().selection.pop(name, None)


def _acting_on(page: str, names: list[str]) -> set[str]:
    """The controls that change what a page shows."""
    kinds = {ESTIMATORS[name].kind.name for name in names}
    if page == "surface":
        return {"study", "estimators", "regime", "resampling", "GCW", "BCW", "windows"}
    if page == "best_rule":
        tuned = {"GCW", "BCW"} if DEEPER.get() == SENSITIVITY else {ESTIMATORS[CHOOSER.get()].kind.name}
        return {"study", "regime", "resampling", *tuned, *["windows"] * ("BCW" in tuned)}
    if page in ("weights", "sample_size"):
        return {"study", "estimators", "regime", *kinds, *["windows", "resampling"] * ("BCW" in kinds)}
    if page == "use_the_rule":
        return set() if current_state().opened_rule else {"study"}
    return {"lab": {"estimators", *kinds}, "data": {"study"}}.get(page, set())


def _show_kind(kind: str) -> None:
    """Moving a slider brings the estimator that it tunes to the front."""
    names = _ESTIMATORS.get() or ["nIPW"]
    tuned = [name for name in names if ESTIMATORS[name].kind.name == kind]
    if not tuned:
        tuned = [f"n{kind}"]
        _ESTIMATORS.set([*names, *tuned])
    if SHOW.get() not in (*tuned, SIDE_BY_SIDE):
        SHOW.set(tuned[0])


def draw(page: str) -> Controls:
    captions: dict[str, Any] = {}
    names = _ESTIMATORS.get()
    acting = _acting_on(page, names)

    def on_move(kind: str) -> Callable[[], None] | None:
        return partial(_show_kind, kind) if page == "surface" else None

    with st.sidebar:
        source, n, seed = _data_inputs("study" in acting)
        has_endpoints = "study" in acting and source == "actg175" and sources.is_as_bundled(source)
        endpoint = controls.select("Outcome", "endpoint", list(ENDPOINTS), shown=has_endpoints)
    study = None
    outline = Outline()
    if "study" in acting:
        with st.container(), errors_as_messages():
            study = sources.study_of(source, n, seed, endpoint)
        with contextlib.suppress(DtrError):  # The page says what is wrong.
            outline = study.outline if study else outline
        acting &= acting if study else {"study"}
    with st.sidebar:
        outcome = study and horizon_slider(
            study.base, outline.longest_horizon, source, page not in ("data", "use_the_rule")
        )
        choosing = page in ("surface", "best_rule")
        if study and study.base.harm:
            harms = harm_sliders(study.base, outline.yes_no, source, choosing)
            study = replace(study, base=study.base.model_copy(update={"harm": harms}))
        choice = choice_inputs(study.base, outline, source, choosing) if study else None
    inputs = None
    if study and outcome and choice:
        with st.container(), errors_as_messages():
            study = study.settled(outcome, choice, _resampling_inputs(False)["seed"], outline)
            inputs = ThresholdInputs(study.base, source)
    if study and not study.base.thresholds:
        acting &= {"study"}
    with st.sidebar:
        regime = st.container() if "regime" in acting else contextlib.nullcontext()
        if acting & {"GCW", "BCW"}:
            st.container(key="exploring").markdown(_BORROWING)
        values: dict[str, Any] = {
            name: _tuning_slider(name, captions, kind in acting, on_move(kind)) for name, kind in _KIND_OF.items()
        }
        windows = st.container() if acting & {"GCW", "BCW"} else contextlib.nullcontext()
        if "estimators" in acting:
            st.multiselect(
                "Estimators", _OPTIONS, names, help=_ESTIMATOR_HELP, placeholder="nIPW", **_ESTIMATORS.control()
            )
        values |= _resampling_inputs("resampling" in acting)
    with windows:
        widths = inputs.window_sliders(captions, "windows" in acting, on_move("BCW")) if inputs else []
        values["windows"] = _windows_input(
            study.base.tuning.windows if study else _PAPER.windows, source, "windows" in acting, on_move("BCW")
        )
        if captions:
            tuned_by = [*_PAPER.model_dump(), OWN_WINDOWS, *(inputs.names("delta") if inputs else ())]
            st.button("Reset to the paper's settings", on_click=_reset, args=(tuned_by,), width="stretch")
    tuning = Tuning(**values)
    settings = Settings(source, tuple(names) or ("nIPW",), tuning)
    if study is None or inputs is None or choice is None:
        return Controls(settings, None, captions, explained=study is not None)
    with regime:
        psi = inputs.regime_boxes("regime" in acting)
    choice = choice.replace(arms=study.base.choice.arms)
    tuned = study.base.model_copy(update={"tuning": tuning, "outcome": outcome, "choice": choice})
    return Controls(
        settings,
        View(study, *with_windows(tuned, widths), settings.estimators, psi, inputs.clicked, inputs.select),
        captions,
    )


def _data_inputs(shown: bool) -> tuple[str, int, int]:
    source = sources.SOURCES[controls.select("Study", "data", list(sources.SOURCES), sources.default_label(), shown)]
    if shown and source in current_state().changed:
        st.caption("This study's analysis has been changed.")
        st.button("Back to its usual analysis", on_click=sources.undo_changes, args=(source,), width="stretch")
    shown = shown and source in SIMULATIONS and sources.is_as_bundled(source)
    with st.container(horizontal=True) if shown else contextlib.nullcontext():
        n = controls.number("Patients", "n", 50, 200_000, 1000, shown, width=110)
        seed = controls.number("Seed", "sample", 0, 2**31, 1, shown, width=110)
    return source, n, seed


def _tuning_slider(name: str, captions: dict[str, Any], shown: bool, on_move: Callable[[], None] | None) -> float:
    label, usual_top, step, words = _SLIDERS[name]
    # A loaded analysis may hold a value beyond the usual range.
    loaded = filter(None, [current_state().analysis, *current_state().changed.values()])
    top = max([usual_top, *(getattr(each.tuning, name) for each in loaded)])
    default = getattr(_PAPER, name)
    value = controls.slider(label, name, 0.0, top, default, step, shown, on_move, format="%g", help=help_on(words))
    if shown:
        captions[name] = st.empty()
    return value


def _windows_input(usual: str, source: str, shown: bool, on_move: Callable[[], None] | None) -> str:
    chosen = setting.one_of(windows_of(source), list(_WAYS), usual)
    if shown:
        words = help_on("The paper resamples. The formula gives nearly the same windows at once, and has no seed.")
        style: dict[str, Any] = {"format_func": _WAYS.__getitem__, "help": words, "required": True, "width": "stretch"}
        st.segmented_control(
            "Choose the windows by", list(_WAYS), default=chosen.get(), **style, **chosen.control(on_move)
        )
    return chosen.get()


def _resampling_inputs(shown: bool) -> dict[str, Any]:
    with st.expander("Resampling") if shown else contextlib.nullcontext():
        return {
            "bootstraps": controls.number("Resamples", "bootstraps", 2, limits.RESAMPLES, _PAPER.bootstraps, shown),
            "seed": controls.number("Seed of the resamples", "seed", 0, 2**53 - 1, _PAPER.seed, shown),
        }

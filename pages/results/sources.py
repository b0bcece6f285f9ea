"""The data sets that the sidebar offers, and edits to their rules."""

from functools import cache, partial

import streamlit as st

from dtr_core.analysis import Analysis, bundled_analysis
from dtr_core.cohort import load_table
from dtr_core.errors import DtrError
from dtr_core.files.actg175 import ENDPOINTS, find_actg175
from dtr_core.simulations import SIMULATIONS
from pages.form import own_study
from pages.results.view import Study
from pages.site.setting import Setting
from pages.site.state import BUNDLED_TITLES, OWN, OWN_TITLE, current_state
from pages.site.visit import current_visit

SOURCES = {title: name for name, title in BUNDLED_TITLES.items()} | {OWN_TITLE: OWN}
_LARGEST_SHARED = 5000
_RULE_FIELDS = ("op", "start", "stop", "step", "window_max", "window_step")

bundled = cache(bundled_analysis)


def default_label() -> str:
    return "ACTG175" if find_actg175() else SIMULATIONS["sim1"].title


def study_of(source: str, n: int, seed: int, endpoint: str) -> Study | None:
    """None if the data are not there."""
    if source == OWN:
        return own_study.described_study()
    base = current_state().changed.get(source)
    shared = False
    if base is None:
        base = _edited(source, bundled(source))
        shared = base is bundled(source)
        if source in SIMULATIONS:
            base = base.model_copy(update={"data": base.data.replace(n=n, seed=seed)})
            shared = shared and n <= _LARGEST_SHARED
        elif source == "actg175":
            base = base.model_copy(update={"outcome": ENDPOINTS[endpoint]})
    if source != "actg175" or find_actg175():
        return Study(base, partial(load_table, base), source, shared)
    table = current_visit().actg175
    return Study(base, lambda: table, source, shared=False) if table else None


def is_as_bundled(source: str) -> bool:
    """Whether the analysis is a bundled file, with at most some settings on top."""
    return source != OWN and source not in current_state().changed


def undo_changes(source: str) -> None:
    current_state().changed.pop(source, None)


def edit_rule(source: str, analysis: Analysis | None) -> None:
    """None goes back to the bundled rule."""
    current_state().rule_edits += 1
    if analysis and not is_as_bundled(source):
        current_state().revise(source, analysis)
    else:
        _rule_setting(source).set("" if analysis is None else _encode(analysis))


def _rule_setting(source: str) -> Setting[str]:
    return Setting(f"{source}_rule", "", lambda texts: texts[-1])


def _edited(source: str, original: Analysis) -> Analysis:
    code = _rule_setting(source).get()
    try:
        return _decode(code, original) if code else original
    except (DtrError, ValueError):
        st.warning("The rule in this link cannot be read, so the usual one is shown.")
        return original


def _encode(analysis: Analysis) -> str:
    rows = ["_".join(str(getattr(threshold, name)) for name in _RULE_FIELDS) for threshold in analysis.thresholds]
    return "*".join([*(stage.when for stage in analysis.stage), *rows])


def _decode(code: str, original: Analysis) -> Analysis:
    parts = code.split("*")
    stages = len(original.stage)
    thresholds = []
    for threshold, row in zip(original.thresholds, parts[stages:], strict=True):
        op, *values = row.split("_")
        numbers = [None if value == "None" else float(value) for value in values]
        thresholds.append(threshold.replace(**dict(zip(_RULE_FIELDS, [op, *numbers], strict=True))))
    joined = [stage.replace(when=when) for stage, when in zip(original.stage, parts, strict=False)]
    return original.replace(stage=joined).with_thresholds(thresholds)

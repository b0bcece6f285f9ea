"""The settings of a user's own study, kept in their browser tab so that a reload costs no work. Never any rows."""

import contextlib
import json
from pathlib import Path

import streamlit as st

from dtr_core.analysis import Data, parse_analysis
from dtr_core.analysis.validation import validated
from dtr_core.errors import DtrError
from pages.form import own_study

_TAB = st.components.v2.component("dtr_memory", js=Path(__file__).with_suffix(".js").read_text(encoding="utf-8"))


def _restore() -> None:
    found = st.session_state.get("tab_memory", {}).get("found")
    if own_study.REMEMBERED in st.session_state or not isinstance(found, str):
        return
    st.session_state[own_study.REMEMBERED] = ""
    with contextlib.suppress(DtrError, ValueError, KeyError, TypeError):
        saved = json.loads(found)
        if "analysis" in saved:
            own_study.apply(parse_analysis(saved["analysis"]), rebuild_form=True, with_tuning=True)
        else:
            own_study.resume(own_study.Beginning(validated(Data, saved["data"]), dict(saved["answers"])))


def keep_in_tab() -> None:
    """No settings at all ask the tab for its own, and empty ones clear them."""
    with st.container(key="unseen"):
        _TAB(key="tab_memory", data={"settings": st.session_state.get(own_study.REMEMBERED)}, on_found_change=_restore)

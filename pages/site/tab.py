"""The browser tab's two views of the state: its address, and its memory of a user's study and rule. Never any rows."""

import contextlib
import json
import secrets
from pathlib import Path
from urllib.parse import urlencode

import streamlit as st

from dtr_core.analysis import Data, analysis_to_toml, parse_analysis
from dtr_core.analysis.validation import validated
from dtr_core.errors import DtrError
from dtr_core.practice import parse_rule, rule_to_toml
from pages.site.state import Beginning, State, current_state

_TAB = st.components.v2.component("dtr_tab", js=Path(__file__).with_suffix(".js").read_text(encoding="utf-8"))


def _to_remember(state: State) -> str | None:
    """None leaves the tab's memory alone, and empty text clears it."""
    saved: dict[str, object] = {}
    if state.analysis:
        saved = {"analysis": analysis_to_toml(state.analysis), "selection": state.selection}
    elif begun := state.progress:
        saved = {"data": begun.data.model_dump(exclude_defaults=True), "answers": begun.answers}
    if state.brought_rule:
        searched = sorted(state.searched_before_rule)
        saved["rule"] = {"text": state.brought_rule, "is_aside": state.is_rule_aside, "searched": searched}
    if saved:
        return json.dumps(saved)
    return None if state.may_restore else ""


def _restore() -> None:
    state = current_state()
    found = st.session_state.get("tab", {}).get("found")
    if _to_remember(state) is not None or not isinstance(found, str):
        return
    state.may_restore = False
    with contextlib.suppress(DtrError, ValueError, KeyError, TypeError):
        saved = dict(json.loads(found))
        if rule := saved.get("rule"):
            state.brought_rule = rule_to_toml(parse_rule(rule["text"]))
            state.is_rule_aside = bool(rule["is_aside"])
            state.searched_before_rule = frozenset(map(str, rule["searched"]))
        if "analysis" in saved:
            selection = {name: list(map(str, texts)) for name, texts in dict(saved.get("selection", {})).items()}
            selection |= state.selection
            state.adopt(parse_analysis(saved["analysis"]))
            state.selection = selection  # The tab may have been on another study.
        elif "data" in saved:
            state.restart_form(Beginning(validated(Data, saved["data"]), dict(saved["answers"])))


def forget() -> None:
    """Clears the tab's memory, and leaves its address."""
    with st.container(key="unseen"):
        _TAB(key="tab", data={"settings": ""})


def show_state(restore: bool) -> None:
    """With `restore`, a tab that remembers a study hands it back to a visit that has none."""
    state = current_state()
    data = {
        "link": urlencode(state.link(), doseq=True),
        "settings": _to_remember(state),
        "restore": restore,
        # Streamlit empties the address at a click on a page's name, so the script must run every time.
        "run": secrets.token_hex(4),
    }
    with st.container(key="unseen"):
        _TAB(key="tab", data=data, on_found_change=_restore)

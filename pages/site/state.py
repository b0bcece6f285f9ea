"""A visit's one state. The form, the sidebar, the link and the tab's memory are views of it. It holds no rows."""

import base64
import zlib
from dataclasses import dataclass, field
from typing import Any

import streamlit as st

from dtr_core.analysis import Analysis, Data, Tuning, analysis_to_toml, parse_analysis
from dtr_core.errors import DtrError
from dtr_core.practice import FrozenRule

# The user's own study: its name in the sidebar, and the start of the names of its settings.
OWN_TITLE = "Your study"
OWN = "own"
OWN_WINDOWS = f"{OWN}_windows"
# Keeps what was typed into a box while the user is on a page without it.
KEPT: dict[str, Any] = {"persist_state": "session"}
FORM_PREFIX = "form_"
_LONGEST_ANALYSIS = 100_000

Selection = dict[str, list[str]]


@dataclass(frozen=True)
class Beginning:
    """The first steps of a form that describes no whole analysis yet."""

    data: Data = field(default_factory=Data)
    answers: dict[str, object] = field(default_factory=dict)


@dataclass(eq=False)
class State:
    # Each `Setting` that is off its default, under the name and in the words that it has in a link.
    selection: Selection = field(default_factory=dict)
    # The user's own study, as the form last described it in full.
    analysis: Analysis | None = None
    # While the form has an open question, `analysis` is not what it says, and no page answers from it.
    has_open_question: bool = False
    # What the form was filled from, and how often that has happened.
    form_start: Analysis | Beginning = field(default_factory=Beginning)
    form_revision: int = 0
    # How far the form has got, before it has described an analysis.
    progress: Beginning | None = None
    # How often the Data page has set a rule. Its boxes start afresh each time.
    rule_edits: int = 0
    # The text of a rule that was uploaded or typed in, which then stands in for that of the study.
    opened_rule: str | None = None
    # By rule and by file, its tests in this visit.
    tested_rules: dict[str, dict[str, FrozenRule]] = field(default_factory=dict)
    # Until the tab has been asked for what it remembers, an empty state must not erase that.
    may_restore: bool = True

    def restart_form(self, start: Analysis | Beginning) -> None:
        for key in [key for key in st.session_state if str(key).startswith(FORM_PREFIX)]:
            del st.session_state[key]
        self.form_start = start
        self.form_revision += 1
        self.progress = start if isinstance(start, Beginning) and start != Beginning() else None

    def describe(self, analysis: Analysis) -> None:
        """The form's own way to set the analysis. Only a change turns the other pages to it."""
        if analysis != self.analysis:
            self.selection["data"] = [OWN_TITLE]
        self.analysis = analysis
        self.has_open_question = False

    def adopt(self, analysis: Analysis) -> None:
        """Any other way to set it, after which the form reads it back."""
        self.describe(analysis)
        self.selection["data"] = [OWN_TITLE]
        self.restart_form(analysis)

    def tune(self, tuning: Tuning) -> None:
        self.selection.pop(OWN_WINDOWS, None)  # Its default is the analysis's own.
        for name, value in tuning.model_dump(exclude={"windows"}).items():
            self.selection.pop(name, None)
            if value != getattr(Tuning(), name):
                self.selection[name] = [as_text(value)]

    def forget_own_study(self) -> None:
        self.selection = self._without_own_settings()
        self.analysis = None
        self.has_open_question = False
        self.opened_rule = None
        self.tested_rules = {}
        self.may_restore = False
        self.restart_form(Beginning())

    def _without_own_settings(self) -> Selection:
        return {name: texts for name, texts in self.selection.items() if not name.startswith(f"{OWN}_")}

    def link(self) -> Selection:
        """Nothing that comes from an upload goes in. A changed analysis of bundled data goes in whole."""
        if self.analysis is None or self.analysis.data.source == "file" or self.selection.get("data") != [OWN_TITLE]:
            return self._without_own_settings()
        packed = zlib.compress(analysis_to_toml(self.analysis).encode())
        return self.selection | {"analysis": [base64.urlsafe_b64encode(packed).decode()]}


def as_text(value: object) -> str:
    """As a link spells it."""
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:.15g}" if isinstance(value, float) else str(value)


def _from_link() -> State:
    state = State({name: st.query_params.get_all(name) for name in st.query_params})
    if packed := state.selection.pop("analysis", None):
        try:
            text = zlib.decompressobj().decompress(base64.urlsafe_b64decode(packed[-1]), _LONGEST_ANALYSIS)
            state.adopt(parse_analysis(text))
        except (DtrError, ValueError, zlib.error):
            st.warning("The analysis in this link cannot be read. Ask for the whole link again.")
    return state


def current_state() -> State:
    """The link is read once, when the visit begins."""
    if "state" not in st.session_state:
        st.session_state["state"] = _from_link()
    return st.session_state["state"]

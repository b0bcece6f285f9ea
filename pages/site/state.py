"""A visit's one state. The form, the sidebar, the link and the tab's memory are views of it. It holds no rows."""

import base64
import re
import zlib
from dataclasses import dataclass, field
from typing import Any

import streamlit as st

from dtr_core.analysis import Analysis, Data, Tuning, analysis_to_toml, parse_analysis
from dtr_core.errors import DtrError
from dtr_core.practice import FrozenRule
from dtr_core.simulations import SIMULATIONS
from dtr_core.simulations.examples import EXAMPLES

# The user's own study: its name in the sidebar, and the start of the names of its settings.
OWN_TITLE = "Your study"
OWN = "own"
OWN_WINDOWS = f"{OWN}_windows"
BUNDLED_WINDOWS = "windows"
BUNDLED_TITLES = {"actg175": "ACTG175"} | {name: each.title for name, each in (SIMULATIONS | EXAMPLES).items()}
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
    # By bundled study, the analysis that stands in for its own. Nothing done to one touches the user's study.
    changed: dict[str, Analysis] = field(default_factory=dict)
    # The bundled study whose form is open on the Data page.
    changing: str | None = None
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
    # The text of a rule that was uploaded or typed in. It stands in for that of the study, unless it is put aside.
    brought_rule: str | None = None
    is_rule_aside: bool = False
    # What the visit had searched by the time that rule came. A later search cannot be its source.
    searched_before_rule: frozenset[str] = frozenset()
    # By rule and by file, its tests in this visit.
    tested_rules: dict[str, dict[str, FrozenRule]] = field(default_factory=dict)
    # Until the tab has been asked for what it remembers, an empty state must not erase that.
    may_restore: bool = True

    @property
    def opened_rule(self) -> str | None:
        return None if self.is_rule_aside else self.brought_rule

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

    def revise(self, source: str, analysis: Analysis) -> None:
        """Sets the analysis of this study alone, and turns the pages to it."""
        if source == OWN:
            self.adopt(analysis)
            return
        self.changed[source] = analysis
        self.selection["data"] = [BUNDLED_TITLES[source]]
        # The analysis now says what the horizon, weights, cost, cap, today's rule and grid are.
        superseded = re.compile(rf"{source}_(?!(psi|clicked|delta)\d)")
        self.selection = {name: texts for name, texts in self.selection.items() if not superseded.match(name)}

    def open_saved(self, analysis: Analysis) -> None:
        """One of bundled data changes that study, and leaves the user's own."""
        source = OWN if analysis.data.source == "file" else analysis.data.source
        self.revise(source, analysis)
        self.selection.pop(windows_of(source), None)  # Its default is the analysis's own.
        self._tune(analysis.tuning)

    def _tune(self, tuning: Tuning) -> None:
        for name, value in tuning.model_dump(exclude={"windows"}).items():
            self.selection.pop(name, None)
            if value != getattr(Tuning(), name):
                self.selection[name] = [as_text(value)]

    def forget_own_study(self) -> None:
        self.selection = self._without_own_settings()
        self.analysis = None
        self.has_open_question = False
        self.may_restore = False
        self.restart_form(Beginning())

    def forget_rules(self) -> None:
        self.brought_rule = None
        self.tested_rules = {}

    def _without_own_settings(self) -> Selection:
        return {name: texts for name, texts in self.selection.items() if not name.startswith(f"{OWN}_")}

    def link(self) -> Selection:
        """Nothing that comes from an upload goes in. A changed analysis of bundled data goes in whole."""
        return self._without_own_settings() | {"changed": list(map(_packed, self.changed.values()))}


def windows_of(source: str) -> str:
    """The name of the setting for how BCW's windows are chosen."""
    return OWN_WINDOWS if source == OWN else BUNDLED_WINDOWS


def as_text(value: object) -> str:
    """As a link spells it."""
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:.15g}" if isinstance(value, float) else str(value)


def _packed(analysis: Analysis) -> str:
    return base64.urlsafe_b64encode(zlib.compress(analysis_to_toml(analysis).encode())).decode()


def _unpacked(texts: list[str]) -> dict[str, Analysis]:
    """By bundled study. No link carries an analysis of a file."""
    found: dict[str, Analysis] = {}
    for packed in texts[: len(BUNDLED_TITLES)]:
        try:
            text = zlib.decompressobj().decompress(base64.urlsafe_b64decode(packed), _LONGEST_ANALYSIS)
            analysis = parse_analysis(text)
        except (DtrError, ValueError, zlib.error):
            analysis = None
        if analysis and analysis.data.source in BUNDLED_TITLES:
            found[analysis.data.source] = analysis
        else:
            st.warning("The analysis in this link cannot be read. Ask for the whole link again.")
    return found


def _from_link() -> State:
    state = State({name: st.query_params.get_all(name) for name in st.query_params})
    state.changed = _unpacked(state.selection.pop("changed", []))
    # A link may also give a changed analysis, and its settings, under the names of the sender's own study.
    for source, analysis in _unpacked(state.selection.pop("analysis", [])).items():
        state.revise(source, analysis)
        state.selection.pop(BUNDLED_WINDOWS, None)
        for name in [name for name in state.selection if name.startswith(f"{OWN}_")]:
            renamed = BUNDLED_WINDOWS if name == OWN_WINDOWS else source + name.removeprefix(OWN)
            state.selection[renamed] = state.selection.pop(name)
    return state


def current_state() -> State:
    """The link is read once, when the visit begins."""
    if "state" not in st.session_state:
        st.session_state["state"] = _from_link()
    return st.session_state["state"]

"""The frame around every page: navigation, sign-in, the sidebar, and the handling of errors."""

import threading
from pathlib import Path

import streamlit as st

from dtr_core.analysis import Data
from dtr_core.figures.protocol import question_of
from dtr_core.figures.tables import TABLE_STYLE
from pages.practice import current_rule
from pages.results.cache import forget_private_results
from pages.results.view import Settings, View
from pages.site import door, hardening, tab
from pages.site.navigation import SCRIPTS, TITLES
from pages.site.state import OWN
from pages.site.visit import current_visit
from pages.widgets import sidebar
from pages.widgets.messages import PageEnded, errors_as_messages, plain
from pages.widgets.missing_data import explain_missing_data

_STYLE = f"<style>{Path(__file__).with_suffix('.css').read_text(encoding='utf-8')}{TABLE_STYLE}</style>"


class _Run(threading.local):
    """Each visit's script runs on a thread of its own."""

    settings: Settings | None = None
    view: View | None = None
    explained = False


_run = _Run()


def run_app() -> None:
    hardening.apply()
    st.set_page_config(page_title="DTR Explorer", layout="wide")
    pages = [st.Page(SCRIPTS[name], title=title, default=name == "surface") for name, title in TITLES.items()]
    page = st.navigation(pages, position="top")
    st.html(_STYLE)
    visit = None
    began_with_upload = False
    try:
        with errors_as_messages():
            if not door.admit():
                return
            visit = current_visit()
            began_with_upload = bool(visit.upload or visit.others)
            name = next(name for name, title in TITLES.items() if title == page.title)
            controls = sidebar.draw(name)
            _run.settings = controls.settings
            _run.view = controls.view
            _run.explained = controls.explained
            # The form passes through searches that never run, and those tell the user nothing.
            if controls.view and controls.settings.source == OWN:
                current_rule.note_search()
            with errors_as_messages():
                page.run()
            tab.show_state(restore=name in ("your_study", "use_the_rule") or controls.settings.source == OWN)
            door.offer_sign_out()
            controls.explain()
    finally:
        _run.settings = _run.view = None
        if visit:
            # The run may have outlasted the data, and cached results.
            if began_with_upload and not (visit.upload or visit.others):
                forget_private_results()
                visit.latest.clear()
            visit.run_finished()


def page_settings() -> Settings:
    """Every page starts with this or with `page_view`.

    Until navigation has run once in a process, Streamlit answers a direct link by running the page without app.py.
    The page then starts the frame itself, which runs it again behind the sign-in.
    """
    if _run.settings is None:
        run_app()
        st.stop()
    return _run.settings


def open_view() -> View | None:
    """For a page that can do without data."""
    return _run.view


def _file_of(data: Data) -> str:
    if data.source != "file":
        return f"From your own analysis of {data.source}"
    return f"From {data.path}" + f", sheet “{data.sheet}”" * bool(data.sheet)


def page_view(title: str = "", small: bool = False, needs_thresholds: bool = False) -> View:
    """For a page that needs data. Where there is none, it says how to get it, and the page ends.

    With no `title`, it takes the study's question.
    """
    settings = page_settings()
    title = title or question_of(_run.view.analysis if _run.view else None)
    with st.container(key="small_title" if small else "title", horizontal=small, vertical_alignment="center"):
        st.title(title, anchor=False, width="content")
        if _run.view and settings.source == OWN:
            st.caption(plain(_file_of(_run.view.analysis.data)), width="content")
    if _run.view is None:
        if not _run.explained:
            explain_missing_data(settings)
        raise PageEnded
    if needs_thresholds and not _run.view.analysis.thresholds:
        st.info("This page compares ways of borrowing across thresholds, and this study's answer has no threshold.")
        raise PageEnded
    return _run.view

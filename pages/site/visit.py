"""What one visit owns: its upload and its jobs. All of it goes when the visit ends."""

import gc
import threading
import time
import weakref
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, TypeVar

import streamlit as st
from streamlit import runtime
from streamlit.runtime.caching import clear_session_data_cache, clear_session_resource_cache
from streamlit.runtime.scriptrunner import get_script_run_ctx

from dtr_core.files import Table
from dtr_core.jobs import Job
from pages.site import downloads
from pages.site.connection import Connection
from pages.site.sign_in import SignIn
from pages.widgets.messages import log_unexpected

T = TypeVar("T")
_SECONDS_BETWEEN_LOOKS = 0.25


@dataclass(eq=False)
class Upload:
    """`token` is random, so that no cache key can be shared by two uploads, whatever their names and content."""

    token: str
    name: str
    content: bytes
    read_with: object = None
    table: Table | None = None


@dataclass(eq=False)
class Visit:
    session_id: str
    upload: Upload | None = None
    # The files that a rule is tested on or applied to, by their use.
    others: dict[str, Upload] = field(default_factory=dict)
    actg175: Table | None = None
    jobs: dict[str, tuple[object, Job]] = field(default_factory=dict)
    had_upload: bool = False
    # Digests of the studies that were searched for a rule, and of the rules that they were seen to give.
    searched: set[str] = field(default_factory=set)
    latest: dict[object, tuple[object, Any]] = field(default_factory=dict)
    # The threads of its runs and jobs, which hold its data for as long as they last.
    threads: weakref.WeakSet[threading.Thread] = field(default_factory=weakref.WeakSet)
    connection: Connection | None = None
    sign_in: SignIn | None = None
    # Why it is over, in words for its visitor.
    ended: str | None = None

    def recall(self, slot: object, key: object, compute: Callable[[], T]) -> T:
        """The last value of each slot, so that what a move leaves unchanged costs no hashing and no copy."""
        known_for, value = self.latest.get(slot, (None, None))
        if value is None or known_for != key:
            value = compute()
            self.latest[slot] = key, value
        return value

    def drop_upload(self) -> None:
        self.upload = None
        self.others.clear()
        self.latest.clear()
        self._drop_jobs()
        self._release_server_copies()
        if self.had_upload:
            threading.Thread(target=_collect_after, args=(list(self.threads),), daemon=True).start()

    def _drop_jobs(self) -> None:
        for _, job in list(self.jobs.values()):
            job.stop()
            job.result = None
        self.jobs.clear()

    def _release_server_copies(self) -> None:
        """Streamlit keeps its own copy of each upload, and of each download that a page offered."""
        if runtime.exists():
            runtime.get_instance().uploaded_file_mgr.remove_session_files(self.session_id)
            downloads.release(self.session_id)

    def end(self, reason: str) -> None:
        self.ended = self.ended or reason
        _OPEN.discard(self)
        self._release()
        if self.connection:
            self.connection.dismiss()

    def end_if_due(self, now: float) -> None:
        if reason := self.sign_in and self.sign_in.why_over(now):
            self.end(reason)
        elif self.connection:
            self.connection.look(now)
            if self.connection.is_given_up(now):
                self.end("The connection was lost for too long. Sign in again.")

    def run_finished(self) -> None:
        downloads.keep_those_shown(self.session_id)
        if self.ended:  # A run that outlasted the visit has filled the caches again.
            self._release()

    def _release(self) -> None:
        self.actg175 = None
        clear_session_data_cache(self.session_id)
        clear_session_resource_cache(self.session_id)
        self.drop_upload()


def _collect_after(threads: list[threading.Thread]) -> None:
    """Pages and results refer to themselves, and on a quiet server Python's own full collection may never come."""
    if any(thread.is_alive() for thread in threads):
        gc.collect()
    for thread in threads:
        thread.join()
    gc.collect()


_OPEN: set[Visit] = set()


def open_visits() -> list[Visit]:
    return list(_OPEN)


def end_those_due(now: float) -> None:
    for visit in open_visits():
        try:
            visit.end_if_due(now)
        except Exception as error:  # The other visits must still end.
            log_unexpected(error)


def _watch() -> None:
    while True:
        time.sleep(_SECONDS_BETWEEN_LOOKS)
        end_those_due(time.time())


threading.Thread(target=_watch, name="visits", daemon=True).start()


def begun_visit() -> Visit | None:
    return st.session_state.get("visit")


def current_visit() -> Visit:
    if (visit := begun_visit()) is None:
        context = get_script_run_ctx()
        visit = st.session_state["visit"] = Visit(context.session_id if context else "")
        if runtime.exists():
            visit.connection = Connection(visit.session_id)
            _OPEN.add(visit)
    visit.threads.add(threading.current_thread())
    return visit


def empty_session() -> None:
    """Of an ended visit's settings, and of all that was typed."""
    for key in [key for key in st.session_state if key != "visit"]:
        del st.session_state[key]


def take_file(label: str, key: str, **options: Any) -> tuple[str, bytes] | None:
    """An uploader that hands over a file's name and content, and keeps no copy. The caller must then rerun.

    Streamlit's own would hold its file, even a refused one, in a session that it keeps long after the visit.
    """
    taken = st.session_state.get("files_taken", {})
    file = st.file_uploader(label, key=f"{key}_{taken.get(label, 0)}", **options)
    if file is None:
        return None
    st.session_state["files_taken"] = taken | {label: taken.get(label, 0) + 1}
    visit = current_visit()
    visit.had_upload = True
    if runtime.exists():
        runtime.get_instance().uploaded_file_mgr.remove_file(visit.session_id, file.file_id)  # type: ignore[attr-defined]
    with file:
        return file.name, file.getvalue()

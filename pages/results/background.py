"""Jobs as a visitor sees them: waiting, progress, stopping, and trying again."""

import contextlib
import time
from collections.abc import Callable, Iterator
from typing import Any

import streamlit as st

from dtr_core.common import Progress
from dtr_core.errors import DtrError
from dtr_core.jobs import Job, JobQueue
from dtr_core.jobs.job import reading_terms
from dtr_core.jobs.tasks import call_task
from pages.site.visit import current_visit
from pages.widgets.messages import PageEnded, errors_as_messages, plain

QUEUE = JobQueue()
READING = "reading"
_STOPPABLE = ("search", "answer", "test")
# Uploads have a line of their own, so that none waits for another visit's study.
_READERS = JobQueue(2, reading_terms())


def start(name: str, key: object, task: Callable[..., None], *arguments: Any) -> Job:
    """A visit has one job of each name. `key` stands for the settings that it was started with."""
    visit = current_visit()
    jobs = visit.jobs
    if name in jobs:
        jobs[name][1].stop()
    jobs[name] = key, (_READERS if name == READING else QUEUE).submit(task, *arguments)
    if thread := jobs[name][1].thread:
        visit.threads.add(thread)
    return jobs[name][1]


def job_for(name: str, key: object) -> Job | None:
    started_with, job = current_visit().jobs.get(name, (None, None))
    return job if started_with == key else None


def _stop(name: str) -> None:
    """By name, since Streamlit keeps a button's callback, and a job's result may hold patients' rows."""
    if started := current_visit().jobs.get(name):
        started[1].stop()


def _status(job: Job, doing: str) -> str:
    if job.state == "waiting":
        return f"Waiting for a free worker. Jobs ahead of yours: {job.ahead}."
    return f"{doing}: {job.share:.0%}"


def follow(name: str, doing: str, show: Callable[[Any], None]) -> None:
    """Shows the job's result so far, and keeps it fresh while the job runs."""
    was_active = current_visit().jobs[name][1].active

    @st.fragment(run_every=1.0 if was_active else None)
    def watch() -> None:
        _, job = current_visit().jobs.get(name, (None, None))
        if job is None or job.active != was_active:
            st.rerun()
        with st.container():
            if job.active:
                with st.container(horizontal=True, vertical_alignment="center"):
                    st.progress(job.share, _status(job, doing))
                    st.button("Stop", key=f"stop_{name}", on_click=_stop, args=(name,))
            elif job.state == "stopped":
                kept = "Nothing was finished by then." if job.result is None else "Anything below rests on that part."
                st.info(f"Stopped at {job.share:.0%}. {kept}")
            elif job.state == "failed":
                st.error(plain(job.message))
        if job.result is not None:
            with errors_as_messages():
                show(job.result)

    watch()


@contextlib.contextmanager
def progress_bar(doing: str) -> Iterator[Progress]:
    """The bar appears only if the work takes long enough to be noticed."""
    due = time.monotonic() + 0.25
    slot = st.empty()

    def show(share: float) -> None:
        nonlocal due
        if time.monotonic() > due:
            slot.progress(min(share, 1.0), doing)
            due = time.monotonic() + 0.25

    yield show
    slot.empty()


def compute(name: str, key: str, doing: str, work: Callable[..., Any], heavy: bool) -> Any:
    """The result of `work(progress=…)`. Heavy work goes to a worker, and survives the moves of a slider."""
    if not heavy:
        with progress_bar(doing) as progress:
            return work(progress=progress)
    job = job_for(name, key) or start(name, key, call_task, work)
    slot = st.empty()
    with slot.container(horizontal=True, vertical_alignment="center"):
        bar = st.empty()
        if name in _STOPPABLE:
            st.button("Stop", key=f"stop_{name}_{key}", on_click=_stop, args=(name,))
    while job.active:
        bar.progress(job.share, _status(job, doing))
        time.sleep(0.1)
    slot.empty()
    current_visit().jobs.pop(name, None)
    if job.state == "failed":
        st.button("Try again", key=f"retry_{name}")
        raise DtrError(job.message)
    if job.state == "stopped":
        if name in _STOPPABLE:
            st.info("Stopped.")
            st.button("Start again", key=f"retry_{name}")
        raise PageEnded
    return job.result

import os
import subprocess
import sys

import psutil
import pytest

from dtr_core.jobs import JobQueue
from dtr_core.jobs.job import reading_terms
from dtr_core.jobs.tasks import study_task
from dtr_core.study.plan import StudyPlan
from tests.browser.harness import ROOT, running, wait_until

SHORT = StudyPlan(simulation="sim2", sizes=(100,), replicates=4, estimators=("nGCW",))
LONG = SHORT.replace(replicates=100_000)


def is_alive(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


class Script:
    """A task that runs these lines in the worker, with `report` at hand."""

    def __init__(self, lines):
        self.lines = lines

    def __reduce__(self):
        return eval, (f"lambda report: exec({self.lines!r}, {{'report': report}})",)


def ended(job):
    wait_until(lambda: not job.active, "the job to end")
    return job


@pytest.fixture
def queue():
    return JobQueue(slots=1)


@pytest.mark.parametrize("as_on_windows", [False, True])
def test_jobs_wait_their_turn_and_a_stopped_one_keeps_its_part_and_leaves_no_process(queue, monkeypatch, as_on_windows):
    if as_on_windows:
        monkeypatch.setattr("dtr_core.jobs.family.HAS_GROUPS", False)
    first, second, third = (
        queue.submit(study_task, LONG, 2),
        queue.submit(study_task, LONG, 1),
        queue.submit(study_task, SHORT, 1),
    )
    try:
        wait_until(lambda: first.result and first.result.sizes)
        assert [(job.state, job.ahead) for job in (second, third)] == [("waiting", 1), ("waiting", 2)]
        family = psutil.Process(first.process.pid).children()
    finally:
        second.stop()
        first.stop()
    wait_until(lambda: third.state == "done")
    assert (first.state, second.process, third.result.surface_metrics["replicates"][0]) == ("stopped", None, 4)
    assert first.result.sizes == [100] and len(family) >= 2
    wait_until(lambda: not any(map(is_alive, family)), "the killed processes to end")


def test_a_refusal_reaches_the_user_and_a_crash_only_the_log_without_its_data(queue, caplog):
    refused = queue.submit(study_task, SHORT.replace(tuning={"c": 99.0}), 1)
    crashed = queue.submit(getattr, "Jane_Doe")
    wait_until(lambda: not crashed.active and not refused.active)
    assert "Take c below" in refused.message
    assert "Try again" in crashed.message
    assert "AttributeError" in caplog.text and "Jane_Doe" not in caplog.text


def test_nothing_can_be_left_waiting_on_a_workers_stdin(queue):
    job = ended(queue.submit(Script("import os; rest = os.read(0, 1); report(1, lambda: rest)")))
    assert (job.state, job.result) == ("done", b"")


@pytest.mark.skipif(sys.platform != "linux", reason="These are Linux's settings")
def test_a_worker_yields_its_core_dies_first_and_dumps_nothing(queue):
    lines = """
import os, resource
score, core = int(open("/proc/self/oom_score_adj").read()), resource.getrlimit(resource.RLIMIT_CORE)
report(1, lambda: (os.sched_getscheduler(0), os.nice(0), score, core))
"""
    assert ended(queue.submit(Script(lines))).result == (os.SCHED_IDLE, 19, 1000, (0, 0))


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        ("import threading; held = b'1' * 2**29; threading.Event().wait()", "(at most 400 MB)"),
        ("raise MemoryError", "more memory than the site can give"),
        ("import os; os.abort()", "The reader stopped on this file"),
    ],
)
def test_a_reader_that_swells_or_aborts_ends_alone_and_says_why(monkeypatch, lines, words):
    monkeypatch.setenv("DTR_READING_MB", "400")
    job = ended(JobQueue(1, reading_terms()).submit(Script(lines)))
    job.thread.join()
    assert job.state == "failed" and words in job.message and job.process.returncode is not None


SERVER = """
from tests.test_jobs import JobQueue, Script, wait_until
job = JobQueue(1).submit(Script("import threading; report(0.5); threading.Event().wait()"))
wait_until(lambda: job.share)
print(job.process.pid, flush=True)
job.thread.join()
"""


def test_a_silent_worker_ends_with_its_server():
    with running([sys.executable, "-c", SERVER], cwd=ROOT, stdout=subprocess.PIPE) as server, server.stdout:
        worker = psutil.Process(int(server.stdout.readline()))
        server.kill()
        wait_until(lambda: not is_alive(worker), "the worker to end")

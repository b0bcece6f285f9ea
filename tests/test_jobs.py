import psutil
import pytest

from dtr_core.jobs import JobQueue
from dtr_core.jobs.tasks import study_task
from dtr_core.study.plan import StudyPlan
from tests.browser.harness import wait_until

SHORT = StudyPlan(simulation="sim2", sizes=(100,), replicates=4, estimators=("nGCW",))
LONG = SHORT.replace(replicates=100_000)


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
    assert not [child for child in family if child.is_running() and child.status() != psutil.STATUS_ZOMBIE]


def test_a_refusal_reaches_the_user_and_a_crash_only_the_log_without_its_data(queue, caplog):
    refused = queue.submit(study_task, SHORT.replace(tuning={"c": 99.0}), 1)
    crashed = queue.submit(getattr, "Jane_Doe")
    wait_until(lambda: not crashed.active)
    assert "Take c below" in refused.message
    assert "Try again" in crashed.message
    assert "AttributeError" in caplog.text and "Jane_Doe" not in caplog.text

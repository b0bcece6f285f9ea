"""The server's side of a job. Data goes to the worker through a pipe, so none of it touches the disk."""

import contextlib
import logging
import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any, Literal

import joblib

from dtr_core.jobs.family import end_family

_LOG = logging.getLogger("dtr_explorer")
_DIED = "The computation stopped unexpectedly, perhaps for lack of memory. Try again, or make the task smaller."

State = Literal["waiting", "running", "done", "stopped", "failed"]


class JobQueue:
    """First come, first served. DTR_JOBS sets how many run at once."""

    def __init__(self, slots: int | None = None) -> None:
        wanted = os.environ.get("DTR_JOBS", "")
        self.slots = slots or max(int(wanted) if wanted.isdecimal() else max(joblib.cpu_count() // 2, 2), 1)
        self._line: list[Job] = []
        self._changed = threading.Condition()

    def submit(self, task: Callable[..., None], *arguments: Any) -> "Job":
        """The worker calls `task(report, *arguments)`."""
        job = Job(self)
        with self._changed:
            self._line.append(job)
        threading.Thread(target=self._see_through, args=(job, task, arguments), daemon=True).start()
        return job

    def ahead_of(self, job: "Job") -> int:
        with self._changed:
            return self._line.index(job) if job in self._line else 0

    def wake(self) -> None:
        with self._changed:
            self._changed.notify_all()

    def _see_through(self, job: "Job", task: Callable[..., None], arguments: tuple[Any, ...]) -> None:
        try:
            with self._changed:
                self._changed.wait_for(lambda: not job.active or self._line.index(job) < self.slots)
            job.run(task, arguments)
        finally:
            with self._changed:
                self._line.remove(job)
                self._changed.notify_all()


class Job:
    """`result` is the latest one that the task reported, so a job that was stopped keeps what it had."""

    def __init__(self, queue: JobQueue) -> None:
        self.state: State = "waiting"
        self.share = 0.0
        self.result: Any = None
        self.message = ""
        self.process: subprocess.Popen[bytes] | None = None
        self._queue = queue
        self._lock = threading.Lock()

    @property
    def active(self) -> bool:
        return self.state in ("waiting", "running")

    @property
    def ahead(self) -> int:
        return self._queue.ahead_of(self)

    def stop(self) -> None:
        self._end("stopped")

    def run(self, task: Callable[..., None], arguments: tuple[Any, ...]) -> None:
        try:
            with self._lock:
                if not self.active:
                    return
                self.process, self.state = _start_worker(), "running"
            assert self.process.stdin and self.process.stdout
            pickle.dump((task, arguments), self.process.stdin)
            self.process.stdin.flush()
            while self.active:
                self._receive(*pickle.load(self.process.stdout))
        except (OSError, EOFError, pickle.PickleError):
            if self.active:
                _LOG.error("A worker ended before its job did.")
        finally:
            self._end("failed", _DIED)
            if self.process:
                with contextlib.suppress(OSError), self.process:
                    pass  # Leaving the block closes the pipes and collects the process.

    def _receive(self, kind: str, share: float, content: Any) -> None:
        if kind == "refused":
            self._end("failed", content)
        elif kind == "crashed":
            _LOG.error("A job failed.\n%s", content)
            self._end("failed", _DIED)
        elif kind == "done":
            self._end("done")
        elif self.active:
            self.share, self.result = share, self.result if content is None else content

    def _end(self, state: State, message: str = "") -> None:
        with self._lock:
            if not self.active:
                return
            self.message, self.state = message, state
            if self.process:
                end_family(self.process.pid)
        self._queue.wake()


def _start_worker() -> subprocess.Popen[bytes]:
    # The worker lowers its priority before it imports anything, since the imports take a second of CPU.
    start = "import os; hasattr(os, 'nice') and os.nice(19); from dtr_core.jobs.worker import main; main()"
    paths = [str(Path(__file__).parents[2]), *filter(None, [os.environ.get("PYTHONPATH")])]
    environment = os.environ | {
        "PYTHONPATH": os.pathsep.join(paths),
        "OPENBLAS_NUM_THREADS": "1",
        "OMP_NUM_THREADS": "1",
    }
    return subprocess.Popen(
        [sys.executable, "-P", "-c", start],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        env=environment,
        process_group=None if sys.platform == "win32" else 0,
    )

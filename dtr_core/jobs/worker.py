"""The worker's side of a job: read one task, run it, report on the way."""

import contextlib
import os
import pickle
import sys
import threading
import time
from collections.abc import Callable
from typing import Any, BinaryIO

import psutil

from dtr_core.errors import DtrError, trace_without_data
from dtr_core.jobs.family import end_family

_SECONDS_BETWEEN_REPORTS = 0.7
_SECONDS_BETWEEN_LOOKS = 0.5


class Report:
    """Call it with the share done and, if there is one, a way to make the result so far."""

    def __init__(self, channel: BinaryIO) -> None:
        self._channel = channel
        self._due = 0.0

    def __call__(self, share: float, result: Callable[[], Any] | None = None) -> None:
        started = time.monotonic()
        if started >= self._due or (share >= 1 and result):
            self.send("progress", share, result() if result else None)
            # Making a result costs time too, and must stay a small part of the work.
            self._due = time.monotonic() + max(_SECONDS_BETWEEN_REPORTS, 5 * (time.monotonic() - started))

    def send(self, kind: str, share: float = 1.0, content: Any = None) -> None:
        pickle.dump((kind, share, content), self._channel)
        self._channel.flush()


def _end_with(server: psutil.Process) -> None:
    """It polls, because on Windows a thread that waits on piped stdin can deadlock a later import of SciPy."""
    with contextlib.suppress(psutil.NoSuchProcess):
        while server.is_running() and server.status() != psutil.STATUS_ZOMBIE:
            time.sleep(_SECONDS_BETWEEN_LOOKS)
    end_family(os.getpid())
    os._exit(1)


def main(server_pid: int) -> None:
    report = Report(os.fdopen(os.dup(1), "wb"))
    os.dup2(2, 1)  # Whatever a library prints must not land among the reports.
    threading.Thread(target=_end_with, args=(psutil.Process(server_pid),), daemon=True).start()
    try:
        task, arguments = pickle.load(sys.stdin.buffer)
        task(report, *arguments)
        report.send("done")
    except DtrError as error:
        report.send("refused", content=str(error))
    except MemoryError:
        report.send("out of memory")
    except Exception as error:
        report.send("crashed", content=trace_without_data(error))

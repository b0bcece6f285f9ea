"""Ending a worker together with the processes that it started."""

import contextlib
import os
import signal
import sys

import psutil

# Windows has no process groups, so there the family is looked up.
HAS_GROUPS = sys.platform != "win32"


def end_family(pid: int) -> None:
    with contextlib.suppress(OSError, psutil.Error):
        if HAS_GROUPS:
            os.killpg(pid, signal.SIGKILL)
            return
        worker = psutil.Process(pid)
        children = worker.children(recursive=True)
        # The worker goes first, or it would start new children. If it is the caller, it must go last.
        for process in [*children, worker] if pid == os.getpid() else [worker, *children]:
            with contextlib.suppress(psutil.Error):
                process.kill()

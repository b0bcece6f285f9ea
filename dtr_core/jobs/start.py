"""The script that a worker starts as. It steps back before it imports the core, which takes a second of CPU."""

import contextlib
import os
import sys
from pathlib import Path


def _yield_the_cores(wholly: bool) -> None:
    if sys.platform == "win32":
        import psutil

        psutil.Process().nice(psutil.IDLE_PRIORITY_CLASS if wholly else psutil.BELOW_NORMAL_PRIORITY_CLASS)
        return
    os.nice(19 if wholly else 5)
    if wholly and sys.platform == "linux":
        # A niced process may finish its time slice. An idle one gives way as soon as a visit wakes.
        os.sched_setscheduler(0, os.SCHED_IDLE, os.sched_param(0))


def _die_first_and_leave_nothing() -> None:
    if sys.platform != "win32":
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))  # A core dump would put patient data on the disk.
    if sys.platform == "linux":
        Path("/proc/self/oom_score_adj").write_text("1000", encoding="ascii")  # Out of memory, spare the server.


if __name__ == "__main__":
    # A sandbox may forbid either, and the job is still worth doing.
    with contextlib.suppress(OSError):
        _yield_the_cores(wholly=sys.argv[2] == "idle")
    with contextlib.suppress(OSError):
        _die_first_and_leave_nothing()

    from dtr_core.jobs.worker import main

    main(int(sys.argv[1]))

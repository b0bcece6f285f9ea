"""Long work in processes of its own, a bounded number at a time."""

from dtr_core.jobs.job import Job, JobQueue

__all__ = ["Job", "JobQueue"]

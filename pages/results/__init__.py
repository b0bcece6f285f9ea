"""The cached calls into dtr_core, and background jobs."""

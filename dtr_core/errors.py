"""The errors that a user can cause and cure. Each message names the cause and the remedy."""

import traceback


class DtrError(Exception):
    """Bad input or an unworkable setting. The message is plain text, fit to show as it is."""


class AnalysisError(DtrError):
    """The description of the analysis is wrong."""


class DataError(DtrError):
    """The data cannot be read, or do not fit the analysis."""


class ModelError(DtrError):
    """A model cannot be fitted to these patients."""


class LimitError(DtrError):
    """The input is past a stated limit."""


def trace_without_data(error: BaseException) -> str:
    """Where an unexpected error arose, for the log. Its message is left out, since it may quote patients' data."""
    return "".join(traceback.format_tb(error.__traceback__)) + type(error).__name__

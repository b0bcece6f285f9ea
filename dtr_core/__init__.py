"""DTR Explorer's core: the value of every threshold regime on a grid."""

from dtr_core.analysis import Analysis, load_analysis
from dtr_core.api import best_rule, bootstrap, estimate, fit, honest_value
from dtr_core.errors import AnalysisError, DataError, DtrError, LimitError, ModelError
from dtr_core.version import __version__

__all__ = [
    "Analysis",
    "AnalysisError",
    "DataError",
    "DtrError",
    "LimitError",
    "ModelError",
    "__version__",
    "best_rule",
    "bootstrap",
    "estimate",
    "fit",
    "honest_value",
    "load_analysis",
]

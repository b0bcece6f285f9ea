"""DTR Explorer's core: the value of every threshold regime on a grid."""

import importlib.util
from typing import TYPE_CHECKING, Any

from dtr_core.errors import AnalysisError, DataError, DtrError, LimitError, ModelError
from dtr_core.version import __version__

if TYPE_CHECKING:
    from dtr_core.analysis import Analysis, load_analysis
    from dtr_core.api import best_rule, bootstrap, estimate, find_rule, fit, gain_by_share, honest_value, risk_over_time
    from dtr_core.practice import load_rule, plan, validate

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
    "find_rule",
    "fit",
    "gain_by_share",
    "honest_value",
    "load_analysis",
    "load_rule",
    "plan",
    "risk_over_time",
    "validate",
]
_HOMES = dict.fromkeys(("Analysis", "load_analysis"), "analysis") | dict.fromkeys(
    ("load_rule", "plan", "validate"), "practice"
)


def __getattr__(name: str) -> Any:
    """The numerical libraries load at first use, so that the command's help and its errors come at once."""
    if name in __all__:
        return getattr(importlib.import_module(f"dtr_core.{_HOMES.get(name, 'api')}"), name)
    if not name.startswith("_") and importlib.util.find_spec(f"dtr_core.{name}"):
        return importlib.import_module(f"dtr_core.{name}")
    raise AttributeError(f"module 'dtr_core' has no attribute {name!r}")

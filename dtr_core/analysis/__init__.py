"""The description of one analysis, its checks and its file."""

from dtr_core.analysis.file import analysis_to_toml, bundled_analysis, load_analysis, parse_analysis
from dtr_core.analysis.rules import Branch, Stage, Threshold
from dtr_core.analysis.sections import (
    PRESETS,
    Choice,
    Condition,
    Data,
    Derived,
    ModelChoice,
    Outcome,
    Search,
    Tuning,
    Visits,
)
from dtr_core.analysis.spec import Analysis
from dtr_core.analysis.wording import Wording

__all__ = [
    "PRESETS",
    "Analysis",
    "Branch",
    "Choice",
    "Condition",
    "Data",
    "Derived",
    "ModelChoice",
    "Outcome",
    "Search",
    "Stage",
    "Threshold",
    "Tuning",
    "Visits",
    "Wording",
    "analysis_to_toml",
    "bundled_analysis",
    "load_analysis",
    "parse_analysis",
]

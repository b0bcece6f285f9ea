"""The pages, and what goes in their links."""

from pathlib import Path
from typing import Any

# Puts a widget's value in the URL. Never for one whose value or range comes from an upload.
IN_URL: dict[str, Any] = {"bind": "query-params"}
# Keeps a widget's value while the user is on a page without it.
KEPT: dict[str, Any] = {"persist_state": "session"}

# The text of a rule that was uploaded or typed in, which then stands in for that of the study.
OPENED_RULE = "opened_rule"
# By rule, its tests on this visit's files.
TESTED_RULES = "tested_rules"

TITLES = {
    "surface": "Answer",
    "best_rule": "Best rule",
    "use_the_rule": "Use the rule",
    "weights": "Weights",
    "sample_size": "Effective sample size",
    "data": "Data",
    "your_study": "Your study",
    "learn": "Learn",
    "lab": "Simulation lab",
}
SCRIPTS = {name: Path(__file__).resolve().parents[1] / f"{name}.py" for name in TITLES}

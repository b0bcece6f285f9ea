"""The pages, and what goes in their links."""

from pathlib import Path
from typing import Any

# Puts a widget's value in the URL. Never for one whose value or range comes from an upload.
IN_URL: dict[str, Any] = {"bind": "query-params"}
# Keeps a widget's value while the user is on a page without it.
KEPT: dict[str, Any] = {"persist_state": "session"}

TITLES = {
    "surface": "Answer",
    "best_rule": "Best rule",
    "weights": "Weights",
    "sample_size": "Effective sample size",
    "data": "Data",
    "your_study": "Your study",
    "learn": "Learn",
    "lab": "Simulation lab",
}
SCRIPTS = {name: Path(__file__).resolve().parents[1] / f"{name}.py" for name in TITLES}

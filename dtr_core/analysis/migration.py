"""From an analysis of version 1 to one of version 2 with the same figures: its defaults are written out."""

from typing import Any

from dtr_core.analysis.sections import FORMAT_VERSION, Section
from dtr_core.errors import AnalysisError

_DEFAULTS_OF_VERSION_1: dict[str, dict[str, Any]] = {
    "data": {"blanks": "drop"},
    "outcome": {"missing": "drop"},
    "models": {"curves": False, "drop_out": False},
    "tuning": {"windows": "bootstrap"},
}


def migrated(content: dict[str, Any]) -> dict[str, Any]:
    """Whatever is malformed passes through, for the analysis's own checks to name."""
    version = content.get("version", FORMAT_VERSION)
    if type(version) is not int or version == FORMAT_VERSION:
        return content
    if version != 1:
        raise AnalysisError(
            f"The analysis file has version {version}, and this DTR Explorer reads versions 1 and {FORMAT_VERSION}. "
            f"Upgrade DTR Explorer, or set version = {FORMAT_VERSION} if you wrote the file yourself."
        )
    stated = {name: _stated(content.get(name, {})) for name in _DEFAULTS_OF_VERSION_1}
    if not all(isinstance(table, dict) for table in stated.values()):
        return content
    tables = {name: defaults | stated[name] for name, defaults in _DEFAULTS_OF_VERSION_1.items()}
    outcome = tables["outcome"]

    # Version 1 turned these two on for a search, unless they were stated.
    if "blanks" not in stated["data"]:
        tables["data"]["unstated"] = ["blanks"]
    if "drop_out" not in stated["models"] and outcome.get("time"):
        tables["models"]["unstated"] = ["drop_out"]

    if "goal" not in outcome and outcome.get("time"):
        outcome["goal"] = "max" if outcome.get("measure") == "time" else "min"
    elif "goal" not in outcome:
        outcome |= {"goal": "max", "unstated": ["goal"]}
    return content | tables | {"version": FORMAT_VERSION}


def _stated(table: Any) -> Any:
    if isinstance(table, Section):
        return {key: getattr(table, key) for key in table.model_fields_set}
    return table

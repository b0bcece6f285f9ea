"""Turns pydantic's findings into messages that name the place, the cause and the remedy."""

import difflib
from collections.abc import Iterable, Mapping
from typing import Any, TypeVar

from pydantic import ValidationError

from dtr_core.analysis import spec
from dtr_core.errors import AnalysisError

S = TypeVar("S", bound=spec.Section)

_SECTIONS: dict[str, type[spec.Section]] = {
    "data": spec.Data,
    "keep": spec.Condition,
    "eligible": spec.Condition,
    "outcome": spec.Outcome,
    "stage": spec.Stage,
    "threshold": spec.Threshold,
    "models": spec.ModelChoice,
    "tuning": spec.Tuning,
}
_PLAIN_WORDS = {
    "tuple_type": "should be a list, in square brackets",
    "model_type": "should be a table of keys",
    "dict_type": "should be a table of keys",
    "string_type": "should be text, in quotes",
    "float_type": "should be a number, without quotes",
    "int_type": "should be a whole number, without quotes",
    "too_short": "should have at least one entry",
}


def suggestion(word: str, known: Iterable[str]) -> str:
    """A "Did you mean" with the nearest known word, or else the first few of them."""
    by_fold = {spec.fold(name): name for name in known}
    nearest = difflib.get_close_matches(spec.fold(word)[:100], by_fold, n=1)
    if nearest:
        return f"Did you mean “{by_fold[nearest[0]]}”?"
    names = list(by_fold.values())
    return f"Choose from: {', '.join(names[:15])}{', …' if len(names) > 15 else '.'}"


def validated(section: type[S], content: Mapping[str, Any]) -> S:
    try:
        return section.model_validate(content)
    except ValidationError as error:
        # A misspelt key also shows as a missing one, and the misspelling is the cause.
        first = min(error.errors(), key=lambda finding: finding["type"] != "extra_forbidden")
        raise AnalysisError(_explain(section, first)) from None


def _explain(root: type[spec.Section], finding: Mapping[str, Any]) -> str:
    # Pydantic adds the name of a union's branch to the location, as in "literal['logistic']".
    path = [part for part in finding["loc"] if isinstance(part, int) or not ("[" in part or "constrained" in part)]
    kind = finding["type"]
    if kind in ("extra_forbidden", "missing"):
        *parents, key = finding["loc"]
        if kind == "missing":
            return f"The key “{key}” is missing from {_place(parents)}. Add it."
        owner = next((_SECTIONS[part] for part in reversed(parents) if part in _SECTIONS), root)
        return f"Unknown key “{key}” in {_place(parents)}. {suggestion(str(key), owner.model_fields)}"
    if kind == "value_error":
        return f"In {_place(path)}: {finding['ctx']['error']}."
    demand = _PLAIN_WORDS.get(kind) or finding["msg"].removeprefix("Input ").removeprefix("String ")
    return f"In {_place(path)}: the value {demand}, but it is {repr(finding['input'])[:80]}. Correct it."


def _place(path: list[Any]) -> str:
    words = "".join(f" {part + 1}" if isinstance(part, int) else f" › {part}" for part in path)
    return words.removeprefix(" › ") or "the analysis"

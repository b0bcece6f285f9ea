"""Turns pydantic's findings into messages that name the place, the cause and the remedy."""

import re
from collections.abc import Iterator, Mapping
from itertools import pairwise
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError

from dtr_core.analysis.text import suggestion
from dtr_core.errors import AnalysisError

S = TypeVar("S", bound=BaseModel)

_PLAIN_WORDS = {
    "tuple_type": "should be a list, in square brackets",
    "model_type": "should be a table of keys",
    "dict_type": "should be a table of keys",
    "string_type": "should be text, in quotes",
    "float_type": "should be a number, without quotes",
    "int_type": "should be a whole number, without quotes",
    "bool_type": "should be true or false, without quotes",
    "too_short": "should have at least one entry",
}

# The lists whose entries a screen numbers.
_PLACES = {"stage": "decision", "rule": "branch", "threshold": "threshold", "derive": "new column", "harm": "harm"}


class InvalidSection(AnalysisError, ValidationError):
    """What a section's constructor raises. It is also pydantic's own error, which programs may be catching."""

    def __str__(self) -> str:
        return str(self.args[0])

    def __repr__(self) -> str:
        return f"{type(self).__name__}({str(self)!r})"

    def __reduce__(self) -> tuple[Any, ...]:
        return AnalysisError, self.args

    @classmethod
    def of(cls, section: type[BaseModel], error: ValidationError) -> "InvalidSection":
        findings: Any = error.errors()
        made = cls.from_exception_data(error.title, findings)
        made.args = (_explain(section, error),)
        return made


def validated(section: type[S], content: Mapping[str, Any]) -> S:
    try:
        return section.model_validate(content)
    except ValidationError as error:
        raise AnalysisError(_explain(section, error)) from None


def _explain(root: type[BaseModel], error: ValidationError) -> str:
    # A misspelt key also shows as a missing one, and the misspelling is the cause.
    finding = min(error.errors(), key=lambda each: each["type"] != "extra_forbidden")
    path = _path(finding)
    kind = finding["type"]
    if kind in ("extra_forbidden", "missing"):
        *parents, key = finding["loc"]
        if kind == "missing":
            return f"The key “{key}” is missing from {_place(parents)}. Add it."
        owner = _section_at(root, parents)
        return f"Unknown key “{key}” in {_place(parents)}. {suggestion(str(key), owner.model_fields)}"
    if kind == "value_error":
        return f"In {_place(path)}: {finding['ctx']['error']}."
    return f"In {_place(path)}: the value {_demand(finding)}, but it is {repr(finding['input'])[:80]}. Correct it."


def on_screen(error: Exception, names: Mapping[str, str]) -> str:
    """An error's message for someone who filled in boxes, and wrote no file. `names` are the boxes', by key.

    An error about anything else keeps its own message.
    """
    source = error if isinstance(error, ValidationError) else error.__context__  # As `validated` raises it.
    if not isinstance(source, ValidationError):
        return str(error)
    finding = source.errors()[0]
    path = _path(finding)
    places = [f"{_PLACES[key]} {index + 1}" for key, index in pairwise(path) if key in _PLACES and type(index) is int]
    box = next((names[key] for key in reversed(path) if key in names), None)
    if finding["type"] == "value_error":
        # A message names a key just before its value, as in "stop (200)".
        said = re.sub(r"\w+(?= \()", lambda key: f"“{names[key[0]]}”" if key[0] in names else key[0], finding["msg"])
        said = said.removeprefix("Value error, ")
        places += [f"“{box}”"] if box else []
    elif box and finding["type"] != "missing":
        given = finding["input"]
        shown = f"{given:.10g}" if isinstance(given, float) else str(given)[:80] if given not in ([], ()) else "empty"
        said = f"“{box}” {_demand(finding).partition(', ')[0]}, but it is {shown}. Correct it"
    else:
        return str(error)
    return f"In {', '.join(places)}: {said}." if places else f"{said[0].upper()}{said[1:]}."


def _path(finding: Mapping[str, Any]) -> list[Any]:
    """Pydantic adds the name of a union's branch to the location, as in "literal['logistic']"."""
    return [part for part in finding["loc"] if isinstance(part, int) or not ("[" in part or "constrained" in part)]


def _demand(finding: Mapping[str, Any]) -> str:
    return _PLAIN_WORDS.get(finding["type"]) or finding["msg"].removeprefix("Input ").removeprefix("String ")


def _section_at(section: type[BaseModel], path: list[Any]) -> type[BaseModel]:
    for key in path:
        if key in section.model_fields:
            section = next(_sections_in(section.model_fields[key].annotation), section)
    return section


def _sections_in(annotation: Any) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for inner in get_args(annotation):
        yield from _sections_in(inner)


def _place(path: list[Any]) -> str:
    words = "".join(f" {part + 1}" if isinstance(part, int) else f" › {part}" for part in path)
    return words.removeprefix(" › ") or "the analysis"

"""The rule's file. `[rule]` alone is a whole file, so that a guideline can be typed in."""

import hashlib
import json
import os
import tomllib
from pathlib import Path
from typing import Annotated, Any

import tomli_w
from pydantic import Field

from dtr_core.analysis import Analysis, Derived, analysis_to_toml
from dtr_core.analysis.file import parse_toml, read_settings
from dtr_core.analysis.rules import Branch, Stage
from dtr_core.analysis.sections import Condition, FrozenMap, Lists, Section, Texts, Visits, Whole
from dtr_core.analysis.validation import validated
from dtr_core.errors import AnalysisError
from dtr_core.practice.evidence import Origin, Test
from dtr_core.practice.rule import FrozenRule, fixed_at

RULE_VERSION = 1
_KIND = "rule's file"
# A typed rule has no study, but is held as an analysis, which must name an outcome.
_NO_OUTCOME = {"column": "the outcome"}


class _Rule(Section):
    stage: Annotated[tuple[dict[str, Any], ...], Field(min_length=1)]
    derive: tuple[Derived, ...] = ()
    order: Lists = FrozenMap()
    keep: tuple[Condition, ...] = ()
    visits: Visits | None = None
    labels: Texts = FrozenMap()
    levels: dict[str, Texts] = FrozenMap()


class _File(Section):
    """`text` and `standing` are for a reader, and are worked out again. `seal` ties the evidence to the rule."""

    version: Whole = RULE_VERSION
    standing: str = ""
    text: str = ""
    seal: str = ""
    rule: _Rule
    analysis: Analysis | None = None
    evidence: Origin | None = None
    test: tuple[Test, ...] = ()


def load_rule(path: str | os.PathLike[str]) -> FrozenRule:
    return parse_rule(read_settings(Path(path), _KIND))


def parse_rule(content: bytes | str) -> FrozenRule:
    table = parse_toml(content, _KIND)
    if isinstance(version := table.get("version", RULE_VERSION), int) and version != RULE_VERSION:
        raise AnalysisError(
            f"The rule's file has version {version}, and this DTR Explorer reads version {RULE_VERSION}. Upgrade it."
        )
    if "rule" not in table:
        what = "an analysis, which holds no fixed rule" if "stage" in table else "damaged, or no rule's file"
        raise AnalysisError(f"This file is {what}. Save the rule again, from Use the rule or with run --best-rule.")
    file = validated(_File, table)
    rule = FrozenRule(_fixed(file), file.analysis, file.evidence, file.test)
    if (file.seal or file.evidence or file.test) and file.seal != _seal(rule):
        raise AnalysisError(
            "The rule's file is damaged or was edited: its evidence no longer belongs to its rule. Use the file as it "
            "was saved or, to change the rule, keep only its [rule] tables."
        )
    return rule


def rule_of(content: dict[str, Any]) -> FrozenRule:
    """A rule with no study behind it, from the keys of [rule]."""
    return FrozenRule(_fixed(validated(_File, {"rule": content})))


def _fixed(file: _File) -> Analysis:
    rule = file.rule
    base: dict[str, Any] = dict(file.analysis) if file.analysis else {"outcome": _NO_OUTCOME, "data": {}, "stage": []}
    known = [dict(stage) for stage in base["stage"]]
    stages = [
        (known[index] if index < len(known) else {"treatment": f"treatment {index + 1}"}) | _on_a_grid(stage)
        for index, stage in enumerate(rule.stage)
    ]
    data = dict(base["data"]) | {"derive": rule.derive, "order": rule.order, "keep": rule.keep}
    content = {"data": data, "stage": stages, "visits": rule.visits, "labels": rule.labels, "levels": rule.levels}
    analysis = validated(Analysis, base | content)
    return fixed_at(analysis, [threshold.start for threshold in analysis.thresholds])


def _on_a_grid(question: dict[str, Any]) -> dict[str, Any]:
    tests = question.get("threshold")
    tests = [tests] if isinstance(tests, dict) else tests
    if not isinstance(tests, list) or not all(isinstance(t, dict) and set(t) == {"column", "op", "cut"} for t in tests):
        raise AnalysisError('Each question of a rule needs threshold = { column = "age", op = ">=", cut = 65 }.')
    if not all(isinstance(test["cut"], int | float) for test in tests):
        raise AnalysisError("A rule's cut should be a number, without quotes. Correct it.")
    grids = [
        {"column": t["column"], "op": t["op"], "start": t["cut"], "stop": t["cut"], "step": abs(t["cut"]) or 1}
        for t in tests
    ]
    below = {side: _on_a_grid(question[side]) for side in ("then", "otherwise") if isinstance(question.get(side), dict)}
    return question | {"threshold": grids} | below


def _with_cuts(question: Stage | Branch) -> dict[str, Any]:
    tests = [{"column": t.column, "op": t.op, "cut": t.start} for t in question.threshold]
    sides = {side: getattr(question, side) for side in ("then", "otherwise")}
    sides = {side: _with_cuts(below) if isinstance(below, Branch) else below for side, below in sides.items()}
    return {"threshold": tests, "when": question.when, **sides}


def _rule_tables(fixed: Analysis) -> dict[str, Any]:
    stages = [
        stage.model_dump(include={"treatment", "eligible"}, exclude_defaults=True) | _with_cuts(stage)
        for stage in fixed.stage
    ]
    return (
        {"stage": stages}
        | fixed.data.model_dump(include={"derive", "order", "keep"}, exclude_defaults=True)
        | fixed.model_dump(include={"visits", "labels", "levels"}, exclude_defaults=True)
    )


def _evidence_tables(rule: FrozenRule) -> dict[str, Any]:
    tables = {
        "evidence": rule.origin and rule.origin.model_dump(exclude_defaults=True),
        "test": [test.model_dump(exclude_defaults=True) for test in rule.tests],
    }
    return {name: content for name, content in tables.items() if content}


def _seal(rule: FrozenRule) -> str:
    """Names for display are left out, so that they can be edited. Their units are not."""
    sealed = {key: value for key, value in _rule_tables(rule.fixed).items() if key not in ("labels", "levels")}
    sealed["units"] = list(map(rule.wording.unit, rule.inputs))
    return hashlib.sha256(json.dumps([sealed, _evidence_tables(rule)], sort_keys=True).encode()).hexdigest()[:16]


def rule_to_toml(rule: FrozenRule) -> str:
    content: dict[str, Any] = {"version": RULE_VERSION, "standing": rule.standing, "text": rule.text}
    content |= {"seal": _seal(rule)} if rule.evidence else {}
    content["rule"] = _rule_tables(rule.fixed)
    content |= {"analysis": tomllib.loads(analysis_to_toml(rule.analysis))} if rule.analysis else {}
    return f"# {rule.standing_text}\n" + tomli_w.dumps(content | _evidence_tables(rule))

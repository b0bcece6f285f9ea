"""Which columns a search may use, and the analysis that adjusts for them and records them."""

from collections.abc import Sequence
from typing import Any

from dtr_core.analysis import Analysis, Search, limits
from dtr_core.analysis.text import fold
from dtr_core.analysis.validation import validated
from dtr_core.cohort import Cohort, build_cohort
from dtr_core.cohort.derive import prepared
from dtr_core.cohort.suggestions import plain_order
from dtr_core.cohort.suspicions import is_code, places, unusable
from dtr_core.diagnostics.later import later_suspects
from dtr_core.errors import DataError
from dtr_core.files import Table

UNORDERED = "has categories with no order, so it is only adjusted for"
_TERMS = ("propensity_terms", "outcome_terms", "effect_terms")


def reason_to_set_aside(analysis: Analysis, table: Table, name: str) -> str | None:
    """`table` has its derived columns."""
    ends = (*analysis.outcome.columns, analysis.stage[0].treatment)
    own = {table.spelled(column) for column in ends}
    for derived in reversed(analysis.data.derive):
        # One side of a difference or ratio may be the baseline, but which one cannot be told.
        sources = [column for column in derived.sources if not analysis.data.vouches_for(column)]
        own |= set(map(table.spelled, sources)) if table.spelled(derived.name) in own else set()
    for derived in analysis.data.derive:
        own |= {table.spelled(derived.name)} if own & set(map(table.spelled, derived.sources)) else set()
    if name in own:
        return "belongs to the outcome or the treatment"
    if name == table.spelled(analysis.data.cluster or ""):
        return "groups the patients into clusters"
    if is_code(table, name) and name in places(table):
        return "names a site, so it is at most adjusted for"
    if is_code(table, name):
        return "looks like an identifier"
    if name in table.doubtful_numbers and name not in table.as_numbers:
        return f"has cells that are no numbers. {table.doubtful_numbers[name].removesuffix('.')}"
    in_order = name in table.as_numbers or (
        table.is_numeric(name) and name not in map(table.spelled, analysis.data.categories)
    )
    return unusable(table, name) or (
        None if in_order or plain_order(list(table.categories(name).categories)) else UNORDERED
    )


def unfound(analysis: Analysis) -> Analysis:
    """Without the score, and the order of categories, that an earlier search added."""
    if not (search := analysis.search):
        return analysis
    made = set(map(fold, analysis.stage[0].rule_columns)) - set(map(fold, search.columns))
    derive = [derived for derived in analysis.data.derive if not (derived.points and fold(derived.name) in made)]
    order = {name: levels for name, levels in analysis.data.order.items() if name not in search.unordered}
    return analysis.model_copy(update={"data": analysis.data.replace(derive=derive, order=order)})


def searching(
    analysis: Analysis, table: Table, columns: Sequence[str], **options: Any
) -> tuple[Cohort, dict[str, str]]:
    """The cohort to search, and why each column that is not searched is not. `options` are keys of [search]."""
    analysis, asked = unfound(analysis), columns.split(",") if isinstance(columns, str) else columns
    ready, aside = prepared(table, analysis.data), {}
    names = list(dict.fromkeys(ready.find(column.strip()) for column in asked))
    for seen, name in enumerate(names, start=1):
        if (reason := reason_to_set_aside(analysis, ready, name)) and not (
            reason == UNORDERED and options.get("shapes")
        ):
            aside[name] = reason
        elif seen - len(aside) > limits.CANDIDATES:
            remedy = "Choose only the plausible ones."
            limits.require_at_most(len(names) - len(aside), limits.CANDIDATES, "candidate columns", remedy)
    later: dict[str, str] = {}
    while True:
        cohort = build_cohort(_recorded(analysis, ready, names, aside, later, options), table)
        suspects = {name: s for name, s in later_suspects(cohort).items() if name in names and name not in later}
        suspects = {
            name: s
            for name, s in suspects.items()
            if not analysis.data.vouches_for(name) and (s.serious or options.get("shapes"))
        }
        if not suspects:
            return cohort, aside | later
        later |= {
            name: f"{suspect.why}, so it may have been measured after treatment" for name, suspect in suspects.items()
        }


def _recorded(
    analysis: Analysis,
    table: Table,
    names: list[str],
    aside: dict[str, str],
    later: dict[str, str],
    options: dict[str, Any],
) -> Analysis:
    if not (usable := [name for name in names if name not in aside | later]):
        reasons = "".join(f" “{name}” {reason}." for name, reason in (aside | later).items())
        raise DataError(f"There is no column to search.{reasons} Choose columns that were known before treatment.")
    unordered = [name for name in usable if reason_to_set_aside(analysis, table, name) == UNORDERED]
    worded = [
        name
        for name in usable
        if name not in (*unordered, *table.as_numbers)
        and (not table.is_numeric(name) or name in map(table.spelled, analysis.data.categories))
    ]
    if options.get("shapes"):
        # A rule reads better as "diabetes is 1" than as "is at least 1". A condition would then see ranks, though.
        tested = {table.spelled(each.column) for each in (*analysis.data.keep, *analysis.stage[0].eligible)}
        paired = [
            name for name in usable if name not in (*tested, *table.as_numbers) and table.frame[name].nunique() == 2
        ]
        worded = list(dict.fromkeys([*worded, *paired]))
    told = {"set_aside": options.get("set_aside", {}) | aside | later} if options.get("shapes") else {}
    search = validated(Search, {"columns": usable, "unordered": unordered, **options, **told})
    order = analysis.data.order | {name: plain_order(list(table.categories(name).categories)) for name in worded}
    # Until there is a rule, the first column stands in for one.
    order |= {name: table.categories(name).categories.tolist() for name in usable[:1] if name in unordered}
    (stage,), (otherwise, then) = analysis.stage, analysis.stage[0].arms[:2]
    keys: dict[str, Any] = {"threshold": [{"column": usable[0], "op": ">=", "start": 0, "stop": 0, "step": 1}]}
    adjusted = [name for name in names if name not in later and aside.get(name, UNORDERED) == UNORDERED]
    for key in _TERMS:
        kept = [term for term in getattr(stage, key) if not set(map(table.spelled, term)) & {*later, None}]
        known = {table.spelled(term[0]) for term in kept if len(term) == 1}
        # In a trial the chances depend on no column, and modelling them on many only adds noise.
        adding = key == "outcome_terms" or (
            key == "propensity_terms" and not (search.shapes and analysis.is_randomised)
        )
        keys[key] = [*kept, *(name for name in adjusted * adding if name not in known)]
    stage = stage.replace(then=then, otherwise=otherwise, when="all", **keys)
    return analysis.replace(data=analysis.data.replace(order=order, blanks="keep"), stage=[stage], search=search)

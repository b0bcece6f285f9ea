"""Which columns a search may use, and the analysis that adjusts for them and records them."""

import itertools
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

from dtr_core.analysis import Analysis, Search, Stage, limits
from dtr_core.analysis.checks import require_a_list_per_stage
from dtr_core.analysis.text import as_typed, level_key, reads_as_no
from dtr_core.analysis.validation import validated
from dtr_core.cohort import Cohort, build_cohort
from dtr_core.cohort.derive import prepared
from dtr_core.errors import AnalysisError, DataError
from dtr_core.files import Table
from dtr_core.screening import Sign
from dtr_core.screening.columns import unusable
from dtr_core.screening.roles import plain_order

# The candidates of one decision, as a list or with commas; or a list of them for each stage.
Columns = Sequence[str] | Sequence[Sequence[str]]
_TERMS = ("propensity_terms", "outcome_terms")


class Aside(NamedTuple):
    """Why a listed column is not searched. It is `adjusted` for all the same, if a model can take it."""

    reason: str
    adjusted: bool


def _parts_of_the_result(analysis: Analysis, table: Table, listed: Collection[str]) -> set[str | None]:
    """The outcome and the treatment, under any name. One side of a change is its baseline, and no part of it."""
    own = {
        table.spelled(column) for column in (*analysis.outcome.columns, *(stage.treatment for stage in analysis.stage))
    }
    for derived in reversed(analysis.data.derive):
        if table.spelled(derived.name) not in own:
            continue
        sources = {table.find(column) for column in derived.sources}
        unconfirmed = {column for column in sources if not analysis.data.vouches_for(column)}
        if not (derived.difference or derived.ratio):
            own |= unconfirmed
        elif sources <= set(listed) and unconfirmed < sources:
            # With both sides listed and neither confirmed, the analysis refuses them, and asks which came first.
            own |= unconfirmed
    for derived in analysis.data.derive:
        if own & set(map(table.spelled, derived.sources)):
            own.add(table.spelled(derived.name))
    return own


def _is_unordered(analysis: Analysis, table: Table, name: str) -> bool:
    as_numbers = table.is_numeric(name) and name not in map(table.spelled, analysis.data.categories)
    return not (name in table.as_numbers or as_numbers or plain_order(list(table.categories(name).categories)))


def reason_to_set_aside(
    analysis: Analysis, table: Table, name: str, listed: Collection[str], shapes: bool
) -> Aside | None:
    """It goes by the analysis and the column's values, never by its name. `table` has its derived columns."""
    if name in _parts_of_the_result(analysis, table, listed):
        return Aside("belongs to the outcome or the treatment", False)
    if name in (table.spelled(column) for stage in analysis.stage for column in stage.branch_columns):
        return Aside("sets the branches, each of which may get its own rule", False)
    if name == table.spelled(analysis.data.weight or ""):
        return Aside("is the sampling weight", False)
    found = unusable(table, name)
    if name == table.spelled(analysis.data.cluster or ""):
        # Where each cluster got one arm, adjusting for the cluster would remove the treatment's effect.
        arms = table.frame.groupby(name, observed=True)[table.find(analysis.stage[0].treatment)].nunique()
        return Aside("groups the patients into clusters", not found and (arms > 1).mean() > 0.5)
    if found and found.sign is Sign.NOT_NUMBERS and not analysis.is_randomised:
        raise DataError(table.doubtful_numbers[name])  # It may be a confounder, so it cannot just be left out.
    if found and found.sign is Sign.NOT_NUMBERS:
        return Aside(f"{found.reason}. {table.doubtful_numbers[name].removesuffix('.')}", False)
    if found:
        return Aside(f"{found.reason}, so no model can take it", False)
    if not shapes and _is_unordered(analysis, table, name):
        return Aside("has categories with no order, so it is only adjusted for", True)
    return None


def searching(analysis: Analysis, table: Table, columns: Columns, **options: Any) -> tuple[Cohort, dict[str, str]]:
    """The cohort to search, and why each column that is not searched is not. `options` are keys of [search]."""
    analysis = analysis.without_found_columns()
    ready = prepared(table, analysis.data)
    lists = _by_stage(ready, columns)
    require_a_list_per_stage(len(lists), analysis.stage, analysis.visits)
    names = [name for each in lists for name in each]
    if not options.get("shapes") and not _has_two_named_arms(analysis):
        options["shapes"] = ("cut", "pair")[: options.get("size", 2)]
    aside: dict[str, Aside] = {}
    for seen, name in enumerate(names, start=1):
        if reason := reason_to_set_aside(analysis, ready, name, names, bool(options.get("shapes"))):
            aside[name] = reason
        elif seen - len(aside) > limits.CANDIDATES:
            remedy = "Choose only the plausible ones."
            limits.require_at_most(len(names) - len(aside), limits.CANDIDATES, "candidate columns", remedy)
    reasons = {name: each.reason for name, each in aside.items()}
    return build_cohort(_recorded(analysis, ready, lists, aside, options), table), reasons


def _by_stage(table: Table, columns: Columns) -> list[list[str]]:
    """A column that is listed twice counts where it first became known."""
    given: Any = columns.split(",") if isinstance(columns, str) else list(columns)
    seen: dict[str, int] = {}
    lists = [given] if all(isinstance(each, str) for each in given) else given
    for stage, each in enumerate(lists):
        for column in each:
            seen.setdefault(table.find(column.strip()), stage)
    return [[name for name, first in seen.items() if first == stage] for stage in range(len(lists))]


def _has_two_named_arms(analysis: Analysis) -> bool:
    """Only then can a search with no shapes choose by value between them."""
    return len(analysis.stage) == 1 and not analysis.stage[0].branch_columns and analysis.stage[0].then is not None


def _recorded(
    analysis: Analysis, table: Table, lists: list[list[str]], aside: dict[str, Aside], options: dict[str, Any]
) -> Analysis:
    """The user's terms all stay, and the listed columns join them."""
    names = [name for each in lists for name in each]
    reasons = {name: each.reason for name, each in aside.items()}
    if not (usable := [name for name in names if name not in aside]):
        said = "".join(f" “{name}” {reason}." for name, reason in reasons.items())
        raise DataError(f"There is no column to search.{said} Choose columns that were known before treatment.")
    unordered = [name for name in usable if _is_unordered(analysis, table, name)]
    worded = [
        name
        for name in usable
        if name not in (*unordered, *table.as_numbers)
        and (not table.is_numeric(name) or name in map(table.spelled, analysis.data.categories))
    ]
    if options.get("shapes"):
        # A rule reads better as "diabetes is 1" than as "is at least 1". A condition would then see ranks, though.
        conditions = [*analysis.data.keep, *(each for stage in analysis.stage for each in stage.eligible)]
        tested = {table.spelled(each.column) for each in conditions}
        paired = [
            name for name in usable if name not in (*tested, *table.as_numbers) and table.frame[name].nunique() == 2
        ]
        worded = list(dict.fromkeys([*worded, *paired]))
    told = {"set_aside": options.get("set_aside", {}) | reasons} if options.get("shapes") else {}
    searched = [[name for name in each if name in usable] for each in lists]
    search = validated(Search, {"columns": searched, "unordered": unordered, **options, **told})
    order = analysis.data.order | {name: plain_order(list(table.categories(name).categories)) for name in worded}
    adjusted = [[name for name in each if name not in aside or aside[name].adjusted] for each in lists]
    # In a trial the chances depend on no column, and modelling them on many only adds noise.
    keys = _TERMS[bool(search.shapes and analysis.is_randomised) :]
    stages = [
        _adjusted_for(_without_a_rule(analysis, table, stage), table, known, keys)
        for stage, known in zip(analysis.stage, itertools.accumulate(adjusted), strict=True)
    ]
    data = analysis.data.replace(order=order)
    return analysis.replace(data=data, stage=stages, search=search).with_defaults_of_a_search()


def _without_a_rule(analysis: Analysis, table: Table, stage: Stage) -> Stage:
    """One decision keeps two of its arms, which a search with no shapes chooses between."""
    if len(analysis.stage) > 1 or stage.branch_columns:
        return stage.with_rules([])
    levels = [as_typed(level) for level in table.categories(stage.treatment).categories.tolist()]
    is_stated = len(stage.arms) > 1 and not stage.rule
    if analysis.choice.binds and not (is_stated or analysis.choice.arms or analysis.choice.shares_of_cost):
        stage = stage.replace(control=_uncharged_arm(stage, levels))
    levels.sort(key=lambda level: level_key(level) != level_key(stage.control))
    arms = stage.arms if is_stated else levels
    if len(arms) < 2:
        raise DataError(
            f"Everyone has the same “{stage.treatment}”, so nothing can be compared. Choose another column."
        )
    return stage.replace(then=arms[1], otherwise=arms[0], when="all", threshold=(), rule=(), chosen=False)


def _uncharged_arm(stage: Stage, levels: Sequence[Any]) -> Any:
    """A cost or a cap falls on every arm but the control, so the order of their names must not choose it."""
    named = [stage.control] if stage.control is not None else list(filter(reads_as_no, levels))
    if len(named) != 1:
        raise AnalysisError(
            f"A cost or a cap applies to every arm but the control, and nothing says which value of "
            f"“{stage.treatment}” that is. Name it (control under [[stage]])."
        )
    return named[0]


def _adjusted_for(stage: Stage, table: Table, columns: Sequence[str], keys: Sequence[str]) -> Stage:
    changes = {}
    for key in keys:
        kept = getattr(stage, key)
        known = {table.spelled(term[0]) for term in kept if len(term) == 1}
        changes[key] = [*kept, *(name for name in columns if name not in known)]
    return stage.replace(**changes)

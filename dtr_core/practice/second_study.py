"""The analysis that tests a frozen rule on a second file: the first study's, as far as the file allows."""

from collections.abc import Mapping, Sequence
from typing import Any

from dtr_core.analysis import Analysis, Condition, Stage
from dtr_core.analysis.moves import treatments_of
from dtr_core.analysis.sections import Search
from dtr_core.analysis.text import fold, level_key, number_of
from dtr_core.cohort.columns import level_names
from dtr_core.cohort.exports import rows_for
from dtr_core.errors import AnalysisError, DataError
from dtr_core.files import Table
from dtr_core.files.wide import VISIT, long_form
from dtr_core.practice.frozen import FrozenRule
from dtr_core.practice.levels import levels_of, unplaced
from dtr_core.practice.matching import recipes_for, without
from dtr_core.practice.study_summary import by_level, is_treatment, parts_of

_TERMS = ("propensity_terms", "outcome_terms", "effect_terms")


def within(rule: FrozenRule, study: Analysis) -> Analysis:
    """The rule, with the outcome, the treatment's column and the models of another analysis."""
    own = rule.fixed
    study = study.without_found_columns()
    if len(study.stage) != len(own.stage):
        what = number_of(len(own.stage), "move" if own.visits else "decision")
        raise AnalysisError(f"The rule has {what}, and the study {len(study.stage)}. Choose a study like the rule.")
    ours, theirs = ((fold(each.column), each.measure, each.events) for each in (own.outcome, study.outcome))
    if rule.analysis and ours == theirs and own.outcome.sign != study.outcome.sign:
        raise AnalysisError(
            f"For the rule, {'higher' if own.outcome.sign > 0 else 'lower'} “{own.outcome.column}” is better, and this "
            "study says the opposite. Correct that (goal under [outcome])."
        )
    keys = ("threshold", "then", "otherwise", "when", "verb")
    pairs = list(zip(own.stage, study.stage, strict=True))
    treatments = {fold(stage.treatment): other.treatment for stage, other in pairs}
    stages = [
        other.replace(
            **{key: getattr(stage, key) for key in keys},
            rule=[
                each.replace(where={treatments.get(fold(name), name): value for name, value in each.where.items()})
                for each in stage.rule
            ],
            chosen=False,
            branch_columns=list({fold(name): name for name in (*other.branch_columns, *stage.branch_columns)}.values()),
            eligible=stage.eligible or other.eligible,
        )
        for stage, other in pairs
    ]
    made = {fold(derived.name) for derived in own.data.derive}
    derive = [*(derived for derived in study.data.derive if fold(derived.name) not in made), *own.data.derive]
    # The rule's cut is on a column's own numbers, and not on the ranks that the study may have given them.
    order = {name: levels for name, levels in study.data.order.items() if fold(name) not in map(fold, rule.inputs)}
    data = study.data.replace(
        derive=derive,
        order=order | own.data.order,
        keep=list(dict.fromkeys([*study.data.keep, *own.data.keep])),
        blanks="keep" if (own.search or study.search) and "blanks" in study.data.unstated else study.data.blanks,
    )
    names = {"labels": study.labels | own.labels, "levels": study.levels | own.levels}
    return study.replace(data=data, stage=stages, search=own.search, **names)


def arms_by_stage(rule: FrozenRule, first: Analysis, arms: Mapping[Any, Any]) -> dict[str, dict[Any, Any]]:
    """By treatment column, the pairs that concern it. Stages may have different options."""
    if first.visits:
        return {first.stage[0].treatment: dict(arms)} if arms else {}
    branches = rule.origin.portrait.branches if rule.origin else ()
    known = [
        {level_key(arm) for arm in (*stage.arms, *(a for b in branches if b.stage == number for a in b.options))}
        for number, stage in enumerate(first.stage, start=1)
    ]
    anywhere = set().union(*known)
    found = {
        stage.treatment: {arm: own for arm, own in arms.items() if level_key(arm) not in anywhere - here}
        for stage, here in zip(first.stage, known, strict=True)
    }
    return {column: pairs for column, pairs in found.items() if pairs}


def arms_by_decision(analysis: Analysis) -> list[Sequence[Any]]:
    """All the moves are within one column of treatments."""
    return [treatments_of(analysis.stage)] if analysis.visits else [stage.arms for stage in analysis.stage]


def essential_columns(analysis: Analysis, keep: Sequence[Condition]) -> list[str]:
    outcome = analysis.outcome
    visits = analysis.visits
    staged = [
        (s.treatment, *s.branch_columns, *s.rule_columns, *(c.column for c in s.eligible)) for s in analysis.stage
    ]
    names = [*outcome.columns, outcome.start, *(name for stage in staged for name in stage)]
    names += [harm.column for harm in analysis.harm_shares]
    names += [visits.patient, visits.time, visits.stop] if visits else []
    return list(dict.fromkeys(filter(None, [*names, *(condition.column for condition in keep)])))


def adjustment_columns(analysis: Analysis) -> list[str]:
    lists = [getattr(stage, key) for stage in analysis.stage for key in _TERMS]
    lists += [analysis.outcome.censoring_terms, analysis.outcome.missing_terms or ()]
    return list(dict.fromkeys(name for terms in lists for term in terms for name in term))


def as_rows(analysis: Analysis, table: Table) -> Table:
    table = rows_for(analysis, table)
    return long_form(table, analysis.data) if analysis.data.wide and VISIT not in table.frame else table


def second_analysis(
    rule: FrozenRule, first: Analysis, table: Table, keep: Sequence[Condition], randomised: bool, spared: Sequence[str]
) -> tuple[Analysis, Table, list[str]]:
    """With the table that it is for, and notes on what had to change. `spared` columns may be absent in any study."""
    essential = essential_columns(first, keep)
    data = first.data

    def lacks(column: str) -> list[str]:
        return [name for name in recipes_for(first, table, [column])[1] if not table.spelled(name)]

    absent = [name for name in adjustment_columns(first) if lacks(name)]
    vital = [name for name in absent if not randomised and not set(lacks(name)) <= set(spared)]
    for name in (name for column in (*essential, *vital) for name in lacks(column)):
        try:
            table.find(name)
        except DataError as error:
            raise DataError(f"The test needs “{name}”. {error} Say which column holds it.") from None

    for stage in (stage for stage in first.stage if table.spelled(stage.treatment)):
        held = level_names(table.categories(stage.treatment))
        if lacking := [arm for arm in stage.arms if level_key(arm) not in map(level_key, held)]:
            raise DataError(
                f"No patient has “{lacking[0]}” in column “{stage.treatment}”, which holds {', '.join(held[:10])}. "
                "Say which value stands for each of the rule's arms (--arm)."
            )

    def present(terms: Sequence[Sequence[str]]) -> list[Any]:
        return [term for term in dict.fromkeys(terms) if not set(term) & set(absent)]

    def refitted(stage: Stage) -> Stage:
        # The first study's chances were its own. These are estimated, on all that is adjusted for if it was a trial.
        more = stage.outcome_terms if first.is_randomised and not randomised else ()
        terms = {key: present(getattr(stage, key)) for key in _TERMS}
        terms["propensity_terms"] = present([*stage.propensity_terms, *more])
        chances = stage.probabilities if stage.chance_columns and not any(map(lacks, stage.chance_columns)) else None
        seen = map(level_key, table.categories(stage.treatment).categories) if table.spelled(stage.treatment) else ()
        return stage.replace(
            **terms, probabilities=chances, control=stage.control if level_key(stage.control) in seen else None
        )

    cluster = data.cluster if data.cluster and not lacks(data.cluster) else None
    used = [*essential, *(name for name in adjustment_columns(first) if name not in absent), *filter(None, [cluster])]
    recipes, needed = recipes_for(first, table, used)
    used_keys = set(map(fold, [*used, *needed]))
    ruled = {fold(threshold.column) for threshold in first.thresholds}
    order, known = _known_levels(rule, first, table)
    changes = {
        "source": "file",
        "derive": recipes,
        "keep": [*keep, *known],
        "cluster": cluster,
        "count": data.count if data.count and not lacks(data.count) else None,
        "weight": data.weight if data.weight and not lacks(data.weight) else None,
        "randomised": randomised,
        "order": {name: levels for name, levels in (data.order | order).items() if fold(name) in ruled},
        "missing": {name: codes for name, codes in data.missing.items() if fold(name) in used_keys},
        "categories": [name for name in data.categories if fold(name) in used_keys],
    }
    outcome = first.outcome.replace(
        censoring_terms=present(first.outcome.censoring_terms),
        missing_terms=first.outcome.missing_terms and present(first.outcome.missing_terms),
    )
    notes = [f"This file has no “{name}”, so it is not adjusted for." for name in absent]
    notes += [f"This file has no “{data.cluster}”, so its patients count as independent."] * (cluster != data.cluster)
    stages = list(map(refitted, first.stage))
    first = first.replace(harm=list(first.harm_shares))  # One that is only shown is not tested.
    analysis = first.replace(data=data.replace(**changes), outcome=outcome, stage=stages, search=_as_searched(first))
    return analysis, without(table, recipes), notes


def _as_searched(first: Analysis) -> Search | None:
    """Nothing is searched again, but the rule's columns are read as the search read them: a blank fails its test."""
    if first.search is None:
        return None
    columns: list[str] = []
    sizes = []
    for stage in first.stage:
        new = [name for name in dict.fromkeys(stage.rule_columns) if not (name in columns or is_treatment(first, name))]
        columns += new
        sizes.append(len(new))
    unordered = tuple(name for name in first.search.unordered if name in columns)
    per_stage = tuple(sizes) * (len(sizes) > 1)
    return Search(columns=tuple(columns), unordered=unordered, per_stage=per_stage) if columns else None


def _known_levels(rule: FrozenRule, first: Analysis, table: Table) -> tuple[dict[str, Any], list[Condition]]:
    """A level that the rule cannot place is put last in its order, and its patients are left out, counted."""
    order = {}
    conditions = []
    for column in (name for name in rule.inputs if by_level(rule.fixed, name) and table.spelled(name)):
        if not is_treatment(rule.fixed, column) and (unseen := unplaced(rule, table, column)):
            if first.by_branch and column not in parts_of(first, first.stage[0].rule_columns):
                # To leave patients out for what came after their first treatment would undo the comparison.
                raise DataError(
                    f"The rule has no place for “{unseen[0]}” in column “{column}”. It knows "
                    f"{', '.join(map(str, levels_of(rule, column)))}. Say which value is which (--code)."
                )
            conditions.append(Condition(column=column, op="not in", value=tuple(unseen)))
            for name, levels in ((n, each) for n, each in first.data.order.items() if fold(n) == fold(column)):
                order[name] = [*levels, *(v for v in unseen if level_key(v) not in map(level_key, levels))]
    return order, conditions

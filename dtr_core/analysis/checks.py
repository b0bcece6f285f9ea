"""Checks that span several sections of an analysis, and need no data."""

from collections.abc import Sequence

from dtr_core.analysis import limits
from dtr_core.analysis.moves import check_moves
from dtr_core.analysis.rules import Stage, Threshold
from dtr_core.analysis.sections import Choice, Data, Harm, ModelChoice, Outcome, Search, Visits
from dtr_core.analysis.text import fold
from dtr_core.errors import AnalysisError


def check_order_in_time(measured: Outcome, stages: Sequence[Stage], is_a_marker: bool = False) -> None:
    outcome = set(map(fold, measured.columns))
    treatments = [fold(stage.treatment) for stage in stages]
    if outcome & set(treatments) or len(set(treatments)) < len(treatments):
        raise AnalysisError("One column is used for two treatments, or as treatment and outcome. Give each its own.")
    for number, stage in enumerate(stages, start=1):
        for column in (
            *stage.predictors,
            *stage.branch_columns,
            *stage.chance_columns,
            *(condition.column for condition in stage.eligible),
        ):
            if fold(column) in outcome and not is_a_marker:
                reason = "it is the outcome, which is not known when the treatment is chosen"
            elif fold(column) in treatments[number:]:
                reason = "it is a later treatment, which is not known when this one is chosen"
            elif fold(column) == treatments[number - 1]:
                reason = "it is this stage's own treatment, which the models already hold"
            else:
                continue
            raise AnalysisError(f"Stage {number} cannot use “{column}”: {reason}. Remove it from this stage.")
    for key in ("missing_terms", "censoring_terms"):
        if any(fold(name) in outcome for term in getattr(measured, key) or () for name in term):
            raise AnalysisError(f"The outcome cannot predict whether it is itself observed. Remove it from {key}.")


def check_derived_columns(data: Data, measured: Outcome, stages: Sequence[Stage], is_a_marker: bool = False) -> None:
    """The outcome and a treatment must not come back, under another name, as something known before treatment."""
    made_from: dict[str, set[str]] = {}

    def roots(column: str) -> set[str]:
        return made_from.get(fold(column), {fold(column)})

    for derived in data.derive:
        made_from[fold(derived.name)] = set().union(*map(roots, derived.sources))
    for index, stage in enumerate(stages):
        known = set().union(*map(roots, stage.predictors))
        for later in (*measured.columns * (not is_a_marker), *(each.treatment for each in stages[index:])):
            if roots(later) <= known:
                culprits = " and ".join(f"“{name}”" for name in stage.predictors if roots(name) & roots(later))
                raise AnalysisError(
                    f"Stage {index + 1} cannot use {culprits}: that gives away “{later}”, which is not known when the "
                    "treatment is chosen. Keep only what was measured before."
                )


def check_visits(
    visits: Visits, measured: Outcome, stages: Sequence[Stage], models: ModelChoice, choice: Choice
) -> None:
    limits.require_at_most(visits.count, limits.VISITS, "visits", "Use longer periods, or follow patients for fewer.")
    refusals = {
        'several moves under rule = "each", which is a move each way already. Remove that key': len(stages) > 1
        and visits.rule == "each",
        "grace and several moves together. Remove grace, or keep one move": len(stages) > 1 and visits.grace,
        "probabilities and several moves together. Remove them, so that they are estimated": len(stages) > 1
        and any(stage.probabilities for stage in stages),
        "time under [outcome]. Use a column that is 1 in the period of the event, and count as "
        "the horizon": measured.time,
        "missing_terms. Staying is modelled on propensity_terms, so put them there": measured.missing_terms,
        'an outcome learner. Set outcome = "linear" under [models], with curves = true if need be': models.outcome
        != "linear",
        'grace under rule = "each". Grace delays a start, so remove it or use rule = "start"': visits.grace
        and visits.rule == "each",
        "a cost or a cap, which count each patient once. Remove [choice]": choice.binds,
        "one column as patient and time. Name each its own": fold(visits.patient) == fold(visits.time),
    }
    for what, applies in refusals.items():
        if applies:
            raise AnalysisError(f"[visits] cannot be used with {what}.")
    check_moves(stages)


def require_a_list_per_stage(lists: int, stages: Sequence[Stage], visits: Visits | None) -> None:
    if visits:
        raise AnalysisError("The search for columns cannot be used with visits. Choose the columns yourself.")
    if lists != len(stages):
        what = (
            "One list of columns cannot be used with several stages"
            if lists == 1
            else f"There are {lists} lists of columns"
        )
        raise AnalysisError(
            f"{what}: this analysis has {len(stages)}. "
            "Give a list for each, of what became known since the last decision."
        )


def check_search(search: Search, stages: Sequence[Stage], visits: Visits | None) -> None:
    require_a_list_per_stage(len(search.lists), stages, visits)
    limits.require_at_most(len(search.columns), limits.CANDIDATES, "candidate columns", "Tick only the plausible ones.")


def check_without_visits(data: Data, measured: Outcome) -> None:
    if data.wide:
        raise AnalysisError("wide under [data] turns numbered columns into visits, so add [visits], or remove wide.")
    if measured.time:
        return
    for key in ("unit", "competing", "censored"):
        if getattr(measured, key) not in (None, ()):
            raise AnalysisError(
                f"In outcome: {key} is for a time to an event or for visits, so add time, or remove {key}."
            )
    if isinstance(measured.event, tuple):
        raise AnalysisError("In outcome: event should be one value. To join several, derive a yes/no column.")


def check_tree(stages: Sequence[Stage], visits: Visits | None, choice: Choice) -> None:
    several = "visits" if visits else "several stages" * (len(stages) > 1)
    if several and choice.arms:
        raise AnalysisError(f"arms under [choice] cannot be used with {several}. Remove it.")
    if any(threshold.either_way for stage in stages if stage.rule for threshold in stage.thresholds):
        raise AnalysisError("The thresholds of a [[stage.rule]] each need a direction. Give each an op.")
    for stage in (stage for stage in stages if stage.branches):
        if visits:
            raise AnalysisError("A tree cannot be used with visits. Name one arm on each side.")
        if any(threshold.either_way for threshold in stage.thresholds):
            raise AnalysisError("A tree's thresholds each need a direction. Give each an op, or use a search.")
        limits.require_at_most(len(stage.thresholds), limits.TREE_THRESHOLDS, "thresholds in a tree", "Simplify it.")


def require_thresholds(stages: Sequence[Stage]) -> None:
    for number, stage in enumerate(stages, start=1):
        if stage.then is not None and not stage.threshold:
            raise AnalysisError(
                f"The key “threshold” is missing from stage {number}. Add it or, to compare the arms as they are, "
                "remove then and otherwise."
            )


def check_branches(
    stages: Sequence[Stage], visits: Visits | None, models: ModelChoice, choice: Choice, search: Search | None
) -> None:
    tailored = search is not None or any(stage.thresholds for stage in stages)
    refusals = {
        "visits. Give its one stage a threshold, and no branches": visits,
        "a cost or a cap. Remove [choice], or give each stage one plain threshold": choice.binds,
        'thresholds and an outcome learner together. Set outcome = "linear" under [models]': tailored
        and models.outcome != "linear",
    }
    for what, applies in refusals.items():
        if applies:
            raise AnalysisError(f"Branches, and stages with no threshold, cannot be used with {what}.")
    for index, stage in enumerate(stages):
        allowed = [*(earlier.treatment for earlier in stages[:index]), *stage.branch_columns]
        for column in (
            column for rule in stage.rule for column in rule.where if fold(column) not in map(fold, allowed)
        ):
            raise AnalysisError(
                f"A rule of stage {index + 1} goes by “{column}”, which is no earlier treatment. List it in branches."
            )


def check_harms(
    harms: Sequence[Harm],
    outcome: Outcome,
    stages: Sequence[Stage],
    visits: Visits | None,
    data: Data,
    search: Search | None,
) -> None:
    before = [name for stage in stages for name in (*stage.predictors, *stage.branch_columns)]
    before += search.columns if search else ()
    taken = [outcome.column, *(stage.treatment for stage in stages)]
    for harm in harms:
        if fold(harm.column) in map(fold, before):
            raise AnalysisError(
                f"“{harm.column}” is a harm, and also a column that is known before treatment. It cannot be both, so "
                "remove it from the terms and the rule, or from the harms."
            )
        if fold(harm.column) in map(fold, taken):
            raise AnalysisError(f"“{harm.column}” is a harm, and is in use already. Give each harm its own column.")
        if harm.weight and visits:
            raise AnalysisError(
                f"The weight of “{harm.column}” cannot be used with visits. Remove it, so that the harm is only "
                "shown. trade_off can still weigh it."
            )
        taken.append(harm.column)
    if data.count and visits:
        raise AnalysisError("count under [data] cannot be used with visits, whose rows each belong to one patient.")


def check_today(choice: Choice, thresholds: Sequence[Threshold], search: Search | None) -> None:
    if not isinstance(choice.today, tuple):
        return
    if search:
        raise AnalysisError(
            "Today's rule is given as cuts, and a search may find a rule on other columns. Remove [search], or give "
            'today as an arm or as "observed".'
        )
    if choice.today_op and len(choice.today_op) != len(choice.today):
        raise AnalysisError(
            "today_op under [choice] needs one entry for each of today's cuts. Correct it, or remove it."
        )
    if len(choice.today) != len(thresholds):
        columns = ", ".join(f"“{threshold.column}”" for threshold in thresholds) or "no column"
        raise AnalysisError(
            f"Today's rule has {len(choice.today)} cuts, and this study's rule goes by {columns}. Give one for each."
        )

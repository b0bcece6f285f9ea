"""What each decision may use: the columns that were known, those that it goes by, and its models."""

from collections.abc import Sequence
from enum import Enum
from typing import Any

import streamlit as st

from dtr_core.analysis import Stage, limits
from dtr_core.analysis.text import level_key
from dtr_core.files import Table
from dtr_core.screening import Finding
from dtr_core.screening.columns import doubted_columns
from dtr_core.screening.left_out import possible_confounders
from dtr_core.screening.roles import likely_baseline, places
from dtr_core.screening.stages import of_later_decisions
from pages.form import inputs
from pages.form.context import Context
from pages.form.decisions import Decision, control_input
from pages.form.left_out import ask_of_left_out
from pages.form.moves import later_moves_input, move_rule_input
from pages.form.own_study import form_key
from pages.form.questions import RulePlaces, rule_input
from pages.form.terms import Term, baseline_input, product_input, terms_input, warn_of
from pages.results import cache
from pages.site.state import KEPT
from pages.widgets.messages import plain
from pages.widgets.number_box import number_box

_RULE_KEYS = ("threshold", "when", "then", "otherwise", "rule", "chosen")


class Aim(Enum):
    TAILOR = "Find who should get what"
    COMPARE = "Just compare"
    SAVED = "Use the saved rule for each branch"


def stages_input(context: Context, decisions: Sequence[Decision], searched: bool) -> tuple[list[dict[str, Any]], bool]:
    """With whether a search is to find the rule. `searched` says that one found that of the saved analysis."""
    first, *later = decisions
    st.subheader(f"4. What was known before {'the first ' * bool(later)}treatment?", anchor=False)
    # A branch may be something that was known from the start.
    known = {*first.branches, *(first.start.predictors if first.start else ())}
    ahead = [{each.treatment, *each.learned, *(set(each.branches) - known)} for each in later]
    taken = [
        {*context.outcome * (not context.repeated), each.treatment}.union(*ahead[index:])
        for index, each in enumerate(decisions)
    ]
    suspects, likely, left_out = _screened(context, decisions, taken[0])
    # In routine care, a consequence of treatment looks like any other column, so nothing is ticked unasked.
    usual: list[Term] = [(name,) for name in likely if context.randomised and not context.bookkeeping]
    usual = list(first.start.outcome_terms) if first.start else usual
    baseline = baseline_input(context.table, f"{first.key}_adjust", usual, taken[0], suspects, likely)

    aim = Aim.TAILOR if context.bookkeeping else _aim_input(context, decisions, searched, bool(likely))
    columns = [
        _columns_input(context, decisions, index, searched, taken[index]) if aim is Aim.TAILOR else []
        for index in range(len(decisions))
    ]
    warn_of([name for name in columns[0] if (name,) not in baseline], suspects)
    lasting = {name: found for name, found in suspects.items() if found.outlasts_a_decision}
    warn_of([name for each in later for name in each.learned], lasting)
    searches = aim is Aim.TAILOR and not any(columns)
    can_search = baseline or any(set(each.learned) - set(each.branches) for each in later)
    is_stuck = searches and (context.bookkeeping or not can_search)
    if not context.randomised and {name for term in baseline for name in term} <= set(columns[0]):
        st.info("Treatment was not randomised, so tick every column that may have swayed both it and the outcome.")
    elif is_stuck:
        st.info(
            "Choose a column to decide by." if context.bookkeeping else "Tick a column for the search, or just compare."
        )
    inputs.answered(None if is_stuck else True)
    # With several decisions, what follows the first treatment is expected, and belongs to the later ones.
    if not (later or context.bookkeeping or context.adjustment_is_settled):
        unused = {name: reason for name, reason in left_out.items() if name not in columns[0]}
        ask_of_left_out(unused, f"{first.key}_adjust", baseline, context.confirmed)

    stages: list[dict[str, Any]] = []
    for index, decision in enumerate(decisions):
        more = st.expander(f"More about decision {index + 1}") if index else context.more()
        stage: dict[str, Any] = {"treatment": decision.treatment, "branch_columns": decision.branches}
        if decision.moves:
            stage |= decision.moves[0].keys
        elif columns[index] or (searches and not (later or decision.branches)):
            arms, _, row = decision.control or control_input(context, decision)
            stage |= arms
        elif decision.control:
            stage["control"] = decision.control.without_rule
        if columns[index]:
            told = None if searched or not (decision.start and decision.start.threshold) else decision.start
            if decision.moves:
                stage |= move_rule_input(context, decision.moves[0], columns[index], more, len(decision.moves))
            else:
                places = RulePlaces(row, more, not (later or context.bookkeeping))
                stage |= rule_input(context.table, context.order, decision.key, told, stage, columns[index], places)
        elif aim is Aim.SAVED and decision.start:
            stage |= {key: getattr(decision.start, key) for key in _RULE_KEYS}
        with more:
            terms = _history_input(context, decisions, stages, columns[index], taken[index]) if index else baseline
            in_rule: list[Term] = [(name,) for name in columns[index]]
            before = _decided_by(context.table, decision, searched)
            stage["outcome_terms"] = [
                *(term for term in in_rule if term not in terms and term[0] not in before),
                *terms,
            ]
            product_input(context.table, f"{decision.key}_adjust", terms)
            stages.append(stage | _models_input(context, decision.key, decision.start, stage, in_rule))
    if first.moves:
        stages += later_moves_input(context, first.moves, stages[0], _offered(context, taken[0]))
    return stages, searches


def _screened(
    context: Context, decisions: Sequence[Decision], taken: set[str]
) -> tuple[dict[str, Finding], list[str], dict[str, str]]:
    """The doubted columns, those that may be baseline, and those whose leaving out needs a question."""
    table = context.table
    treated = [each.treatment for each in decisions]
    judged = context.outcome[0], treated[0], context.randomised and not context.bookkeeping

    def screened() -> tuple[dict[str, Finding], list[str], dict[str, str]]:
        unnamed = {} if context.bookkeeping else of_later_decisions(table, treated, context.outcome)
        found = unnamed | doubted_columns(table, *judged)
        # In routine care, the hospital sways both the treatment and the outcome more often than not.
        sites = [name for name in places(table) if name not in taken and not context.randomised]
        found = {name: finding for name, finding in found.items() if name not in sites}
        used = {*taken, *context.outcome, *context.bookkeeping}
        others = likely_baseline(table, used, found)
        left_out = {} if context.randomised else possible_confounders(table, treated[0], {*used, *sites}, found)
        return found, [*sites, *others][: limits.CANDIDATES], left_out

    question = cache.digest("suspects", context.table_key, judged, context.randomised, treated, sorted(taken))
    suspects, likely, left_out = cache.PRIVATE[0].get(question, screened)
    return {name: found for name, found in suspects.items() if name not in context.confirmed}, likely, left_out


def _aim_input(context: Context, decisions: Sequence[Decision], searched: bool, has_columns: bool) -> Aim:
    several = len(decisions) > 1
    saved = [each.start for each in decisions if each.start]
    aims = {aim: aim.value for aim in Aim}
    aims[Aim.COMPARE] += " the strategies" if several else " the arms"
    if not searched and any(stage.rule and not stage.chosen for stage in saved):
        usual = Aim.SAVED
    else:
        del aims[Aim.SAVED]
        tailors = searched or any(stage.threshold for stage in saved) if saved else not several
        usual = Aim.TAILOR if tailors else Aim.COMPARE
    names = {aim.name: words for aim, words in aims.items()}
    key = form_key("aim", several)
    # The search of one decision compares its arms too, so few need to be asked.
    is_usual = has_columns and not several and st.session_state.get(key, usual.name) == Aim.TAILOR.name
    with context.more() if is_usual else st.container():
        return Aim[inputs.ask_briefly("What do you want to know?", names, usual.name, key)]


def _decided_by(table: Table, decision: Decision, searched: bool) -> list[str | None]:
    saved = () if searched or not decision.start else decision.start.threshold
    return [inputs.spelled(table, threshold.column) for threshold in saved]


def _offered(context: Context, taken: set[str]) -> dict[str, str]:
    names = inputs.column_names(context.table)
    return {name: shown for name, shown in names.items() if name not in {*taken, *context.bookkeeping}}


def _columns_input(
    context: Context, decisions: Sequence[Decision], index: int, searched: bool, taken: set[str]
) -> list[str]:
    table = context.table
    optional = not context.bookkeeping
    return inputs.choose_many(
        "Decide by" + f", at decision {index + 1}" * (len(decisions) > 1) + " (optional)" * optional,
        _offered(context, taken),
        _decided_by(table, decisions[index], searched),
        f"{decisions[index].key}_columns",
        max_selections=limits.THRESHOLDS,
        placeholder=f"Leave {'all ' * (len(decisions) > 1)}empty, and the search finds who benefits"
        if optional
        else None,
        help="One or two measurements that might say who gains from the treatment. The data say in which direction.",
    )


def _history_input(
    context: Context,
    decisions: Sequence[Decision],
    earlier: Sequence[dict[str, Any]],
    columns: list[str],
    taken: set[str],
) -> list[Term]:
    """A later decision adjusts for all that the last one did, and for what was learned since."""
    own = decisions[len(earlier)]
    # Without a threshold of its own, the earlier treatments are part of its branches.
    names = [stage["treatment"] for stage in earlier] * bool(columns)
    names += [name for name in own.learned if name not in own.branches]
    usual = [*earlier[-1]["outcome_terms"], *((name,) for name in names)]
    usual = list(own.start.outcome_terms) if own.start and own.is_as_saved else usual
    return terms_input(context.table, "Known before this decision", usual, f"{own.key}_adjust", taken)


def _models_input(
    context: Context, key: str, start: Stage | None, stage: dict[str, Any], in_rule: list[Term]
) -> dict[str, Any]:
    table = context.table
    adjust = stage["outcome_terms"]
    same = start.propensity_terms == start.outcome_terms if start else not context.randomised
    same = st.checkbox(
        "Model the treatment with the same columns", same, key=f"{key}_same_{context.randomised}", **KEPT
    )
    own = start.propensity_terms if start else in_rule if context.randomised else adjust
    effects = start.effect_terms if start else in_rule
    found: dict[str, Any] = {
        "propensity_terms": adjust
        if same
        else terms_input(table, "Columns that predict the treatment", own, f"{key}_propensity"),
        "effect_terms": terms_input(table, "Columns that change the treatment's effect", effects, f"{key}_effect"),
    }
    if context.randomised or (start and start.probabilities):
        told = start.probabilities if start else None
        found["probabilities"] = _probabilities_input(table, f"{key}_{stage['treatment']}", stage, told)
    st.write("Who faces this decision? With no condition, everyone does.")
    return found | {"eligible": inputs.conditions_input(table, f"{key}_eligible", start.eligible if start else ())}


def _probabilities_input(table: Table, key: str, stage: dict[str, Any], start: Any) -> Any:
    ways = {
        "estimated": "Estimate them from the data",
        "fixed": "The same for everyone",
        "column": "In a column, as they differ by patient",
    }
    levels = list(inputs.level_choices(table, stage["treatment"]))
    # With no rule, a column of chances is for the arm that is not the control.
    others = [arm for arm in levels if arm != stage.get("control", levels[0])]
    then = next(arm for arm in (stage.get("then", others[0]), *levels) if not isinstance(arm, dict))
    by_arm = (
        {level_key(then): start}
        if isinstance(start, str)
        else {level_key(arm): chance for arm, chance in (start or {}).items()}
    )
    known = (
        "estimated"
        if not start
        else "column"
        if any(isinstance(chance, str) for chance in by_arm.values())
        else "fixed"
    )
    if (way := inputs.choose_from("The chances of each arm", ways, known, f"{key}_known")) == "estimated":
        return None
    arms = dict(list(inputs.level_choices(table, stage["treatment"]).items())[: limits.ARMS])
    by_arm = by_arm if way == known else {}
    chances: dict[str, Any] = {}
    with st.container(horizontal=True):
        for arm, name in arms.items():
            label = plain(f"Chance of {name}")
            told = by_arm.get(level_key(arm))
            if way == "fixed":
                usual = float(told or (0.0 if by_arm else 1 / len(arms)))
                chances[str(arm)] = number_box(label, usual, f"{key}_chance_{arm}", 0, 1, **KEPT)
            elif isinstance(told, float):
                chances[str(arm)] = told
            elif len(arms) > 2 or arm == then or len(by_arm) > 1:
                chances[str(arm)] = inputs.ask(
                    label, inputs.column_names(table), inputs.spelled(table, told), f"{key}_column_{arm}"
                )
    chances = {arm: chance for arm, chance in chances.items() if chance}
    return chances.get(str(then)) if way == "column" and len(chances) < 2 else chances

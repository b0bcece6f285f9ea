"""The decisions in their order: each one's treatment and, for a later one, what was learned before it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import streamlit as st

from dtr_core.analysis import Analysis, Stage, limits
from dtr_core.analysis.text import number_of, reads_as_no
from dtr_core.screening.roles import plain_treatment, possible_treatments
from dtr_core.screening.stages import learned_between, likely_branches, may_have_later_decision, next_treatment
from pages.form import inputs
from pages.form.context import Context
from pages.form.moves import Move, moves_input
from pages.form.own_study import form_key
from pages.form.terms import terms_input
from pages.results import cache
from pages.widgets.messages import plain


class Control(NamedTuple):
    """The keys of a stage that has a rule, the control of one that has none, and the row in which it is chosen."""

    arms: dict[str, Any]
    without_rule: Any
    row: Any


@dataclass(frozen=True)
class Decision:
    """`key` starts those of its inputs, and `start` is what a saved analysis says of it."""

    key: str
    treatment: str
    start: Stage | None
    learned: Sequence[str] = ()
    branches: Sequence[str] = ()
    # Whether `learned` is still what the saved analysis has.
    is_as_saved: bool = False
    # A later decision is asked for it only if it gets a rule.
    control: Control | None = None
    # Over visits, they stand in for the control.
    moves: Sequence[Move] = ()


def decisions_input(context: Context, start: Analysis | None) -> list[Decision]:
    saved = start.stage if start else ()
    st.subheader("3. The treatment", anchor=False)
    first = _treatment_input(context, saved, [])
    if moves := moves_input(context, first.treatment, saved if start and start.visits else ()):
        context.names.arms_if_coded(first.treatment)
        return [replace(first, start=_with_shared_models(moves[0], start), moves=moves)]
    branches = first.start.branch_columns if first.start else ()
    decisions = [replace(first, branches=branches, control=control_input(context, first))]
    context.names.arms_if_coded(first.treatment)
    while not context.bookkeeping and len(decisions) < limits.STAGES and _has_later(context, decisions, saved):
        with st.container(border=True):
            st.markdown(f"**Decision {len(decisions) + 1}**")
            later = _treatment_input(context, saved, decisions)
            context.names.arms_if_coded(later.treatment)
            decisions.append(_between_input(context, start, later, decisions))
    return decisions


def _with_shared_models(move: Move, start: Analysis | None) -> Stage | None:
    """The first move's inputs hold the models of all."""
    if start is None:
        return None
    own = move.start or start.stage[0]
    return start.decisions[0].model_copy(update={key: getattr(own, key) for key in ("threshold", "when", "eligible")})


def _has_later(context: Context, decisions: Sequence[Decision], saved: Sequence[Stage]) -> bool:
    count = len(decisions)
    question = "Was there a later decision?" if count == 1 else f"Was there a decision after decision {count}?"
    known = context.answers.get(f"later {count}", count < len(saved))
    words = "Such as a second treatment for those who did not respond, as in a SMART."
    key = form_key("later", count)
    in_view = count > 1 or st.session_state.get(key, known)
    in_view = in_view or may_have_later_decision(context.table, decisions[0].treatment, context.outcome)
    with st.container() if in_view else context.more():
        found = inputs.ask_briefly(question, {False: "No", True: "Yes"}, known, key, help=words)
    context.answers[f"later {count}"] = found
    return bool(found)


def _treatment_input(context: Context, saved: Sequence[Stage], earlier: Sequence[Decision]) -> Decision:
    table = context.table
    index = len(earlier)
    key = form_key("stage", index)
    question = f"treatment {index}"
    start = saved[index] if index < len(saved) else None
    taken = {*context.outcome, *(each.treatment for each in earlier)}
    names = inputs.column_names(table)
    offered = {name: names[name] for name in possible_treatments(table) if name not in taken}
    likely = next_treatment(table, earlier[-1].treatment, taken) if earlier else plain_treatment(table, taken)
    picker, picture = st.columns([3, 2], vertical_alignment="bottom")
    with picker:
        known = inputs.spelled(table, start.treatment if start else context.answers.get(question))
        label = f"Treatment column of decision {index + 1}" if earlier else "Treatment column"
        treatment = inputs.ask(label, offered, known, f"{key}_treatment", likely)
    context.answers[question] = inputs.answered(treatment)
    with picture:
        inputs.show_columns(table, [treatment], titled=False)
    return Decision(key, treatment, start)


def control_input(context: Context, decision: Decision) -> Control:
    table = context.table
    treatment = decision.treatment
    start = decision.start
    arms = inputs.level_choices(table, treatment)
    is_saved = start and inputs.spelled(table, start.treatment) == treatment
    start = start if is_saved else None
    usual = min(arms, key=lambda arm: not (reads_as_no(arm) or reads_as_no(arms[arm].partition(": ")[2])))
    if start and start.control is not None:
        usual = inputs.matching(arms, start.control)
    elif start and start.then is not None and (len(arms) == 2 or not reads_as_no(usual)):
        usual = inputs.matching(arms, start.arms[0])
    row = st.container(horizontal=True)
    with row:
        # Between two arms it only sets the wording. Among more, a guess would hide the comparison that matters.
        plain_to_see = start or len(arms) == 2 or reads_as_no(usual) or reads_as_no(arms[usual].partition(": ")[2])
        known = usual if plain_to_see else None
        key = f"{decision.key}_control_{treatment}"
        control = inputs.answered(inputs.ask("The control arm", arms, known, key, width=260))
    named = start.control if start and control == usual else control if len(arms) > 2 else None
    then = next(arm for arm in arms if arm != control)
    is_implied = control == usual and not (start and start.then is not None)
    return Control({"then": then, "otherwise": control, "control": named}, named if is_implied else control, row)


def _saved_as_learned(start: Analysis, index: int) -> list[str]:
    """What a saved stage reads and no earlier one does."""
    before = {name for stage in start.stage[:index] for name in (stage.treatment, *stage.predictors)}
    before |= {name for stage in start.stage[:index] for name in stage.branch_columns}
    own = start.stage[index]
    return [name for name in dict.fromkeys([*own.branch_columns, *own.predictors]) if name not in before]


def _between_input(context: Context, start: Analysis | None, own: Decision, earlier: Sequence[Decision]) -> Decision:
    table = context.table
    treated = [each.treatment for each in earlier]
    taken = {*context.outcome, own.treatment, *treated, *(name for each in earlier for name in each.learned)}

    def kept(names: Sequence[str]) -> list[str]:
        return [name for name in map(table.spelled, names) if name and name not in taken]

    question = cache.digest("between", context.table_key, treated, own.treatment, context.outcome)
    if start and own.start:
        usual = kept(_saved_as_learned(start, len(earlier)))
    else:
        likely = cache.PRIVATE[0].get(question, lambda: learned_between(table, treated, own.treatment, context.outcome))
        usual = kept(likely)
    words = "Known before this decision, but not before the last. No earlier decision may use it."
    label = "What was learned in between?"
    terms = terms_input(table, label, [(name,) for name in usual], f"{own.key}_learned", taken, help=words)
    learned = [name for (name,) in terms]
    inputs.show_columns(table, learned)

    if own.start:
        branches = list(own.start.branch_columns)
    else:
        branches = cache.PRIVATE[0].get(
            cache.digest(question, learned), lambda: likely_branches(table, treated, own.treatment, learned)
        )
    unfit = {*context.outcome, own.treatment, *treated}
    unfit |= {name for name in table.frame if table.frame[name].head(5000).nunique() > limits.BRANCH_VALUES}
    terms = terms_input(
        table,
        "Branches: what set the options at this decision?",
        [(name,) for name in branches],
        f"{own.key}_branches",
        unfit,
        placeholder="Only the earlier treatment",
        help="Such as whether the patient responded. A strategy names one option for each branch.",
    )
    branches = [name for (name,) in terms]
    blanks = int(table.frame[own.treatment].isna().sum())
    if blanks and not branches and not (own.start and own.start.eligible) and len(context.outcome) == 1:
        st.info(
            plain(
                f"{number_of(blanks, 'row has', 'rows have')} no “{own.treatment}”. If a column says who had none, "
                "make it a branch."
            )
        )
    return replace(own, learned=learned, branches=branches, is_as_saved=bool(own.start) and learned == usual)

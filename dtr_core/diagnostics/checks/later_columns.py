"""Adjusting for something that treatment changed hides the treatment's effect."""

import contextlib
from collections.abc import Collection, Iterator, Sequence
from functools import partial

import numpy as np

from dtr_core.analysis import Analysis, Wording
from dtr_core.analysis.text import fold
from dtr_core.analysis.wording import join_words
from dtr_core.cohort import Cohort
from dtr_core.cohort.start import rebuilt
from dtr_core.common import Floats
from dtr_core.diagnostics.balance import characteristics
from dtr_core.diagnostics.checks.check import Check, Fix, confirming
from dtr_core.diagnostics.other_way import Lead, Tried
from dtr_core.errors import AnalysisError, DtrError
from dtr_core.screening import Finding
from dtr_core.screening.columns import ROWS_JUDGED
from dtr_core.screening.later import Baseline, Randomisation, later_findings
from dtr_core.timing import refit_study

_NAME = "later_columns"
_TOLD = 3


def later_columns(lead: Lead) -> Check:
    """A doubted column stays in the models. It is serious if its values give it away, or if it decides the answer."""
    analysis = lead.analysis
    name = lead.fit.cohort.wording.name
    doubted = doubted_in_use(lead.fit.cohort)
    found = [finding for column, finding in doubted.items() if not analysis.data.vouches_for(column)]
    vouched = " ".join(
        f"“{name(column)}” {finding.reason}, but was confirmed as known before treatment."
        for column, finding in doubted.items()
        if finding not in found
    )
    if not found:
        said = f"No {'other ' * bool(vouched)}column in use looks as if it was measured after treatment."
        said += " In routine care that is easily missed, so make sure of each yourself." * (not analysis.is_randomised)
        return Check(_NAME, True, False, said, vouched=vouched)

    columns = [finding.column for finding in found]
    several = len(columns) > 1
    them = "them" if several else "it"
    listed = (
        join_words([name(column) for column in columns]) if len(columns) <= _TOLD else f"these {len(columns)} columns"
    )
    tries = _tried_without(lead, columns, listed)
    left_out, tried = next(((k, each) for k, each in tries.items() if each.decides), (listed, tries.get(listed)))
    in_rule = lead.leader.is_the_rule and bool(set(map(fold, columns)) & set(map(fold, _rule_inputs(analysis))))
    serious = found[0].is_shown_by_values or in_rule or bool(tried and tried.decides)

    reasons = [f"“{name(finding.column)}” {finding.reason}" for finding in found[:_TOLD]]
    others = f"; see also {join_words([f'“{name(column)}”' for column in columns[_TOLD:]])}" * (len(columns) > _TOLD)
    likely = ("were" if several else "was") + " probably" if found[0].is_shown_by_values else "may have been"
    subject = "Some columns" if several else "A column"
    finding = f"{subject} in use {likely} measured after treatment: {'; '.join(reasons)}{others}."
    if in_rule:
        finding += f" The rule rests on {them}."
    elif tried:
        finding += f" {tried.figures(f'with {them} in the models', 'without' + f' {left_out}' * (left_out != listed))}"
    question = f"{'Were they' if several else 'Was it'} known before treatment?"
    confirm = confirming(analysis, f"Yes: {'they were' if several else 'it was'} known before", columns)
    mended = without_columns(analysis, columns)
    if mended is None:
        question += " If not, decide by a column that was."
    first, second = (Fix(f"No: take out {listed}", mended), confirm) if mended else (confirm, None)
    return Check(
        _NAME,
        False,
        serious,
        finding,
        question,
        first,
        other_fix=second,
        vouched=vouched,
        columns=tuple(found),
        tried=tuple(tries.values()),
        partial_fixes=tuple(
            Fix(f"Take out only {name(column)}", fewer)
            for column in columns[:_TOLD]
            if several and (fewer := without_columns(analysis, [column]))
        ),
    )


def _tried_without(lead: Lead, columns: Sequence[str], listed: str) -> dict[str, Tried]:
    """Without them all, and without each alone, since taking out a confounder can hide what a later column did."""
    sets = {listed: columns} | {lead.fit.cohort.wording.name(column): [column] for column in columns[:_TOLD]}
    refits = {
        words: partial(refit_study, lead.fit, unadjusted_for(lead.analysis, gone)) for words, gone in sets.items()
    }
    found = {words: lead.tried(f"Without {words}", refit, len(sets)) for words, refit in refits.items()}
    return {words: each for words, each in found.items() if each}


def _rule_inputs(analysis: Analysis) -> list[str]:
    scores = [Wording(analysis).score(threshold.column) for threshold in analysis.thresholds]
    return [
        *(t.column for t in analysis.thresholds),
        *(column for score in scores if score for column in score.sources),
    ]


def unadjusted_for(analysis: Analysis, columns: Collection[str]) -> Analysis:
    """The same rules, with these columns out of every model."""
    gone = set(map(fold, columns))

    def kept(terms: Sequence[Sequence[str]]) -> list[Sequence[str]]:
        return [term for term in terms if not gone & set(map(fold, term))]

    keys = ("propensity_terms", "outcome_terms", "effect_terms")
    stages = [stage.replace(**{key: kept(getattr(stage, key)) for key in keys}) for stage in analysis.stage]
    outcome = analysis.outcome.replace(censoring_terms=kept(analysis.outcome.censoring_terms))
    return analysis.replace(stage=stages, outcome=outcome)


def without_columns(analysis: Analysis, columns: Collection[str]) -> Analysis | None:
    """Out of the models and the rule, or None if that leaves a decision with nothing to decide by."""
    gone = set(map(fold, columns))
    analysis = unadjusted_for(analysis, columns)
    try:
        if search := analysis.search:
            search = search.replace(
                columns=[[name for name in each if fold(name) not in gone] for each in search.lists]
            )
            return analysis.replace(search=search).unsearched()
        if any(
            (stage.branches or stage.rule) and gone & set(map(fold, stage.rule_columns)) for stage in analysis.stage
        ):
            return None
        kept = [[each for each in stage.threshold if fold(each.column) not in gone] for stage in analysis.stage]
        return analysis.replace(
            stage=[stage.replace(threshold=own) for stage, own in zip(analysis.stage, kept, strict=True)]
        )
    except AnalysisError:
        return None


def doubted_in_use(cohort: Cohort) -> dict[str, Finding]:
    """The strongest sign for each column, the strongest first. Those that the user has confirmed are among them."""
    if cohort.analysis.is_randomised and any(each.blank in cohort.measure.blanks for each in cohort.exclusions):
        cohort = _as_randomised(cohort)
    findings = [finding for stage in range(len(cohort.decisions)) for finding in _findings_at(cohort, stage)]
    found: dict[str, Finding] = {}
    for finding in sorted(findings, key=lambda finding: not finding.is_shown_by_values):
        found.setdefault(finding.column, finding)
    return found


def _as_randomised(cohort: Cohort) -> Cohort:
    """With those who have no outcome. Without them the arms may differ through who left, and no column came later."""
    analysis = cohort.analysis
    with contextlib.suppress(DtrError):
        return rebuilt(cohort, analysis.replace(outcome=analysis.outcome.replace(missing="weight")))
    return cohort


def _findings_at(cohort: Cohort, stage: int) -> Iterator[Finding]:
    analysis = cohort.analysis
    decision = cohort.decisions[stage]
    unjudged = {fold(each.treatment) for each in analysis.stage}
    if analysis.search:  # Its own score is made to follow the outcome, from columns that are judged here.
        unjudged |= set(map(fold, analysis.stage[stage].rule_columns)) - set(map(fold, analysis.search.columns))
    parts = [part for part in characteristics(cohort, stage) if fold(part.column) not in unjudged]
    if not parts:
        return
    step = max(int(decision.eligible.sum()) // ROWS_JUDGED, 1)
    rows = np.flatnonzero(decision.eligible)[::step]
    baseline = Baseline(
        x=np.array([_filled(part.values[::step]) for part in parts]).T,
        owner=[part.column for part in parts],
        words={part.column: f"{part.column} {cohort.wording.label(part.column)}" for part in parts},
        arms=decision.received[rows],
        y=cohort.outcome[rows],
        is_event=cohort.measure.events is not None,
        secrets=[(target[rows], least) for target, least in cohort.measure.secrets],
        is_first=stage == 0,
        at_visits=analysis.visits is not None,
    )
    trial = None
    # Arms that belong to different branches may differ in anything.
    if (
        analysis.is_randomised
        and not analysis.visits
        and not (analysis.by_branch and (stage or analysis.stage[0].branch_columns))
    ):
        trial = Randomisation(
            weights=np.ones(len(rows)) if decision.known is None else 1 / decision.known[rows, baseline.arms],
            comparisons=(len(decision.arms) - 1) * len(cohort.decisions),
            design_effect=cohort.units.take(rows).design_effect,
        )
    yield from later_findings(baseline, trial)


def _filled(values: Floats) -> Floats:
    blank = np.isnan(values)
    return np.where(blank, 0 if blank.all() else values[~blank].mean(), values) if blank.any() else values

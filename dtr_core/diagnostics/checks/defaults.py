"""Checks on the defaults that can decide an answer. Each names its default and the other way, and `judged` decides."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import pandas as pd

from dtr_core.analysis import Analysis, Condition
from dtr_core.analysis.text import number_of
from dtr_core.analysis.wording import join_words
from dtr_core.cohort import Cohort
from dtr_core.diagnostics.checks.check import Check, Fix
from dtr_core.diagnostics.other_way import Lead, Tried
from dtr_core.errors import ModelError
from dtr_core.screening.columns import explained
from dtr_core.timing import refit_study

# A column drives treatment if its recorded values go with the arm by this much of a chi-squared beyond its mean.
_DRIVES = 2
# Complete rows say little once they are fewer than this share of the patients.
_LEAST_COMPLETE = 0.2
_MOST_SETS = 2
_WORTH_TRYING = 0.02


@dataclass(frozen=True)
class Default:
    """`doubt` opens the finding. `as_run` and `otherwise` each follow their figure, and `question` settles it."""

    check: str
    doubt: str
    as_run: str
    otherwise: str
    question: str
    other_way: Fix
    # What the user says to keep the default.
    vouching: str


def judged(default: Default, analysis: Analysis, tried: Sequence[Tried]) -> Check:
    """It fails, seriously, where the choice decides the recommendation and the user has not vouched for the default."""
    deciding = next((each for each in tried if each.decides), None)
    figures = (deciding or tried[0]).figures(default.as_run, default.otherwise)
    if deciding is None:
        said = f"{default.doubt}, but that does not decide the answer. {figures}"
        return Check(default.check, True, False, said, tried=tuple(tried))
    finding = f"{default.doubt}, and that decides the answer. {figures}"
    if default.check in analysis.data.assumed:
        note = f"{finding} It was confirmed: “{default.vouching}”."
        return Check(default.check, True, False, "The user has vouched for this.", vouched=note, tried=tuple(tried))
    assumed = analysis.data.replace(assumed=[*analysis.data.assumed, default.check])
    keeping = Fix(default.vouching, analysis.replace(data=assumed))
    return Check(
        default.check, False, True, finding, default.question, default.other_way, other_fix=keeping, tried=tuple(tried)
    )


def blanks(lead: Lead) -> Check | None:
    """An indicator for a blank cannot stand in for a value that the clinician saw, and nobody wrote down."""
    fit = lead.fit
    analysis = lead.surface.analysis
    if analysis.data.blanks != "keep" or analysis.is_randomised:
        return None
    sets = _in_sets(fit.cohort, _blank_drivers(fit.choices.cohort))
    found = []
    for columns in sets:
        names = join_words([fit.cohort.wording.name(column) for column in columns[:3]]) + " and others" * (
            len(columns) > 3
        )
        complete = _with_complete_rows(analysis, columns)
        if tried := lead.tried(f"Only where {names} is recorded", partial(refit_study, fit, complete), len(sets)):
            found.append((tried, names, complete))
    if not found:
        return None
    found.sort(key=lambda each: not each[0].decides)
    _, names, complete = found[0]
    default = Default(
        "blanks",
        f"Treatment goes with {names}, where some values are blank",
        "with those patients kept",
        "without them",
        "Could whoever chose the treatment have known the values that are blank?",
        Fix("Yes: use only patients who have them", complete),
        "No: they were never measured",
    )
    return judged(default, analysis, [each[0] for each in found])


def _blank_drivers(cohort: Cohort) -> list[str]:
    """Columns of the treatment models that have blanks, and whose recorded values go with the arm. Strongest first."""
    strength: dict[str, float] = {}
    for stage, decision in zip(cohort.analysis.stage, cohort.decisions, strict=True):
        frame = cohort.frame[decision.eligible]
        arms = pd.Series(pd.Categorical(decision.received[decision.eligible]), frame.index)
        for column in () if stage.probabilities else {name for term in stage.propensity_terms for name in term}:
            values = frame[column]
            if values.hasnans:
                share = explained(values, arms) if values.dtype.kind == "f" else explained(arms, values)
                strength[column] = max(strength.get(column, 0), share * values.count())
    return sorted((column for column in strength if strength[column] > _DRIVES), key=lambda name: -strength[name])


def _in_sets(cohort: Cohort, columns: Sequence[str]) -> list[list[str]]:
    """As many at once as leave enough complete rows."""
    sets: list[list[str]] = []
    for column in columns:
        roomy = (each for each in sets if cohort.frame[[*each, column]].notna().all(axis=1).mean() >= _LEAST_COMPLETE)
        if joined := next(roomy, None):
            joined.append(column)
        else:
            sets.append([column])
    return sets[:_MOST_SETS]


def _with_complete_rows(analysis: Analysis, columns: Sequence[str]) -> Analysis:
    """A later decision's column is blank for all who never faced it, so it cannot say who is included."""
    if not set(columns) <= set(analysis.stage[0].predictors):
        return analysis.replace(data=analysis.data.replace(blanks="drop"))
    recorded = [Condition(column=column, op="present") for column in columns]
    return analysis.replace(data=analysis.data.replace(keep=[*analysis.data.keep, *recorded]))


def drop_out(lead: Lead) -> Check | None:
    """Those who leave one arm may be its sickest patients."""
    fit = lead.fit
    analysis = lead.surface.analysis
    measure = lead.fit.cohort.measure
    unseen = sum(each.rows for each in fit.cohort.exclusions if each.blank in measure.blanks)
    if measure.lost.mean() > _WORTH_TRYING and not analysis.models.drop_out:
        other = analysis.replace(models=analysis.models.replace(drop_out=True))
        refit = fit.with_drop_out_columns
        doubt = f"{number_of(measure.lost.sum(), 'patient')} left before the horizon"
    elif unseen > _WORTH_TRYING * fit.n and not fit.cohort.doubts:
        other = analysis.replace(outcome=analysis.outcome.replace(missing="weight"))
        refit = partial(refit_study, fit, other)
        doubt = f"{number_of(unseen, 'patient has', 'patients have')} no outcome"
    else:
        return None
    if (tried := lead.tried("Allowing for who left", refit)) is None:
        return None
    default = Default(
        "drop_out",
        doubt,
        "if they were like the others in their arm",
        "allowing for how they differed at the start",
        "Could a patient's state at the start have had a bearing on whether they left?",
        Fix("Yes: allow for it", other),
        "No: they left by chance",
    )
    return judged(default, analysis, [tried])


def straight_lines(lead: Lead) -> Check:
    fit = lead.fit
    analysis = lead.surface.analysis
    if {analysis.models.propensity, analysis.models.outcome} <= {"forest", "boosting"}:
        return Check.passing("straight_lines", "The learners assume no straight lines.")
    # In a trial the chances are right whatever the models' form, so that never withholds an answer.
    can_mislead = not analysis.is_randomised
    try:
        curved = fit if analysis.models.curves else fit.with_curves()
    except ModelError as error:
        finding = "A curve tells who was treated almost without fail."
        return Check.failing("straight_lines", finding, str(error), serious=can_mislead)
    bent = dict.fromkeys(column for columns in (curved or fit).sample.bent for column in columns)
    names = join_words([fit.cohort.wording.name(column) for column in bent])
    if curved is None or curved is fit:
        said = f"The models use a curve for {names}." if names else "No adjustment column needs a curve."
        return Check.passing("straight_lines", said)
    default = Default(
        "straight_lines",
        f"A curve fits {names} better than a straight line",
        "with straight lines",
        "with curves",
        "Allow curves (curves = true), unless you know that the lines are straight.",
        curves_fix(analysis),
        "The lines are straight",
    )
    tried = tuple(filter(None, [lead.tried("With curves", lambda: curved)]))
    if can_mislead and any(each.decides for each in tried):
        return judged(default, analysis, tried)
    finding = f"{default.doubt}, though that does not decide the answer."
    return Check(
        "straight_lines", False, False, finding, "Allow curves (curves = true).", default.other_way, tried=tried
    )


def curves_fix(analysis: Analysis) -> Fix:
    return Fix("Allow curves", analysis.replace(models=analysis.models.replace(curves=True)))

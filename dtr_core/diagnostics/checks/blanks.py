"""Blanks in the adjustment columns: what it costs to leave their rows out, and what it risks to keep them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import pandas as pd

from dtr_core.analysis import Analysis, Condition
from dtr_core.analysis.text import fold
from dtr_core.analysis.wording import join_words
from dtr_core.cohort import Cohort
from dtr_core.diagnostics.checks.check import Check, Fix
from dtr_core.diagnostics.checks.defaults import WORTH_TRYING, Default, judged
from dtr_core.diagnostics.checks.later_columns import doubted_in_use, unadjusted_for
from dtr_core.diagnostics.checks.of_rows import rows_lost
from dtr_core.diagnostics.other_way import CARE_AS_OBSERVED, TOLERABLE_BIAS, Lead, Tried, paired_error
from dtr_core.errors import DtrError
from dtr_core.models import Fit
from dtr_core.screening.columns import explained
from dtr_core.timing import refit_study, refit_terms

# A column drives treatment if its recorded values go with the arm by this much of a chi-squared beyond its mean.
_DRIVES = 2
# Complete rows say little once they are fewer than this share of the patients.
_LEAST_COMPLETE = 0.2
_MOST_SETS = 2
_MOST = 0.5
# Of a set, the strongest columns are named, and have their confounding measured.
_STRONGEST = 3


@dataclass(frozen=True, eq=False)
class _Complete:
    """The study in the rows that have all of these columns. `also` names what else `tried` goes without."""

    columns: list[str]
    names: str
    fit: Fit
    tried: Tried
    also: str = ""

    def saying(self, **changes: Any) -> "_Complete":
        return replace(self, tried=replace(self.tried, **changes))


def rows_left_out(lead: Lead) -> Check:
    """However few they are, the rows that blanks cost may be unlike the rest. So they are tried back in."""
    fit = lead.fit
    analysis = lead.analysis
    counted = rows_lost(fit.cohort)
    adjusting = {fold(name) for stage in analysis.stage for name in stage.predictors}
    lost = sum(each.rows for each in fit.cohort.exclusions if each.blank and fold(each.blank) in adjusting)
    if counted.serious or analysis.data.blanks == "keep" or lost <= WORTH_TRYING * fit.n:
        return counted
    keeping = analysis.replace(data=analysis.data.replace(blanks="keep"))
    try:
        whole = refit_study(fit, keeping)
    except DtrError:
        return counted
    if (tried := lead.tried("Keeping the rows with blanks", lambda: whole)) is None:
        return counted
    if analysis.is_randomised or not _blank_drivers(whole.choices.cohort):
        tried = replace(tried, moved=lead.moved_in(whole))
    else:  # With those rows a comparison may be confounded, which care as observed never is.
        tried = replace(tried, beyond_chance=False, moved=lead.moved_in(whole, only=CARE_AS_OBSERVED))
    if not tried.decides:
        return replace(counted, tried=(tried,))
    default = Default(
        "rows_lost",
        f"{lost:,} {fit.cohort.counted} are left out for a blank in an adjustment column",
        "without them",
        "with them",
        'Keep them (blanks = "keep"), unless the answer is only for patients whose records are complete.',
        Fix("Keep these rows", keeping),
        "Answer only for complete records",
    )
    return judged(default, analysis, [tried])


def blanks(lead: Lead) -> Check | None:
    """An indicator for a blank cannot stand in for a value that the clinician saw, and nobody wrote down."""
    fit = lead.fit
    analysis = lead.analysis
    if analysis.data.blanks != "keep" or analysis.is_randomised:
        return None
    sets = _in_sets(fit.cohort, _blank_drivers(fit.choices.cohort))
    found = [each for columns in sets if (each := _in_complete_rows(lead, columns, len(sets)))]
    if not found:
        return None
    found = _holding_the_claim(lead, found)
    found.sort(key=lambda each: not each.tried.decides)
    default = Default(
        "blanks",
        f"Treatment goes with {found[0].names}, where some values are blank",
        "with those patients kept",
        f"without them{found[0].also}",
        "Could whoever chose the treatment have known the values that are blank?",
        Fix("Yes: use only patients who have them", _with_complete_rows(analysis, found[0].columns)),
        "No: they were never measured",
    )
    return judged(default, analysis, [each.tried for each in found])


def _in_complete_rows(lead: Lead, columns: list[str], tries: int) -> _Complete | None:
    names = join_words([lead.fit.cohort.wording.name(column) for column in columns[:_STRONGEST]])
    if len(columns) > _STRONGEST:
        names += " and others"
    try:
        fit = refit_study(lead.fit, _with_complete_rows(lead.analysis, columns))
    except DtrError:
        return None
    tried = lead.tried(f"Only where {names} is recorded", lambda: fit, tries)
    return _Complete(columns, names, fit, tried) if tried else None


def _holding_the_claim(lead: Lead, sets: Sequence[_Complete]) -> list[_Complete]:
    """A claim must hold in the complete rows too, unless they lose it only for being fewer, or other patients.

    Where a column is mostly blank, those who have it are a selected few, in whom the effect may truly differ. So there
    the claim need only survive the confounding that they show. Elsewhere that must be slight as well.
    """
    claim = lead.as_run
    selected = [each for each in sets if each.fit.n < _MOST * lead.fit.n]
    found = [each.saying(beyond_chance=False) if each in selected else each for each in sets]
    if not claim.side or any(each.tried.decides for each in found):
        return found
    lost = [each for each in sets if each.tried.gain.side != claim.side]
    if lost:
        bias, error = _confounding_left(lead, sets)
        size = claim.times(claim.side)
        margin = (size.value - size.low) * math.hypot(1, error / claim.se)
        survives = size.value - claim.side * bias > margin
        is_slight = claim.side * bias < TOLERABLE_BIAS * claim.se
        if not (survives and (is_slight or all(each in selected for each in lost))):
            undoing = min(lost, key=lambda each: each in selected)
            return [each.saying(undone=True) if each.columns == undoing.columns else each for each in found]
    worth_trying = [each for each in found if each not in lost and each.fit.n >= _MOST * lead.fit.n]
    vouched = lead.analysis.data.vouches_for
    doubted = [column for column in doubted_in_use(lead.fit.cohort) if not vouched(column)] if worth_trying else []
    return [_without(doubted, lead, each) if doubted and each in worth_trying else each for each in found]


def _without(doubted: list[str], lead: Lead, complete: _Complete) -> _Complete:
    """A column that may have come after treatment can carry the claim in the complete rows, as blanks do elsewhere."""
    analysis = complete.fit.analysis
    names = join_words([lead.fit.cohort.wording.name(column) for column in doubted])
    label = f"{complete.tried.label}, and without {names}"
    tried = lead.tried(label, partial(refit_study, complete.fit, unadjusted_for(analysis, doubted)))
    if tried is None or tried.gain.side == lead.as_run.side:
        return complete
    return replace(complete, tried=replace(tried, undone=True), also=f" or {names}")


def _confounding_left(lead: Lead, sets: Sequence[_Complete]) -> tuple[float, float]:
    """The bias in the leading comparison if a blank value confounds as much as a recorded one, and its error.

    Among the complete rows, taking a column out of the models shows how far it confounds. The rows where it is blank
    go unadjusted for it, so they carry that bias into the whole by their share.
    """
    bias = 0.0
    variance = 0.0
    for each in sets:
        adjusted = lead.score_in(each.fit)
        for column in each.columns[:_STRONGEST]:
            try:
                without = refit_terms(each.fit, unadjusted_for(each.fit.analysis, [column]))
                confounded = lead.score_in(without)
            except DtrError:
                return 0.0, math.inf
            share = float(lead.fit.choices.cohort.frame[column].isna().mean())
            bias += share * (confounded.value - adjusted.value)
            variance += (share * paired_error((each.fit, adjusted), (without, confounded))) ** 2
    return bias, math.sqrt(variance)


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

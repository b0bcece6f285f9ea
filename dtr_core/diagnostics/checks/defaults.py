"""Checks on the defaults that can decide an answer. Each names its default and the other way, and `judged` decides."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

from dtr_core.analysis import Analysis
from dtr_core.analysis.text import fold, number_of
from dtr_core.analysis.wording import join_words
from dtr_core.diagnostics.checks.check import Check, Fix
from dtr_core.diagnostics.other_way import Lead, Tried
from dtr_core.errors import DtrError, ModelError
from dtr_core.models import Fit
from dtr_core.timing import refit_study

# Where a smaller share of the patients is concerned, the other way is not tried.
WORTH_TRYING = 0.02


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
    """It fails, seriously, where the choice decides the answer and the user has not vouched for the default."""
    deciding = next((each for each in tried if each.decides), None)
    figures = (deciding or tried[0]).figures(default.as_run, default.otherwise)
    if deciding is None:
        said = f"{default.doubt}, but that does not decide the answer. {figures}"
        return Check(default.check, True, False, said, tried=tuple(tried))
    effect = "decides the answer" if deciding.changes_the_conclusion else "biases the figures"
    finding = f"{default.doubt}, and that {effect}. {figures}"
    if default.check in analysis.data.assumed:
        note = f"{finding} It was confirmed: “{default.vouching}”."
        return Check(default.check, True, False, "The user has vouched for this.", vouched=note, tried=tuple(tried))
    assumed = analysis.data.replace(assumed=[*analysis.data.assumed, default.check])
    keeping = Fix(default.vouching, analysis.replace(data=assumed))
    return Check(
        default.check, False, True, finding, default.question, default.other_way, other_fix=keeping, tried=tuple(tried)
    )


def drop_out(lead: Lead) -> Check | None:
    """Those who leave one arm may be its sickest patients."""
    fit = lead.fit
    analysis = lead.analysis
    measure = lead.fit.cohort.measure
    later = _later_columns(analysis) if analysis.outcome.missing == "drop" else set()
    exclusions = fit.cohort.exclusions
    unseen = sum(each.rows for each in exclusions if each.blank in measure.blanks or fold(each.blank or "") in later)
    if measure.lost.mean() > WORTH_TRYING and not analysis.models.drop_out:
        other = analysis.replace(models=analysis.models.replace(drop_out=True))
        refit = fit.with_drop_out_columns
        doubt = f"{number_of(measure.lost.sum(), 'patient')} left before the horizon"
    elif unseen > WORTH_TRYING * fit.n and not fit.cohort.doubts:
        other = analysis.replace(outcome=analysis.outcome.replace(missing="weight"))
        refit = partial(refit_study, fit, other)
        doubt = f"{number_of(unseen, 'patient has', 'patients have')} no outcome" + " or no later stage" * bool(later)
    else:
        return None
    if (tried := lead.tried_for_bias("Allowing for who left", refit)) is None:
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


def _later_columns(analysis: Analysis) -> set[str]:
    """Folded. A patient who leaves between the stages is first seen to lack one of these."""
    first, *later = analysis.decisions
    names = [name for stage in later for name in (stage.treatment, *stage.branch_columns, *stage.predictors)]
    return set(map(fold, names)) - set(map(fold, (first.treatment, *first.predictors)))


def straight_lines(lead: Lead) -> Check:
    fit = lead.fit
    analysis = lead.analysis
    if {analysis.models.propensity, analysis.models.outcome} <= {"forest", "boosting"}:
        return Check.passing("straight_lines", "The learners assume no straight lines.")
    # In a trial the chances are right whatever the models' form, so that never withholds an answer.
    can_mislead = not analysis.is_randomised
    if analysis.models.curves:
        return _finer_curves(lead) if can_mislead else _curves_in_use(fit)
    try:
        curved = fit.with_curves
    except ModelError as error:
        finding = "A curve tells who was treated almost without fail."
        return Check.failing("straight_lines", finding, str(error), serious=can_mislead)
    if curved is None:
        return _curves_in_use(fit)
    names = _bent_in_words(curved)
    default = Default(
        "straight_lines",
        f"A curve fits {names} better than a straight line",
        "with straight lines",
        "with curves",
        "Allow curves (curves = true), unless you know that the lines are straight.",
        curves_fix(analysis),
        "The lines are straight",
    )
    trying = lead.tried_for_bias if can_mislead else lead.tried
    tried = tuple(filter(None, [trying("With curves", lambda: curved)]))
    if can_mislead and any(each.decides for each in tried):
        return judged(default, analysis, tried)
    finding = f"{default.doubt}, though that does not decide the answer."
    return Check(
        "straight_lines", False, False, finding, "Allow curves (curves = true).", default.other_way, tried=tried
    )


def _finer_curves(lead: Lead) -> Check:
    """What a spline leaves unfitted is slight, but in a large study it can outweigh chance."""
    analysis = lead.analysis
    try:
        finer = lead.fit.with_curves
    except DtrError:  # The finer knots need more columns, or more overlap, than the study has.
        finer = None
    if finer is None or (tried := lead.tried_for_bias("With finer curves", lambda: finer)) is None:
        return _curves_in_use(lead.fit)
    default = Default(
        "straight_lines",
        f"A finer curve fits {_bent_in_words(finer, finer_only=True)} better than the usual one",
        "with the usual curves",
        "with finer ones",
        'Allow finer curves (curves = "fine").',
        Fix("Allow finer curves", analysis.replace(models=analysis.models.replace(curves="fine"))),
        "Keep the usual curves",
    )
    return judged(default, analysis, [tried])


def _curves_in_use(fit: Fit) -> Check:
    names = _bent_in_words(fit)
    said = f"The models use a curve for {names}." if names else "No adjustment column needs a curve."
    return Check.passing("straight_lines", said)


def _bent_in_words(fit: Fit, finer_only: bool = False) -> str:
    columns = (name for stage in fit.sample.bent for name, finer in stage.items() if finer or not finer_only)
    return join_words([fit.cohort.wording.name(name) for name in dict.fromkeys(columns)])


def curves_fix(analysis: Analysis) -> Fix:
    return Fix("Allow curves", analysis.replace(models=analysis.models.replace(curves=True)))

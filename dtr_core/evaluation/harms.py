"""A harm is an outcome: it gets a fit of its own, on the same patients, and the same checks."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from dtr_core.analysis import Analysis, Outcome
from dtr_core.analysis.sections import Harm
from dtr_core.cohort.measures import of_a_harm, read_measure
from dtr_core.cohort.start import rebuilt
from dtr_core.diagnostics.checks import Check, Fix, checks_of_an_outcome
from dtr_core.diagnostics.other_way import Lead
from dtr_core.errors import DataError
from dtr_core.models import Fit
from dtr_core.timing import fit_study


def outcome_fits(fit: Fit) -> list[Fit]:
    """One for the outcome alone, and then one for each harm."""
    analysis = fit.analysis
    found = [_measured(fit, analysis.outcome.replace(missing="weight")) if analysis.harm_shares else fit]
    for harm in analysis.harm:
        _require_some(fit, harm.column)
        with of_a_harm():
            found.append(_measured(fit, harm.as_outcome()))
    return found


def _require_some(fit: Fit, harm: str) -> None:
    origin = fit.cohort.account.origin
    values = origin.table.frame[origin.table.find(harm)][origin.kept]
    if values.nunique(dropna=False) < 2:
        raise DataError(
            f"The harm “{harm}” is the same for every patient, so no rule changes it. Remove it from the harms."
        )


def _measured(fit: Fit, outcome: Outcome) -> Fit:
    """The models are kept where they can be: for a plain outcome that is seen for the same patients."""
    analysis = fit.analysis.measuring(outcome)
    origin = fit.cohort.account.origin
    if not (analysis.visits or outcome.time or fit.analysis.outcome.time):
        measure = read_measure(origin.table, analysis, origin.kept).take(origin.kept)
        if np.array_equal(measure.seen, fit.sample.measure.seen):
            measure.require_spread()
            return fit.with_measure(measure, analysis)
    return fit_study(rebuilt(fit.cohort, analysis, origin.table.take(origin.kept)), fit.learners)


def harm_checks(lead: Lead, harms: Sequence[Fit]) -> Iterator[Check]:
    """Those that fail for a harm, in the lead's comparison. Their buttons change the whole analysis."""
    for fit in harms:
        alone = fit.analysis.model_copy(update={"tuning": lead.analysis.tuning})
        name = fit.cohort.wording.name(alone.outcome.column)
        for check in checks_of_an_outcome(replace(lead, fit=fit, analysis=alone, honest=None)):
            if not check.passed:
                yield replace(
                    check.with_fixes(partial(_in_the_whole, lead.analysis)),
                    finding=_of_the_harm(check.finding, name),
                    remedy=check.remedy.replace("[outcome]", "[[harm]]"),
                    tried=(),
                )


def _of_the_harm(finding: str, name: str) -> str:
    if f"“{name}”" in finding:
        return finding
    return f"For the harm “{name}”, {finding[0].lower()}{finding[1:]}"


def _in_the_whole(analysis: Analysis, fix: Fix) -> Fix:
    alone = fix.analysis
    harms = [
        Harm(**dict(alone.outcome), weight=harm.weight) if harm.column == alone.outcome.column else harm
        for harm in analysis.harm
    ]
    return Fix(fix.label, analysis.replace(data=alone.data, models=alone.models, visits=alone.visits, harm=harms))

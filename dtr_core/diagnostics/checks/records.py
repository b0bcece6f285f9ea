"""Whether follow-up is recorded in a way that can be read only one way. The cohort finds the doubts as it is built."""

from dtr_core.cohort import Cohort
from dtr_core.diagnostics.checks.check import Check, Fix, confirming


def records(cohort: Cohort) -> Check | None:
    analysis = cohort.analysis
    if not (analysis.visits or analysis.outcome.time or cohort.account.doubts):
        return None
    settled = [doubt for doubt in cohort.account.doubts if doubt not in cohort.doubts]
    vouched = " ".join(f"{doubt.finding} That was confirmed as harmless." for doubt in settled)
    if not cohort.doubts:
        return Check("records", True, False, "Nothing in how follow-up is recorded looks ambiguous.", vouched=vouched)
    doubt = cohort.doubts[0]
    fixes = [Fix(label, mended) for label, mended in doubt.ways.items()]
    fixes += [confirming(analysis, "The records are right as they are", [doubt.column])] if doubt.column else []
    first, second, *_ = *fixes, None, None
    return Check("records", False, True, doubt.finding, doubt.remedy, first, other_fix=second, vouched=vouched)

"""Checks on who is in the data, and on what is known of them."""

import dataclasses
import math

from dtr_core.analysis.text import fold, number_of
from dtr_core.analysis.wording import join_words
from dtr_core.cohort import Cohort
from dtr_core.diagnostics.checks.check import Check, Fix, confirming
from dtr_core.diagnostics.marks import Marks, marks_of
from dtr_core.models import Fit
from dtr_core.screening.repeats import count_column
from dtr_core.screening.roles import likely_sampling_weight

_LOST = 0.05
_LOST_SERIOUSLY = 0.2
_SIZEABLE = 15
_SIZEABLE_SHARE = 0.05
_ONE_SIDED = 0.1
_HARDLY_ANY = 5
_HARDLY_ANY_SHARE = 0.2


def rows_lost(cohort: Cohort) -> Check:
    analysis = cohort.analysis
    blanks = [e for e in cohort.exclusions if e.blank]
    lost = sum(e.rows for e in blanks)
    share = lost / (lost + cohort.n)
    worst = [f"{cohort.wording.name(str(e.blank))} ({e.rows:,})" for e in sorted(blanks, key=lambda e: -e.rows)[:3]]
    finding = (
        f"{lost:,} of {lost + cohort.n:,} included {cohort.counted} ({share:.0%}) are left out for blanks, most in "
        f"{join_words(worst)}."
    )
    if share <= _LOST:
        kept = " Blanks in adjustment columns keep their rows." * (analysis.data.blanks == "keep")
        return Check.passing("rows_lost", (finding if lost else "No row is left out for a blank.") + kept)
    columns = {fold(str(e.blank)) for e in blanks}
    needed = {fold(name) for stage in analysis.stage for name in (stage.treatment, *stage.rule_columns)}
    if analysis.search:  # A blank in its rule only fails the test.
        needed = {fold(stage.treatment) for stage in analysis.stage}
    adjusting = {fold(name) for stage in analysis.stage for name in stage.predictors} - needed
    later = {
        fold(name)
        for stage in analysis.decisions[1:]
        for name in (stage.treatment, *(c.column for c in stage.eligible))
    }
    remedies = []
    mended = analysis
    if columns & adjusting:
        remedies.append('keep the rows with blanks (blanks = "keep")')
        mended = mended.replace(data=analysis.data.replace(blanks="keep"))
    if cohort.doubts:
        remedies.append("first settle how follow-up is recorded")
    elif analysis.outcome.missing == "drop" and columns & {*map(fold, cohort.measure.blanks), *later}:
        remedies.append('weight for patients without an outcome (missing = "weight")')
        mended = mended.replace(outcome=analysis.outcome.replace(missing="weight"))
    advice = join_words(remedies) or "fill in those values, or decide by a column that is recorded for more patients"
    fix = Fix("Keep these rows", mended) if mended is not analysis else None
    return Check.failing(
        "rows_lost", finding, f"Those left may be unlike the rest, so {advice}.", fix, share > _LOST_SERIOUSLY
    )


def repeated_rows(cohort: Cohort) -> Check:
    analysis = cohort.analysis
    found = cohort.repeats
    if found is None:
        return _weighted_rows(cohort) or _counted_rows(cohort) or Check.passing("repeated_rows", cohort.units.summary)
    counted = f"{found.rows:,} rows seem to come from {number_of(found.patients, 'patient')}"
    if found.column is None:
        return Check.failing(
            "repeated_rows",
            f"{counted}: the others are copies in every column in use.",
            "Remove the copies, or add a column that names the patient and set it as the cluster.",
        )
    remedy = f'Treat each patient\'s rows as one cluster (cluster = "{found.column}"), or keep one row each.'
    remedy += (
        " If they are visits at which treatment could start or change, describe them as such ([visits])."
        * found.changing
    )
    fix = Fix(f"Group the rows by {found.column}", analysis.replace(data=analysis.data.replace(cluster=found.column)))
    finding = f"{counted}, going by {found.column}, so the intervals are too narrow."
    return Check("repeated_rows", False, True, finding, remedy, fix, found.column if found.changing else None)


def _weighted_rows(cohort: Cohort) -> Check | None:
    analysis = cohort.analysis
    column = None if analysis.data.weight else likely_sampling_weight(cohort.account.origin.table)
    if column is None or analysis.data.vouches_for(column) or fold(column) == fold(analysis.data.count or ""):
        return None
    found = Check.failing(
        "repeated_rows",
        f"Some patients may stand for more of the population than others: “{column}” is named like a sampling weight.",
        "If it is one, name it as such (weight under [data]).",
        Fix(f"“{column}” is the sampling weight", analysis.replace(data=analysis.data.replace(weight=column))),
    )
    return dataclasses.replace(found, other_fix=confirming(analysis, "Count every patient alike", [column]))


def _counted_rows(cohort: Cohort) -> Check | None:
    analysis = cohort.analysis
    origin = cohort.account.origin
    taken = map(origin.table.find, (*analysis.outcome.columns, *(stage.treatment for stage in analysis.stage)))
    column = None if analysis.visits or analysis.data.count else count_column(origin.table, origin.kept, list(taken))
    if column is None or analysis.data.vouches_for(column) or fold(column) == fold(analysis.data.weight or ""):
        return None
    found = Check.failing(
        "repeated_rows",
        f"Each row may stand for several patients: no two are alike, and “{column}” looks like their count. The "
        f"{cohort.n:,} rows would then be {origin.table.frame[column][origin.kept].sum():,.0f} patients.",
        "If so, name it as the count (count under [data]).",
        Fix(f"“{column}” counts the patients", analysis.replace(data=analysis.data.replace(count=column))),
    )
    return dataclasses.replace(found, other_fix=confirming(analysis, "Each row is one patient", [column]))


def follow_up(fit: Fit) -> Check:
    groups = fit.cohort.account.attendance
    sizeable = max(_SIZEABLE, _SIZEABLE_SHARE * max(group.patients for group in groups))
    remedy = "No weighting can stand in for them. Find their outcomes, or choose an outcome that all were followed for."
    for group in groups:
        if group.patients >= sizeable and group.outcomes < max(_HARDLY_ANY, _HARDLY_ANY_SHARE * group.patients):
            finding = f"Only {group.outcomes:,} of the {group.patients:,} patients {group.group} have an outcome."
            return Check.failing("follow_up", finding, remedy)
    for model in fit.stayings:
        hopeless = (model.received >= 0) & (model.chances[:, 1] < _SIZEABLE_SHARE)
        if hopeless.sum() >= sizeable:
            marks = marks_of(fit.choices.cohort, list(fit.choices.cohort.frame), hopeless, model.received >= 0)
            finding = f"{number_of(hopeless.sum(), 'patient')} had almost no chance of being followed up{marks.words}."
            if fix := _leaving_out(fit, marks):
                remedy = "No weighting can stand in for them. Find their outcomes, or answer only for the others."
            return Check.failing("follow_up", finding, remedy, fix)
    return _one_sided_loss(fit) or Check.passing("follow_up", "Every sizeable group of patients has outcomes.")


def _one_sided_loss(fit: Fit) -> Check | None:
    """Those who leave one arm may do so for how they fare on it, which no column from before can show."""
    if fit.analysis.n_decisions > 1 or fit.analysis.visits:
        return None
    arms = [group for group in fit.cohort.account.attendance if group.patients >= _SIZEABLE]
    arms = sorted((group for group in arms if group.group.startswith("given")), key=lambda group: group.share_lost)
    if len(arms) < 2:
        return None
    least = arms[0]
    most = arms[-1]
    error = math.sqrt(sum(each.share_lost * (1 - each.share_lost) / each.patients for each in (least, most)))
    if most.share_lost - least.share_lost < max(_ONE_SIDED, 3 * error):
        return None
    shares = (
        f"{most.share_lost:.0%} of those {most.group} have no outcome, against {least.share_lost:.0%} {least.group}"
    )
    return Check(
        "follow_up",
        False,
        False,
        f"Patients left one arm far more: {shares}.",
        "If they left for how they fared, no weighting mends that. Find their outcomes.",
        caveat=f"only if leaving had nothing to do with how patients fared: {shares}",
    )


def _leaving_out(fit: Fit, marks: Marks) -> Fix | None:
    """Only what was known before any treatment may say who is included."""
    analysis = fit.analysis
    marking = {fold(condition.column) for condition in marks.others}
    if analysis.visits or not marking or not marking <= set(map(fold, analysis.stage[0].predictors)):
        return None
    data = analysis.data.replace(keep=analysis.data.keep + marks.others)
    return Fix(f"Leave them out ({marks.marked:,} in all)", analysis.replace(data=data))

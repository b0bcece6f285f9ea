"""How alike the arms of a stage are, before and after weighting."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from dtr_core.cohort import Cohort
from dtr_core.cohort.visits import VISIT_NUMBER, VisitCohort
from dtr_core.common import Bools, Floats, Ints
from dtr_core.models import Fit
from dtr_core.timing.visit_fit import VisitFit

# Below this chance of one of the rule's treatments, the data say little about giving it to such a patient.
POOR_OVERLAP = 0.05


class Characteristic(NamedTuple):
    """`values` runs over the stage's eligible patients, with a gap for a blank number."""

    column: str
    label: str
    values: Floats
    binary: bool


def characteristics(cohort: Cohort, stage: int, rows: Ints | None = None) -> Iterator[Characteristic]:
    wording = cohort.wording
    eligible = cohort.decisions[stage].eligible if rows is None else rows
    for column in cohort.analysis.stage[stage].predictors:
        values = cohort.as_stored(column).array
        name = wording.name(column)
        if isinstance(values, pd.Categorical):
            numbers = np.where(values.codes < 0, np.nan, values.codes)[eligible]
            levels = list(values.categories)
        else:
            numbers = np.asarray(values)[eligible]
            levels = [0.0, 1.0]
        blank = np.isnan(numbers)
        if isinstance(values, pd.Categorical) or ((numbers == 0) | (numbers == 1) | blank).all():
            present = [(level, 1.0 * flags) for code, level in enumerate(levels) if (flags := numbers == code).any()]
            for level, ones in present[len(present) == 2 :]:
                yield Characteristic(column, f"{name}: {wording.level(column, level)}", ones, True)
        else:
            yield Characteristic(column, wording.label(column), numbers, False)
        if blank.any():
            yield Characteristic(column, f"{name}: blank", 1.0 * blank, True)


def _largest_difference(values: Floats, binary: bool, arms: list[Bools], weights: Floats) -> float:
    """The largest standardised mean difference between two arms. Its scale is unweighted, to keep one yardstick."""
    arms = [present for arm in arms if (present := arm & ~np.isnan(values)).any()]
    means = [np.average(values[arm], weights=weights[arm]) for arm in arms]
    variances = [values[arm].var(ddof=0 if binary or arm.sum() < 2 else 1) for arm in arms]
    largest = 0.0
    for a, b in itertools.combinations(range(len(arms)), 2):
        scale = np.sqrt((variances[a] + variances[b]) / 2)
        difference = abs(means[a] - means[b])
        largest = max(largest, difference / scale if scale > 0 else 0.0 if np.isclose(means[a], means[b]) else np.inf)
    return float(largest)


def baseline_table(fit: Fit, stage: int) -> pd.DataFrame:
    """Mean (SD) or count (%) by arm, with the standardised mean difference before and after weighting.

    Over visits it counts the visits with a decision, and sets side by side only those that held the same treatment.
    """
    counted = " visits" * bool(fit.analysis.visits)
    by_held = fit.analysis.goes_by_treatment_held
    fit = fit.choices
    model = fit.propensities[stage]
    eligible = fit.cohort.decisions[stage].eligible
    names = fit.cohort.arm_names(stage)
    arms = [model.received[eligible] == arm for arm in range(len(names))]
    weights = (model.inverse(model.of_received) * fit.units.weights_among())[eligible]
    compared = [arms]
    if by_held and model.options is not None:
        compared = [
            [among[eligible] & arms[arm] & model.options[eligible, arm] for arm in pair]
            for among, *pair in fit.cohort.compared(stage)
        ]
    rows = [
        (
            label,
            *(_describe(values[arm], binary) for arm in arms),
            max(_largest_difference(values, binary, each, np.ones_like(weights)) for each in compared),
            max(_largest_difference(values, binary, each, weights) for each in compared),
        )
        for _, label, values, binary in characteristics(fit.cohort, stage)
    ]
    headings = [f"{name} (n = {arm.sum():,}{counted})" for name, arm in zip(names, arms, strict=True)]
    return pd.DataFrame(rows, columns=["Characteristic", *headings, "SMD", "SMD after weighting"])


def patients_table(cohort: VisitCohort) -> pd.DataFrame:
    """Each patient once, as they were at their first visit, by the treatment that they got there."""
    first = cohort.row[0]
    periods = cohort.periods
    given = periods.frame[cohort.analysis.stage[0].treatment].array.codes[first]
    groups = {"All patients": given >= 0} | {name: given == arm for arm, name in enumerate(periods.arm_names(0))}
    groups = {f"{name} (n = {who.sum():,})": who for name, who in groups.items() if who.any()}
    rows = [
        (label, *(_describe(values[who], binary) for who in groups.values()))
        for column, label, values, binary in characteristics(periods, 0, first)
        if column != VISIT_NUMBER
    ]
    return pd.DataFrame(rows, columns=["Characteristic", *groups])


def _describe(values: Floats, binary: bool) -> str:
    if not len(values):
        return "–"
    if binary:
        return f"{values.sum():,.0f} ({values.mean():.1%})"
    if not len(values := values[~np.isnan(values)]):
        return "–"
    spread = values.std(ddof=min(len(values) - 1, 1))
    form = ".2f" if spread >= 0.1 else ".3g"
    return f"{values.mean():{form}} ({spread:{form}})"


def overlap(fit: Fit, stage: int) -> dict[str, Floats]:
    """By arm received, the patients' chances of the rule's `then` treatment, or else of any change."""
    model = fit.propensities[stage]
    if isinstance(fit, VisitFit) and fit.analysis.has_several_moves:
        rows = fit.panel.row[fit.decides]
        held = fit.panel.held[fit.decides]
        chances = 1 - model.chances[rows, held]
        stayed = model.received[rows] == held
        return {"no change": chances[stayed], "a change": chances[~stayed]}
    return {
        name: model.chances[model.received == arm, 1] for arm, name in enumerate(fit.choices.cohort.arm_names(stage))
    }

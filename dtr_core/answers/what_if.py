"""What a change of rule does: to the share treated, the outcome and each harm, on the same patients."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dtr_core.analysis import Analysis, Outcome
from dtr_core.analysis.scales import Probability
from dtr_core.analysis.text import fold, number_of
from dtr_core.cohort import build_cohort
from dtr_core.cohort.measures import read_measure
from dtr_core.cohort.start import rebuilt
from dtr_core.common import Floats
from dtr_core.errors import AnalysisError, DataError
from dtr_core.estimators import DEFAULT_ESTIMATOR, ESTIMATORS, Interval, Score, Surface
from dtr_core.estimators.formulas import Formulas
from dtr_core.evaluation.sides import Side
from dtr_core.models import Fit
from dtr_core.practice.rule import RuleRecord
from dtr_core.result import Result
from dtr_core.timing import fit_study
from dtr_core.wording.per_thousand import change_per_thousand

TREATED = "treated"


class Change(NamedTuple):
    """`measure` is a column, or "treated". `sign` is 1 where more is better, and 0 for the share treated."""

    measure: str
    label: str
    sign: float
    new: Interval
    old: Interval
    difference: Interval

    @property
    def counts_events(self) -> bool:
        return bool(self.sign) and isinstance(self.new.scale, Probability)

    @property
    def is_a_gain(self) -> bool:
        return self.sign * self.difference.value > 0


@dataclass(frozen=True, eq=False, repr=False)
class WhatIf(Result):
    """Two rules compared. `to_frame()` has a row for the share treated, the outcome and each harm, per patient.

    Attributes
    ----------
    text : str
        The same in a sentence, per 1,000 patients.
    picked : bool
        Whether the new rule was picked from these data, so that its figures flatter.

    Examples
    --------
    >>> dtr_core.compare(dtr_core.bundled_analysis("sim2"), new=[430, 80], old="observed").to_frame().measure[0]
    'treated'
    """

    new: str
    old: str
    changes: tuple[Change, ...]
    picked: bool = False
    # The share whose treatment differs between the two. Past one decision, that is not known.
    changed: float | None = None

    def number_needed(self, change: Change) -> float | None:
        """Patients whose treatment changes, or else patients, for one event fewer or more. None unless it is clear."""
        if not (change.counts_events and change.difference.side):
            return None
        return (self.changed or 1) / abs(change.difference.value)

    @property
    def needed_among(self) -> str:
        """Whom a number needed counts."""
        return "patients" if self.changed is None or self.changed > 1 - 1e-9 else "who change treatment"

    @property
    def worth_saying(self) -> tuple[Change, ...]:
        """The share treated goes without saying between two ways of treating everyone, or where it does not move."""
        moves = 1e-9 < abs(self.changes[0].difference.value) < 1 - 1e-9 or 0 < (self.changed or 0) < 1 - 1e-9
        return self.changes[not moves :]

    @property
    def text(self) -> str:
        said = "; ".join(change_per_thousand(each.label, each.difference, not each.sign) for each in self.worth_saying)
        flatters = " That rule was picked from these data, so its figures flatter it." * self.picked
        return f"For every 1,000 patients, {self.new} in place of {self.old} means {said}.{flatters}"

    def to_frame(self) -> pd.DataFrame:
        return pd.DataFrame(
            {"measure": each.measure, "new": each.new.value, "old": each.old.value}
            | {"difference": each.difference.value, "low": each.difference.low, "high": each.difference.high}
            for each in self.changes
        )

    def summary(self) -> dict[str, Any]:
        needed = {each.measure: self.number_needed(each) for each in self.changes[1:]}
        rows = self.to_frame().to_dict("records")
        return {"new": self.new, "old": self.old, "text": self.text, "measures": rows, "number_needed": needed}


@dataclass(frozen=True, eq=False)
class Outcomes:
    """A fit for the outcome alone, and then one for each harm, on the same patients."""

    fits: Sequence[Fit]
    estimator: str

    @classmethod
    def of(cls, fit: Fit, estimator: str) -> "Outcomes":
        analysis = fit.analysis
        for harm in analysis.harm:
            _require_some(fit, harm.column)
        own = _measured(fit, analysis.outcome.replace(missing="weight")) if analysis.harm_shares else fit
        return cls([own, *(_measured(fit, harm.as_outcome()) for harm in analysis.harm)], estimator)

    def compare(self, new: Any, old: Any, picked: bool = False) -> WhatIf:
        sides = [(_side(fit, new), _side(fit, old)) for fit in self.fits]
        first, second = sides[0]
        changes = [_change(TREATED, TREATED, 0, first.treated(), second.treated(), Probability(TREATED))]
        for fit, pair in zip(self.fits, sides, strict=True):
            one, other = (side.terms(self.estimator, side.fit.analysis).score() for side in pair)
            for side in (side for side, score in zip(pair, (one, other), strict=True) if np.isnan(score.value)):
                raise DataError(f"No patient with an outcome followed {side.name}. Choose other cuts.")
            outcome = fit.analysis.outcome
            changes.append(_change(outcome.column, fit.scale.name, outcome.sign, one, other, fit.scale))
        return WhatIf(first.name, second.name, tuple(changes), picked, first.differs_from(second))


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


def net_change(fit: Fit, analysis: Analysis, new: Any, old: Any) -> Interval:
    """In what the rule is chosen by, harms and any cost counted in."""
    charge = analysis.outcome.sign * analysis.choice.cost
    first, second = (Side.of(fit, each).terms(DEFAULT_ESTIMATOR, analysis).net(charge) for each in (new, old))
    return (first - second).interval(fit.scale)


def over_today(fit: Fit, surface: Surface, today: Any) -> tuple[Floats, Floats]:
    """Each regime's value less that of today's rule, and the margin of its paired 95% interval."""
    name = surface.estimator
    held = Side.of(fit, today).terms(name, surface.analysis).score()
    errors = Formulas(fit, ESTIMATORS[name].kind.on(fit, surface.analysis.tuning)).paired_error(name, held.residuals)
    return surface.unbounded - held.value, surface.critical * errors[:, 0]


def _change(measure: str, label: str, sign: float, new: Score, old: Score, scale: Any) -> Change:
    return Change(measure, label, sign, new.interval(scale), old.interval(scale), (new - old).interval(scale))


def _side(fit: Fit, given: Any) -> Side:
    if not isinstance(given, RuleRecord):
        return Side.of(fit, given)
    table = fit.cohort.account.origin.table
    for column in (column for column in given.inputs if not table.spelled(column)):
        raise DataError(f"The rule goes by “{column}”, which this study does not have. Rename its column to that.")
    own = fit_study(build_cohort(_with_rule(fit.analysis, given.fixed), table), fit.learners)
    if not np.array_equal(own.cohort.account.origin.first, fit.cohort.account.origin.first):
        raise DataError(
            f"The rule can advise {number_of(own.n, 'patient')}, and the study has {fit.n:,}. "
            "Compare them on the same patients: "
            "include only those whose columns of the rule are filled in (keep under [data])."
        )
    return Side(f"the rule “{given.text.removesuffix('.')}”", own, own)


def _with_rule(study: Analysis, rule: Analysis) -> Analysis:
    """The study's models, under the other's rule."""
    if [fold(stage.treatment) for stage in study.stage] != [fold(stage.treatment) for stage in rule.stage]:
        named = [", ".join(f"“{stage.treatment}”" for stage in each.stage) for each in (rule, study)]
        raise AnalysisError(f"The rule decides {named[0]}, and this study {named[1]}. They must be the same.")
    keys = ("threshold", "when", "then", "otherwise", "rule", "chosen")
    pairs = zip(study.stage, rule.stage, strict=True)
    stages = [own.replace(**{key: getattr(other, key) for key in keys}) for own, other in pairs]
    known = {fold(each.name) for each in rule.data.derive}
    derive = [*(each for each in study.data.derive if fold(each.name) not in known), *rule.data.derive]
    data = study.data.replace(derive=derive, order=study.data.order | rule.data.order)
    return study.replace(stage=stages, data=data, search=None, choice={"arms": study.choice.arms})

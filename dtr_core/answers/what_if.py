"""What a change of rule does: to the share treated, the outcome and each harm, on the same patients."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dtr_core.analysis import Analysis
from dtr_core.analysis.scales import Probability
from dtr_core.analysis.text import fold, number_of
from dtr_core.checked import Checked
from dtr_core.cohort import build_cohort
from dtr_core.common import Floats
from dtr_core.diagnostics.checks import Check, checks_of_a_comparison, merged
from dtr_core.diagnostics.checks.odd_values import odd_values
from dtr_core.diagnostics.checks.of_models import balance
from dtr_core.diagnostics.other_way import Contender, Lead
from dtr_core.errors import AnalysisError, DataError
from dtr_core.estimators import ESTIMATORS, Interval, Score, Surface
from dtr_core.estimators.formulas import Formulas
from dtr_core.evaluation.assessment import beside_the_grid
from dtr_core.evaluation.comparisons import share_over_cap
from dtr_core.evaluation.harms import harm_checks
from dtr_core.evaluation.sides import Side, contender, treated_in_words
from dtr_core.models import Fit
from dtr_core.practice.rule import RuleRecord
from dtr_core.timing import fit_study
from dtr_core.wording.headline import on_balance
from dtr_core.wording.per_thousand import change_per_thousand, over_the_cap
from dtr_core.wording.withheld import why_withheld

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
class WhatIf(Checked):
    """Two rules compared. `to_frame()` has a row for the share treated, the outcome and each harm, per patient.

    Attributes
    ----------
    text : str
        The same in a sentence, per 1,000 patients.
    picked : bool
        Whether the new rule was picked from these data, so that its figures flatter.
    net : Interval or None
        Where a harm is weighed or there is a cost, the change with those counted in.
    checks : tuple of Check
        Those of the study, and of this comparison. While a serious one fails, `text` claims nothing.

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
    net: Interval | None = None
    # What is said of the net, and of a side that breaks the cap.
    remarks: tuple[str, ...] = ()

    def number_needed(self, change: Change) -> float | None:
        """Patients whose treatment changes, or else patients, for one event fewer or more. None unless it is clear."""
        if self.withheld or not (change.counts_events and change.difference.side):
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
        if self.withheld:
            return why_withheld(self.checks)
        if self.changed == 0:
            return " ".join([f"No patient's treatment differs between {self.new} and {self.old}.", *self.remarks])
        said = "; ".join(change_per_thousand(each.label, each.difference, not each.sign) for each in self.worth_saying)
        flatters = " That rule was picked from these data, so its figures flatter it." * self.picked
        counts = f"For every 1,000 patients, {self.new} in place of {self.old} means {said}.{flatters}"
        return " ".join([counts, *self.remarks])

    def to_frame(self) -> pd.DataFrame:
        return pd.DataFrame(
            {"measure": each.measure, "new": each.new.value, "old": each.old.value}
            | {"difference": each.difference.value, "low": each.difference.low, "high": each.difference.high}
            for each in self.changes
        )

    def summary(self) -> dict[str, Any]:
        needed = {each.measure: self.number_needed(each) for each in self.changes[1:]}
        rows = self.to_frame().to_dict("records")
        found = {"new": self.new, "old": self.old, "text": self.text, "measures": rows, "number_needed": needed}
        if self.net:
            found["net"] = self.net.summary()
        return found


@dataclass(frozen=True, eq=False)
class Outcomes:
    """`fits` has the outcome alone, and then each harm. `whole` is of what the rule is chosen by.

    `analysis` may differ from its own in the tuning and the choice. `checks` are those of the study's answer.
    """

    fits: Sequence[Fit]
    estimator: str
    whole: Fit
    analysis: Analysis
    checks: Sequence[Check]

    def compare(self, new: Any, old: Any, picked: bool = False) -> WhatIf:
        """A comparison that the user asked for. It is checked in its own right, and weighed as the answer is."""
        found = self.changes(new, old, picked)
        sides = _contender(self.whole, new, found.new), _contender(self.whole, old, found.old)
        lead = Lead(self.whole, self.analysis, self.estimator, *sides, named=sides)
        checks = [*found.checks, *checks_of_a_comparison(lead), *harm_checks(lead, self.fits[1:])]
        for rule in (given for given in (new, old) if isinstance(given, RuleRecord)):
            own = _side(self.whole, rule).fit  # It may go by columns that the study's own checks never saw.
            checks += [balance(own, self.estimator), odd_values(own.cohort)]

        net = lead.as_run if self.analysis.harm_shares or self.analysis.choice.cost else None
        remarks = [on_balance(net, bool(self.analysis.choice.cost))] if net else []
        for side in sides:
            if share := share_over_cap(side.terms_in(self.whole, self.estimator, self.analysis), self.analysis):
                remarks.append(over_the_cap(side.name, share, self.analysis.choice.max_share))
        return replace(found, checks=merged(checks), net=net, remarks=tuple(dict.fromkeys(remarks)))

    def changes(self, new: Any, old: Any, picked: bool = False) -> WhatIf:
        """Each outcome apart, under the study's checks alone."""
        sides = [(_side(fit, new), _side(fit, old)) for fit in self.fits]
        first, second = sides[0]
        label = treated_in_words(self.fits[0])
        changes = [_change(TREATED, label, 0, first.treated(), second.treated(), Probability(TREATED))]
        for fit, pair in zip(self.fits, sides, strict=True):
            one, other = (side.terms(self.estimator, self._tuned(side.fit)).score() for side in pair)
            for side in (side for side, score in zip(pair, (one, other), strict=True) if np.isnan(score.value)):
                raise DataError(f"No patient with an outcome followed {side.name}. Choose other cuts.")
            outcome = fit.analysis.outcome
            changes.append(_change(outcome.column, fit.scale.name, outcome.sign, one, other, fit.scale))
        checks = tuple(beside_the_grid(self.checks))
        return WhatIf(first.name, second.name, tuple(changes), picked, first.differs_from(second), checks=checks)

    def _tuned(self, fit: Fit) -> Analysis:
        return fit.analysis.model_copy(update={"tuning": self.analysis.tuning})


def _contender(fit: Fit, given: Any, name: str) -> Contender:
    if not isinstance(given, RuleRecord):
        return contender(fit, given)
    own = _side(fit, given).way
    return Contender(name, lambda other: own if other is fit else _side(other, given).way)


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
    choice = study.choice.replace(today=None, today_op=())
    if choice.binds and not choice.arms and len(study.stage) == 1:  # The rule may have its arms the other way round.
        choice = choice.replace(arms=study.charged[0])
    return study.replace(stage=stages, data=data, search=None, choice=choice)

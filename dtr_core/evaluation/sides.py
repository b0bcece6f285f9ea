"""One side of a comparison that was named in advance: cuts, an arm, or care as observed."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from dtr_core.analysis import Analysis, Wording
from dtr_core.analysis.moves import routes_of
from dtr_core.analysis.spec import OtherWayRound
from dtr_core.analysis.text import fold, level_key, reads_as_no
from dtr_core.analysis.wording import join_words
from dtr_core.common import Bools, Floats, Ints
from dtr_core.diagnostics.other_way import Contender
from dtr_core.errors import AnalysisError
from dtr_core.estimators import ESTIMATORS, Score
from dtr_core.estimators.patients import PatientTerms, observed_terms, priced_terms
from dtr_core.evaluation.open_choices import turned
from dtr_core.models import Fit
from dtr_core.timing.visit_fit import VisitFit

AS_OBSERVED = "observed"


class Way(str):
    """A key of `Fit.alike`, as against what a user typed, which may be a stored value that reads the same."""


def at_cuts(fit: Fit, psi: Sequence[float]) -> Fit:
    """Any thresholds, on the grid or off it. They are used exactly, with no window."""
    if len(psi) != len(fit.analysis.thresholds):
        raise AnalysisError(
            f"A regime needs {len(fit.analysis.thresholds)} thresholds here, and {len(psi)} were given."
        )
    parts = zip(fit.rules, fit.analysis.per_stage(list(psi)), strict=True)
    other = fit.for_rules([rule.at(values) for rule, values in parts])
    if other.unsupported is not None:
        raise AnalysisError("That rule sends patients to an option that their branch never had. Choose other cuts.")
    return other


@dataclass(frozen=True, eq=False)
class Side:
    """`way` is the fit under its rule, or None for care as observed."""

    name: str
    fit: Fit
    way: Fit | None

    @classmethod
    def of(cls, fit: Fit, given: Any) -> "Side":
        """A lone number is an arm if the study has one so coded, and else the cut of its one threshold."""
        if isinstance(given, OtherWayRound):
            pairs = zip(fit.analysis.thresholds, given.ops, strict=True)
            analysis = fit.analysis.with_thresholds([threshold.replace(op=op) for threshold, op in pairs])
            return cls(_with_directions(analysis, given.cuts), fit, at_cuts(turned(fit, analysis), given.cuts))
        if isinstance(given, Way) and given in fit.alike:
            return cls(str(given), fit, fit.alike[given])
        if isinstance(given, str | Real):
            if name := _way_named(fit, given):
                return cls(name, fit, fit.alike[name])
            if fold(str(given)) == AS_OBSERVED:
                return cls("care as observed", fit, None)
            if isinstance(given, str) or len(fit.analysis.thresholds) != 1:
                known = ", ".join(f"“{name}”" for name in list(fit.alike)[:8])
                raise AnalysisError(f"There is no arm “{given}”. Give cuts, “{AS_OBSERVED}”, or one of {known}.")
        cuts = [float(given)] if isinstance(given, Real) else list(given)
        way = at_cuts(fit, cuts)
        if any(threshold.either_way for threshold in fit.analysis.thresholds):
            return cls(_with_directions(fit.analysis, cuts), fit, way)
        return cls(f"the rule at {fit.cohort.wording.thresholds(cuts)}" if cuts else "the rule", fit, way)

    def terms(self, estimator: str, analysis: Analysis) -> PatientTerms:
        if self.way is None:
            return observed_terms(self.fit, analysis.choice.binds)
        return priced_terms(self.way, estimator, analysis, 0)

    def _arms(self) -> Ints:
        """With one decision, what each patient gets."""
        given = _given(self.fit)
        return given if self.way is None else np.where((advised := self.way.advised(0)) < 0, given, advised)

    def differs_from(self, other: "Side") -> float | None:
        """The share whose treatment differs, where there is one decision."""
        if self.fit.analysis.n_decisions > 1 or self.fit.analysis.visits:
            return None
        # A frozen rule's fit may count the arms in another order.
        ours, theirs = (np.array([*side.fit.cohort.arm_names(0), ""])[side._arms()[0]] for side in (self, other))
        return float(self.fit.units.mean(ours != theirs))

    def treated(self) -> Score:
        """The share who are ever treated. Past one decision, it is that among those who followed, weighted."""
        fit = self.fit
        ever = _is_treated(fit, fit.panel.on if isinstance(fit, VisitFit) else _given(fit))
        weights: Floats = np.ones((1, fit.n))
        if self.way is not None and fit.analysis.n_decisions == 1 and not fit.analysis.visits:
            ever = _is_treated(fit, self._arms())
        elif fit.analysis.n_decisions > 1 or fit.analysis.visits:
            weights = self.terms("nIPW", fit.analysis).weights[-1:]
        return PatientTerms(ESTIMATORS["nIPW"], weights, 1.0 * ever[None], fit.units).score()


def contender(fit: Fit, given: Any) -> Contender:
    """The same side, for the checks to value again under other models."""
    return Contender(Side.of(fit, given).name, lambda other: Side.of(other, given).way)


def _with_directions(analysis: Analysis, cuts: Sequence[float]) -> str:
    return f"the rule “{', '.join(map(Wording(analysis).test, analysis.thresholds, cuts))}”"


def _given(fit: Fit) -> Any:
    return np.array([decision.given for decision in fit.cohort.decisions])


def _control(fit: Fit, stage: int) -> int | None:
    """The arm that is named as the control, or else the one arm that reads as none."""
    cohort = fit.choices.cohort
    arms = cohort.decisions[stage].arms
    named = cohort.analysis.stage[stage].control
    if named is not None and not fit.analysis.visits:
        return list(map(level_key, arms)).index(level_key(named))
    labels = [cohort.wording.level(cohort.analysis.stage[stage].treatment, arm) for arm in arms]
    none = [place for place, label in enumerate(labels) if reads_as_no(label)]
    return none[0] if len(none) == 1 else None


def untreated_arm(fit: Fit, stage: int = 0) -> int:
    """The control; or else what is given where there is no choice, as to those who responded; or else the first."""
    if (control := _control(fit, stage)) is not None:
        return control
    branches = None if fit.analysis.visits else fit.cohort.decisions[stage].branches
    unchosen = {path.options[0] for path in branches.paths if len(path.options) == 1} if branches else set()
    return unchosen.pop() if len(unchosen) == 1 else 0


def treated_in_words(fit: Fit) -> str:
    """What `Side.treated` counts. Without a control, no arm is plainly the treatment, so it names those it counts."""
    stages = range(len(fit.propensities))
    if not fit.analysis.choice.arms and all(_control(fit, stage) is not None for stage in stages):
        return "treated"
    cohort = fit.choices.cohort
    counted = [
        name
        for stage in stages
        for arm, name in enumerate(cohort.arm_names(stage))
        if (cohort.charged(stage)[arm] if fit.analysis.choice.arms else arm != untreated_arm(fit, stage))
    ]
    return f"given {join_words(list(dict.fromkeys(counted)), 'or')}"


def _is_treated(fit: Fit, arms: Any) -> Bools:
    """`arms` is decisions × patients."""
    if fit.analysis.choice.arms:
        return np.asarray(fit.uses(arms).any(axis=0))
    untreated = [untreated_arm(fit, stage) for stage in range(len(fit.propensities))]
    return np.asarray(((arms >= 0) & (arms != np.c_[untreated])).any(axis=0))


def _way_named(fit: Fit, given: Any) -> str | None:
    """By the one arm that it gives, as that is stored, or else by its own name. A label never hides a stored value."""
    stages = fit.analysis.stage
    key = level_key(given)
    if fit.analysis.visits:
        ends = [stages[route[-1]].then if route else stages[0].otherwise for route in routes_of(stages)]
        stored = [way for way, arm in zip(fit.alike, ends, strict=True) if level_key(arm) == key]
    else:
        wanted = tuple(fold(fit.cohort.wording.arm(stage, given)) for stage in range(len(stages)))
        stored = [name for name in fit.alike if tuple(map(fold, fit.treatments(name))) == wanted]
    return next(iter([*stored, *(name for name in fit.alike if fold(name) == fold(str(given)))]), None)

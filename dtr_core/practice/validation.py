"""A frozen rule tested on other patients. Nothing is chosen again."""

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from dtr_core.analysis import Analysis, Condition, Data, Wording
from dtr_core.analysis.text import suggestion
from dtr_core.analysis.validation import validated
from dtr_core.analysis.wording import join_words
from dtr_core.arguments import RENAMING, checked
from dtr_core.cohort import build_cohort, load_table
from dtr_core.common import Z_95, Progress, no_progress
from dtr_core.diagnostics.checks import Check, Fix, merged, run_checks
from dtr_core.diagnostics.other_way import Contender, Lead
from dtr_core.diagnostics.read_back import ReadBack, read_back
from dtr_core.errors import AnalysisError, DataError
from dtr_core.estimators import DEFAULT_ESTIMATOR, Interval, compute_surfaces
from dtr_core.estimators.patients import priced_terms
from dtr_core.evaluation.comparisons import (
    OVER_CAP,
    RANDOM,
    Comparison,
    picking_at_random,
    share_over_cap,
    todays_rule,
    treating_alike,
)
from dtr_core.evaluation.groups import ArmScores, Group, groups_of
from dtr_core.evaluation.harms import harm_checks, outcome_fits
from dtr_core.evaluation.sequential import HonestScores, Pass
from dtr_core.evaluation.sides import contender
from dtr_core.files import Table, read_file, table_from_frame
from dtr_core.models import Fit
from dtr_core.practice.advice import columns_of_numbers, conditions_on_patients
from dtr_core.practice.arms import Arms, arms_in, same_rival
from dtr_core.practice.cells import converted
from dtr_core.practice.evidence import Test, Verdict, interval_of, stored
from dtr_core.practice.flaws import described, doubtful_units, flaw_in, misfit, require_the_rules_options, unproven
from dtr_core.practice.frozen import FrozenRule
from dtr_core.practice.matching import Codes, Columns, matched
from dtr_core.practice.second_study import arms_by_stage, as_rows, second_analysis, within
from dtr_core.practice.sites import by_site
from dtr_core.practice.study_summary import Portrait, own_strategy
from dtr_core.practice.units import Factors, checked_factors
from dtr_core.result import Result
from dtr_core.timing import fit_study
from dtr_core.wording.effects import effect_in_words
from dtr_core.wording.notes import odd_goal

_VERDICTS: dict[int, Verdict] = {1: "confirmed", 0: "undecided", -1: "contradicted"}


@dataclass(frozen=True, eq=False, repr=False)
class Validation(Result):
    """A frozen rule's test on other patients.

    `plot()` draws the gain beside what the first study promised, and `to_frame()` has a row for each alternative.

    Attributes
    ----------
    verdict : {"confirmed", "undecided", "contradicted"}
        `text` says it in words, and `among` words a subgroup.
    gain : Interval
        The rule's outcome less that of `against`: today's rule, or else the best single arm or other strategy.
    rule : FrozenRule
        The rule with this test recorded.
    remedies : dict
        What the failed checks offer, by name.
    unsettled : tuple of str
        The columns of doubtful unit.

    Examples
    --------
    >>> first = dtr_core.bundled_analysis("sim2")
    >>> second = first.replace(data=first.data.replace(seed=2))
    >>> dtr_core.validate(dtr_core.best_rule(first).freeze(), analysis=second).verdict
    'confirmed'
    """

    rule: FrozenRule
    verdict: Verdict
    text: str
    gain: Interval
    against: str
    comparisons: tuple[Comparison, ...]
    groups: tuple[Group, ...]
    checks: tuple[Check, ...]
    notes: tuple[str, ...]
    read_back: ReadBack
    differences: pd.DataFrame
    sites: dict[str, Interval]
    horizon: float | None
    among: str = ""
    remedies: dict[str, str] = field(default_factory=dict)
    unsettled: tuple[str, ...] = ()
    # That of the study which tested it, since a typed rule has no outcome of its own.
    wording: Wording = field(kw_only=True)
    arms: Arms = field(default_factory=dict)

    @property
    def notice(self) -> str:
        return self.rule.notice

    @property
    def promised(self) -> Interval | None:
        """What the first study saw against the same arm, if it measured the same."""
        origin = self.rule.origin if self.horizon == self.rule.fixed.outcome.horizon else None
        if origin is None:
            return None
        first = arms_in(self.rule, origin)
        gains = filter(None, [*origin.gains, origin.today])
        same = [each.gain for each in gains if same_rival(each.against, first, self.against, self.arms)]
        return interval_of(same[0], self.gain.scale) if same else None

    def summary(self) -> dict[str, Any]:
        return {
            "standing": self.rule.standing,
            "verdict": self.verdict,
            "text": self.text,
            "rule": self.rule.text,
            "among": self.among or None,
            "remedies": self.remedies,
            "gain": self.gain.summary() | {"against": self.against},
            "promised": self.promised and self.promised.summary(),
            "groups": [group.summary() for group in self.groups],
            "sites": {name: found.summary() for name, found in self.sites.items()},
            "checks": [check.summary() for check in self.checks],
            "notes": list(self.notes),
            "read_back": self.read_back.summary(),
        }


@checked(columns=RENAMING)
def validate(
    rule: FrozenRule,
    data: pd.DataFrame | Table | str | os.PathLike[str] | None = None,
    *,
    columns: Columns | None = None,
    arms: Mapping[Any, Any] | None = None,
    codes: Codes | None = None,
    randomised: bool | None = None,
    keep: Sequence[Condition | Mapping[str, Any]] | None = None,
    site: str | None = None,
    horizon: float | None = None,
    analysis: Analysis | None = None,
    units: Factors | None = None,
    fixed_before: bool | None = None,
    remedies: Sequence[str] = (),
    progress: Progress = no_progress,
) -> Validation:
    """Test a frozen rule on other patients. Nothing is chosen again.

    Parameters
    ----------
    rule : FrozenRule
        As from an answer's `freeze()`, or `load_rule`.
    data : pandas.DataFrame, str or os.PathLike, optional
        The other patients, or their file. By default, those of `analysis`.
    columns : dict, optional
        From the rule's name of a column to this study's. None does without that column.
    arms : dict, optional
        From the rule's arms to this study's.
    codes : dict of dict, optional
        Per column, from the rule's values to this study's.
    randomised : bool, optional
        By default, as the first study was.
    keep : list of dict, optional
        The conditions for inclusion. By default, the first study's.
    site : str, optional
        A column, for the gain in each site.
    horizon : float, optional
        A shorter one, if follow-up here is shorter.
    analysis : Analysis, optional
        This study's own outcome and models, in place of the first's. A rule that was typed in needs it.
    units : dict, optional
        Per column, the factor from its unit here to the rule's.
    fixed_before : bool, optional
        A rule that was typed in is confirmed only if it was fixed before these data were seen.
    remedies : list of str, optional
        Those of an earlier result's `remedies` that are to be applied, in order.
    progress : callable, optional
        It is told the share of the work that is done.

    Returns
    -------
    Validation

    Examples
    --------
    >>> first = dtr_core.bundled_analysis("sim2")
    >>> second = first.replace(data=first.data.replace(seed=2))
    >>> test = dtr_core.validate(dtr_core.best_rule(first).freeze(), analysis=second)
    >>> test.verdict, len(test.rule.tests)
    ('confirmed', 1)
    """
    if analysis is None and rule.analysis is None:
        raise AnalysisError("This rule was typed in, so it names no outcome. Give an analysis of the study to test on.")
    first = within(rule, analysis) if analysis else rule.fixed
    if horizon is not None:
        first = first.replace(outcome=first.outcome.replace(horizon=horizon))
    recoded = arms_by_stage(rule, first, arms or {}) | dict(codes or {})
    factors = checked_factors(units, columns_of_numbers(rule))
    table = converted(matched(as_rows(first, _table_of(data, first, analysis)), columns, recoded), factors)
    conditions = first.data.keep if keep is None else validated(Data, {"keep": keep}).keep
    second, table, notes = second_analysis(
        rule,
        first,
        table,
        conditions,
        first.is_randomised if randomised is None else randomised,
        [name for name, own in (columns or {}).items() if own is None],
    )
    fit = fit_study(build_cohort(second, table))
    for name in [remedies] if isinstance(remedies, str) else remedies:
        offered = _remedies(fit, _checks(fit))
        if name not in offered:
            hint = suggestion(name, offered) if offered else "Do without it."
            raise AnalysisError(f"No failed check of this test offers the remedy “{name}”. {hint}")
        notes.append(f"A remedy was applied: {offered[name].label}.")
        fit = fit_study(build_cohort(offered[name].analysis, table))
    progress(0.5)
    if first.visits and not rule.fixed.visits:
        notes.append(f"This study has visits, so the rule that was tested is: {FrozenRule(first).text}")
    notes += [f"“{name}” was multiplied by {factor:g}." for name, factor in factors.items() if factor != 1]
    doubts = _Doubts(
        misfit(rule, table, factors), unproven(rule, analysis, fixed_before), doubtful_units(rule, fit, factors)
    )
    found = _tested(rule, fit, notes, site or fit.analysis.data.cluster, _subgroup(rule, first, conditions), doubts)
    if rule.analysis is None and found.rule.tests:  # A typed rule takes its outcome from its first test.
        # Whom it is for stays as it was typed, and the study's own conditions are the test's subgroup.
        kept = [
            each
            for each in first.data.keep
            if each in rule.fixed.data.keep or each not in conditions_on_patients(replace(rule, fixed=first))
        ]
        fixed = first.replace(data=first.data.replace(keep=kept))
        return replace(found, rule=replace(found.rule, fixed=fixed, analysis=fixed))
    return found


@dataclass(frozen=True)
class _Doubts:
    misfit: str
    unproven: str
    units: list[str]


def _subgroup(rule: FrozenRule, first: Analysis, conditions: Sequence[Condition]) -> str:
    """In words, the conditions on patients that the rule itself does not have."""
    here = FrozenRule(first.replace(data=first.data.replace(keep=conditions)))
    own = set(map(here.wording.condition, rule.fixed.data.keep))
    said = dict.fromkeys(map(here.wording.condition, conditions_on_patients(here)))
    return join_words([each for each in said if each not in own])


def _checks(fit: Fit) -> tuple[Check, ...]:
    surface = compute_surfaces(fit, [DEFAULT_ESTIMATOR], fit.analysis.replace(choice={}))[DEFAULT_ESTIMATOR]
    lead = Lead.of(fit, surface)
    if fit.analysis.today is not None:
        today = contender(fit, fit.analysis.today)
        lead = replace(lead, leader=Contender.best_of(surface), rival=today, named=(today,))
    return merged([*run_checks(fit, surface, lead), *harm_checks(lead, outcome_fits(fit)[1:])])


def _remedies(fit: Fit, checks: Sequence[Check]) -> dict[str, Fix]:
    """Each under its check's name, and a second one as "name:2". None may change the rule."""
    return {
        check.name + f":{number}" * (number > 1): fix
        for check in checks
        for number, fix in enumerate(check.fixes, start=1)
        if not check.passed and fix.analysis.policy == fit.analysis.policy
    }


def _table_of(data: Any, first: Analysis, analysis: Analysis | None) -> Table:
    if data is None and analysis is None:
        raise DataError("A test needs other patients. Give them as data.")
    if isinstance(data, str | os.PathLike):
        return read_file(os.fspath(data), first.data if analysis else Data(missing_codes=first.data.missing_codes))
    if isinstance(data, Table):
        return data
    return load_table(first) if data is None else table_from_frame(data, options=first.data)


def _tested(rule: FrozenRule, fit: Fit, notes: list[str], site: str | None, among: str, doubts: _Doubts) -> Validation:
    analysis = fit.analysis
    name = DEFAULT_ESTIMATOR
    sign = fit.analysis.outcome.sign
    terms = priced_terms(fit, name, analysis, 0)
    scores = HonestScores.of([Pass(terms, slice(None))], fit, analysis)
    require_the_rules_options(rule, fit)
    itself = own_strategy(fit)
    comparisons = [each for each in treating_alike(fit, name, analysis, scores)[0] if each.treatment != itself]
    comparisons += [picking_at_random(fit, name, analysis, scores)] if analysis.choice.max_share < 1 else []
    rivals = [each for each in comparisons if each.kind != OVER_CAP and np.isfinite(each.gain.value)]
    if today := todays_rule(fit, name, analysis, scores):
        comparisons.append(today[0])
        rivals = [today[0]] if today[0].share_over_cap is None else rivals
    if not rivals:
        raise DataError("Too few of these patients followed the rule, or one treatment, to compare. Include more.")
    closest = min(rivals, key=lambda each: sign * each.gain.value)
    checks = _checks(fit)
    portrait = Portrait.of(fit, 0)
    groups = _groups(fit)
    closest = replace(closest, gain=_over_the_best(rivals, sign))
    verdict = _VERDICTS[closest.outcome_for_rule(sign)]
    whom = f"{fit.n:,} patients" + f" (only those for whom {among})" * bool(among)
    said = f"in these {whom}, against {closest.phrase}, the rule {effect_in_words(closest.gain)}"
    said += ", with the cost counted in" * bool(analysis.choice.cost)
    text = f"{verdict.capitalize()}: {said}."
    flaw = doubts.misfit or flaw_in(rule, fit, portrait, checks, doubts.units)
    if share := share_over_cap(terms, analysis):
        cap = analysis.choice.max_share
        over = f"the rule treats {share:.1%} of these patients, and its cap is {100 * cap:.3g}%"
        if not _is_chance(share - cap, cap, [fit.n, *([rule.origin.portrait.patients] if rule.origin else [])]):
            flaw = flaw or f"{over}. Choose a rule for these patients, or test it under an analysis with a higher cap."
        else:
            notes.append(f"{over.capitalize()}. That much could be chance.")
    if not flaw and verdict == "confirmed" and doubts.unproven:
        flaw = f"{said}. {doubts.unproven}"
    if flaw:
        verdict = "undecided"
        text = f"Undecided: {flaw}"
        notes.append("This test is not recorded.")
    if (
        analysis.search
        and not analysis.by_branch
        and (blank := int(fit.cohort.frame[list(analysis.search.columns)].isna().any(axis=1).sum()))
    ):
        notes.append(f"{blank:,} have a blank in a column of the rule. As in its search, that counts as a no.")
    notes += odd_goal(fit)
    if rule.origin and analysis.outcome.horizon != rule.fixed.outcome.horizon:
        notes.append(f"The first study's figures are for {rule.wording.scale.noun}.")
    record = {
        "source": fit.cohort.source,
        "verdict": verdict,
        "among": among,
        "finding": text,
        "outcome_is_yes_no": fit.cohort.yes_no,
        "randomised": analysis.is_randomised,
        "portrait": portrait,
        **stored(comparisons, groups),
    }
    notes += [f"{each.rows:,} were left out: {each.reason}." for each in fit.cohort.exclusions]
    return Validation(
        rule if flaw else rule.with_test(validated(Test, record)),
        verdict,
        text,
        closest.gain,
        closest.phrase,
        tuple(comparisons),
        groups,
        checks,
        tuple(notes),
        read_back(fit.cohort),
        _differences(rule, portrait),
        by_site(fit, scores, closest, site) if site and closest.kind != RANDOM else {},
        analysis.outcome.horizon,
        among,
        {key: fix.label for key, fix in _remedies(fit, checks).items()},
        tuple(doubts.units),
        portrait.arms,
        wording=fit.cohort.wording,
    )


def _is_chance(excess: float, share: float, sizes: Sequence[int]) -> bool:
    """A rule that just kept to its cap in one study is a little over it in half of all others."""
    return excess < Z_95 * math.sqrt(share * (1 - share) * sum(1 / size for size in sizes))


def _over_the_best(rivals: Sequence[Comparison], sign: float) -> Interval:
    """Of arms that are nearly tied, the best looks better than it is, so the upper end allows for their number."""
    gains = [each.gain.times(sign) for each in rivals]
    least = min(gains, key=lambda gain: gain.value)
    tied = [gain for gain in gains if gain.value - least.value <= 3 * math.hypot(gain.se, least.se)]
    wider = -ndtri(0.025 / len(tied)) / -ndtri(0.025)
    ends = min(gain.low for gain in gains), min(gain.value + wider * (gain.high - gain.value) for gain in tied)
    return Interval(least.value, least.se, ends, least.scale).times(sign)


def _groups(fit: Fit) -> tuple[Group, ...]:
    if fit.analysis.n_decisions > 1 or fit.analysis.visits or fit.analysis.by_branch:
        return ()
    scores = ArmScores(fit, DEFAULT_ESTIMATOR)
    given = fit.advised(0)[0]
    return groups_of(scores, given) if np.isfinite(scores.values).all() else ()


def _differences(rule: FrozenRule, portrait: Portrait) -> pd.DataFrame:
    first = f"{rule.evidence.portrait.patients:,}" if rule.evidence else "–"
    rows = [("Patients", first, f"{portrait.patients:,}")] + [
        (rule.wording.label(here.column), described(rule, rule.range_of(here.column)), described(rule, here))
        for here in portrait.ranges
    ]
    return pd.DataFrame(rows, columns=["Median or shares", "The first study", "These patients"])

"""The most that any rule on the analysis's columns could gain, with each threshold taken in both directions.

The true best rule is among those tried, so its own one-sided limit bounds its gain. The largest limit does too, and
needs no allowance for the number of rules. Cuts run over each column's whole range, whatever the user's grid is.
"""

import dataclasses
import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from dtr_core.analysis import Analysis, Threshold
from dtr_core.cohort.units import critical_value
from dtr_core.common import Bools, Floats, Ints
from dtr_core.estimators import ESTIMATORS, Score, Surface
from dtr_core.estimators.formulas import Formulas
from dtr_core.estimators.patients import PatientTerms, priced_terms
from dtr_core.models import Fit

Flips = tuple[bool, ...]
# Rules in one family: from each patient's scores, over stages, and over visits.
_BY_SCORES = 4096
_OVER_STAGES = 900
_OVER_VISITS = 100
_MOST_THRESHOLDS = 6
_MOST_WITH_LEARNERS = 3
_CLUSTERED_EXACTLY = 12


@dataclass(frozen=True, eq=False)
class Family:
    """The rules with some thresholds reversed. `gain` and `z` are of its best rule over the leading arm."""

    gain: float
    z: float
    best: Callable[[], Score]


@dataclass(frozen=True, eq=False)
class Tailoring:
    """`effects` is each patient's gain from `then`, where there is one decision.

    `reach` is how many of the paper's standard errors lie within a one-sided 95% limit.
    """

    at_most: float | None = None
    families: dict[Flips, Family] = dataclasses.field(default_factory=dict)
    effects: Floats | None = None
    reach: float = 1.645


def survey(fit: Fit, surface: Surface) -> Tailoring:
    analysis = surface.analysis
    name = ESTIMATORS[surface.estimator].baseline
    charge = analysis.outcome.sign * analysis.choice.cost
    sign = analysis.outcome.sign
    terms = [priced_terms(static, name, analysis, 0) for static in fit.alike.values()]
    scores = [each.net(charge) for each in terms]
    known = [score for score in scores if np.isfinite(score.value)]
    once = analysis.n_decisions == 1 and not analysis.visits
    most = _MOST_THRESHOLDS if once or fit.learners.outcome is None else _MOST_WITH_LEARNERS
    if (
        analysis.search
        or analysis.by_branch
        or len(analysis.stage) > len(analysis.decisions)
        or analysis.stage[0].branches
        or len(known) < 2
        or len(analysis.thresholds) > most
    ):
        return Tailoring()
    leader = max(known, key=lambda score: sign * score.value)
    # What the answer's intervals gain from leverage, skew and t, every rule's error gains too.
    contrast = leader - next(score for score in known if score is not leader)
    reach = critical_value(contrast.degrees, 0.95) * (contrast.error(fit.scale) / contrast.se if contrast.se else 1)
    if once and len(known) == len(scores):
        return _by_scores(fit, analysis, terms, scores, leader, reach)
    return _by_surfaces(fit, analysis, name, leader, reach)


def _ranks(fit: Fit, cells: int) -> list[tuple[Ints, int]]:
    """Per threshold: how many cuts each row lies above, and the number of such bins."""
    count = max(round(cells ** (1 / len(fit.analysis.thresholds))) - 2, 1)
    found = []
    for rule in fit.rules:
        for threshold, values in zip(rule.thresholds, rule.values, strict=True):
            present = np.sort(values[rule.received >= 0])[:: max(len(values) // 20_000, 1)]
            own = threshold.axis if threshold.size <= count * 3 // 4 else np.array([])
            spread = min(count - len(own), 200)
            cuts = np.unique([*own, *np.quantile(present, np.arange(1, spread + 1) / (spread + 1), method="nearest")])
            if len(distinct := np.unique(present)) <= min(count, 12):
                cuts = distinct
            found.append(
                (np.searchsorted(cuts, values, "right" if threshold.op in (">=", "<") else "left"), len(cuts) + 1)
            )
    return found


def _is_high(threshold: Threshold) -> bool:
    return threshold.op in (">", ">=")


def _by_scores(
    fit: Fit, analysis: Analysis, terms: list[PatientTerms], scores: list[Score], leader: Score, reach: float
) -> Tailoring:
    (rule,) = fit.rules
    sign = analysis.outcome.sign
    n = fit.n
    ranks = _ranks(fit, _BY_SCORES)
    eligible = rule.received >= 0
    gains = [sign * (score.terms - leader.terms) * eligible for score in scores]
    effects = gains[1] - gains[0]
    pairs = list(itertools.permutations(range(len(scores)), 2))
    if analysis.choice.max_share < 1 and leader is scores[1]:  # The rival is then as many patients picked at random.
        gains = [0 * effects, (effects - fit.units.mean(effects[eligible], eligible)) * eligible]
        pairs = [(0, 1), (1, 0)]
    gains = [each * fit.units.weights_among() for each in gains]
    shape = [size for _, size in ranks]
    cells = np.ravel_multi_index([bins for bins, _ in ranks], shape)
    tables = [[_in_boxes(cells, each**power, shape) for power in (1, 2)] for each in gains]

    def inside(place: int) -> Bools:
        tests = zip(ranks, np.unravel_index(place, tables[0][0].shape), strict=True)
        return np.all([bins <= at if at < size else bins >= at - size for (bins, size), at in tests], axis=0)

    def figures(within: int, outside: int) -> tuple[Floats, Floats]:
        total, squares = (tables[within][i] - tables[outside][i] + (gains[outside] ** (i + 1)).sum() for i in (0, 1))
        return total / n, np.sqrt(np.maximum(squares - total**2 / n, 0)) / n

    limits = [0.0]
    for within, outside in pairs:
        gain, se = figures(within, outside)
        if fit.units.count == n:
            limits.append((gain + reach * se).max())
            continue
        for widening in (1, 3):  # Clusters' errors are worked out for the rules that may hold the largest limit.
            for place in np.argsort(-(gain + widening * reach * se), axis=None)[: _CLUSTERED_EXACTLY // len(pairs) + 2]:
                own = np.where(inside(place), gains[within], gains[outside])
                limits.append(own.mean() + reach * fit.units.error(own - own.mean()))

    def scored(place: int) -> Score:
        return terms[1].where((inside(place) != rule.any_of) & eligible, terms[0]).net(sign * analysis.choice.cost)

    (gain, se) = figures(*((0, 1) if rule.any_of else (1, 0)))
    families = {}
    places = np.arange(gain.size).reshape(gain.shape)
    for flips in itertools.product((False, True), repeat=len(shape)):
        highs = [(_is_high(t) != flip) != rule.any_of for t, flip in zip(rule.thresholds, flips, strict=True)]
        part = places[tuple(slice(size * high, size * (high + 1)) for size, high in zip(shape, highs, strict=True))]
        place = int(part.flat[gain.take(part).argmax()])
        top = float(gain.flat[place])
        error = float(se.flat[place])
        families[flips] = Family(top, top / max(error, 1e-300), partial(scored, place))
    return Tailoring(float(max(limits)), families, effects, reach)


def _in_boxes(cells: Ints, values: Floats, shape: list[int]) -> Floats:
    """Sums over the patients in every box. Each axis runs over "at most this bin" and then over "at least"."""
    table = np.bincount(cells, values, math.prod(shape)).astype(float).reshape(shape)
    for axis in range(len(shape)):
        table = np.concatenate([table.cumsum(axis), np.flip(np.flip(table, axis).cumsum(axis), axis)], axis)
    return table


def _by_surfaces(fit: Fit, analysis: Analysis, name: str, leader: Score, reach: float) -> Tailoring:
    ranks = _ranks(fit, _OVER_VISITS if analysis.visits else _OVER_STAGES)
    sign = analysis.outcome.sign
    charge = analysis.outcome.sign * analysis.choice.cost
    limits = [0.0]
    families = {}
    for flips in itertools.product((False, True), repeat=len(ranks)):
        axes = [
            Threshold(
                column=t.column, op=">=" if _is_high(t) != flip else "<", start=0, stop=size, step=1, window_max=0
            )
            for t, flip, (_, size) in zip(analysis.thresholds, flips, ranks, strict=True)
        ]
        parts = zip(fit.rules, analysis.per_stage(axes), analysis.per_stage([bins for bins, _ in ranks]), strict=True)
        family = fit.for_rules(
            [dataclasses.replace(r, thresholds=tuple(t), values=np.array(v, float), _cuts={}) for r, t, v in parts]
        )
        formulas = Formulas(family, ESTIMATORS[name].kind.on(family, analysis.tuning))
        values = formulas.value(name)[:, 0] - (charge * family.shares()[..., 0].sum(axis=0) if charge else 0)
        gain = sign * (values - leader.value)
        se = formulas.paired_error(name, leader.residuals)[:, 0]
        if np.isfinite(gain + se).any():
            limits.append(np.nanmax(gain + reach * se))
            place = int(np.nanargmax(gain))
            best = partial(_net_score, family, name, analysis, place)
            families[flips] = Family(gain[place], gain[place] / max(se[place], 1e-9 * leader.se, 1e-300), best)
    # Under a cap the rival picks at random at each stage, which these limits do not cover.
    return Tailoring(float(max(limits)) if analysis.choice.max_share == 1 else None, families)


def _net_score(fit: Fit, name: str, analysis: Analysis, regime: int) -> Score:
    return priced_terms(fit, name, analysis, regime).net(analysis.outcome.sign * analysis.choice.cost)

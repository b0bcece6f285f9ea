"""The check that no threshold points the wrong way. It is here because it needs the honest value."""

import numpy as np
import pandas as pd
from scipy.special import ndtri

from dtr_core.analysis.text import fold
from dtr_core.analysis.wording import COMPARISON_WORDS, join_words
from dtr_core.diagnostics.checks import Check, Fix
from dtr_core.errors import DtrError
from dtr_core.estimators import ESTIMATORS, Score, Surface, compute_surfaces
from dtr_core.evaluation.comparisons import rivals_of
from dtr_core.evaluation.gain_bound import Family, Flips, Tailoring
from dtr_core.evaluation.honest import honest_scores
from dtr_core.evaluation.open_choices import turned
from dtr_core.models import Fit

# How often a benefit that is the same for all may seem to run against some threshold.
_FALSE_ALARMS = 0.01
# Standard errors: for a reversed rule to be worth its honest value, and to be clearly better than the user's own.
_WORTH_TRYING = 2.5
_CLEARLY = 3.3


def direction(fit: Fit, surface: Surface, tailoring: Tailoring) -> Check | None:
    analysis = surface.analysis
    families = tailoring.families
    if (as_typed := (False,) * len(analysis.thresholds)) not in families:
        return None
    if all(threshold.either_way for threshold in analysis.thresholds):
        return None
    # Where a threshold does no work its direction is a toss-up, so the fewest reversals that do nearly as well lead.
    top = max(families.values(), key=lambda family: family.gain)
    best = top.best()
    flips = next(
        flips
        for flips in sorted(families, key=lambda flips: (sum(flips), -families[flips].gain))
        if families[flips] is top or _lead(fit, best, families[flips]) < 1.5
    )
    against = _trends_against(fit, tailoring)
    serious = False
    if any(flips) and families[flips].z > _WORTH_TRYING:
        clearly = _lead(fit, families[flips].best(), families[as_typed]) > _CLEARLY
        serious = _would_win(fit, surface, flips) and (clearly or not _would_win(fit, surface, as_typed))
        against = flips if serious or clearly else against
    if (
        not serious
        and any(against)
        and against != flips
        and families.get(against, families[as_typed]).z > _WORTH_TRYING
    ):
        serious = _would_win(fit, surface, against) and not _would_win(fit, surface, as_typed)
    against = tuple(flip and not t.either_way for flip, t in zip(against, analysis.thresholds, strict=True))
    if not any(against):
        return Check.passing("direction", "The benefit does not clearly run against any threshold's direction.")
    wrong = [t for t, flip in zip(analysis.thresholds, against, strict=True) if flip]
    wording = fit.cohort.wording
    sides = join_words([f"{wording.name(t.column)} is {'low' if t.op[0] == '>' else 'high'}" for t in wrong])
    tests = join_words([f"“{wording.name(t.column)} {COMPARISON_WORDS[t.opposite]}”" for t in wrong])
    return Check.failing(
        "direction",
        f"The rule points the wrong way: {wording.then} does better where {sides}, and the rule gives it to the others."
        + " Reversed, a rule clearly beats treating everyone alike." * serious,
        f"Reverse it, to {tests}.",
        Fix("Reverse the rule", analysis.reversed_at(against)),
        serious,
    )


def _lead(fit: Fit, best: Score, other: Family) -> float:
    difference = best - other.best()
    return fit.analysis.outcome.sign * difference.value / max(difference.error(fit.scale), 1e-9 * best.se, 1e-300)


def _trends_against(fit: Fit, tailoring: Tailoring) -> Flips:
    """For one decision, whether each patient's gain falls along a column's ranks. A band has no one direction."""
    thresholds = fit.analysis.thresholds
    rows = fit.rules[0].received >= 0
    if tailoring.effects is None:
        return (False,) * len(thresholds)
    names = [fold(t.column) for t in thresholds]
    effects = tailoring.effects[rows]
    found = []
    ranks = np.array([pd.Series(values[rows]).rank().to_numpy() for values in fit.rules[0].values]).T
    ranks -= fit.units.mean(ranks.T, rows)
    weighed = ranks.T * fit.units.weights_among(rows)
    solver = np.linalg.pinv(weighed @ ranks) @ weighed  # Each column's own slope, given the others.
    slopes = solver @ effects
    misses = effects - fit.units.mean(effects, rows) - ranks @ slopes
    critical = -ndtri(_FALSE_ALARMS / len(thresholds))
    for threshold, slope, weights in zip(thresholds, slopes, solver, strict=True):
        error = fit.units.error(weights * misses, rows) * len(misses)
        falls = slope * (1 if threshold.op[0] == ">" else -1) < -critical * tailoring.reach / ndtri(0.95) * error
        found.append(bool(falls and error > 0) and names.count(fold(threshold.column)) == 1)
    return tuple(found)


def _would_win(fit: Fit, surface: Surface, flips: Flips) -> bool:
    analysis = surface.analysis.reversed_at(flips)
    name = ESTIMATORS[surface.estimator].baseline
    other = turned(fit, analysis)
    try:
        reversed_surface = compute_surfaces(other, [name], analysis)[name]
        honest = honest_scores(other, reversed_surface)
    except DtrError:
        return False
    rivals = rivals_of(fit, reversed_surface, honest)
    return bool(rivals) and all(each.outcome_for_rule(analysis.outcome.sign) == 1 for each in rivals)

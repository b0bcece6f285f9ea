"""A tested rule's gain in each site."""

import math

import numpy as np

from dtr_core.cohort.columns import level_names
from dtr_core.common import Floats, Ints
from dtr_core.estimators import DEFAULT_ESTIMATOR, Interval
from dtr_core.evaluation.comparisons import TODAY, Comparison
from dtr_core.evaluation.sequential import HonestScores
from dtr_core.evaluation.sides import Side, Way
from dtr_core.models import Fit

_MOST_SITES = 40
_SMALLEST_SITE = 20


def by_site(fit: Fit, scores: HonestScores, rival: Comparison, column: str) -> dict[str, Interval]:
    """Small sites, and all beyond the largest forty, are taken together."""
    origin = fit.cohort.account.origin
    units = fit.cohort.units
    side = Side.of(fit, fit.analysis.today if rival.kind == TODAY else Way(rival.treatment))
    other = side.terms(DEFAULT_ESTIMATOR, fit.analysis).net(scores.charge)
    gains = scores.net[0] - other
    sites = origin.table.identifiers(column)[origin.first]
    sizes = np.bincount(sites.codes + 1, minlength=len(sites.categories) + 1)[1:]
    own = sorted(code for code in np.argsort(-sizes, kind="stable")[:_MOST_SITES] if sizes[code] >= _SMALLEST_SITE)
    names = level_names(sites)
    members = {fit.cohort.wording.level(column, names[code]): sites.codes == code for code in own}
    members["The rest"] = ~np.isin(sites.codes, own)
    sampled = units.weights_among()
    widened = gains.value + gains.residuals + gains.shrunk
    clusters = units.to_patients(np.arange(units.count))
    alike = _correlation(widened, clusters)
    found = {}
    for name, rows in ((name, rows) for name, rows in members.items() if rows.sum() > 1):
        # A site with few clusters or no events would look certain, so the whole study's spread is a floor.
        floor = widened.std() * math.sqrt((1 + alike * (_company(clusters[rows]) - 1)) / rows.sum())
        value = float(units.mean(gains.terms[rows], rows))
        misses = units.weights_among(rows) * ((gains.terms + gains.shrunk / sampled)[rows] - value)
        se = max(_error(misses, clusters[rows]), floor)
        ends = value - units.critical * se, value + units.critical * se
        found[f"{name} ({rows.sum():,})"] = Interval(value, se, ends, fit.scale)
    return found


def _company(clusters: Ints) -> float:
    """The size of the average patient's cluster."""
    return float(np.square(np.bincount(clusters)).sum() / len(clusters))


def _error(terms: Floats, clusters: Ints) -> float:
    """Of the mean, from each cluster's sum. One cluster alone says nothing of it."""
    count = len(np.unique(clusters))
    sums = np.bincount(clusters, terms - terms.mean())
    return math.sqrt(sums @ sums * count / (count - 1)) / len(terms) if count > 1 else 0.0


def _correlation(terms: Floats, clusters: Ints) -> float:
    """Between two patients of one cluster."""
    if _company(clusters) == 1 or not terms.var() > 0:
        return 0.0
    design_effect = _error(terms, clusters) ** 2 * len(terms) / terms.var()
    return float(np.clip((design_effect - 1) / (_company(clusters) - 1), 0, 1))

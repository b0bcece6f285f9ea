"""From a fitted line through many columns to a score that a person can add up."""

import math
from typing import Any

import numpy as np

from dtr_core.analysis import Derived
from dtr_core.analysis.sections import FrozenMap
from dtr_core.analysis.text import fold, level_key
from dtr_core.common import Floats
from dtr_core.search.markers import Marker
from dtr_core.search.patients import Design, Patients

# The shares of a score's variance that dropping columns, and then rounding, may lose. The gain loses half that.
_DROPPED = 0.02
_ROUNDED = 0.012
_BASE_STEP = 10
_ROUND = (np.array([1, 2, 3, 5, 10.0]), np.array([1, 1.5, 2, 2.5, 3, 4, 5, 6, 7, 8, 9, 10]), np.arange(10, 101) / 10)


def few_columns(design: Design, slopes: Floats) -> Floats:
    """The slopes of the fewest columns that reproduce the line. Each round drops the one that is missed least."""
    target = design.correlation @ slopes
    correlation = design.correlation + 1e-6 * np.eye(len(slopes))
    inverse, slopes, spare = np.linalg.inv(correlation), slopes.copy(), _DROPPED * (slopes @ target)
    for _ in range(len(slopes) - 1):
        losses = np.where(inverse.diagonal() > 1e-9, slopes**2 / np.maximum(inverse.diagonal(), 1e-9), np.inf)
        if (spare := spare - losses[least := losses.argmin()]) < 0:
            break
        slopes -= inverse[least] * slopes[least] / inverse[least, least]
        inverse -= np.outer(inverse[least], inverse[least]) / inverse[least, least]
        slopes[least] = inverse[least] = inverse[:, least] = 0
    return slopes


def _rounded(design: Design, slopes: Floats) -> Floats:
    """Points per unit, on whichever scale makes them roundest. A typical patient is five to fifty from the mean."""
    size = np.sqrt(slopes @ design.correlation @ slopes)
    exact = np.outer(np.geomspace(5, 50, 60), slopes / design.spread / size)
    power = 10.0 ** np.floor(np.log10(np.where(exact == 0, 1, np.abs(exact))))
    for sizes in _ROUND:
        points = sizes[np.searchsorted(np.sqrt(sizes[1:] * sizes[:-1]), np.abs(exact) / power)] * power * np.sign(exact)
        rounded = points * design.spread
        kept = (rounded @ design.correlation @ slopes / size) ** 2 / ((rounded @ design.correlation) * rounded).sum(
            axis=1
        )
        if kept.max() >= 1 - _ROUNDED:
            break
    # Of those that do well enough, the one with most whole numbers, and then the smallest.
    whole = (np.abs(points - points.round()) < 1e-9).sum(axis=1)
    chosen = np.argmax(np.where(kept >= min(1 - _ROUNDED, kept.max()), whole, -1))
    return np.array([float(f"{each:.3g}") for each in points[chosen]])


def score_of(patients: Patients, slopes: Floats, name: str) -> Marker:
    """`slopes` are on the standardised columns, and zero for those that are left out."""
    design = patients.design
    table = patients.fit.cohort.account.origin.table
    points = _rounded(design, slopes)
    written: dict[str, Any] = {}
    used = np.flatnonzero(points)
    offset = 0.0
    for place in used:
        (column, code) = design.terms[place]
        each = float(points[place])
        if column not in design.levels:
            written[column] = _plain(each)
            continue
        names = [level if isinstance(level, str) else level_key(level) for level in design.levels[column]]
        if code is None:  # An ordered category counts from its lowest level.
            written[column] = {level: _plain(each * rank) for rank, level in enumerate(names)}
            offset = offset - each
        else:
            written[column] = written.get(column, dict.fromkeys(names, 0)) | {names[code]: _plain(each)}
    own = {fold(derived.name) for derived in patients.fit.analysis.data.derive if derived.points}
    while fold(name) in set(map(fold, table.frame)) - own or fold(name) in map(fold, patients.spec.columns):
        name += " (new)"
    frozen = FrozenMap({column: FrozenMap(p) if isinstance(p, dict) else p for column, p in written.items()})
    totals = points[used] @ design.raw[used] + offset
    base = _BASE_STEP * max(math.ceil(-np.nanmin(totals) / _BASE_STEP), 0)
    score = Derived.model_construct(name=name, points=frozen, base=base)
    return Marker(name, np.round(totals + base, 9), score)


def _plain(points: float) -> float:
    points = float(f"{points:.6g}")
    return int(points) if points.is_integer() else points

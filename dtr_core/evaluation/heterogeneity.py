"""What an answer says of who benefits, put together from the groups and any search."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from dtr_core.analysis import Analysis, Stage
from dtr_core.analysis.text import fold, level_key
from dtr_core.common import Floats
from dtr_core.errors import DtrError
from dtr_core.estimators import Surface
from dtr_core.evaluation.groups import ArmScores, Group, benefit_along, groups_of, variation_margin
from dtr_core.evaluation.sequential import HonestScores
from dtr_core.models import Fit
from dtr_core.policy import mapped
from dtr_core.search import AnySearcher, ChainSearcher, Searcher


@dataclass(frozen=True, eq=False)
class Benefit:
    """`curve` is the effect of the first of `arms` against the second, along `column`.

    `forced` says that one arm seemed best for everyone, so that the search's rule is one in name only.
    """

    varies: bool
    groups: tuple[Group, ...]
    column: str
    arms: tuple[str, str]
    curve: pd.DataFrame
    shape: str | None = None
    forced: bool = False

    @property
    def calls_for_a_rule(self) -> bool:
        """The benefit varies, and some group seems to do better on another arm than the rest."""
        return self.varies and not self.forced and len(self.groups) > 1


def searched_regime(searcher: AnySearcher, fit: Fit) -> int | None:
    """The search's own cuts, if the analysis still has the rule that it finds."""
    try:
        stages, markers, cuts = searcher.written
    except DtrError:
        return None

    def layout(stage: Stage) -> list[Any]:
        return [(dict(r.branch), mapped(r.tree, lambda t: (fold(t.column), t.op), level_key)) for r in stage.rules]

    if list(map(layout, stages)) != list(map(layout, fit.analysis.stage)):
        return None
    # A score of the same name may have other points.
    pairs = zip(markers, fit.analysis.thresholds, strict=True)
    same = all(marker.describes(fit.cohort.marker(threshold.column)) for marker, threshold in pairs)
    return fit.analysis.nearest_regime(cuts) if same else None


def who_benefits(fit: Fit, surface: Surface, honest: HonestScores, searcher: AnySearcher | None) -> Benefit | None:
    if honest.given is None or isinstance(searcher, ChainSearcher):
        return None
    scores = ArmScores(fit, surface.estimator)
    given = fit.advised(surface.best)[0]
    if not np.isfinite(scores.values).all():
        return None
    groups = groups_of(scores, given, honest.given)
    rule = searcher.final if searcher and surface.chosen is not None else None
    column = surface.analysis.thresholds[0].column
    arms = (groups[0].treated, groups[0].control)
    score = fit.cohort.wording.score(column)
    ranks = _unseen_ranks(searcher, surface.analysis) if searcher and rule and rule.shape == "score" else None
    pair = scores.names.index(arms[0]), scores.names.index(arms[1])
    curve = benefit_along(scores, fit.cohort.marker(column), pair, 4 if score and ranks is None else 6, ranks)
    varies = variation_margin(scores, honest) > 0
    return Benefit(bool(varies), groups, column, arms, curve, rule.shape if rule else None, bool(rule and rule.forced))


def _unseen_ranks(searcher: Searcher, analysis: Analysis) -> Floats:
    """Each patient's place, from 0 to 1, on a benefit score that was fitted without their fold."""
    patients = searcher.patients
    ranks = np.full(searcher.patients.fit.n, 0.5)
    for fold_number, rows in enumerate(patients.rows):
        others = [other for other in range(patients.n_folds) if other != fold_number]
        if rule := searcher.rules(others, [analysis.choice], ["score"])[0]:
            ranks[rows] = pd.Series(rule.tests[0].marker.values).rank(pct=True).fillna(0.5).to_numpy()[rows]
    return ranks

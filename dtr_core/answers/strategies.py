"""Every strategy that a study embeds, compared: for one decision, its arms."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dtr_core.analysis import Analysis, Wording
from dtr_core.analysis.wording import join_words
from dtr_core.checked import Checked
from dtr_core.cohort.strategies import branches_at, embedded_strategies
from dtr_core.diagnostics.checks import Check
from dtr_core.diagnostics.design import Step, design_of
from dtr_core.errors import AnalysisError
from dtr_core.estimators import DEFAULT_ESTIMATOR, Interval, Score, patient_terms
from dtr_core.estimators.patients import priced_terms
from dtr_core.evaluation.all_pairs import AllPairs
from dtr_core.evaluation.assessment import beside_the_grid
from dtr_core.evaluation.comparisons import share_over_cap
from dtr_core.models import Fit
from dtr_core.policy import Policy
from dtr_core.wording.withheld import why_withheld


class Strategy(NamedTuple):
    """`name` is short, and `text` follows a patient. `patients` were treated as it says."""

    name: str
    text: str
    policy: Policy
    patients: int
    value: Interval
    among_best: bool
    over_cap: bool = False

    @property
    def standing(self) -> str:
        if self.over_cap:
            return "over the cap"
        return "could be the best" if self.among_best else "clearly worse"


class Contrast(NamedTuple):
    """`first` less `second`. Of two strategies, `together` is the interval that allows for all pairs.

    With a `stage`, it is that stage's own comparison, among the patients of one `branch`, and with later treatment as
    it was given.
    """

    first: str
    second: str
    difference: Interval
    together: Interval | None = None
    stage: int | None = None
    branch: str = ""


@dataclass(frozen=True, eq=False, repr=False)
class Strategies(Checked):
    """Each embedded strategy with its value, the set of best, and the contrasts.

    Attributes
    ----------
    strategies : tuple of Strategy
        In the order of their options.
    p_value : float
        Of the test that all have the same value. Like the pairs and the set of best, it is net of any cost.
    checks : tuple of Check
        Those of the study. While a serious one fails, no strategy is ruled out and no contrast is called clear.

    Examples
    --------
    >>> list(dtr_core.strategies(dtr_core.bundled_analysis("sim2")).to_frame())
    ['strategy', 'patients', 'value', 'se', 'low', 'high', 'among_best']
    """

    wording: Wording
    estimator: str
    strategies: tuple[Strategy, ...]
    pairs: tuple[Contrast, ...]
    by_stage: tuple[Contrast, ...]
    p_value: float
    design: Step

    @property
    def analysis(self) -> Analysis:
        return self.wording.analysis

    @property
    def text(self) -> str:
        if self.withheld:
            return why_withheld(self.checks)
        best = [each for each in self.strategies if each.among_best]
        count = len(self.strategies)
        test = "p < 0.001" if self.p_value < 0.001 else f"p = {self.p_value:.2g}"
        if len(best) == 1:
            found = f"Of the {count} strategies, only this one could be the best. {best[0].text}"
        elif len(best) == count:
            found = f"None of the {count} strategies is clearly worse than another."
        else:
            capped = ", or over the cap" if any(each.over_cap for each in self.strategies) else ""
            rest = f"The rest are clearly worse than another{capped}."
            found = f"Of the {count} strategies, {len(best)} could be the best. {rest}"
        if limits := self.wording.constraints:
            found += f" This {join_words(limits)}."
        return f"{found} The test that all are equal gives {test}."

    def is_clear(self, contrast: Contrast) -> bool:
        return not self.withheld and bool((contrast.together or contrast.difference).side)

    def to_frame(self) -> pd.DataFrame:
        """A row per strategy: its words, patients, value and 95% interval, and whether it is among the best."""
        return pd.DataFrame(
            {"strategy": each.text, "patients": each.patients, "value": each.value.value, "se": each.value.se}
            | {"low": each.value.low, "high": each.value.high, "among_best": each.among_best}
            for each in self.strategies
        )

    def paths(self) -> pd.DataFrame:
        """A row per path through the study: its steps, its patients, and their outcome before any model."""
        return pd.DataFrame(
            {"path": " → ".join(step.label for step in path), "patients": path[-1].patients, "crude": path[-1].outcome}
            for path in self.design.paths()
        )

    def contrasts(self) -> pd.DataFrame:
        """Each pair of strategies, and then each stage's own comparison by branch. `clear` allows for all pairs."""

        def row(each: Contrast) -> dict[str, Any]:
            found = each.difference
            return (
                {"stage": each.stage, "branch": each.branch, "first": each.first, "second": each.second}
                | {"difference": found.value, "se": found.se, "low": found.low, "high": found.high}
                | {"clear": self.is_clear(each)}
            )

        return pd.DataFrame(map(row, (*self.pairs, *self.by_stage))).astype({"stage": "Int64"})


def compare_strategies(
    fit: Fit, checks: Sequence[Check], estimator: str = DEFAULT_ESTIMATOR, analysis: Analysis | None = None
) -> Strategies:
    """`checks` are those of the study's answer. `analysis` may differ from the fit's in its tuning."""
    analysis = analysis or fit.analysis
    wording = fit.cohort.wording
    sign = analysis.outcome.sign
    if analysis.visits:
        raise AnalysisError("Strategies cannot be compared over visits, which have no branches. Use best_rule.")
    ways = [(policy, way) for policy in embedded_strategies(fit.cohort) if (way := fit.under(policy)).followed(0).any()]
    valued = [(policy, way, priced_terms(way, estimator, analysis, 0)) for policy, way in ways]
    known = [(*each, score) for each in valued if np.isfinite((score := each[2].score()).value)]
    if len(known) < 2:
        raise AnalysisError("Under two strategies were followed by any patient with an outcome. Include more patients.")
    charge = sign * analysis.choice.cost
    pairs = AllPairs([terms.net(charge) if charge else score for _, _, terms, score in known], fit.scale, sign)

    checks = tuple(beside_the_grid(checks))
    allowed = [place for place, each in enumerate(known) if share_over_cap(each[2], analysis) is None]
    if any(check.serious for check in checks):
        best = allowed
    elif len(allowed) == len(known):
        best = list(itertools.compress(allowed, pairs.among_best))
    else:
        within_cap = AllPairs([pairs.scores[place] for place in allowed], fit.scale, sign)
        best = list(itertools.compress(allowed, within_cap.among_best))
    found = [
        Strategy(
            wording.strategy(policy),
            wording.path(policy),
            policy,
            int(way.followed(0).sum()),
            score.interval(fit.scale),
            place in best,
            place not in allowed,
        )
        for place, (policy, way, _, score) in enumerate(known)
    ]
    contrasts = [
        Contrast(found[a].name, found[b].name, pairs.difference(a, b), pairs.difference(a, b, together=True))
        for a, b in itertools.combinations(range(len(found)), 2)
    ]
    by_stage = [each for stage in range(len(fit.rules)) for each in _own_comparisons(fit, estimator, analysis, stage)]
    free = sum(
        len(path.options) - 1 for stage in range(len(fit.rules)) for path in branches_at(fit.cohort, stage).paths
    )
    figures = tuple(found), tuple(contrasts), tuple(by_stage), pairs.p_value(free)
    return Strategies(wording, estimator, *figures, design_of(fit.cohort), checks=checks)


def _own_comparisons(fit: Fit, estimator: str, analysis: Analysis, stage: int) -> list[Contrast]:
    branches = branches_at(fit.cohort, stage)
    names = fit.cohort.arm_names(stage)

    def score(members: Any, arm: int) -> Score:
        """Everyone else, and every other stage, is left as it was."""
        arms = [np.where(members & (other == stage), arm, -1) for other in range(len(fit.rules))]
        way = fit.for_rules([rule.always(each) for rule, each in zip(fit.rules, arms, strict=True)])
        return patient_terms(way, estimator, analysis.tuning, 0).score()

    found = []
    for place, path in enumerate(branches.paths):
        members = branches.of_patient == place
        given = [arm for arm in path.options if (branches.given[members] == arm).any()]
        scores = {arm: score(members, arm) for arm in given} if len(given) > 1 else {}
        for second, first in itertools.combinations(scores, 2):
            sizes = [int((branches.given[members] == arm).sum()) for arm in (first, second)]
            difference = _within(scores[first] - scores[second], members, sizes)
            where = fit.cohort.wording.branch(stage, path.where)
            found.append(
                Contrast(names[first], names[second], difference.interval(fit.scale), stage=stage + 1, branch=where)
            )
    return found


def _within(difference: Score, members: Any, sizes: list[int]) -> Score:
    """From a difference over all the patients to that over the only ones for whom it is not zero."""
    share = difference.units.mean(members)
    value = difference.value / share
    return replace(
        difference,
        value=value,
        residuals=(difference.residuals - value * (members - share) * difference.units.weights_among()) / share,
        sides=tuple((side, size) for (side, _), size in zip(difference.sides, sizes, strict=True)),
        loads=difference.loads * members / share,
        shrunk=difference.shrunk / share,
        unborrowed=difference.unborrowed and _within(difference.unborrowed, members, sizes),
    )

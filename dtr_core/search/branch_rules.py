"""One stage's rules: one for all the branches that have the same options, or one for each."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dtr_core.analysis import Analysis
from dtr_core.analysis.text import level_key
from dtr_core.cohort.branches import Path
from dtr_core.cohort.strategies import branches_at
from dtr_core.common import Floats, Ints
from dtr_core.models import Fit
from dtr_core.policy import Tree, leaves_of, mapped
from dtr_core.search.engine import proposals, shapes_of, terms_of, with_room
from dtr_core.search.facing import Facing
from dtr_core.search.found_rule import FoundRule
from dtr_core.search.patients import Patients
from dtr_core.search.training import Proposal, Training

# An option that fewer patients had is chosen only where every option is so rare.
_FEWEST = 5
# The least evidence at which a branch is tailored: odds of about one in three. A rule that was not needed loses little.
_WORTH_TAILORING = -1.0
# Later columns follow earlier ones, so a score easily mimics a single cut. A path of scores is also hard to follow.
_ODDS = {"score": 0.3}
# These shapes are not tried branch by branch where, on the others, a split is so far behind in evidence.
_SLOW = ("pair", "tree")
_FAR_BEHIND = 3


@dataclass(frozen=True, eq=False)
class Group:
    """Some branches that are to share a rule. `arms` are their options with patients enough to be searched."""

    places: tuple[int, ...]
    where: tuple[tuple[str, Any], ...]
    rows: Ints
    options: tuple[int, ...]
    arms: tuple[int, ...]


@dataclass(frozen=True, eq=False)
class GroupRule:
    """The leaves of `tree` are the cohort's arms. `gain` is what each patient is predicted to gain by following it."""

    group: Group
    tree: Tree
    given: Ints | int
    gain: Floats
    found: FoundRule | None = None

    @property
    def arms(self) -> list[int]:
        return leaves_of(self.tree)


@dataclass(frozen=True, eq=False)
class _Judged:
    group: Group
    training: Training | None
    proposed: Sequence[Proposal]

    @property
    def evidence(self) -> float:
        """For a rule over one option for all."""
        return self.proposed[0].evidence if self.proposed else -math.inf

    def with_shapes(self, shapes: Sequence[str]) -> "_Judged":
        if not (shapes and self.training and self.training.patients.markers):
            return self
        proposed = [*self.proposed, *proposals(self.training, shapes, _ODDS)]
        return replace(self, proposed=sorted(proposed, key=lambda each: -each.evidence))


class StageSearch:
    def __init__(self, fit: Fit, analysis: Analysis, folds: Ints, stage: int) -> None:
        assert analysis.search is not None
        self._fit = fit
        self._analysis = analysis
        self._folds = folds
        self._stage = stage
        self._search = analysis.search
        self._slow = [shape for shape in shapes_of(analysis.search) if shape in _SLOW]
        self._decision = fit.cohort.decisions[stage]
        self._branches = branches_at(fit.cohort, stage)
        self._patients: dict[Group, tuple[Floats, Patients]] = {}
        families: dict[tuple[int, ...], list[int]] = {}
        for place, path in enumerate(self._branches.paths):
            families.setdefault(path.options, []).append(place)
        self._families = [(self._together(places), [self._group([p]) for p in places]) for places in families.values()]

    def _group(self, places: Sequence[int]) -> Group:
        first, *others = (self._branches.paths[place] for place in places)
        where = tuple(pair for pair in first.where if all(other.matches([pair]) for other in others))
        rows = np.flatnonzero(np.isin(self._branches.of_patient, places))
        sizes = np.bincount(self._branches.given[rows], minlength=len(self._decision.arms))
        options = sorted(first.options, key=lambda arm: level_key(self._decision.arms[arm]))
        arms = [arm for arm in options if sizes[arm] >= 2 * self._search.leaf]
        usual = [arm for arm in options if sizes[arm] >= _FEWEST] or options
        return Group(tuple(places), where, rows, tuple(usual), tuple(arms) if len(arms) > 1 else ())

    def _together(self, places: Sequence[int]) -> Group | None:
        """None unless what they have in common sets them apart from the other branches that have a choice."""
        group = self._group(places)
        others: list[Path] = [path for place, path in enumerate(self._branches.paths) if place not in places]
        apart = not any(path.matches(group.where) for path in others if len(path.options) > 1)
        return group if len(places) > 1 and group.arms and apart else None

    def _judged(self, group: Group, scores: Floats, folds: Sequence[int]) -> _Judged:
        if not group.arms:
            return _Judged(group, None, ())
        last, patients = self._patients.get(group, (None, None))
        if last is not scores or patients is None:
            own = scores[list(group.arms)][:, group.rows]
            facing = Facing(self._stage, group.rows, group.arms, own, self._search.known_at(self._stage))
            patients = patients.rescored(own) if patients else Patients(self._fit, self._analysis, self._folds, facing)
            self._patients[group] = scores, patients
        training = Training(patients, folds)
        return _Judged(group, training, ()).with_shapes([each for each in shapes_of(self._search) if each not in _SLOW])

    def _likelier(self, together: _Judged, apart: list[_Judged]) -> list[_Judged]:
        """The split itself is not charged for. Each branch's own mean effect is, as any group's is."""
        training = together.training
        assert training is not None
        member = self._branches.of_patient[together.group.rows][:, None] == together.group.places
        levels = training.evidence(training.centred((training.patients.statistics * training.inside) @ member))
        by_level = levels[levels > -1e8].sum() + training.refund(len(apart))

        def lead_of_split(together: _Judged, apart: list[_Judged]) -> float:
            return by_level + sum(max(each.evidence, 0) for each in apart) - max(together.evidence, 0)

        whole = together.with_shapes(self._slow)
        if lead_of_split(together, apart) < -_FAR_BEHIND:
            return [whole]
        apart = [each.with_shapes(self._slow) for each in apart]
        return apart if lead_of_split(whole, apart) > 0 else [whole]

    def rules(self, scores: Floats, folds: Sequence[int], cuts: int, final: bool, insist: bool) -> list[GroupRule]:
        """With at most so many `cuts` in all. If it is to `insist`, it tailors even where nothing calls for it."""
        judged: list[_Judged] = []
        for together, apart in self._families:
            each = [self._judged(group, scores, folds) for group in apart]
            if together:
                judged += self._likelier(self._judged(together, scores, folds), each)
            else:
                judged += [one.with_shapes(self._slow) for one in each]
        found = []
        for one in sorted(judged, key=lambda each: -each.evidence):
            rule = self._tailored(one, cuts, final, insist)
            found.append(rule or self._untailored(one.group, scores, folds))
            if rule and rule.found:
                cuts -= len(rule.found.tests)
                insist = False
        # A patient follows the first rule that they match, so the most particular come first.
        return sorted(found, key=lambda rule: (-len(rule.group.where), rule.group.places))

    def _tailored(self, judged: _Judged, cuts: int, final: bool, insist: bool) -> GroupRule | None:
        for proposal in (each for each in judged.proposed if each.evidence > _WORTH_TAILORING or insist):
            assert judged.training is not None
            patients = judged.training.patients
            terms = terms_of(judged.training, self._analysis.choice)
            rule = with_room(proposal, terms, patients) if final else proposal.rule(terms)
            if rule is None or len(rule.tests) > cuts:
                continue
            if rule.forced and not insist:
                return None
            everyone = np.arange(len(rule.given))
            effects = patients.basis @ (judged.training.mean[:, None] + rule.predict(everyone))
            gain = (effects[rule.given, everyone] - (effects * patients.got).sum(axis=0)) * patients.got.any(axis=0)
            tree = mapped(rule.tree, leaf=patients.arms.__getitem__)
            given = np.take(patients.arms, rule.given)
            return GroupRule(judged.group, tree, given, self._analysis.outcome.sign * gain, rule)
        return None

    def _untailored(self, group: Group, scores: Floats, folds: Sequence[int]) -> GroupRule:
        inside = group.rows[np.isin(self._folds[group.rows], folds)]
        means = self._fit.units.mean(scores[:, inside], inside) if len(inside) else np.zeros(len(scores))
        best = max(group.options, key=lambda arm: self._analysis.outcome.sign * means[arm])
        return GroupRule(group, best, best, means[best] - means[self._branches.given[group.rows]])

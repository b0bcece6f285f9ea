"""From a shape's best candidate to a rule: which arm each part gets, and exactly where the cuts go."""

import itertools
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from dtr_core.common import Bools, Floats, Ints
from dtr_core.policy import Question, Tree, decide, mapped, tests_of, with_tests
from dtr_core.search.found_rule import FoundRule, leaf_of, numbered
from dtr_core.search.markers import Marker, Test
from dtr_core.search.training import PRIOR, Terms, Training

# The share that a further cut must add to the gain. Arms that are tied also cross somewhere.
FURTHER_CUT = 0.05


def _on_line(slopes: Floats, line: Floats, rows: Ints) -> Floats:
    return np.outer(slopes, line[rows])


def _in_leaves(effects: Floats, leaves: Ints, rows: Ints) -> Floats:
    return effects[:, leaves[rows]]


def along(
    training: Training, terms: Terms, shape: str, marker: Marker, line: Floats, slopes: Floats
) -> FoundRule | None:
    """The cut at which fitted benefits cross. Each patient's contrasts are the mean, plus `slopes` times `line`."""
    patients = training.patients
    inside = training.represented
    levels = patients.basis @ training.mean - terms.costs
    rises = patients.basis @ slopes
    n = inside.sum()
    along_all = line @ inside
    best = -np.inf
    found = None
    for high in (True, False):
        count = marker.passing(inside, high)
        total = marker.passing(inside * line, high)
        possible = np.minimum(count, n - count) >= max(0.999 * terms.smallest * n, 1)
        for otherwise, then in itertools.combinations(range(len(levels)), 2):
            if terms.by_value:
                fitted = marker.passing(inside * (patients.scores[then] - patients.scores[otherwise]), high)
                value = fitted - count * (terms.costs[then] - terms.costs[otherwise])
            else:
                value = count * (levels[then] - levels[otherwise]) + total * (rises[then] - rises[otherwise])
            value = value + n * levels[otherwise] + along_all * rises[otherwise]
            scarce = count * terms.capped[then] + (n - count) * terms.capped[otherwise]
            value = np.where(possible & (scarce <= terms.cap * n + 1e-9), value, -np.inf)
            if value.max() > best:
                best = value.max()
                found = Question((Test(marker, int(value.argmax()), high),), then, otherwise)
    if found is None:
        return None
    alike = (n * levels + along_all * rises)[~terms.capped | (terms.cap == 1)].max(initial=-np.inf)
    predict = partial(_on_line, slopes, line)
    if terms.ladders and len(levels) > 2 and best > alike:
        value, cuts, (low, middle, top) = _ladder(marker, inside, levels[:, None] + np.outer(rises, line), terms)
        if value - best > FURTHER_CUT * (best - alike):
            ladder = Question((Test(marker, cuts[0]),), Question((Test(marker, cuts[1]),), top, middle), low)
            return FoundRule("tree" if shape == "cut" else shape, ladder, predict)
    return FoundRule(shape, found, predict, best < alike)


def _ladder(
    marker: Marker, inside: Floats, fitted: Floats, terms: Terms
) -> tuple[float, tuple[int, int], Sequence[int]]:
    """Three arms in turn along one marker, as doses are: the best total of `fitted`, its two cuts, and its arms."""
    count = marker.passing(inside, True)
    least = max(0.999 * terms.smallest * inside.sum(), 1)
    roomy = (inside.sum() - count[:, None] >= least) & (count[:, None] - count >= least) & (count >= least)
    above = [marker.passing(inside * each, True) for each in fitted]
    totals = fitted @ inside
    found = []
    for low, middle, top in itertools.permutations(range(len(fitted)), 3):
        value = np.where(
            roomy, totals[low] + (above[middle] - above[low])[:, None] + above[top] - above[middle], -np.inf
        )
        found.append((float(value.max()), divmod(int(value.argmax()), len(count)), (low, middle, top)))
    return max(found)


def in_steps(training: Training, terms: Terms, shape: str, questions: Question[Test]) -> FoundRule | None:
    """Each leaf has an effect of its own, and gets the arm that suits it. What `questions` has there is ignored."""
    patients = training.patients
    tree = numbered(questions)
    if not terms.by_value and terms.cap == 1:
        effects = _effects(training, leaf_of(tree))
        likelihood = effects.T @ patients.contrasts - (effects**2).sum(axis=0)[:, None] / 2
        tree = _moved(training, terms, tree, likelihood * training.weights / training.variance)
    leaves = leaf_of(tree)
    effects = _effects(training, leaves)
    net = patients.basis @ effects - terms.costs[:, None]
    arms = _within_cap(net, np.bincount(leaves, training.represented) / training.represented.sum(), terms)
    predict = partial(_in_leaves, effects - training.mean[:, None], leaves)
    if forced := len(set(arms)) == 1:
        regret = net[arms[0]] - net
        regret[arms[0]] = np.inf
        arm, leaf = np.unravel_index(regret.argmin(), regret.shape)
        arms[leaf] = int(arm)
    tree = _control_last(_merged(mapped(tree, leaf=lambda leaf: arms[min(leaf, len(arms) - 1)])))
    if shape == "tree":
        tree = without_idle_cuts(tree)
    if forced or terms.by_value or terms.cap < 1:
        value = (patients.scores - terms.costs[:, None]) * training.represented
        tree = _moved(training, terms, tree, value, terms.capped)
    rule = FoundRule("cut" if len(tests_of(tree)) == 1 and shape != "categories" else shape, tree, predict, forced)
    return (
        rule
        if terms.capped[rule.given] @ training.represented <= terms.cap * training.represented.sum() + 1e-9
        else None
    )


def _effects(training: Training, leaves: Ints) -> Floats:
    """Contrasts × leaves, shrunk towards the mean."""
    weights = np.bincount(leaves, training.weights)
    sums = np.array([np.bincount(leaves, training.weights * each) for each in training.patients.contrasts])
    return (PRIOR * sums + training.mean[:, None]) / (PRIOR * weights + 1)


def _within_cap(net: Floats, shares: Floats, terms: Terms) -> list[int]:
    """Each leaf's best arm. Under a cap, the leaves that gain most keep a scarce one, and the first always does."""
    arms = net.argmax(axis=0)
    free = np.where(terms.capped[:, None], -np.inf, net)
    if terms.cap < 1 and not terms.capped.all():
        ranked = [leaf for leaf in np.argsort(free.max(axis=0) - net.max(axis=0)) if terms.capped[arms[leaf]]]
        for leaf, share in list(zip(ranked, np.cumsum(shares[ranked]), strict=True))[1:]:
            arms[leaf] = arms[leaf] if share <= terms.cap else free[:, leaf].argmax()
    return arms.tolist()


def _merged(tree: Tree) -> Tree:
    """Without the questions whose two answers lead to one arm."""
    if not isinstance(tree, Question):
        return tree
    then = _merged(tree.then)
    otherwise = _merged(tree.otherwise)
    return then if isinstance(then, int) and then == otherwise else replace(tree, then=then, otherwise=otherwise)


def _control_last(tree: Question[Test]) -> Question[Test]:
    """A single question is turned so that the control is its `otherwise`."""
    if not tree.is_last or tree.then > tree.otherwise:
        return tree
    tests = tuple(Test(test.marker, test.cut, not test.high) for test in tree.tests)
    return Question(tests, tree.otherwise, tree.then, "all" if tree.when == "any" or len(tests) == 1 else "any")


def without_idle_cuts(tree: Question[Test]) -> Question[Test]:
    """A tree that asks only how high one marker is may give the same arm on both sides of a cut."""
    rising = sorted(tests_of(tree), key=lambda test: test.cut)
    if len({test.marker for test in rising}) > 1 or not all(test.high for test in rising):
        return tree
    passed = np.array([-1, *(test.cut for test in rising)])
    arms = decide(tree, lambda test: test.cut <= passed).tolist()
    kept = [(test, arm) for test, (below, arm) in zip(rising, itertools.pairwise(arms), strict=True) if arm != below]
    if not 0 < len(kept) < len(rising):
        return tree
    above = kept[0][1] if len(kept) == 1 else Question((kept[1][0],), kept[1][1], kept[0][1])
    return _control_last(Question((kept[0][0],), above, arms[0]))


def _moved(
    training: Training, terms: Terms, tree: Question[Test], worth: Floats, capped: Bools | None = None
) -> Question[Test]:
    """Each cut in turn goes where the patients' total `worth` is highest. That has a row for each number at a leaf.

    Without `capped`, it is a log likelihood, and the cut goes to its median, which misplaces fewest patients.
    """
    inside = training.represented
    tests = tests_of(tree)
    everyone = np.arange(len(inside))
    n = inside.sum()
    for place in [*range(len(tests)), *range(len(tests) - 1)]:
        marker = tests[place].marker
        high = tests[place].high
        results = [test.holds for test in tests]
        passed, failed = (
            decide(with_tests(tree, [*results[:place], np.full(len(inside), result), *results[place + 1 :]]))
            for result in (True, False)
        )
        asked = inside * (passed != failed)
        count = marker.passing(asked, high)
        total = marker.passing(worth[passed, everyone] - worth[failed, everyone], high)
        total[np.minimum(count, asked.sum() - count) < max(0.999 * terms.smallest * n, 1)] = -np.inf
        if capped is not None and terms.cap < 1:
            scarce = capped[failed] @ inside + marker.passing(inside * (1.0 * capped[passed] - capped[failed]), high)
            total -= 1e100 * np.maximum(scarce - terms.cap * n - 1e-9, 0)
        if np.isfinite(total.max()):
            chances = np.exp(total - total.max()).cumsum()
            cut = np.searchsorted(chances, chances[-1] / 2) if capped is None else total.argmax()
            tests[place] = Test(marker, int(cut), high)
    return with_tests(tree, tests)

"""From a shape's best candidate to a rule: which arm each part gets, and exactly where the cuts go."""

import itertools
from collections.abc import Sequence

import numpy as np

from dtr_core.common import Floats, Ints
from dtr_core.search.found_rule import FoundRule, Node, leaf_of
from dtr_core.search.markers import Marker, Test
from dtr_core.search.training import PRIOR, Terms, Training

# The share that a second cut must add to the gain of the first. Arms that are tied also cross somewhere.
_SECOND_CUT = 0.25


def along(
    training: Training, terms: Terms, shape: str, marker: Marker, line: Floats, slopes: Floats
) -> FoundRule | None:
    """The cut at which fitted benefits cross. Each patient's contrasts are the mean, plus `slopes` times `line`."""
    patients, inside = training.patients, training.inside
    levels, rises = patients.basis @ training.mean - terms.costs, patients.basis @ slopes
    n, along_all, best, found = inside.sum(), line @ inside, -np.inf, None
    for high in (True, False):
        count, total = marker.passing(inside, high), marker.passing(inside * line, high)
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
                best, found = value.max(), (Test(marker, int(value.argmax()), high), then, otherwise)
    if found is None:
        return None
    alike = (n * levels + along_all * rises)[~terms.capped | (terms.cap == 1)].max(initial=-np.inf)

    def predict(rows: Ints) -> Floats:
        return np.outer(slopes, line[rows])

    if terms.ladders and len(levels) > 2 and best > alike:
        value, cuts, (low, middle, top) = _ladder(marker, inside, levels[:, None] + np.outer(rises, line), terms)
        if value - best > _SECOND_CUT * (best - alike):
            root = ((0,), "all", ((1,), "all", top, middle), low)
            return FoundRule(
                "tree" if shape == "cut" else shape, tuple(Test(marker, cut) for cut in cuts), root, predict
            )
    return FoundRule(shape, found[:1], ((0,), "all", *found[1:]), predict, best < alike)


def _ladder(
    marker: Marker, inside: Floats, fitted: Floats, terms: Terms
) -> tuple[float, tuple[int, int], Sequence[int]]:
    """Three arms in turn along one marker, as doses are: the best total of `fitted`, its two cuts, and its arms."""
    count, least = marker.passing(inside, True), max(0.999 * terms.smallest * inside.sum(), 1)
    roomy = (inside.sum() - count[:, None] >= least) & (count[:, None] - count >= least) & (count >= least)
    above, totals, found = [marker.passing(inside * each, True) for each in fitted], fitted @ inside, []
    for low, middle, top in itertools.permutations(range(len(fitted)), 3):
        value = np.where(
            roomy, totals[low] + (above[middle] - above[low])[:, None] + above[top] - above[middle], -np.inf
        )
        found.append((float(value.max()), divmod(int(value.argmax()), len(count)), (low, middle, top)))
    return max(found)


def in_steps(training: Training, terms: Terms, shape: str, tests: Sequence[Test], root: Node) -> FoundRule | None:
    """The leaves of `root` are numbered from 0, and each has an effect of its own."""
    patients, tests = training.patients, list(tests)
    if not terms.by_value and terms.cap == 1:
        effects = _effects(training, leaf_of(root, [test.holds for test in tests]))
        likelihood = effects.T @ patients.contrasts - (effects**2).sum(axis=0)[:, None] / 2
        tests = _moved(training, terms, tests, root, likelihood * training.weights / training.variance)
    leaves = leaf_of(root, [test.holds for test in tests])
    effects = _effects(training, leaves)
    net = patients.basis @ effects - terms.costs[:, None]
    arms = _within_cap(net, np.bincount(leaves, training.inside) / training.inside.sum(), terms)

    def predict(rows: Ints) -> Floats:
        return effects[:, leaves[rows]] - training.mean[:, None]

    if forced := len(set(arms)) == 1:
        regret = net[arms[0]] - net
        regret[arms[0]] = np.inf
        arm, leaf = np.unravel_index(regret.argmin(), regret.shape)
        arms[leaf] = int(arm)
    tests, root = _pruned(tests, _with_arms(root, arms))
    if shape == "tree":
        tests, root = without_idle_cuts(tests, root)
    if forced or terms.by_value or terms.cap < 1:
        value = (patients.scores - terms.costs[:, None]) * training.inside
        tests = _moved(training, terms, tests, root, value, terms.capped)
    rule = FoundRule("cut" if len(tests) == 1 and shape != "categories" else shape, tuple(tests), root, predict, forced)
    return rule if terms.capped[rule.given] @ training.inside <= terms.cap * training.inside.sum() + 1e-9 else None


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


def _with_arms(node: Node, arms: list[int]) -> Node:
    if isinstance(node, int):
        return arms[min(node, len(arms) - 1)]
    then, otherwise = (_with_arms(below, arms) for below in node[2:])
    return then if isinstance(then, int) and then == otherwise else (*node[:2], then, otherwise)


def _pruned(tests: list[Test], root: Node) -> tuple[list[Test], Node]:
    """Only the tests that are still asked. A single question is turned so that the control is its `otherwise`."""
    kept: list[Test] = []

    def renumbered(node: Node) -> Node:
        if isinstance(node, int):
            return node
        places = tuple(range(len(kept), len(kept) + len(node[0])))
        kept.extend(tests[test] for test in node[0])
        return places, node[1], renumbered(node[2]), renumbered(node[3])

    root = renumbered(root)
    if not isinstance(root, int) and isinstance(root[2], int) and isinstance(root[3], int) and root[2] < root[3]:
        when = "all" if root[1] == "any" or len(kept) == 1 else "any"
        return [Test(test.marker, test.cut, not test.high) for test in kept], (root[0], when, root[3], root[2])
    return kept, root


def without_idle_cuts(tests: list[Test], root: Node) -> tuple[list[Test], Node]:
    """A tree that asks only how high one marker is may give the same arm on both sides of a cut."""
    if len({test.marker for test in tests}) > 1 or not all(test.high for test in tests):
        return tests, root
    rising = sorted(tests, key=lambda test: test.cut)
    arms = [int(leaf_of(root, [test.cut <= cut for test in tests])) for cut in (-1, *(each.cut for each in rising))]
    kept = [(test, arm) for test, (below, arm) in zip(rising, itertools.pairwise(arms), strict=True) if arm != below]
    if not 0 < len(kept) < len(tests):
        return tests, root
    above: Node = kept[0][1] if len(kept) == 1 else ((1,), "all", kept[1][1], kept[0][1])
    return _pruned([test for test, _ in kept], ((0,), "all", above, arms[0]))


def _moved(
    training: Training, terms: Terms, tests: list[Test], root: Node, worth: Floats, capped: np.ndarray | None = None
) -> list[Test]:
    """Each cut in turn goes where the patients' total `worth` is highest. That has a row for each end of `root`.

    Without `capped`, it is a log likelihood, and the cut goes to its median, which misplaces fewest patients.
    """
    inside, everyone, n = training.inside, np.arange(len(training.inside)), training.inside.sum()
    for place in [*range(len(tests)), *range(len(tests) - 1)]:
        marker, high = tests[place].marker, tests[place].high
        passed, failed = (
            leaf_of(root, [np.full(len(inside), result) if i == place else test.holds for i, test in enumerate(tests)])
            for result in (True, False)
        )
        asked = inside * (passed != failed)
        count, total = (
            marker.passing(asked, high),
            marker.passing(worth[passed, everyone] - worth[failed, everyone], high),
        )
        total[np.minimum(count, asked.sum() - count) < max(0.999 * terms.smallest * n, 1)] = -np.inf
        if capped is not None and terms.cap < 1:
            scarce = capped[failed] @ inside + marker.passing(inside * (1.0 * capped[passed] - capped[failed]), high)
            total -= 1e100 * np.maximum(scarce - terms.cap * n - 1e-9, 0)
        if np.isfinite(total.max()):
            chances = np.exp(total - total.max()).cumsum()
            cut = np.searchsorted(chances, chances[-1] / 2) if capped is None else total.argmax()
            tests[place] = Test(marker, int(cut), high)
    return tests

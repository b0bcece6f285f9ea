"""The shapes of rule. A new one is a module here with a `propose`, named in SHAPES."""

from collections.abc import Callable
from typing import NamedTuple

from dtr_core.search.shapes import categories, cut, pair, risk, score, tree
from dtr_core.search.training import Proposal, Training


class Shape(NamedTuple):
    """`odds` are its prior odds against a cut, with two arms and with more."""

    propose: Callable[[Training], Proposal | None]
    odds: tuple[float, float]


# A tree or a score holds the cuts as special cases, and at even odds would often win by adding noise to one.
# With more than two arms, only a tree can give them all.
SHAPES = {
    "cut": Shape(cut.propose, (1, 1)),
    "pair": Shape(pair.propose, (0.25, 0.25)),
    "categories": Shape(categories.propose, (0.5, 0.5)),
    "risk": Shape(risk.propose, (0.5, 0.5)),
    "score": Shape(score.propose, (1, 0.1)),
    "tree": Shape(tree.propose, (0.1, 3)),
}

"""Who benefits: the search for a rule's shape, its columns and its cuts.

`patients` holds what every search shares, `training` what one set of them shows, and `shapes/` a shape to a file.
Each shape says how well it explains the doubly robust scores, and only the best is made into a rule.
"""

from dtr_core.search.engine import Searcher
from dtr_core.search.found_rule import FoundRule

__all__ = ["FoundRule", "Searcher"]

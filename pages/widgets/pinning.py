"""Today's rule, as the user pins it. It goes into their own analysis, and is a setting on top of a bundled one."""

import math
from collections.abc import Sequence

from dtr_core.analysis import Analysis, Choice
from dtr_core.numerals import as_number
from dtr_core.policy import COMPARE
from pages.site.state import OWN, as_text, current_state

_NONE = "none"


def with_todays_rule(analysis: Analysis, source: str) -> Choice:
    choice = analysis.choice
    texts = None if source == OWN else current_state().selection.get(f"{source}_today")
    if texts == [_NONE]:
        return choice.replace(today=None, today_op=())
    try:
        cuts = tuple(map(as_number, texts or ()))
    except ValueError:
        cuts = ()
    fits = cuts and len(cuts) == len(analysis.thresholds) and not analysis.search and all(map(math.isfinite, cuts))
    if not fits:
        return choice
    ops = current_state().selection.get(f"{source}_today_op", [])
    if len(ops) != len(cuts) or not set(ops) <= set(COMPARE):
        # A link with cuts alone means the directions that it opens on. Pinned, they stand when the rule is turned.
        ops = [threshold.op for threshold in analysis.thresholds]
        pin(source, cuts, ops)
    return choice.replace(today=cuts, today_op=ops)


def pin(source: str, cuts: Sequence[float] | None, ops: Sequence[str] = ()) -> None:
    """None takes the pin out. `ops` are the directions on screen, which the data may have chosen."""
    state = current_state()
    if source != OWN:
        state.selection[f"{source}_today"] = [_NONE] if cuts is None else list(map(as_text, cuts))
        state.selection[f"{source}_today_op"] = list(ops)
    elif analysis := state.analysis:
        state.adopt(analysis.replace(choice=analysis.choice.replace(today=cuts, today_op=ops)))

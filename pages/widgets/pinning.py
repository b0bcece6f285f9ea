"""Today's rule, as the user pins it. It goes into their own analysis, and is a setting on top of a bundled one."""

import math
from collections.abc import Sequence
from typing import Any

from dtr_core.analysis import Analysis
from pages.site.state import OWN, as_text, current_state

_NONE = "none"


def todays_rule(analysis: Analysis, source: str) -> Any:
    texts = None if source == OWN else current_state().selection.get(f"{source}_today")
    if texts == [_NONE]:
        return None
    try:
        cuts = tuple(map(float, texts or ()))
    except ValueError:
        cuts = ()
    fits = cuts and len(cuts) == len(analysis.thresholds) and not analysis.search and all(map(math.isfinite, cuts))
    return cuts if fits else analysis.choice.today


def pin(source: str, cuts: Sequence[float] | None) -> None:
    """None takes the pin out."""
    state = current_state()
    if source != OWN:
        state.selection[f"{source}_today"] = [_NONE] if cuts is None else list(map(as_text, cuts))
    elif analysis := state.analysis:
        state.adopt(analysis.replace(choice=analysis.choice.replace(today=cuts)))

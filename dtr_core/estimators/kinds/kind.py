"""What a kind of weight must say about itself."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from dtr_core.analysis import Tuning
from dtr_core.common import Floats
from dtr_core.models import Fit
from dtr_core.timing import Weighting, weighting_of


@dataclass(frozen=True)
class Kind:
    """`weight(fit, tuning, stage, arm)` is each eligible patient's stage weight when the rule recommends that arm."""

    name: str
    plain_words: str
    weight: Callable[[Fit, Tuning, int, int], Floats]
    settings: tuple[str, ...] = ()
    windowed: bool = False
    # What it is for, in the few words that a tab holds.
    purpose: str = ""

    def on(self, fit: Fit, tuning: Tuning) -> Weighting:
        return weighting_of(fit, partial(self.weight, fit, tuning), self.windowed)

"""An estimate with its 95% interval."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from dtr_core.analysis.scales import Scale
from dtr_core.checked import Checked
from dtr_core.common import Z_95
from dtr_core.result import Result

_NUMBER = Scale()


def for_the_unrepresented(mean_weight: Any, ess: Any) -> Any:
    """Standard errors to add at each end of a weighted mean, in routine care.

    Weights that average under 1 have missed patients with little chance of following the rule. Scaling the weights up
    hides that share from the standard error, so it is allowed to lie one standard deviation from the rest.
    """
    return np.maximum(1 - mean_weight, 0) * np.sqrt(ess)


def ends_toward_ipw(value: Any, ends: tuple[Any, Any], by_ipw: Any, its_ends: tuple[Any, Any]) -> tuple[Any, Any]:
    """Borrowing is biased, so on the side where IPW's estimate lies, the interval reaches out to IPW's own end.

    The other end is its own. Where IPW has no estimate, because nobody followed the rule, there is no interval.
    """
    low = np.where(by_ipw < value, np.minimum(ends[0], its_ends[0]), ends[0])
    high = np.where(by_ipw > value, np.maximum(ends[1], its_ends[1]), ends[1])
    return np.where(np.isnan(by_ipw), np.nan, low), np.where(np.isnan(by_ipw), np.nan, high)


@dataclass(frozen=True)
class Interval(Result):
    """An estimate with its 95% interval. `plot()` draws it, and `to_frame()` has it as one row.

    Attributes
    ----------
    value, se : float
        The estimate and its standard error.
    low, high : float
        The ends. Without `limits`, they lie 1.96 standard errors to each side.

    Examples
    --------
    >>> honest = dtr_core.honest_value(dtr_core.bundled_analysis("sim2"))
    >>> honest.low < honest.value < honest.high
    True
    """

    value: float
    se: float
    limits: tuple[float, float] | None = None
    scale: Scale = field(default=_NUMBER, repr=False)

    @classmethod
    def of_value(cls, value: float, se: float, ess: float, scale: Scale, critical: float) -> "Interval":
        low, high = scale.ends(value, se, ess, critical)
        return cls(float(scale.clip(value)), float(se), (float(low), float(high)), scale)

    @classmethod
    def of_difference(cls, value: float, se: float, scale: Scale, critical: float) -> "Interval":
        least, most = scale.change_bounds
        low, middle, high = (min(max(value + side * critical * se, least), most) for side in (-1, 0, 1))
        return cls(float(middle), float(se), (float(low), float(high)), scale)

    @property
    def low(self) -> float:
        return self.limits[0] if self.limits else self.value - Z_95 * self.se

    @property
    def high(self) -> float:
        return self.limits[1] if self.limits else self.value + Z_95 * self.se

    @property
    def uncertainty(self) -> float:
        """What sets the digits. Where events are few, the interval is wider than the standard error says."""
        return max(self.se, (self.high - self.low) / 4)

    @property
    def side(self) -> int:
        """Of a difference: 1 if it is clearly above zero, -1 if clearly below, and else 0."""
        return int(self.low > 0) - int(self.high < 0)

    def times(self, sign: float) -> "Interval":
        """A difference turned round, where the sign is negative."""
        return self if sign > 0 else Interval(-self.value, self.se, (-self.high, -self.low), self.scale)

    def summary(self) -> dict[str, float]:
        return {"value": self.value, "low": self.low, "high": self.high}

    def stretched(self, by: float, bounds: tuple[float, float] = _NUMBER.bounds) -> "Interval":
        """With the end on that side moved out."""
        ends = max(self.low + min(by, 0), bounds[0]), min(self.high + max(by, 0), bounds[1])
        return Interval(self.value, self.se, ends, self.scale) if by else self

    def amount(self) -> str:
        return self.scale.amount(self.value, self.uncertainty)

    def change(self, sign: str = "+") -> str:
        return self.scale.change(self.value, self.uncertainty, sign)

    def ends(self, sign: str = "") -> str:
        """Such as "390.3 to 415.8" or, for a difference, with the sign "+", "−2.1 to +9.4"."""
        if sign:
            return " to ".join(self.scale.digits(end, self.uncertainty, sign) for end in (self.low, self.high))
        return " to ".join(self.scale.figure(end, self.uncertainty) for end in (self.low, self.high))


@dataclass(frozen=True, eq=False, repr=False)
class HonestValue(Interval, Checked):
    """An interval that is a result by itself, and so has the checks of its study."""

    __repr__ = Checked.__repr__

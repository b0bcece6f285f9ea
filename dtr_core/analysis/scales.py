"""The scale that an outcome's values lie on: their bounds, their intervals and their words. It holds no data."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from dtr_core.common import Z_95

# With fewer events than this in effect, a symmetric interval is too short on the side away from the bound.
_ENOUGH_EVENTS = 20


def decimals_for(uncertainty: float) -> int:
    """Enough decimals to give an uncertainty two significant digits."""
    if not math.isfinite(uncertainty) or uncertainty <= 0:
        return 2
    return min(max(1 - math.floor(math.log10(uncertainty)), 0), 8)


@dataclass(frozen=True)
class Scale:
    """Any number. The functions of values take one value or an array."""

    name: str = ""
    unit: str = ""
    bounds: tuple[float, float] = (-math.inf, math.inf)
    # What values are multiplied by when they are shown, and Plotly's format that does the same.
    factor: ClassVar[float] = 1.0
    tick_format: ClassVar[str] = ""

    @property
    def title(self) -> str:
        """For an axis or a heading."""
        return f"{self.name} ({self.unit})" if self.unit else self.name

    @property
    def noun(self) -> str:
        """For the middle of a sentence."""
        return f"the average {self.name}"

    @property
    def change_unit(self) -> str:
        return self.unit

    @property
    def change_title(self) -> str:
        """For an axis of changes that are multiplied by `factor`."""
        return f"{self.name} ({self.change_unit})" if self.change_unit else self.name

    @property
    def change_bounds(self) -> tuple[float, float]:
        most = self.bounds[1] - self.bounds[0]
        return -most, most

    def clip(self, values: Any) -> Any:
        return np.clip(values, *self.bounds)

    def ends(self, value: Any, se: Any, ess: Any, critical: float = Z_95) -> tuple[Any, Any]:
        """The 95% interval of a value that rests on an effective sample of `ess`."""
        return self.clip(value - critical * se), self.clip(value + critical * se)

    def hidden_error(self, value: float, ess: float) -> float:
        """Error in a value that its residuals cannot show. It is added to that of any difference."""
        return 0.0

    def digits(self, value: float, uncertainty: float, sign: str = "") -> str:
        """With as many decimals as the uncertainty supports."""
        if not math.isfinite(value):
            return "–"
        decimals = decimals_for(uncertainty * self.factor)
        return f"{round(value * self.factor, decimals) + 0.0:{sign},.{decimals}f}".replace("-", "−")

    def figure(self, value: float, uncertainty: float) -> str:
        """A value where its unit is stated elsewhere."""
        return self.digits(value, uncertainty)

    def amount(self, value: float, uncertainty: float) -> str:
        return f"{self.digits(value, uncertainty)} {self.unit}".rstrip()

    def change(self, value: float, uncertainty: float, sign: str = "") -> str:
        return f"{self.digits(value, uncertainty, sign)} {self.change_unit}".rstrip()

    def contrast(self, names: tuple[str, str], values: tuple[float, float], clear: bool) -> str:
        """Two values in everyday words, where the scale has any."""
        return ""


@dataclass(frozen=True)
class Probability(Scale):
    bounds: tuple[float, float] = (0.0, 1.0)
    factor = 100.0
    tick_format = ".3~%"

    @property
    def title(self) -> str:
        return f"Probability of {self.name}"

    @property
    def noun(self) -> str:
        return f"the chance of “{self.name}”"

    @property
    def change_unit(self) -> str:
        return "percentage points"

    def ends(self, value: Any, se: Any, ess: Any, critical: float = Z_95) -> tuple[Any, Any]:
        """Where events are few, it also covers Wilson's interval for the effective sample."""
        p = self.clip(value)
        low, high = super().ends(p, se, ess, critical)
        pull = critical**2 / np.fmax(ess, 1)
        middle = (p + pull / 2) / (1 + pull)
        half = np.sqrt(pull * p * (1 - p) + pull**2 / 4) / (1 + pull)
        few = ess * np.minimum(p, 1 - p) < _ENOUGH_EVENTS
        low = np.where(few, np.minimum(low, middle - half), low)
        high = np.where(few, np.maximum(high, middle + half), high)
        return self.clip(low), self.clip(high)

    def hidden_error(self, value: float, ess: float) -> float:
        """That of one more event, as in Agresti and Caffo's interval for a difference."""
        return 1 / max(ess, 1) if ess * min(value, 1 - value) < _ENOUGH_EVENTS else 0.0

    def figure(self, value: float, uncertainty: float) -> str:
        return self.digits(value, uncertainty) + "%" * math.isfinite(value)

    def amount(self, value: float, uncertainty: float) -> str:
        return self.figure(value, uncertainty)

    @property
    def happening(self) -> str:
        return f"have “{self.name}”"

    def contrast(self, names: tuple[str, str], values: tuple[float, float], clear: bool) -> str:
        gap = abs(values[0] - values[1])
        base = 100 if gap >= 0.015 and min(values) >= 0.015 else 1000
        first, second = (round(base * value) for value in values)
        said = f"With {names[0]}, {first} of {base:,} {self.happening}, against {second} with {names[1]}."
        return said + (
            f" That is one patient's outcome changed for every {math.ceil(1 / gap):,} (the number needed to treat)."
            if clear and gap
            else ""
        )


@dataclass(frozen=True)
class Risk(Probability):
    """`by` is the horizon in words."""

    by: str = ""

    @property
    def title(self) -> str:
        return f"Risk of {self.name} by {self.by}"

    @property
    def noun(self) -> str:
        return f"the risk of “{self.name}” by {self.by}"

    @property
    def happening(self) -> str:
        return f"have “{self.name}” by {self.by}"


@dataclass(frozen=True)
class NetOfHarms(Scale):
    """An outcome with the harms that are `counted` added in. It has no bounds."""

    of: Scale = Scale()
    counted: str = ""

    @property
    def title(self) -> str:
        return f"Net {self.of.title[0].lower()}{self.of.title[1:]}"

    @property
    def noun(self) -> str:
        return f"the net {self.of.noun.removeprefix('the ')} (counting {self.counted})"

    @property
    def change_unit(self) -> str:
        return self.of.change_unit


@dataclass(frozen=True)
class NetChance(NetOfHarms):
    """Events and weighed harms, added up. That can pass one for each patient, so it is a count and never a risk."""

    factor = Probability.factor

    @property
    def _events(self) -> str:
        by = f" by {self.of.by}" if isinstance(self.of, Risk) else ""
        return f"“{self.of.name}”{by}"

    @property
    def title(self) -> str:
        return f"Net count of {self._events}, per patient"

    @property
    def noun(self) -> str:
        return f"the net count of {self._events} (counting {self.counted})"

    @property
    def change_unit(self) -> str:
        return "per 100 patients"

    def figure(self, value: float, uncertainty: float) -> str:
        return Scale().figure(value, uncertainty)

    def amount(self, value: float, uncertainty: float) -> str:
        return Scale(unit="per patient").amount(value, uncertainty)


@dataclass(frozen=True)
class EventFreeTime(Scale):
    by: str = ""

    @property
    def title(self) -> str:
        return f"Time free of {self.name}, out of {self.by}"

    @property
    def change_title(self) -> str:
        return f"event-free {self.unit or 'time'}"

    @property
    def noun(self) -> str:
        return f"the average time free of “{self.name}” out of {self.by}"

    def contrast(self, names: tuple[str, str], values: tuple[float, float], clear: bool) -> str:
        gap = values[0] - values[1]
        more = (
            f"{self.digits(abs(gap), abs(gap))} {'more' if gap > 0 else 'fewer'} event-free "
            f"{self.unit or 'units of time'}"
        )
        return f"With {names[0]}, patients have {more} out of {self.by} than with {names[1]}."

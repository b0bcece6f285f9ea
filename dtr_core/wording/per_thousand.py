"""A change, as a count among 1,000 patients."""

from dtr_core.analysis.scales import Probability, Scale
from dtr_core.estimators import Interval


def change_per_thousand(label: str, difference: Interval, of_treatment: bool = False) -> str:
    """Such as "13 fewer with “clot” (95% interval 7 to 20)". Any other outcome is given as an average."""
    if not isinstance(difference.scale, Probability):
        return f"a change of {difference.change()} in {difference.scale.noun} (95% interval {difference.ends('+')})"

    size, interval = counted(difference)
    return f"{size} {label if of_treatment else f'with “{label}”'} (95% interval {interval})"


def counted(difference: Interval) -> tuple[str, str]:
    """Such as "13 fewer" and "7 to 20"."""

    def count(share: float, directed: bool = True) -> str:
        size = Scale().digits(1000 * abs(share), min(max(2000 * (difference.high - difference.low), 1), 10))
        if directed and not size.strip("0."):
            return "no more"
        return f"{size} {'fewer' if share < 0 else 'more'}" if directed else size

    ends = sorted((difference.low, difference.high), key=abs if difference.side else float)
    return count(difference.value), " to ".join(count(end, directed=not difference.side) for end in ends)


def over_the_cap(name: str, share: float, cap: float) -> str:
    return f"The cap of {100 * cap:.3g}% rules out {name}, which treats {share:.0%}."

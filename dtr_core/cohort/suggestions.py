"""What is plain from a table's names and values, and a small study to try the form on."""

import math
import re
from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd
from scipy.special import expit

from dtr_core.analysis import Analysis, limits
from dtr_core.analysis.text import fold, level_key, reads_as_no
from dtr_core.analysis.validation import validated
from dtr_core.cohort.measures.censoring import fit_censoring
from dtr_core.common import Bools, Floats
from dtr_core.files import Table

EXAMPLE_NAME = "example_study.csv"
_TREATMENT_NAME = r"treat|treatment|treated|(?:treatment |study )?arms?|trt|drug|therapy|intervention|rx|a"
_OUTCOME_NAME = r"(?:primary )?(?:outcome|response|result)|y"
_GRADES = [
    "none",
    "low",
    "mild",
    "medium",
    "moderate",
    "high",
    "severe",
    "very severe",
    "critical",
    "i",
    "ii",
    "iii",
    "iv",
]


def example_study(seed: int = 3) -> bytes:
    """400 simulated patients. The new drug helps those whose pressure starts above 155 mmHg."""
    rng, n = np.random.default_rng(seed), 400
    age, pressure = rng.normal(60, 10, n).round(), rng.normal(155, 14, n).round()
    new = rng.random(n) < expit((pressure - 155) / 30 - (age - 60) / 40)
    after = 40 + 0.6 * pressure + 0.15 * age - new * 0.6 * (pressure - 155) + rng.normal(0, 7, n)
    columns = {
        "Patient": [f"P{number:03}" for number in range(1, n + 1)],
        "Systolic pressure (mmHg)": pressure.astype(int),
        "Age (years)": age.astype(int),
        "Sex": rng.choice(["female", "male"], n),
        "Treatment": np.where(new, "new drug", "usual care"),
        "Pressure at 6 months (mmHg)": after.round().astype(int),
    }
    return pd.DataFrame(columns).to_csv(index=False).encode()


def example_analysis() -> Analysis:
    pressure = "Systolic pressure (mmHg)"
    terms = [pressure, "Age (years)", "Sex"]
    stage = {"treatment": "Treatment", "then": "new drug", "otherwise": "usual care", "effect_terms": [pressure]}
    stage |= {"propensity_terms": terms, "outcome_terms": terms}
    threshold = {"column": pressure, "op": ">=", "start": 137, "stop": 173, "step": 1, **round_windows(137, 173)}
    content = {
        "data": {"path": EXAMPLE_NAME, "blanks": "keep"},
        "outcome": {"column": "Pressure at 6 months (mmHg)", "goal": "min"},
        "stage": [stage | {"threshold": [threshold]}],
        "models": {"curves": True},
    }
    return validated(Analysis, content)


def possible_treatments(table: Table) -> list[str]:
    return [
        name
        for name in table.frame
        if table.frame[name].head(5000).nunique() <= limits.LEVELS and table.frame[name].nunique() >= 2
    ]


def plain_treatment(table: Table, taken: Collection[str]) -> str | None:
    """The one column that is named as the treatment, if there is exactly one."""
    return _only([name for name in possible_treatments(table) if name not in taken], _TREATMENT_NAME)


def plain_outcome(table: Table) -> str | None:
    return _only(list(table.frame), _OUTCOME_NAME)


def _only(names: Sequence[str], pattern: str) -> str | None:
    found = [name for name in names if re.fullmatch(pattern, fold(name))]
    return found[0] if len(found) == 1 else None


def plain_order(levels: Sequence[object]) -> list[object]:
    """The levels from lowest to highest, where their words say so. Otherwise none."""
    if len(levels) == 2:
        return sorted(levels, key=lambda level: not reads_as_no(level))
    known = all(level_key(level) in _GRADES for level in levels)
    return sorted(levels, key=lambda level: _GRADES.index(level_key(level))) if known else []


def round_grid(values: Floats, tail: float = 10, steps: int = 40) -> tuple[float, float, float]:
    """Start, stop and step: round numbers over all but a percentage of the values at each end."""
    present = values[np.isfinite(values)]
    low, high = np.percentile(present, [tail, 100 - tail]) if present.size else (0.0, 1.0)
    if high <= low:
        low, high = present.min(), max(present.max(), present.min() + 1)
    least = max((high - low) / steps, 1.0 if (present % 1 == 0).all() else 0.0)
    power = 10.0 ** math.floor(math.log10(least))
    step = next(size * power for size in (1, 2, 5, 10) if size * power >= least)
    start, stop, step = (
        float(f"{v:.12g}") for v in (math.floor(low / step) * step, math.ceil(high / step) * step, step)
    )
    return start, stop, step


def round_windows(start: float, stop: float) -> dict[str, float]:
    """Five windows of a round width, about as wide as the paper's."""
    if stop <= start:
        return {}
    power = 10.0 ** math.floor(math.log10(exact := (stop - start) / 175))
    step = min((size * power for size in (1, 2, 5, 10)), key=lambda size: abs(math.log(size / exact)))
    return {"window_max": float(f"{5 * step:.12g}"), "window_step": float(f"{step:.12g}")}


def is_plain_name(column: str) -> bool:
    """Whether a column is named for its part in the study, and not for what it holds."""
    others = r"group|allocation|tx|status|event|cens\w*|cnsr|.*\d.*"
    return bool(re.fullmatch(f"{_TREATMENT_NAME}|{_OUTCOME_NAME}|{others}", fold(column)))


def round_down(time: float) -> float:
    power = 10.0 ** math.floor(math.log10(time))
    return float(
        f"{max(size for size in (1, 1.5, 2, 2.5, 3, 4, 5, 6, 8) if size * power <= time * (1 + 1e-9)) * power:.3g}"
    )


def round_horizon(time: Floats, censored: Bools) -> float:
    """A round time up to which two thirds of the patients could be followed, and a third are still event-free."""
    known = np.isfinite(time) & (time >= 0)
    time, censored = time[known], censored[known]
    if not (time > 0).any():
        return 1.0
    latest = [np.percentile(time[time > 0], 90)]
    for ended, left in ((censored, 2 / 3), (~censored, 1 / 3)):
        model = fit_censoring(time, ended, None)
        latest += model.times[model.hazard[1:] > -np.log(left)][:1].tolist()
    return round_down(float(min(latest) or time.max()))

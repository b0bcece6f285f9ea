"""First guesses at an analysis of a table, and a small table to try them on."""

import math
import re

import numpy as np
import pandas as pd
from scipy.special import expit

from dtr_core.analysis import limits
from dtr_core.cohort.columns import looks_like_identifier
from dtr_core.cohort.table import Table
from dtr_core.common import Floats

EXAMPLE_NAME = "example_study.csv"
_TREATMENT_NAME = r"(?i)treat|\barms?\b|trt|drug|therapy|^a\d?$|^rx"
_OUTCOME_NAME = r"(?i)outcome|response|result|^y$"


def example_study() -> bytes:
    """400 simulated patients. The new drug helps those whose pressure starts above 155 mmHg."""
    rng, n = np.random.default_rng(3), 400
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


def measurements(table: Table) -> list[str]:
    """Columns of numbers with enough values to set a threshold on."""
    sample = table.frame.head(5000)
    numeric = [name for name in sample if sample[name].dtype.kind == "f" and sample[name].nunique() > limits.ARMS]
    return [name for name in numeric if not looks_like_identifier(name, table.frame[name])]


def likely_treatments(table: Table) -> list[str]:
    """The likeliest first."""
    sample = table.frame.head(5000)
    few = [name for name in sample if 2 <= sample[name].nunique() <= limits.ARMS]
    return sorted(few, key=lambda name: (not re.search(_TREATMENT_NAME, name), sample[name].dtype.kind == "f"))


def likely_outcome(table: Table) -> str:
    named = [name for name in table.frame if re.search(_OUTCOME_NAME, name)]
    return (named or measurements(table) or list(table.frame))[-1]


def round_grid(values: Floats) -> tuple[float, float, float]:
    """Start, stop and step: round numbers over the middle 80% of the values, in at most about 40 steps."""
    present = values[np.isfinite(values)]
    low, high = np.percentile(present, [10, 90]) if present.size else (0.0, 1.0)
    if high <= low:
        low, high = present.min(), max(present.max(), present.min() + 1)
    least = max((high - low) / 40, 1.0 if (present % 1 == 0).all() else 0.0)
    power = 10.0 ** math.floor(math.log10(least))
    step = next(size * power for size in (1, 2, 5, 10) if size * power >= least)
    start, stop, step = (
        float(f"{v:.12g}") for v in (math.floor(low / step) * step, math.ceil(high / step) * step, step)
    )
    return start, stop, step

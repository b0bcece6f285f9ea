"""A small study to try the form on."""

import numpy as np
import pandas as pd
from scipy.special import expit

from dtr_core.analysis import Analysis
from dtr_core.analysis.round_numbers import round_windows
from dtr_core.analysis.validation import validated

EXAMPLE_NAME = "example study (simulated).csv"
SECOND_NAME = "second hospital (simulated).csv"


def example_study(seed: int = 3) -> bytes:
    """400 simulated patients. The new drug helps those whose pressure starts above 155 mmHg."""
    rng = np.random.default_rng(seed)
    n = 400
    age = rng.normal(60, 10, n).round()
    pressure = rng.normal(155, 14, n).round()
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
        "data": {"path": EXAMPLE_NAME},
        "outcome": {"column": "Pressure at 6 months (mmHg)", "goal": "min"},
        "stage": [stage | {"threshold": [threshold]}],
    }
    return validated(Analysis, content)

"""The question as the trial that would answer it."""

import pandas as pd

from dtr_core.analysis.wording import join_words
from dtr_core.inference.answer import Answer
from dtr_core.inference.sentences import ASSUMPTIONS
from dtr_core.models import Fit


def target_trial(fit: Fit, answer: Answer) -> pd.DataFrame:
    analysis, wording = fit.analysis, fit.cohort.wording
    included = join_words([wording.condition(condition) for condition in analysis.data.keep])
    adjusted = dict.fromkeys(
        name for s in analysis.stage for term in (*s.propensity_terms, *s.outcome_terms) for name in term
    )
    columns = join_words([wording.name(name) for name in adjusted]) or "nothing"
    assigned = (
        f"At random. The analysis adjusts for {columns}."
        if analysis.is_randomised
        else "Not stated to be at random. The analysis takes it to be as good as random among patients alike in "
        f"{columns}."
    )
    parts = {
        "Who": f"The {fit.n:,} patients of {fit.cohort.source}" + (f" for whom {included}." if included else "."),
        "Strategies": f"{analysis.n_regimes:,} rules of this form: {wording.regime()}",
        "Assignment": assigned,
        "Outcome": f"{wording.outcome}, where {'higher' if analysis.outcome.sign > 0 else 'lower'} is better.",
        "Contrast": f"The difference in {fit.scale.noun}, had all patients followed the best rule and not one "
        "of these: " + "; ".join(comparison.name for comparison in answer.comparisons) + ".",
        "Assumptions": " ".join(ASSUMPTIONS),
    }
    return pd.DataFrame(parts.items(), columns=["Part", "In this study"])

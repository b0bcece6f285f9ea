"""The question as the trial that would answer it."""

from collections.abc import Sequence

import pandas as pd

from dtr_core.analysis import Analysis
from dtr_core.analysis.text import number_of
from dtr_core.analysis.wording import join_words
from dtr_core.answers.answer import Answer
from dtr_core.models import Fit
from dtr_core.wording.next_move import holding
from dtr_core.wording.recommendation import assumptions


def question_of(analysis: Analysis | None) -> str:
    if analysis is None or analysis.thresholds:
        return "At which thresholds should we treat?"
    return "Which strategy is best?" if len(analysis.stage) > 1 else "Which treatment is best?"


def target_trial(fit: Fit, answer: Answer) -> pd.DataFrame:
    """The parts of a protocol that the TARGET statement asks for."""
    analysis = fit.analysis
    wording = fit.cohort.wording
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
    strategies = f"{analysis.n_regimes:,} rules of this form: {wording.regime()}"
    contrast = "the best rule and not one of these: " + "; ".join(each.name for each in answer.comparisons)
    if not analysis.thresholds:
        names = [each.name for each in answer.strategies.strategies] if answer.strategies else []
        strategies = f"These {len(names)}: {'; '.join(names)}." if names else wording.regime()
        contrast = "one strategy and not another, for each pair" if names else contrast
    parts = {
        "Who": f"The {fit.n:,} patients of {fit.cohort.source}" + (f" for whom {included}." if included else "."),
        "Strategies": strategies,
        "Assignment": assigned,
        **_timing(fit),
        "Outcome": f"{wording.outcome}, where {'higher' if analysis.outcome.sign > 0 else 'lower'} is better.",
        "Contrast": f"The difference in {fit.scale.noun}, had all patients followed {contrast}.",
        "Assumptions": " ".join(assumptions(analysis.is_randomised)),
        "Analysis": f"Each strategy was valued by {answer.surface.estimator}, and the one that led was judged on "
        "patients who had no part in choosing it. The methods give the models.",
    }
    return pd.DataFrame(parts.items(), columns=["Part", "In this study"])


def _timing(fit: Fit) -> dict[str, str]:
    if (visits := fit.analysis.visits) is None:
        return {}
    wording = fit.cohort.wording
    zero = "The period after each patient's first visit" if visits.new_users else "Each patient's first decision"
    unit = wording.time_unit or f"on the scale of “{wording.name(visits.time)}”"
    silence = "their last row" if visits.gap is None else f"more than {visits.gap} missed periods"
    return {
        "Time zero": f"{zero}. Eligibility is judged there, every strategy begins there, and until then everyone is "
        f"taken to be {holding(wording, fit.analysis.stage[0].otherwise)}.",
        "Follow-up": f"From time zero, for {number_of(visits.count, 'period')} of length {visits.every:g} {unit}, or "
        f"until {'the event or ' * fit.cohort.yes_no}the patient leaves, after {silence}. The contrast is per "
        "protocol: leaving, and departing from a strategy, are weighted for.",
    }


def credibility(answer: Answer, tested: Sequence[str] = ()) -> pd.DataFrame:
    """How far to believe the finding. `tested` holds the findings of tests on other patients."""
    analysis = answer.analysis
    search = answer.analysis.search
    wording = answer.wording
    columns = join_words(list(dict.fromkeys(wording.name(threshold.column) for threshold in analysis.thresholds)))
    tried = f"{analysis.n_regimes:,} sets of thresholds on {columns}"
    tried += ", in either direction" * any(threshold.either_way for threshold in analysis.thresholds)
    if not analysis.thresholds:
        tried = f"{len(answer.strategies.strategies)} strategies" if answer.strategies else "One strategy"
    if search:
        tried = f"{len(search.columns)} columns, in {len(search.shapes or range(search.size))} shapes of rule"
    parts = {
        "Was treatment randomised?": "Yes." if analysis.is_randomised else f"No. {answer.confounding}",
        "Were the columns named in advance?": "No. A search chose them."
        if search
        else "They were named by the user. Whether that was before the data were seen, only the authors can say.",
        "How much was tried?": f"{tried}. The intervals pay for that, but not for other analyses of these data.",
        "Does the benefit differ between patients?": {
            True: "Yes, in patients whom the rule had not seen.",
            False: "That was not shown.",
            None: "That is tested only where there is one decision.",
        }[answer.varies],
        "Was it tested elsewhere?": " ".join(tested) or "Not in this analysis.",
    }
    if answer.withheld:
        parts["Does the benefit differ between patients?"] = "That cannot be said while a serious check fails."
    if not (analysis.thresholds or search):
        del parts["Were the columns named in advance?"], parts["Does the benefit differ between patients?"]
    return pd.DataFrame(parts.items(), columns=["Question", "Answer"])

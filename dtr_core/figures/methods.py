"""The analysis as a paragraph for a paper."""

from collections.abc import Sequence

from dtr_core.analysis.wording import join_words
from dtr_core.estimators import ESTIMATORS, Estimates
from dtr_core.inference.honest import FOLDS
from dtr_core.models import Fit
from dtr_core.version import __version__

_MODELS = {
    "logistic": "logistic regression",
    "linear": "least squares",
    "penalised": "ridge-penalised regression",
    "forest": "a random forest",
    "boosting": "gradient boosting",
}


def _stage_sentences(fit: Fit, index: int) -> str:
    analysis, wording, stage = fit.analysis, fit.cohort.wording, fit.analysis.stage[index]

    def listed(terms: Sequence[Sequence[str]], empty: str) -> str:
        return join_words([" × ".join(map(wording.name, term)) for term in terms]) or empty

    opening = f"At stage {index + 1}, treatment" if len(analysis.stage) > 1 else "Treatment"
    source = (
        f"estimated by {_MODELS[analysis.models.propensity]} on {listed(stage.propensity_terms, 'an intercept alone')}"
    )
    model = fit.propensities[index]
    truncated = f", and truncated at {model.floor:g} ({model.n_truncated:,} patients affected)" * bool(model.floor)
    modifiers = f", and treatment's interaction with {listed(stage.effect_terms, '')}" * bool(stage.effect_terms)
    return (
        f"{opening} probabilities were {'those of the randomisation' if stage.probabilities else source}{truncated}. "
        f"The outcome was modelled by {_MODELS[analysis.models.outcome]} on "
        f"{listed(stage.outcome_terms, 'an intercept')}, with treatment{modifiers}."
    )


def methods_paragraph(fit: Fit, estimates: Estimates, chooser: str) -> str:
    analysis, cohort, tuning = estimates.analysis, fit.cohort, estimates.analysis.tuning
    names = list(dict.fromkeys([*estimates.surfaces, chooser]))
    kinds = {ESTIMATORS[name].kind.name for name in names}
    widths = cohort.wording.thresholds([threshold.windows[-1] for threshold in analysis.thresholds])
    sentences = [
        f"We analysed {cohort.n:,} of {cohort.n_read:,} records and compared {analysis.n_regimes:,} threshold regimes "
        f"on {cohort.wording.outcome}, where {'higher' if analysis.outcome.sign > 0 else 'lower'} is better.",
        f"The regimes had this form. {cohort.wording.rule()}",
        f"Values were estimated with {join_words(names)} (Si, Stephens and Moodie, arXiv:2512.10069), where "
        "n means normalised and A augmented, and IPW, GCW and BCW are inverse probability, generalised "
        "compatibility and boundary compatibility weighting.",
        *(_stage_sentences(fit, index) for index in range(len(analysis.stage))),
        f"Learners were cross-fitted over {analysis.models.folds} folds." * bool(fit.sample.folds.any()),
        "Patients with a missing value were excluded."
        if fit.observation is None
        else "Missing outcomes were weighted for by a model of being observed; other incomplete records were excluded.",
        f"GCW used c = {tuning.c:g} and k = {tuning.k:g}." * ("GCW" in kinds),
        (
            f"BCW chose each regime's window, up to {widths}, over {tuning.bootstraps} resamples with "
            f"λ_bias = {tuning.lambda_bias:g}."
        )
        * ("BCW" in kinds),
        f"The best regime was chosen by {chooser}. To remove the optimism of that choice, patients "
        f"were split into {FOLDS} folds, and each fold after the first was scored under the regime chosen on the "
        f"folds before it, averaged over {FOLDS} orderings. Differences from the alternatives are paired, and "
        "intervals treat the models as known.",
        "Regimes as good as the best were found by a one-sided simultaneous comparison at 95%, from "
        f"{tuning.bootstraps} resamples. The software was DTR Explorer {__version__}.",
    ]
    return " ".join(filter(None, sentences))

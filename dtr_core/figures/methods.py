"""The analysis as a paragraph for a paper."""

from collections.abc import Sequence

from dtr_core.analysis.text import number_of
from dtr_core.analysis.wording import join_words
from dtr_core.estimators import ESTIMATORS, Estimates
from dtr_core.evaluation.sequential import FOLDS
from dtr_core.models import Fit
from dtr_core.search.shapes import SHAPES
from dtr_core.version import __version__

_MODELS = {
    "logistic": "logistic regression",
    "linear": "least squares",
    "penalised": "ridge regression with a tuned penalty",
    "forest": "a random forest",
    "boosting": "gradient boosting",
}


def _model_name(choice: str, learner: object) -> str:
    """A caller's own learner overrides the plain regression that the analysis names."""
    return type(learner).__name__ if learner is not None and choice in ("logistic", "linear") else _MODELS[choice]


def _data_sentences(fit: Fit) -> list[str]:
    data = fit.analysis.data
    wording = fit.cohort.wording
    lost = sum(e.rows for e in fit.cohort.exclusions if e.blank)
    between = any(staying.after < len(fit.rules) for staying in fit.cohort.stayings)
    return [
        *(f"{wording.name(derived.name)} was derived as {wording.recipe(derived)}." for derived in data.derive),
        "Blanks in adjustment columns were kept: a number was filled in with its median and given an indicator, and a "
        "category got a level of its own." * (data.blanks == "keep"),
        "Patients who left between stages were weighted for by models of staying." * between,
        fit.follow_up_methods,
        f"{number_of(lost, 'record was', 'records were')} excluded for a missing value." * bool(lost),
        fit.cohort.measure.methods(wording),
        fit.units.methods,
        f"Sampling weights (“{fit.analysis.data.weight}”) entered every model and sum, and errors were by the sandwich."
        * bool(fit.analysis.data.weight),
    ]


def _stage_sentences(fit: Fit, index: int) -> str:
    analysis = fit.analysis
    wording = fit.cohort.wording
    stage = fit.analysis.decisions[index]

    def listed(terms: Sequence[Sequence[str]], empty: str) -> str:
        return join_words([" × ".join(map(wording.name, term)) for term in terms]) or empty

    opening = f"At stage {index + 1}, treatment" if len(analysis.decisions) > 1 else "Treatment"
    source = (
        f"estimated by {_model_name(analysis.models.propensity, fit.learners.propensity)} on "
        f"{listed(stage.propensity_terms, 'an intercept alone')}"
    )
    if stage.probabilities:
        source = "those of the randomisation" + f", from {join_words(stage.chance_columns)}" * bool(
            stage.chance_columns
        )
    bent = join_words([wording.name(column) for column in fit.sample.bent[index]])
    curves = (
        " Natural cubic splines with knots at the 5th, 35th, 65th and 95th percentiles were tried for each numeric "
        f"column, and kept in both models where they improved the BIC of either: for {bent or 'none'}."
    ) * bool(analysis.models.curves)
    if finer := [wording.name(column) for column, is_finer in fit.sample.bent[index].items() if is_finer]:
        curves += f" Seven more knots, out to the extremes, improved it again for {join_words(finer)}."
    model = fit.propensities[index]
    affected = number_of(model.n_truncated, "patient")
    truncated = f", and truncated at {model.floor:g} ({affected} affected)" * bool(model.floor)
    modifiers = f", and treatment's interaction with {listed(stage.effect_terms, '')}" * bool(stage.effect_terms)
    within = [wording.name(name) for name in (*(s.treatment for s in analysis.stage[:index]), *stage.branch_columns)]
    branches = (
        f" Both models allowed for the branches that {join_words(within)} define, and a branch's options were the "
        "treatments given in it."
    ) * bool(analysis.by_branch and within)
    return (
        f"{opening} probabilities were {source}{truncated}. "
        f"The outcome was modelled by {_model_name(analysis.models.outcome, fit.learners.outcome)} on "
        f"{listed(stage.outcome_terms, 'an intercept')}, with treatment{modifiers}.{branches}{curves}"
    )


def _choosing(fit: Fit, chooser: str) -> str:
    search = fit.analysis.search
    folds = min(FOLDS, fit.units.count)
    split = f"To remove the optimism of that choice, {fit.units.noun} were split into {folds} folds"
    if search is None and not fit.analysis.thresholds:
        return (
            f"The leading strategy was chosen by {chooser}. {split}, and each fold after the first was scored under "
            "the strategy chosen on the folds before it."
        )
    if search is None:
        turned = ", in either direction," * any(threshold.either_way for threshold in fit.analysis.thresholds)
        return (
            f"The best regime was chosen{turned} by {chooser}. {split}, and each fold after the first was scored under "
            f"the regime chosen on the folds before it, averaged over the {folds} folds that could be first."
        )
    shapes = join_words([SHAPES[shape].WORDS for shape in search.shapes or ("cut", "pair")[: search.size]])
    backwards = ", working backwards from the last decision" * (len(fit.rules) > 1)
    return (
        f"The rule was found among {len(search.columns)} candidate columns{backwards}. Of {shapes}, the shape was "
        f"taken that best explained the patients' doubly robust scores. {split}, and each was scored by {chooser} "
        "under the rules that the whole search found on eight and on nine of the others."
    )


def methods_paragraph(fit: Fit, estimates: Estimates, chooser: str) -> str:
    analysis = estimates.analysis
    cohort = fit.cohort
    tuning = estimates.analysis.tuning
    has_grid = bool(analysis.thresholds)
    names = list(dict.fromkeys([*estimates.surfaces, chooser])) if has_grid else [chooser]
    compared = f"{analysis.n_regimes:,} threshold regimes" if has_grid else "the strategies that the study embeds"
    kinds = {ESTIMATORS[name].kind.name for name in names}
    widths = cohort.wording.widths([threshold.windows[-1] for threshold in analysis.thresholds])
    measured = (
        f"over {tuning.bootstraps} resamples"
        if tuning.window_resamples
        else "by formula (its squared standard error as variance, and its shift from no window as bias)"
    )
    sentences = [
        f"We analysed {cohort.n:,} of {cohort.n_read:,} records and compared {compared} "
        f"on {cohort.wording.outcome}, where {'higher' if analysis.outcome.sign > 0 else 'lower'} is better.",
        f"The regimes had this form. {cohort.wording.regime()}" * has_grid,
        f"Values were estimated with {join_words(names)} (Si, Stephens and Moodie, arXiv:2512.10069), where "
        "n means normalised and A augmented, and IPW, GCW and BCW are inverse probability, generalised "
        "compatibility and boundary compatibility weighting."
        if has_grid
        else f"Values were estimated with {chooser}: inverse probability weighting, where n means normalised and A "
        "augmented by a model of the outcome.",
        *(_stage_sentences(fit, index) for index in range(len(analysis.decisions))),
        f"Learners were cross-fitted over {analysis.models.folds} folds." * bool(fit.sample.folds.any()),
        *_data_sentences(fit),
        f"GCW used c = {tuning.c:g} and k = {tuning.k:g}." * ("GCW" in kinds),
        f"BCW chose each regime's window, up to {widths}, {measured} with λ_bias = {tuning.lambda_bias:g}."
        * ("BCW" in kinds),
        _choosing(fit, chooser),
        "Differences are paired, and intervals use t and residuals corrected for their leverage in the outcome model.",
        f"Each use of the rule's treatment was charged {analysis.choice.cost:g} units of the outcome."
        * bool(analysis.choice.cost and not analysis.choice.shares_of_cost),
        *(f"Each use of {arm} was charged {cost:g} units." for arm, cost in analysis.choice.costs_by_arm.items()),
        f"Only regimes that treat at most {analysis.choice.max_share:.0%} of patients were allowed, and were "
        "compared with treating as many at random." * (analysis.choice.max_share < 1),
        "A rule was recommended only if it clearly beat each way of treating everyone alike, and one treatment only if "
        "it clearly beat each other, at 95% and with no serious failed check."
        if has_grid
        else "A strategy was recommended only if it clearly beat each other, with no serious failed check.",
        "Regimes that cannot be told apart from the best were found by a one-sided simultaneous comparison at 95%, "
        f"from {tuning.bootstraps} resamples."
        if has_grid
        else "A strategy was called clearly worse than another only by a 95% interval that allows for all pairs.",
        f"The software was DTR Explorer {__version__}.",
    ]
    return " ".join(filter(None, sentences))

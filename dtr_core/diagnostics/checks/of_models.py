"""Checks on the models of treatment and outcome. Each allows for chance."""

from collections.abc import Iterator

import numpy as np
from scipy.special import ndtri

from dtr_core.analysis import Analysis, Condition
from dtr_core.analysis.wording import join_words
from dtr_core.common import Bools, Floats
from dtr_core.diagnostics.balance import POOR_OVERLAP, characteristics
from dtr_core.diagnostics.checks.check import Check, Fix
from dtr_core.diagnostics.checks.defaults import curves_fix
from dtr_core.diagnostics.marks import marks_of
from dtr_core.estimators import ESTIMATORS
from dtr_core.models import Fit
from dtr_core.models.propensity import NO_CHANCE

# How often each test may fail a sound study.
_FALSE_ALARMS = 0.015
_BALANCED = 0.1
_SMALL_TRIAL = 200
# No coin parts the arms by so many standard errors.
_PAST_LUCK = 5
_POOR_SHARE = 0.05
_POOR_SHARE_SERIOUSLY = 0.2


def _beyond_chance(tests: int) -> float:
    return -float(ndtri(_FALSE_ALARMS / 2 / max(tests, 1)))


def _z(fit: Fit, terms: Floats, rows: Bools, variance: float) -> float:
    """How many standard errors the terms' sum lies from zero. `variance` is that for independent patients."""
    widening = max(fit.units.design_effect(terms - terms.mean(), rows), 1)
    return abs(terms.sum()) / np.sqrt(variance * widening) if variance > 0 else 0.0


def _with_stage(analysis: Analysis, index: int, **changes: object) -> Analysis:
    """Over visits, the moves share their models, so a change is to them all."""
    stages = [s.replace(**changes) if i == index or analysis.visits else s for i, s in enumerate(analysis.stage)]
    return analysis.replace(stage=stages)


def _gaps(fit: Fit, stage: int, with_choice_only: bool) -> Iterator[tuple[float, float, str]]:
    """Per characteristic, the weighted gap between the rule's arms: in standard errors, in SDs, and its column."""
    model = fit.propensities[stage]
    eligible = fit.cohort.decisions[stage].eligible
    weights = model.inverse(model.of_received) * ((model.least_chance >= NO_CHANCE) | (not with_choice_only))
    weights = weights * fit.units.weights_among()
    pairs = [
        np.array([(weights * (members & (model.received == arm)))[eligible] for arm in arms])
        for members, *arms in fit.cohort.compared(stage)
    ]
    for column, _, values, _ in characteristics(fit.cohort, stage):
        blank = np.isnan(values)
        values = np.where(blank, 0, values)
        for by_arm in pairs:
            shares = by_arm * ~blank if blank.any() else by_arm
            totals = shares.sum(axis=1)
            if totals.all() and (spread := values[~blank].std()) > 0:
                terms = (shares[1] / totals[1] - shares[0] / totals[0]) * (values - (shares @ values / totals).mean())
                yield _z(fit, terms, eligible, terms @ terms), abs(terms.sum()) / spread, column


def balance(fit: Fit, estimator: str) -> Check:
    is_adjusted = any(stage.predictors or stage.branch_columns for stage in fit.analysis.stage)
    if not (is_adjusted or fit.analysis.is_randomised):
        finding = "Nothing is adjusted for, so outside a trial any difference may come from who was given which arm."
        remedy = "Name the columns that swayed the choice of treatment, or say that it was a trial (randomised = true)."
        return Check.failing("balance", finding, remedy, serious=False)
    # An outcome model stands in for patients who had no choice, and `overlap` speaks of those.
    gaps = [
        (*gap, s)
        for s in range(len(fit.propensities))
        for gap in _gaps(fit.choices, s, ESTIMATORS[estimator].augmented)
    ]
    uneven = sorted((gap for gap in gaps if gap[0] > _beyond_chance(len(gaps)) and gap[1] > _BALANCED), reverse=True)
    if not uneven:
        return Check.passing(
            "balance", "After weighting, the arms differ by no more than chance in the columns in use."
        )
    index = uneven[0][3]
    analysis = fit.analysis
    wording = fit.cohort.wording
    stage = analysis.decisions[index]
    columns = list(dict.fromkeys(gap[2] for gap in uneven if gap[3] == index))
    names = join_words([wording.name(column) for column in columns[:4]])
    finding = (
        f"After weighting, the arms{wording.at_stage(index)} still differ in {names}, by up to "
        f"{max(g[1] for g in uneven):.2f} standard deviations."
    )
    modelled = () if stage.probabilities else stage.propensity_terms
    # A search makes its score afresh each time, so only the score's columns can be adjusted for.
    sources = {column: score.sources for column in columns if analysis.search and (score := wording.score(column))}
    parts = [part for column in columns for part in sources.get(column, [column])]
    if absent := [(part,) for part in dict.fromkeys(parts) if (part,) not in modelled and part in stage.predictors]:
        terms = {
            name: list(dict.fromkeys([*getattr(stage, name), *absent]))
            for name in ("propensity_terms", "outcome_terms")
        }
        fix = Fix(f"Adjust for {names}", _with_stage(analysis, index, probabilities=None, **terms))
        remedy = f"That can pass for an effect of treatment. Adjust for {names} in both models."
        # In a trial the chances are right whatever the luck, and the outcome model has allowed for that already.
        allowed_for = analysis.is_randomised and set(absent) <= set(stage.outcome_terms)
        if analysis.is_randomised and analysis.by_branch and index and uneven[0][0] > _PAST_LUCK:
            remedy = (
                "That is far past luck, so not everyone there was randomised among these options. If it decided who "
                "was, make a yes/no column from it (under “Prepare the file”, or derive), and name that as a branch."
            )
            return Check.failing("balance", finding, remedy)
        if allowed_for and not stage.probabilities:
            return Check.failing("balance", finding, "In a trial that is luck, and it is adjusted for.", None, False)
        return Check.failing("balance", finding, remedy, fix)
    fix_curves = None if analysis.models.curves else curves_fix(analysis)
    advice = "Allow curves (curves = true), or choose" if fix_curves else "Choose"
    return Check.failing("balance", finding, f"{advice} a forest or boosting as the treatment model.", fix_curves)


def known_chances(fit: Fit) -> Check:
    misfits = []
    for index, decision in enumerate(fit.choices.cohort.decisions):
        rows = decision.eligible
        for arm, chance in enumerate([] if decision.known is None else decision.known[rows].T):
            got = decision.received[rows] == arm
            group = np.ones(len(chance), bool)
            sampled = fit.choices.units.weights_among(rows)
            # Chances that differ by patient can be right on average and wrong at both ends.
            for part in (group, chance < chance.mean(), chance > chance.mean()) if np.ptp(chance) else (group,):
                z = _z(fit.choices, (got - chance) * part * sampled, rows, chance @ ((1 - chance) * part * sampled**2))
                misfits.append((z, index, arm, int(part.sum()), got[part].mean(), chance[part].mean()))
    if not misfits:
        return Check.passing("known_chances", "No chances are declared, so they are estimated from the data.")
    z, index, arm, patients, share, declared = max(misfits)
    if z <= _beyond_chance(len(misfits)):
        return Check.passing("known_chances", "The declared chances fit who was treated.")
    stage = fit.analysis.decisions[index]
    estimated = _with_stage(
        fit.analysis, index, probabilities=None, propensity_terms=stage.propensity_terms or stage.outcome_terms
    )
    return Check.failing(
        "known_chances",
        f"Of {patients:,} {fit.choices.cohort.account.noun or 'patients'} whose declared chance of "
        f"{fit.choices.cohort.arm_names(index)[arm]}"
        f"{fit.cohort.wording.at_stage(index)} is {declared:.0%}, {share:.0%} got it.",
        "Correct the probabilities, or remove them so that they are estimated.",
        Fix("Estimate the chances from the data", estimated),
    )


def _leaving_out(analysis: Analysis, index: int, others: tuple[Condition, ...], patients: int) -> Fix | None:
    """Later columns come after the first treatment, so they may narrow a decision but not the study."""
    if not others:
        return None
    if index:
        return Fix(
            f"Leave them out of stage {index + 1} ({patients:,} in all)",
            _with_stage(analysis, index, eligible=analysis.stage[index].eligible + others),
        )
    return Fix(
        f"Leave them out ({patients:,} in all)",
        analysis.replace(data=analysis.data.replace(keep=analysis.data.keep + others)),
    )


def overlap(fit: Fit) -> Check:
    cohort = fit.choices.cohort
    counted = fit.choices.cohort.account.noun or "patients"
    shares = [(model.least_chance[model.received >= 0] < POOR_OVERLAP).mean() for model in fit.propensities]
    none = [int((model.least_chance < NO_CHANCE).sum()) for model in fit.propensities]
    failed = max(shares) > _POOR_SHARE
    if not failed and not any(none):
        return Check.passing("overlap", "Nearly every patient had a real chance of both of the rule's arms.")
    index = int(np.argmax(shares if failed else none))
    model = fit.propensities[index]
    where = cohort.wording.at_stage(index)
    serious = shares[index] > _POOR_SHARE_SERIOUSLY
    row_per_patient = cohort.n == fit.n
    if failed and model.crowded:
        finding = (
            f"With {len(model.names) - 1:,} columns for {(model.received >= 0).sum():,} {counted}{where}, "
            "the treatment model can tell the arms apart by chance alone."
        )
        if not row_per_patient:  # Such a study takes no outcome learner.
            return Check.failing("overlap", finding, "Adjust for fewer columns.", serious=serious)
        # Least squares on as many columns would fit the noise too, and make every interval too short.
        both = fit.analysis.replace(models=fit.analysis.models.replace(propensity="penalised", outcome="penalised"))
        remedy = "Adjust for fewer columns, or choose penalised regression for both models."
        return Check.failing("overlap", finding, remedy, Fix("Use penalised regression", both), serious)
    if (
        failed
        and not none[index]
        and model.names
        and fit.analysis.data.randomised
        and row_per_patient
        and cohort.n < _SMALL_TRIAL
    ):
        return Check.failing(
            "overlap",
            f"Everyone was randomised, yet the treatment model{where} tells some patients' arms apart by chance.",
            "Model the treatment with no columns, or give the known chances.",
            Fix("Model the treatment with no columns", _with_stage(fit.analysis, index, propensity_terms=[])),
            serious=False,
        )
    group = model.least_chance < (POOR_OVERLAP if failed else NO_CHANCE)
    marks = marks_of(cohort, cohort.analysis.stage[index].predictors, group, model.received >= 0)
    # Only where a row is a patient can a condition on it leave that patient out.
    fix = _leaving_out(fit.analysis, index, marks.others, marks.marked) if row_per_patient else None
    if not failed:
        return Check.passing(
            "overlap", f"Only {none[index]:,} of the {counted} had no real choice{where}{marks.words}.", fix
        )
    never = f" ({none[index]:,} had none at all)" * bool(none[index])
    return Check.failing(
        "overlap",
        f"Overlap is poor{where}: {group.sum():,} of the {counted} ({shares[index]:.0%}) had under a "
        f"{POOR_OVERLAP:.0%} chance of one of the rule's treatments{never}{marks.words}.",
        "The data say little about them. Leave them out, and include only patients who could have had either "
        f"({'eligible under [[stage]]' if index else 'keep under [data]'})."
        if row_per_patient
        else "The data say little about rules that go against usual care there. Keep the thresholds to where "
        "clinicians differed, or leave those visits to them (eligible under [[stage]]).",
        fix,
        serious,
    )

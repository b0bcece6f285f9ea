"""Adjusting for something that treatment changed hides the treatment's effect."""

from collections.abc import Collection, Sequence

from dtr_core.analysis import Analysis
from dtr_core.analysis.text import fold
from dtr_core.analysis.wording import join_words
from dtr_core.cohort import Cohort
from dtr_core.diagnostics.checks.check import Check, Fix, confirming
from dtr_core.diagnostics.later import later_suspects
from dtr_core.errors import AnalysisError

_NAME, _TOLD = "later_columns", 3


def later_columns(cohort: Cohort) -> Check:
    analysis, name = cohort.analysis, cohort.wording.name
    suspects = dict(sorted(later_suspects(cohort).items(), key=lambda item: not item[1].serious))
    found = [column for column in suspects if not analysis.data.vouches_for(column)]
    vouched = " ".join(
        f"“{name(column)}” {suspect.why}, but was confirmed as known before treatment."
        for column, suspect in suspects.items()
        if column not in found
    )
    if not found:
        said = f"No {'other ' * bool(vouched)}column in use looks as if it was measured after treatment."
        said += " In routine care that is easily missed, so make sure of each yourself." * (not analysis.is_randomised)
        return Check(_NAME, True, False, said, vouched=vouched)
    serious, them = suspects[found[0]].serious, "them" if len(found) > 1 else "it"
    reasons = [f"“{name(column)}” {suspects[column].why}" for column in found[:_TOLD]]
    others = f"; see also {join_words([f'“{name(column)}”' for column in found[_TOLD:]])}" * (len(found) > _TOLD)
    finding = (
        f"{'Some columns in use' if len(found) > 1 else 'A column in use'} "
        f"{'may have been' if not serious else 'were probably' if len(found) > 1 else 'was probably'} measured after "
        f"treatment: {'; '.join(reasons)}{others}."
    )
    mended = without_columns(analysis, found)
    action = f"take {them} out" if mended else "decide by a column from before treatment"
    remedy = f"That can hide the effect, so {action}, or confirm that you knew {them} before treatment."
    listed = join_words([name(column) for column in found]) if len(found) <= _TOLD else f"these {len(found)} columns"
    confirm = confirming(analysis, f"{'They were' if len(found) > 1 else 'It was'} known before treatment", found)
    fixes = [Fix(f"Take out {listed}", mended), confirm] if mended else [confirm, None]
    return Check(_NAME, False, serious, finding, remedy, fixes[0], other_fix=fixes[1], vouched=vouched)


def without_columns(analysis: Analysis, columns: Collection[str]) -> Analysis | None:
    """None if that would leave a decision with nothing to decide by."""
    gone = set(map(fold, columns))

    if any(stage.branches and gone & set(map(fold, stage.rule_columns)) for stage in analysis.stage):
        return None

    def kept(terms: Sequence[Sequence[str]]) -> list[Sequence[str]]:
        return [term for term in terms if not gone & set(map(fold, term))]

    try:
        stages = [
            stage.replace(
                threshold=[threshold for threshold in stage.threshold if fold(threshold.column) not in gone],
                **{key: kept(getattr(stage, key)) for key in ("propensity_terms", "outcome_terms", "effect_terms")},
            )
            for stage in analysis.stage
        ]
        search = analysis.search
        search = search and search.replace(columns=[name for name in search.columns if fold(name) not in gone])
        return analysis.replace(stage=stages, search=search)
    except AnalysisError:
        return None

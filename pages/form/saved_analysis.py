"""What the form takes from an analysis that was saved or kept."""

import re

from dtr_core.analysis import Analysis, limits
from dtr_core.files import Table
from dtr_core.screening.roles import plain_order


def is_saved_analysis(name: str, content: bytes) -> bool:
    """For a file in the data box. A rule's file and a damaged one count too, and are then refused as what they are."""
    has_its_tables = re.search(rb"(?m)^\[\[(rule\.)?stage\]\]\s*$", content[: limits.ANALYSIS_BYTES])
    return name.lower().endswith(".toml") or bool(has_its_tables)


def as_told(analysis: Analysis) -> Analysis:
    """Without what a search wrote into it. The form does not show that, and the next search writes its own."""
    if not (analysis.search and (analysis.search.shapes or analysis.awaits_search)):
        return analysis
    searched = analysis.search.columns
    analysis = analysis.without_found_columns()

    def is_the_searchs(name: str, levels: list[object]) -> bool:
        worded = len(levels) == 2 or name in analysis.data.categories or isinstance(levels[0], str)
        return name in searched and worded and levels == plain_order(levels)

    order = {name: levels for name, levels in analysis.data.order.items() if not is_the_searchs(name, list(levels))}
    analysis = analysis.model_copy(update={"data": analysis.data.replace(order=order)})
    return analysis.with_defaults_of_a_search() if analysis.awaits_search else analysis


def is_of_another_study(analysis: Analysis, table: Table) -> bool:
    """Whether the table lacks most of its columns. A few may have been renamed, and the form asks for those."""
    if analysis.data.wide:  # Its columns are there only once the table has been turned.
        return False
    named = {*analysis.outcome.columns}
    for stage in analysis.stage:
        named |= {stage.treatment, *stage.predictors}
    named -= {derived.name for derived in analysis.data.derive}
    return sum(table.spelled(name) is None for name in named) > len(named) / 2

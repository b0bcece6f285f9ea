"""Rows that each stand for several patients: by a count, or by a sampling weight."""

import dataclasses

import numpy as np

from dtr_core.analysis import limits
from dtr_core.analysis.text import number_of
from dtr_core.cohort.exclusions import Sieve
from dtr_core.common import Floats
from dtr_core.errors import DataError
from dtr_core.files import Table


def expanded(table: Table, column: str) -> Table:
    """A row per patient. Each keeps the number of its row in the file, and has a count of 1."""
    name = table.find(column)
    counts = table.numbers(name, "a count of patients")
    if (wrong := ~(np.isfinite(counts) & (counts >= 0) & (counts == np.round(counts)))).any():
        first = counts[wrong][0]
        said = "blank" if np.isnan(first) else f"{first:g}"
        raise DataError(
            f"The count “{name}” is {said} in row {table.frame.index[wrong][0]} "
            f"({number_of(wrong.sum(), 'such row')}). Give each row a whole number of patients."
        )
    if (counts == 1).all():
        return table
    if not counts.any():
        raise DataError(f"The count “{name}” is 0 in every row, so there is no patient. Choose another column.")
    limits.require_at_most(int(counts.sum()), limits.ROWS, f"patients by the count “{name}”", "Use a sample.")
    cells = int(counts.sum()) * len(table.frame.columns)
    limits.require_at_most(cells, limits.CELLS, "patients × columns", "Remove the columns that are not used.")
    table = table.take(np.repeat(np.arange(len(counts)), counts.astype(int)))
    said = f"{len(counts):,} rows stand for {len(table.frame):,} patients, going by “{name}”."
    return dataclasses.replace(table, frame=table.frame.assign(**{name: 1.0}), notes=(*table.notes, said))


def sampling_weights(table: Table, column: str | None, sieve: Sieve) -> Floats | None:
    """One for each row. A row whose weight is 0 is left out, and counted."""
    if column is None:
        return None
    name = table.find(column)
    weights = table.numbers(name, "a sampling weight")
    if (wrong := ~(np.isfinite(weights) & (weights >= 0)) & sieve.kept).any():
        first = weights[wrong][0]
        said = "blank" if np.isnan(first) else f"{first:g}"
        raise DataError(
            f"The sampling weight “{name}” is {said} in row {table.frame.index[wrong][0]} "
            f"({wrong.sum():,} in all). Give each patient a weight from 0 up."
        )
    sieve.drop(weights == 0, f"The sampling weight “{name}” is 0")
    return weights


def note_on_weights(column: str | None, weights: Floats | None) -> tuple[str, ...]:
    if weights is None:
        return ()
    worth = weights.sum() ** 2 / (weights @ weights)
    return (
        f"Each patient counts by the sampling weight “{column}”, so values and shares are those of the population "
        f"that was sampled. The {len(weights):,} patients are worth about {worth:,.0f} "
        "of equal weight. Counts of patients are the file's own.",
    )

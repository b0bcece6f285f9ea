"""Resamples of the patients. Resample b is the same whatever the size of the blocks."""

import math
from collections.abc import Iterator

import numpy as np

from dtr_core.common import Floats

# Numbers in one block of counts, and in one table of regimes × resamples. The second is sized for the CPU's cache.
_COUNTS_AT_ONCE = 2**24
_TABLE_AT_ONCE = 2**20


def resample_counts(n: int, resamples: int, seed: int | list[int], n_regimes: int = 1) -> Iterator[Floats]:
    """Blocks of patients × resamples, holding how often each patient is drawn."""
    # Freeing one large block makes glibc keep later ones, where it would give back and refault every table.
    np.empty(2 * _TABLE_AT_ONCE)
    rng = np.random.default_rng(seed)
    widest = max(min(_COUNTS_AT_ONCE // n, _TABLE_AT_ONCE // n_regimes), 1)
    block = math.ceil(resamples / max(math.ceil(resamples / widest), 1)) or 1
    for start in range(0, resamples, block):
        counts = np.empty((n, min(block, resamples - start)))
        for column in range(counts.shape[1]):
            counts[:, column] = np.bincount(rng.integers(n, size=n), minlength=n)
        yield counts

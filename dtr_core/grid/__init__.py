"""Sums over the patients for every regime at once.

Take the rule "treat if x ≤ ψ" on the grid ψ = 10, 20, 30, and three patients with IPW weights:

    patient   x    treated   weight if the rule fails   if it holds   step   holds from
    A         8    yes       0                          2             +2     ψ = 10
    B         15   no        4                          0             −4     ψ = 20
    C         25   yes       0                          3             +3     ψ = 30

A `Piece` holds the two columns of weights, and a `Rule` finds the last one: each patient's corner. `GridSums` puts
what all would weigh if the rule failed (4) in the first cell, and each step in its corner, which gives 6, −4, 3. The
cumulative sum of that is the total weight under each regime:

>>> import numpy as np
>>> from dtr_core.analysis import Threshold
>>> threshold = Threshold(column="x", op="<=", start=10, stop=30, step=10)
>>> rule = Rule((threshold,), any_of=False, values=np.array([[8, 15, 25]]), received=np.array([1, 0, 1]))
>>> weights = Piece.by_state(np.array([[[0.0, 4, 0], [2, 0, 3]]]), stage=0, n_stages=1)
>>> GridSums([rule]).of(weights).ravel().tolist()
[6.0, 2.0, 5.0]

A second threshold adds an axis, and a cumulative sum along it. A second stage multiplies two such pieces, so a
patient has four corners. A window moves a corner, and a resample counts each patient's steps several times.
"""

from dtr_core.grid.building import rules_of
from dtr_core.grid.piece import Piece
from dtr_core.grid.rule import Rule, stage_positions
from dtr_core.grid.sums import GridSums

__all__ = ["GridSums", "Piece", "Rule", "rules_of", "stage_positions"]

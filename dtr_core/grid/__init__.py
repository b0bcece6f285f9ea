"""Sums over the patients for every regime at once."""

from dtr_core.grid.piece import Piece
from dtr_core.grid.rule import Rule, rules_of, stage_positions
from dtr_core.grid.sums import GridSums

__all__ = ["GridSums", "Piece", "Rule", "rules_of", "stage_positions"]

"""File readers, ACTG175 and the simulations; from a table to checked arrays."""

from dtr_core.cohort.cohort import Cohort, Decision
from dtr_core.cohort.readers import read_file, read_table, table_from_frame
from dtr_core.cohort.simulations import SIMULATIONS, Simulation, true_surface
from dtr_core.cohort.sources import load_table
from dtr_core.cohort.start import build_cohort
from dtr_core.cohort.table import Table

__all__ = [
    "SIMULATIONS",
    "Cohort",
    "Decision",
    "Simulation",
    "Table",
    "build_cohort",
    "load_table",
    "read_file",
    "read_table",
    "table_from_frame",
    "true_surface",
]

"""From a table to checked arrays. The names of files and simulations that were released here stay importable."""

from dtr_core.cohort.cohort import Cohort, Decision
from dtr_core.cohort.sources import load_table
from dtr_core.cohort.start import build_cohort
from dtr_core.files import Table, read_file, read_table, table_from_frame
from dtr_core.simulations import SIMULATIONS, Simulation, true_surface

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

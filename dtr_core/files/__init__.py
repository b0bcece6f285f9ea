"""From bytes to a typed table: a reader per format, dates, code pages, and ACTG175."""

from dtr_core.files.frames import table_from_frame
from dtr_core.files.reading import read_file, read_table
from dtr_core.files.table import Table

__all__ = ["Table", "read_file", "read_table", "table_from_frame"]

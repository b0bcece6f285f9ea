"""Released names. They are defined in `dtr_core.files`."""

from dtr_core.files import read_file, read_table, table_from_frame

__all__ = ["read_file", "read_table", "table_from_frame"]

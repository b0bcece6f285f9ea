"""From a file's bytes to a table. The content decides the format, since extensions mislead."""

import re
from collections.abc import Sequence
from pathlib import Path

from dtr_core.analysis import Data, limits
from dtr_core.common import Progress, no_progress
from dtr_core.errors import DataError
from dtr_core.files.delimited import read_delimited
from dtr_core.files.packages import package_of, read_package
from dtr_core.files.table import Table
from dtr_core.files.workbook import is_workbook, read_workbook

_NO_TABLES = {
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a": "a picture, not a table. Give the spreadsheet itself, as .xlsx or CSV.",
    rb"%PDF-": "a PDF, not a table. Give the spreadsheet itself, as .xlsx or CSV.",
    rb"(?:\xef\xbb\xbf)?\s*<(?:!doctype|html|table|meta|\?xml)": "a web page or XML, whatever its name says. "
    "Open it in Excel, and save it as .xlsx or CSV.",
    rb'(?:\xef\xbb\xbf)?\s*\[?\s*\{\s*"': "JSON, which is not read. Export the table as CSV.",
}


def _require_size(size: int) -> None:
    remedy = f"A data file may have {limits.FILE_BYTES >> 20} MB. Remove the columns that the analysis does not use."
    limits.require_at_most(size, limits.FILE_BYTES, "bytes", remedy)


def read_table(
    content: bytes,
    name: str,
    options: Data | None = None,
    expected: Sequence[str] = (),
    progress: Progress = no_progress,
) -> Table:
    """`expected` holds words that the file should contain. They settle which code page or sheet is meant."""
    options = options or Data()
    _require_size(len(content))
    if not content or content.isspace():
        raise DataError(f"{name} is empty. Save it again, with a row of column names and one row per patient.")
    for form, kind in _NO_TABLES.items():
        if re.match(form, content[:2000], re.IGNORECASE | re.DOTALL):
            raise DataError(f"{name} is {kind}")
    if is_workbook(content):
        return read_workbook(content, name, options, expected)
    if package := package_of(content):
        return read_package(content, name, package, options)
    return read_delimited(content, name, options, expected, progress)


def read_file(path: str | Path, options: Data | None = None, expected: Sequence[str] = ()) -> Table:
    file = Path(path)
    try:
        _require_size(size := file.stat().st_size)
        with file.open("rb") as stream:
            content = stream.read(size or limits.FILE_BYTES + 1)  # A pipe states no size.
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise DataError(f"Cannot read the data file {file}: {reason}. Check path under [data].") from None
    return read_table(content, file.name, options, expected)

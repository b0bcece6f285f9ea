"""SPSS, Stata and SAS files, with their variable and value labels."""

import dataclasses
import io
from typing import Any

import numpy as np
import pyreadstat

from dtr_core.analysis import Data
from dtr_core.analysis.text import level_key
from dtr_core.cohort.readers.frames import require_shape, table_from_frame
from dtr_core.cohort.table import Table
from dtr_core.errors import DataError, DtrError

_READERS: dict[str, Any] = {
    "SPSS": pyreadstat.read_sav,
    "Stata": pyreadstat.read_dta,
    "SAS": pyreadstat.read_sas7bdat,
    "SAS transport": pyreadstat.read_xport,
}


def package_of(content: bytes) -> str | None:
    if content.startswith((b"$FL2", b"$FL3")):
        return "SPSS"
    old_stata = len(content) > 4 and 102 <= content[0] <= 115 and content[1] in (1, 2) and content[2] == 1
    if old_stata or content.startswith(b"<stata_dta>"):
        return "Stata"
    if content[12:16] == b"\xc2\xea\x81\x60":
        return "SAS"
    return "SAS transport" if content.startswith(b"HEADER RECORD*******LIB") else None


def read_package(content: bytes, name: str, package: str, options: Data) -> Table:
    read = _READERS[package]
    try:
        _, outline = read(io.BytesIO(content), metadataonly=True, encoding=options.encoding)
        require_shape(outline.number_rows or 0, outline.number_columns)
        frame, meta = read(io.BytesIO(content), encoding=options.encoding)
    except DtrError:
        raise
    except Exception as error:
        raise DataError(
            f"{name} cannot be read as a {package} file ({error}). Save it again, or export it as CSV."
        ) from error
    singles = [column for column, kind in meta.readstat_variable_types.items() if kind == "float"]
    frame = frame.astype({column: np.float32 for column in singles if frame[column].dtype.kind == "f"})
    note = f"Read as a {package} file, with its labels. Values that it marks as missing are blank."
    labels = {column: label for column, label in meta.column_names_to_labels.items() if label}
    levels = {
        column: {level_key(code): str(label) for code, label in named.items()}
        for column, named in meta.variable_value_labels.items()
    }
    return dataclasses.replace(table_from_frame(frame, name, options, [note]), labels=labels, levels=levels)

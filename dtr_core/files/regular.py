"""The quick way through a regular text file: names in the first row, and a patient in each of the others.

Arrow's compiled parser splits it and converts the columns that are plain numbers. Any other column is read with the
usual care, and any doubt about the layout leaves the whole file to `layout`, so both ways give one table.
"""

import itertools
import re
import string
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from dtr_core.analysis import Data
from dtr_core.common import Progress
from dtr_core.files.frames import assemble
from dtr_core.files.layout import TOTALS
from dtr_core.files.numbers import MERGED_BY_READING, Column, TextColumn, convention_of
from dtr_core.files.table import Table

# A total, a comment, a line break, or a quotation mark that the two parsers take differently.
_IRREGULAR = rf'{TOTALS}|# .*|.*[\r\n].*|".*'
_COMMA_IN_A_NUMBER = r".*[0-9],[0-9].*|[^a-z]*,[^a-z]*"
# Each pattern starts with a fixed character, which lets the search skip ahead. As one pattern they are far slower.
_ZERO_AT_AN_END = re.compile(rb"\.[0-9]+0(?![0-9])"), re.compile(rb"0(?<![0-9.]0)[0-9]")
_AS_SHAPE = bytes(
    ord("9") if chr(byte) in string.digits else byte if chr(byte) == "." else ord(" ") for byte in range(256)
)
_TEXT = pa.dictionary(pa.int32(), pa.string())
_SAMPLE_BYTES = 2**15
_WORTH_THREADS = 2**19


def read_regular(
    content: bytes, names: list[str], delimiter: str, name: str, options: Data, notes: list[str], progress: Progress
) -> Table | None:
    """`content` is UTF-8, and `names` its first row. None means that the file is not regular."""
    header = TextColumn.scan(pa.array(names, pa.string()), np.arange(len(names)))
    unnamed = header.is_number | header.missing
    if options.header_row not in (None, 1) or unnamed[1:].any() or unnamed.all() or header.matches(_IRREGULAR).any():
        return None
    plain = delimiter != ";" and options.decimal != ","
    if (cells := _split(content, len(names), delimiter, convert=plain, exactly=options.every_row)) is None:
        return None
    rows = np.arange(2, len(cells) + 2)
    titles = [header.cell(i) or f"column {i + 1}" for i in range(len(names))]
    progress(0.6)
    numbers = {i: column.to_numpy() for i, column in enumerate(cells.columns) if column.type == pa.float64()}
    scanned = {i: TextColumn.scan(column, rows) for i, column in enumerate(cells.columns) if i not in numbers}
    # Arrow also takes "inf" and "nan" for numbers. And what a comma means is for all the columns to say.
    odd = any(
        np.count_nonzero(np.isfinite(found)) + cells.column(i).null_count < len(rows) for i, found in numbers.items()
    )
    if numbers and (odd or any(column.has_digits and column.holds(_COMMA_IN_A_NUMBER) for column in scanned.values())):
        cells = _split(content, len(names), delimiter, convert=False)
        numbers = {}
        scanned = {i: TextColumn.scan(column, rows) for i, column in enumerate(cells.columns)}
    flags = itertools.chain((~np.isnan(found) for found in numbers.values()), (c.is_number for c in scanned.values()))
    each_has_a_number = any(so_far.all() for so_far in itertools.accumulate(flags, np.logical_or))
    if not each_has_a_number or any(column.holds(_IRREGULAR) for column in scanned.values()):
        return None
    if unnamed[0] and (not scanned[0].filled.any() if 0 in scanned else cells.column(0).null_count):
        return None
    convention = convention_of(list(scanned.values()), options.decimal, delimiter, options.missing_codes)
    columns = [
        Column(numbers[i]) if i in numbers else scanned[i].read(title, convention) for i, title in enumerate(titles)
    ]
    return assemble(name, titles, columns, rows, options, [*notes, "Column names are in row 1.", *convention.notes], 1)


def _split(content: bytes, width: int, delimiter: str, convert: bool, exactly: bool = False) -> Any:
    """Arrow's table. With `convert`, columns that start as numbers are numbers, unless a later cell of one is not.

    A list that is handed back `exactly` has only plain whole numbers converted, since others may lose their form.
    """
    if delimiter == " " and _has_stray_spaces(content):
        return None
    keys = [str(position) for position in range(width)]
    quoted = b'"' in content

    def parsed(end: int, types: dict[str, Any]) -> Any:
        end -= len(tail := content[max(end - 100, 0) : end]) - len(tail.rstrip(b"\r\n"))
        try:
            cells = csv.read_csv(
                pa.BufferReader(pa.py_buffer(content)[:end]),
                csv.ReadOptions(
                    use_threads=end > _WORTH_THREADS,
                    block_size=min(max(end // 4, 2**18), 2**20),
                    column_names=keys,
                    skip_rows=1,
                ),
                csv.ParseOptions(delimiter=delimiter, newlines_in_values=quoted, ignore_empty_lines=False),
                csv.ConvertOptions(check_utf8=False, column_types=types, null_values=["", "NA"]),
            )
        except pa.ArrowInvalid:
            return None
        return cells if len(cells) else None

    texts = dict.fromkeys(keys, _TEXT)
    head = content.find(b"\n", _SAMPLE_BYTES) % (len(content) + 1)
    if convert and (sample := parsed(head, {})) is not None:
        if exactly:
            whole = {field.name: pa.string() for field in sample.schema if field.type == pa.int64()}
            return _with_whole_numbers(parsed(len(content), texts | whole))
        numeric = {field.name: pa.float64() for field in sample.schema if field.type in (pa.int64(), pa.float64())}
        if _may_be_merged(content[:head]) and (written := parsed(head, texts)) is not None:
            numeric = {key: kind for key, kind in numeric.items() if not _may_be_identifiers(written.column(key))}
        if (cells := parsed(len(content), texts | numeric)) is not None:
            return cells
    return parsed(len(content), texts)


def _has_stray_spaces(content: bytes) -> bool:
    """A tab, or a space that does not stand alone between two cells."""
    if content[:1] == b" " or b"\t" in content:
        return True
    characters = np.frombuffer(content, np.uint8)
    spaces = characters == ord(" ")
    gaps = spaces | (characters == ord("\r")) | (characters == ord("\n"))
    return bool((spaces[1:] & gaps[:-1]).any() or (spaces[:-1] & gaps[1:]).any())


def _may_be_merged(sample: bytes) -> bool:
    """Whether some number has a leading or trailing zero, or more digits than a float holds."""
    return any(pattern.search(sample) for pattern in _ZERO_AT_AN_END) or b" " + b"9" * 16 in sample.translate(_AS_SHAPE)


def _with_whole_numbers(cells: Any) -> Any:
    for position, column in enumerate(cells.columns if cells is not None else ()):
        if column.type == pa.string() and pc.all(pc.match_substring_regex(column, "^(?:0|[1-9][0-9]{0,14})$")).as_py():
            cells = cells.set_column(position, str(position), pc.cast(column, pa.float64()))
    return cells


def _may_be_identifiers(cells: Any) -> bool:
    """Numbers that are all written to so many decimals lose nothing by being read."""
    texts = [text for text in cells.combine_chunks().dictionary.to_pylist() if text not in ("", "NA")]
    decimals = {len(text.partition(".")[2]) for text in texts}
    return (len(decimals) > 1 or decimals == {0}) and any(re.fullmatch(MERGED_BY_READING, text) for text in texts)

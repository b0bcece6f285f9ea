"""Where a zipped workbook's cells in use lie, found before the reader lays out every cell up to the farthest.

What a sheet declares of its size is ignored, since it may be absent or wrong.
"""

import io
import re
import zipfile
from array import array
from collections.abc import Iterator
from dataclasses import dataclass, field
from html import unescape
from xml.etree import ElementTree

import numpy as np

from dtr_core.analysis import limits
from dtr_core.common import Bools, Ints
from dtr_core.errors import LimitError
from dtr_core.files.unseen import Unseen

# So many empty rows, or columns, part a stray cell from the table.
_GAPS = (1000, 100)
_MOST_STRAYS = 20
# A sheet may span this many cells, or this many for each one in use.
_FREE_SPAN = 1_000_000
_SPAN_PER_CELL = 50
_EXCEL = re.compile(rb"<(?:\w+:)?(?:(row)|c)(\s[^>]*?)?(?:/>|>(?:\s*(<(?:\w+:)?(?:v|is|f)\b))?)")
_OPEN = re.compile(rb"<table:(table|table-row|table-cell|covered-table-cell)(\s[^>]*?)?(/?)>")
_REFERENCE = re.compile(rb"""\sr=["']([A-Z]{0,3})(\d{1,9})""")
_REPEATS = re.compile(rb"""number-(?:rows|columns)-repeated=["'](\d{1,9})""")
_SPANS = re.compile(rb"""number-(rows|columns)-spanned=["'](\d{1,9})""")
_NAME = re.compile(rb"""table:name=(["'])(.*?)\1""")

# The first and the last of some merged cells, each as its row and its column, counted from 0.
Merged = tuple[tuple[int, int], tuple[int, int]]


@dataclass
class _Sheet:
    """`entries` has four numbers per cell, or run of repeated cells: last row, last column, cells, place in the XML."""

    name: str
    entries: "array[int]" = field(default_factory=lambda: array("q"))
    unseen: Unseen = field(default_factory=Unseen)
    merged: list[Merged] | None = None


@dataclass(frozen=True)
class Surveyed:
    """`content` is safe to open. The rest is by sheet: its stray cells, or why it was emptied and cannot be read."""

    content: bytes
    notes: dict[str, str] = field(default_factory=dict)
    refusals: dict[str, LimitError] = field(default_factory=dict)
    fullest: str = ""
    unseen: dict[str, Unseen] = field(default_factory=dict)
    # Only for OpenDocument's sheets, whose merged cells the reader cannot give.
    merged: dict[str, list[Merged]] = field(default_factory=dict)


def cell_name(row: int, column: int) -> str:
    letters = ""
    while column:
        column, letter = divmod(column - 1, 26)
        letters = chr(65 + letter) + letters
    return f"{letters}{row}"


def too_sparse(sheet: str, rows: int, columns: int, in_use: int) -> LimitError | None:
    if rows * columns <= max(_FREE_SPAN, _SPAN_PER_CELL * in_use) and rows * columns <= limits.CELLS:
        return None
    return LimitError(
        f"Too many cells on sheet “{sheet}”: it reaches {cell_name(rows, columns)}, which spans {rows * columns:,} "
        f"cells for {in_use:,} in use. Delete what lies outside the table, or save the table alone as CSV."
    )


def survey(content: bytes) -> Surveyed:
    notes = {}
    refusals = {}
    sizes = {}
    changed = {}
    unseen: dict[str, Unseen] = {}
    merged: dict[str, list[Merged]] = {}
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        unpacked = sum(member.file_size for member in archive.infolist())
        limits.require_at_most(unpacked, limits.UNPACKED_BYTES, "bytes in the unpacked workbook", "Save it as CSV.")
        for member, xml, sheets in _parts(archive):
            emptied: list[int] = []
            unseen |= {sheet.name: sheet.unseen for sheet in sheets}
            merged |= {sheet.name: sheet.merged for sheet in sheets if sheet.merged is not None}
            for sheet in (sheet for sheet in sheets if sheet.entries):
                rows, columns, counts, places = np.reshape(sheet.entries, (-1, 4)).T
                stray = _strays(rows, columns, counts)
                sizes[sheet.name] = int(counts.sum())
                extent = int(rows[~stray].max()), int(columns[~stray].max())
                if refusal := too_sparse(sheet.name, *extent, sizes[sheet.name]):
                    refusals[sheet.name] = refusal
                    stray = np.ones_like(stray)
                elif stray.any():
                    named = ", ".join(map(cell_name, rows[stray].tolist(), columns[stray].tolist()))
                    notes[sheet.name] = f"Stray cells far from the table, left out: {named}."
                emptied += places[stray].tolist()
            if emptied:
                changed[member] = _without_cells(xml, emptied)
        content = _repacked(archive, changed) if changed else content
    return Surveyed(content, notes, refusals, max(sizes, key=sizes.__getitem__, default=""), unseen, merged)


def _strays(rows: Ints, columns: Ints, counts: Ints) -> Bools:
    """The few cells that wide gaps part from the block which holds the rest."""
    stray = np.zeros(len(rows), bool)
    for places, gap in zip((rows, columns), _GAPS, strict=True):
        used = np.unique(places)
        block = np.searchsorted(used[1:][np.diff(used) > gap], places, "right")
        stray |= block > np.bincount(block, counts).argmax()
    return stray & (counts[stray].sum() <= _MOST_STRAYS and not stray.all())


def _parts(archive: zipfile.ZipFile) -> Iterator[tuple[str, bytes, list[_Sheet]]]:
    members = {name.lower().replace("\\", "/"): name for name in archive.namelist()}
    if "content.xml" in members:
        yield members["content.xml"], (xml := archive.read(members["content.xml"])), _open_document_sheets(xml)
    elif "xl/workbook.xml" in members:
        links = ElementTree.fromstring(archive.read(members["xl/_rels/workbook.xml.rels"]))
        targets = {link.get("Id"): link.get("Target", "").lower().lstrip("/").removeprefix("xl/") for link in links}
        workbook = archive.read(members["xl/workbook.xml"])
        for sheet in ElementTree.fromstring(workbook).iterfind(".//{*}sheet"):
            link = next((value for key, value in sheet.items() if key.endswith("}id")), None)
            if member := members.get(f"xl/{targets.get(link)}"):
                found = _excel_sheet(sheet.get("name", ""), xml := archive.read(member))
                found.unseen.settle_zeros(workbook)
                yield member, xml, [found]


def _excel_sheet(name: str, xml: bytes) -> _Sheet:
    sheet = _Sheet(name)
    row = 0
    column = 0
    numbers = {b"": 0}
    for tag in _EXCEL.finditer(xml):
        reference = _REFERENCE.search(tag[2] or b"")
        if tag[1]:
            row = int(reference[2]) if reference else row + 1
            column = 0
            sheet.unseen.see_row(tag[2] or b"", row)
            continue
        if reference and reference[1] not in numbers:
            numbers[reference[1]] = sum((letter - 64) * 26**i for i, letter in enumerate(reversed(reference[1])))
        column = numbers[reference[1]] if reference else column + 1
        if tag[3]:
            sheet.entries.extend((int(reference[2]) if reference else row, column, 1, tag.start()))
            if tag[3].endswith(b"f"):
                sheet.unseen.see_formula(xml, tag.start(3), tag[2] or b"", (row, column))
    return sheet


@dataclass
class _Spans:
    """A span counts once its last cell is seen to be covered. pandas writes some that reach over other values."""

    merged: list[Merged] = field(default_factory=list)
    by_last_column: dict[int, Merged] = field(default_factory=dict)

    def see_cell(self, attributes: bytes, rows: range, columns: range) -> None:
        spans = dict(_SPANS.findall(attributes))
        bottom = rows.stop - 2 + int(spans.get(b"rows", 1))
        right = columns.stop - 2 + int(spans.get(b"columns", 1))
        self.by_last_column[right] = (rows.start, columns.start), (bottom, right)

    def see_covered(self, rows: range, columns: range) -> None:
        ending = [right for _, (bottom, right) in self.by_last_column.values() if bottom in rows and right in columns]
        self.merged += map(self.by_last_column.pop, ending)


def _open_document_sheets(xml: bytes) -> list[_Sheet]:
    spans = _Spans()
    sheets = [_Sheet("")]
    row = 0
    height = 1
    column = 0
    for tag in _OPEN.finditer(xml):
        attributes = tag[2] or b""
        times = int(found[1]) if (found := _REPEATS.search(attributes)) else 1
        if tag[1] == b"table":
            name = _NAME.search(attributes)
            spans = _Spans()
            sheets.append(_Sheet(unescape(name[2].decode()) if name else "", merged=spans.merged))
            row = 0
        elif tag[1] == b"table-row":
            row = row + times
            height = times
            column = 0
            sheets[-1].unseen.see_row(attributes, row, height)
        else:
            column += times
            if b":formula=" in attributes and b"value" not in attributes and tag[3]:
                sheets[-1].unseen.uncalculated.append((row, column))
            if b"value" in attributes:
                sheets[-1].entries.extend((row, column, height * times, tag.start()))
            if tag[1] == b"covered-table-cell":
                spans.see_covered(range(row - height, row), range(column - times, column))
            elif b"-spanned" in attributes:
                spans.see_cell(attributes, range(row - height, row), range(column - times, column))
    return sheets


def _without_cells(xml: bytes, places: list[int]) -> bytes:
    """Each of these cells becomes an empty one, which keeps its neighbours in their columns."""
    parts = []
    done = 0
    opening = re.compile(rb"<([\w:-]+)([^>]*?)(/?)>")
    for place in places:
        tag = opening.match(xml, place)
        assert tag is not None
        kept = b"".join(re.findall(rb"""\s(?:r|table:number-columns-repeated)=["']\w+["']""", tag[2]))
        parts += [xml[done:place], b"<%b%b/>" % (tag[1], kept)]
        done = tag.end() if tag[3] else xml.index(b"</%b>" % tag[1], place) + len(tag[1]) + 3
    return b"".join([*parts, xml[done:]])


def _repacked(archive: zipfile.ZipFile, changed: dict[str, bytes]) -> bytes:
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as copy:
        for member in archive.namelist():
            copy.writestr(member, changed[member] if member in changed else archive.read(member))
    return packed.getvalue()

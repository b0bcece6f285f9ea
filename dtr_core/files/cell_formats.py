"""What a spreadsheet shows of a number where that is more than the number, as 00004200 is of 4200.

It is only for handing a list back, and changes nothing that is read. A format that rounds or scales is ignored.
"""

import dataclasses
import functools
import io
import re
import zipfile
from collections import defaultdict
from collections.abc import Callable
from html import unescape
from typing import Any
from xml.etree import ElementTree

import numpy as np
import pandas as pd

from dtr_core.files.layout import Cells
from dtr_core.files.table import Table

# By column, from 0, and then by row, from 1.
Shown = dict[int, dict[int, str]]
_BUILT_IN = {"2": "0.00"}
# Quoted or escaped text, a colour or padding, a digit's place, or a sign that needs no quotes.
_PART = re.compile(r'"([^"]*)"|\\(.)|\[[^]<>=]*\]|[_*].|([0#])|([-/() ])')
_STYLED = r"""<(?:\w+:)?c\s(?=[^>]*?\bs=["']({})["'])[^>]*?\br=["']([A-Z]{{1,3}})(\d{{1,9}})"""
_OPEN = re.compile(rb"<table:(table|table-row|(?:covered-)?table-cell)(\s[^>]*)?>(?:\s*<text:p>([^<]*)</text:p>)?")
_REPEATS = re.compile(rb"""number-(?:rows|columns)-repeated=["'](\d{1,9})""")
_NAME = re.compile(rb"""table:name=(["'])(.*?)\1""")
_VALUE = re.compile(rb"""office:value=["']([\d.]+)["']""")
_SHOWN_OTHERWISE = re.compile(rb"""office:value=["']([\d.]+)["'][^>]*>\s*<text:p>(?!\1<)""")
# From here on, a whole number is read with an exponent.
_LONG = 1e15


def shown_numbers(content: bytes, sheet: str, rows: list[list[Any]]) -> Shown:
    """Of an .xlsx or .ods file. `rows` are the sheet's values, from A1."""
    if not content.startswith(b"PK"):
        return {}
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        members = {name.lower().replace("\\", "/"): name for name in archive.namelist()}
        if "content.xml" in members:
            return _in_open_document(archive.read(members["content.xml"]), sheet, rows)
        if "xl/styles.xml" in members:
            return _in_excel(lambda name: archive.read(members[name]), sheet, rows)
    return {}


def _in_excel(read: Callable[[str], bytes], sheet: str, rows: list[list[Any]]) -> Shown:
    styles = ElementTree.fromstring(read("xl/styles.xml"))
    codes = _BUILT_IN | {each.get("numFmtId"): each.get("formatCode") for each in styles.iterfind("{*}numFmts/*")}
    used = (_writer(codes.get(each.get("numFmtId")) or "") for each in styles.iterfind("{*}cellXfs/*"))
    writers = {b"%d" % style: write for style, write in enumerate(used) if write}
    if not writers:
        return {}
    entry = next(
        e for e in ElementTree.fromstring(read("xl/workbook.xml")).iterfind(".//{*}sheet") if e.get("name") == sheet
    )
    link = next(value for key, value in entry.items() if key.endswith("}id"))
    target = next(each for each in ElementTree.fromstring(read("xl/_rels/workbook.xml.rels")) if each.get("Id") == link)
    xml = read("xl/" + target.get("Target", "").lower().lstrip("/").removeprefix("xl/"))
    numbers = defaultdict(list)
    for cell in re.finditer(_STYLED.format(b"|".join(writers).decode()).encode(), xml):
        numbers[cell.group(1, 2)].append(int(cell[3]))
    shown: Shown = defaultdict(dict)
    for (style, letters), found in numbers.items():
        column = _column_at(letters)
        write = writers[style]
        for row in found if rows and column < len(rows[0]) else ():
            if 0 < row <= len(rows) and type(value := rows[row - 1][column]) in (int, float) and (text := write(value)):
                shown[column][row] = text
    return shown


def _column_at(letters: bytes) -> int:
    return sum((letter - 64) * 26**place for place, letter in enumerate(reversed(letters))) - 1


def _writer(code: str) -> Callable[[float], str | None] | None:
    """For a format of fixed decimals, or of a whole number with zeros or signs before or among its digits."""
    code = code.partition(";")[0]
    if decimals := re.fullmatch(r"0\.(0{1,15})(?:_.)?", code):
        return functools.cache(functools.partial(_with_decimals, len(decimals[1])))
    if re.fullmatch("00+", code):
        return functools.partial(_padded, len(code))
    if _PART.sub("", code):
        return None
    parts = [(digit, quoted + escaped + sign) for quoted, escaped, digit, sign in _PART.findall(code)]
    places = [place for place, (digit, _) in enumerate(parts) if digit]
    if not places:
        return None
    zeros = len("".join(digit for digit, _ in parts).lstrip("#"))
    # Text that only follows the number is a unit.
    if zeros < 2 and not any(text for _, text in parts[: places[-1]]):
        return None
    layout = "".join("{}" if digit else text.replace("{", "{{").replace("}", "}}") for digit, text in parts)
    return functools.partial(_laid_out, layout, len(places), zeros)


def _with_decimals(decimals: int, value: float) -> str | None:
    text = f"{value:.{decimals}f}"
    return text if float(text) == value else None


def _padded(zeros: int, value: float) -> str | None:
    return None if value < 0 or value % 1 else str(int(value)).zfill(zeros)


def _laid_out(layout: str, places: int, zeros: int, value: float) -> str | None:
    if (digits := _padded(zeros, value)) is None:
        return None
    # The first place takes any digits that the format has no room for.
    first = max(len(digits) - places + 1, 0)
    empty = [""] * (places - 1 - len(digits))
    return layout.format(digits[:first], *empty, *digits[first:])


def _in_open_document(xml: bytes, sheet: str, rows: list[list[Any]]) -> Shown:
    """Each cell holds the text that it shows."""
    if not rows or not _SHOWN_OTHERWISE.search(xml):
        return {}
    shown: Shown = defaultdict(dict)
    is_chosen = False
    down = range(1, 1)
    across = range(0)
    for kind, attributes, text in _OPEN.findall(xml):
        times = int(found[1]) if b"-repeated" in attributes and (found := _REPEATS.search(attributes)) else 1
        if kind == b"table":
            name = _NAME.search(attributes)
            is_chosen = name is not None and unescape(name[2].decode()) == sheet
            down = range(1, 1)
        elif kind == b"table-row":
            down = range(down.stop, min(down.stop + times, len(rows) + 1))
            across = range(0)
        else:
            across = range(across.stop, min(across.stop + times, len(rows[0])))
            value = _VALUE.search(attributes)
            if is_chosen and value and value[1] != text and _only_adds(unescape(text.decode()), value[1].decode()):
                for column in across:
                    shown[column] |= dict.fromkeys(down, unescape(text.decode()))
    return shown


def _only_adds(text: str, number: str) -> bool:
    if re.fullmatch(r"\d+\.\d+", text):
        return text.rstrip("0").removesuffix(".") == number
    is_laid_out = re.fullmatch(r"[-/() A-Za-z0-9]*[0-9]", text) is not None
    return is_laid_out and re.sub(r"\D", "", text).lstrip("0") == number.lstrip("0")


def as_shown(table: Table, cells: Cells, shown: Shown) -> Table:
    """With the cells as the sheet shows them in `as_given`, and those that are numbers in `stored_as_numbers`."""
    assert cells.stored is not None
    rows = table.frame.index
    # The table has the sheet's columns in their order, less some that are empty.
    places = [place for place, texts in cells.text.items() if texts.loc[rows].str.strip().ne("").any()]
    names = [name for name, given in table.as_given.items() if given.notna().any()]
    as_given = dict(table.as_given)
    are_numbers = {}
    for name, place in zip(names, places, strict=True):
        stored = cells.stored[place].loc[rows].astype(float)
        are_numbers[name] = stored.notna().to_numpy()
        long = stored[stored.abs() >= _LONG].map(np.format_float_positional).astype("str").str.removesuffix(".")
        if changed := long.to_dict() | shown.get(place, {}):
            texts = pd.Series(list(changed.values()), np.fromiter(changed, int), "str").reindex(rows)
            codes, levels = pd.factorize(texts.fillna(pd.Series(as_given[name], rows, "str")))
            as_given[name] = pd.Categorical.from_codes(codes, levels)
    return dataclasses.replace(table, as_given=as_given, stored_as_numbers=are_numbers)

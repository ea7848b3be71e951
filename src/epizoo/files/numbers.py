"""Numbers as people write them, with either decimal mark and any usual thousands separator."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

from epizoo.files.cells import Cell, CellError, is_missing, quoted
from epizoo.spelling import spelt

_TYPOGRAPHY = str.maketrans("−–’", "--'")


def _pattern(mark: str, other: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?P<group>[{other} '])(?:\d{{2,3}}(?P=group))*\d{{3}}"
    mantissa = rf"(?:{grouped}|\d+)(?:[{mark}]\d*)?|[{mark}]\d+"
    return re.compile(rf"'?(?P<number>[+-]?(?:{mantissa})(?:[eE][+-]?\d+)?)(?P<percent> ?%)?", re.ASCII)


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def _plain(text: str) -> str:
    """Typeset spaces, signs and full-width digits as ASCII. Superscripts stay, as 10² is not 102."""
    return "".join(
        each if unicodedata.category(each) == "No" else unicodedata.normalize("NFKC", each) for each in text
    ).translate(_TYPOGRAPHY)


def parse_number(cell: Cell, mark: str) -> float | None:
    """The finite value of a cell whose decimal mark is `mark`, or None. 12% is 0.12."""
    if isinstance(cell, str) and cell.isascii() and cell.replace(mark, "", 1).isdigit():
        cell = float(cell.replace(mark, "."))  # most numbers need no pattern
    elif isinstance(cell, str):
        match = _PATTERNS[mark].fullmatch(cell if cell.isascii() else _plain(cell))
        if match is None:
            return None
        digits = match["number"].replace(match["group"] or " ", "").replace(mark, ".")
        cell = float(digits) / (100 if match["percent"] else 1)
    return cell if math.isfinite(cell) else None


def is_number(cell: Cell) -> bool:
    return parse_number(cell, ".") is not None or parse_number(cell, ",") is not None


def marks_shown(cells: Iterable[Cell]) -> set[str]:
    """The decimal marks that some cell proves: 0,5 and 1.234.567 prove a comma, 1,234 nothing."""
    marks = set()
    for cell in set(cells):
        if isinstance(cell, str) and ("." in cell or "," in cell):
            possible = [mark for mark in _PATTERNS if parse_number(cell, mark) is not None]
            if len(possible) == 1:
                marks.update(possible)
    return marks


def customary_mark(cells: Sequence[Cell], separator: str | None) -> str:
    """The decimal mark of a column when no cell of the table proves one.

    Only a value like 1.234 or 1,234 depends on it. It is read by the custom that goes with the
    file's separator, and refused where that custom leaves a real doubt.
    """
    if separator == ",":
        return "."
    mark, other = (",", ".") if separator == ";" else (".", ",")
    texts = [cell for cell in cells if isinstance(cell, str)]
    # Small whole numbers beside 1.234 are what a column of counts with grouped thousands looks like.
    like_counts = separator != ";" and any(text.isdigit() and len(text) <= 3 for text in texts)
    for index, cell in enumerate(cells):
        if isinstance(cell, str) and (other in cell or (like_counts and mark in cell)):
            point, comma = parse_number(cell, "."), parse_number(cell, ",")
            if point is not None and comma is not None:
                raise CellError(
                    index,
                    f"{quoted(cell)} is {point:g} if the decimal mark is a point and {comma:g} if it is a "
                    "comma, and nothing in the table tells which; "
                    f"give {spelt('decimal', '.')} or {spelt('decimal', ',')}",
                )
    return mark


def parse_numbers(cells: Sequence[Cell], mark: str) -> NDArray[np.float64]:
    """A column as numbers, with NaN for missing values."""
    values = [parse_number(cell, mark) for cell in cells]
    for index, cell in enumerate(cells):
        if values[index] is None and not is_missing(cell):
            cause = f" with '{mark}' as the decimal mark (see {spelt('decimal')})" if is_number(cell) else ""
            raise CellError(index, f"{quoted(cell)} is not a number{cause}")
    return np.array(values, dtype=np.float64)

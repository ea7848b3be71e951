"""A table's raw rows, from text with commas, semicolons, tabs, bars or spaces between the cells."""

from __future__ import annotations

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cache
from itertools import islice

from epizoo.errors import InputError
from epizoo.files.bulk import split_columns
from epizoo.files.cells import clean, is_missing
from epizoo.files.layout import HEAD_ROWS, is_value
from epizoo.files.numbers import is_number
from epizoo.files.sheets import MAX_CELLS, Bulk, Row, Sheet, keep_filled, too_many_cells

_SEPARATORS = "\t;|,"  # the comma loses a tie, as it may be a decimal mark
_DECLARATION = re.compile(r'"?sep=(.)"?[,;\t ]*(?=\n)', re.IGNORECASE)
_SAMPLE_ROWS, _SAMPLE_CHARACTERS = 300, 3_000_000
# From this many lines on, splitting by columns repays the import of pandas.
LONG = 10_000
_TAIL_LINES = 50
_END = "\x01"  # decoded text never holds it


def read_delimited(text: str, name: str) -> Sheet:
    """Split text into rows, at the separator that its `sep=` line declares or that suits it best."""
    if re.match(r"\s*(<(!doctype|html|\?xml|table)|\[?\s*\{\s*\")", text, re.IGNORECASE):
        raise InputError(f"{name}: this is HTML, XML or JSON, not a table; save the table as CSV or xlsx")
    if declared := _DECLARATION.match(text):
        text, separator = text[declared.end() :], declared[1]
    else:
        separator = _find_separator(text[:_SAMPLE_CHARACTERS], name)
    sheet = Sheet(name, [], separator if separator in _SEPARATORS else None, is_text=True)

    @cache
    def whole() -> Sheet:
        return replace(sheet, rows=keep_filled(_split(text, separator, name), name))

    if separator != " " and separator.isascii() and (lines := text.count("\n")) >= LONG:
        start, end = _middle(text)
        first, last = text.count("\n", 0, start) + 1, lines - text.count("\n", end)
        with suppress(InputError):  # a cut may fall inside quotes
            head = keep_filled(_split(text[:start], separator, name), name)
            tail = keep_filled(_split(text[end:], separator, name, last + 1), name)
            width = max((len(row.cells) for row in head), default=0)
            is_usual = len(head) > HEAD_ROWS and tail and width * lines <= MAX_CELLS
            if is_usual and (split := split_columns(text[start:end], separator, first)):
                return replace(sheet, rows=head + tail, bulk=Bulk(*split, whole))
    return whole()


def _middle(text: str) -> tuple[int, int]:
    """Where the lines begin and end that lie between those in which a header or footnotes may be."""
    start, end = 0, len(text.rstrip())
    for _ in range(2 * HEAD_ROWS + 2):
        start = text.find("\n", start) + 1
    for _ in range(_TAIL_LINES):
        end = max(start - 1, text.rfind("\n", 0, end))
    return start, end + 1


def check_size(data: bytes, name: str) -> None:
    """Refuse a text with too many cells, before any time is spent on it."""
    if len(data) > MAX_CELLS:
        sample = data[:_SAMPLE_CHARACTERS]
        separator = max((each.encode() for each in _SEPARATORS + " "), key=sample.count)
        if separator != b" " and data.count(separator) + data.count(b"\n") > MAX_CELLS:
            raise too_many_cells(name)


def _split(text: str, separator: str, name: str, first: int = 1) -> Iterator[Row]:
    """Rows, each numbered by its first line. A last line of our own shows up a quote left open."""
    lines = io.StringIO(f"{text}\n{_END}")
    source = (line.strip() + "\n" for line in lines) if separator == " " else lines
    reader = csv.reader(source, delimiter=separator, skipinitialspace=True)
    number = first
    try:
        for fields in reader:
            if fields == [_END]:
                return
            if fields and _END in fields[-1]:
                break
            yield Row(number, [clean(field) for field in fields])
            number = reader.line_num + first
    except csv.Error:
        raise InputError(f"{name}, row {number}: a cell is too long, or its quote is never closed") from None
    raise InputError(f'{name}, row {number}: a quote (") is opened and never closed')


def _sample(text: str, separator: str, name: str) -> list[Row]:
    rows = []
    with suppress(InputError):  # the fault may be this separator's; if not, the real reading reports it
        for row in islice((row for row in _split(text, separator, name) if row.filled), _SAMPLE_ROWS):
            rows.append(row)
    return [row for row in rows if not str(row.cells[0]).startswith("#")] or rows


def _find_separator(text: str, name: str) -> str:
    samples = {separator: _sample(text, separator, name) for separator in _SEPARATORS + " "}
    best = max(_SEPARATORS, key=lambda separator: _merit(samples[separator]))
    rows, lines = samples[best], samples["\t"]
    if 2 * sum(len(row.cells) > 1 for row in rows) <= len(rows):
        spaced = samples[" "]
        aligned = len({len(row.cells) for row in spaced[len(spaced) // 2 :]}) == 1
        if aligned and _merit(spaced) > _merit(rows) and not _is_one_column(lines):
            return " "
    if best == "," and rows and len(rows[0].cells) == 1 and _is_one_column(lines):
        return "\v"  # no separator: the commas belong to the numbers
    return best


def _is_one_column(lines: list[Row]) -> bool:
    """Whether each whole line below the first is one value, such as 1 234,5 or March 3, 1995."""
    below = [str(line.cells[0]) for line in lines[1:]]
    return all(
        is_missing(line) or is_number(line) or (is_value(line) and re.search("[A-Za-z:]", line))
        for line in below
    )


def _merit(rows: list[Row]) -> int:
    """The right separator gives many rows of one width, and many cells that are numbers or dates."""
    split = [row for row in rows if len(row.cells) > 1]
    widths = Counter(len(row.cells) for row in split)
    return max(widths.values(), default=0) + sum(is_value(cell) for row in split for cell in row.filled)

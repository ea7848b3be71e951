"""Where the table lies in a sheet: its header, and its rows without titles, notes and totals."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Collection
from typing import NamedTuple

from epizoo.errors import InputError
from epizoo.files.account import listed_rows
from epizoo.files.cells import Cell, as_text, is_missing, quoted
from epizoo.files.dates import is_date
from epizoo.files.headers import Header, joined, under_periods
from epizoo.files.numbers import is_number
from epizoo.files.sheets import Row, Sheet
from epizoo.files.totals import without_totals

_MAX_TITLE_ROWS = 100
_SAMPLE_ROWS = 200
_COMMENT = re.compile(r"#+ |// |```")
_NOTE = re.compile(r"\*+ \S|[†‡©] ?\S|(?:data )?(?:sources?|notes?|footnotes?) ?:", re.IGNORECASE)
_UNIT = re.compile(r"\(\D*\)|\[\D*\]|[(\[]1/\D+[)\]]")


class Layout(NamedTuple):
    """`warnings` name the rows that were left out though they might be data."""

    header: Header
    body: list[Row]
    warnings: tuple[str, ...] = ()


def is_value(cell: Cell) -> bool:
    """Whether a cell is a number or a date, and so is not likely a name or prose."""
    return is_number(cell) or is_date(cell)


def find_table(sheet: Sheet, levels: Collection[str] = ()) -> Layout:
    """The header, and the rows of data below it. A row that names one of the `levels` is no total."""
    if not sheet.rows:
        raise InputError(f"{sheet.name}: the file is empty")
    (header, groups), top, end = _find_header(sheet)
    repeats = [row.cells for row in sheet.rows[top:end]]
    body = [row for row in sheet.rows[end:] if not _is_comment(row) and row.cells not in repeats]
    if sheet.is_text and sheet.separator not in (",", "|") and _has_row_names(header, body):
        header = Row(header.number, ["", *header.cells])
    warnings = []
    if len(header.filled) > 1:
        body, doubtful = _without_footnotes(body, header)
        if doubtful:
            warnings.append(f"row {doubtful.number}, {quoted(doubtful.filled[0])}, is left out as a footnote")
        body, totals = without_totals(body, levels)
        if totals:
            warnings.append(f"totals are left out: {listed_rows(row.number for row in totals)}")
    if body and _is_units(body[0]):
        body = body[1:]
    if sheet.separator:
        _check_widths(header, body, sheet)
    first = re.sub(r"^#+\s*(?=\S)", "", as_text(header.cells[0]))  # as NumPy writes a header
    return Layout(Header(Row(header.number, [first, *header.cells[1:]]), groups), body, tuple(warnings))


def _find_header(sheet: Sheet) -> tuple[Header, int, int]:
    """The header, the index of its first row, and that of the row below it."""
    position = _header_position(sheet)
    for top in (position, position - 1):
        if top < 0 or len(rows := sheet.rows[top : top + 3]) < 3 or _is_comment(rows[0]):
            continue
        if not _is_units(rows[1]) and (header := under_periods(rows[0], rows[1], sheet.name)):
            return header, top, top + 2
        if _is_header_in_two_rows(rows):
            return joined(rows[0], rows[1]), top, top + 2
    return Header(sheet.rows[position]), position, position + 1


def _header_position(sheet: Sheet) -> int:
    """The first row of names that spans the columns in use, unless it is a title above another."""
    rows = sheet.rows[: _MAX_TITLE_ROWS + _SAMPLE_ROWS]
    plain = [row for row in rows if not _is_comment(row)]
    data = [row for row in plain if _is_data(row)]
    sample = data or plain
    counts = Counter(position for row in sample for position in row.used)
    columns = {position for position, count in counts.items() if 2 * count > len(sample)}
    spare = 1 if len(columns) > 2 else 0  # an index column may have no name
    wide = [i for i, row in enumerate(rows) if len(columns - row.used) <= spare]
    # Below the first two rows of data in a row, text is a faulty row or a note, and never the header.
    end = next((i for i in wide if i + 1 in wide and all(map(_is_data, rows[i : i + 2]))), len(rows))
    named = [i for i in wide if i < len(rows) - 1 and not any(map(is_value, rows[i].filled))]
    named = [i for i in named if i <= end or rows[i].number > rows[i - 1].number + 1]
    if named:
        position = named[0]
        for later in named[1:]:
            if not _is_title(rows[position], rows[later], rows[position + 1], has_data=bool(data)):
                break
            position = later
        if not any(_is_data(rows[i]) for i in wide if i < position) or _is_data(rows[position + 1]):
            return position
    position = next((i for i, row in enumerate(rows) if row in plain and len(row.filled) > 1), 0)
    if all(map(is_value, rows[position].filled)):
        raise InputError(
            f"{sheet.name}, row {rows[position].number}: the table has no header; "
            "add a row with the names of the columns above it"
        )
    return position


def _is_header_in_two_rows(rows: list[Row]) -> bool:
    """Whether the first row heads groups of columns, which the second names, and the third is data."""
    if rows[1].number > rows[0].number + 1 or _is_label(rows[0]):
        return False
    upper, lower, data = rows
    is_text = not any(is_value(cell) or is_missing(cell) for cell in lower.filled) and not _is_units(lower)
    named_below = lower.used - upper.used
    over_values = all(
        position < len(data.cells) and is_value(data.cells[position]) for position in named_below
    )
    is_title = len(upper.filled) < 2 or any(map(_is_sentence, upper.filled[:1]))
    return is_text and bool(named_below) and over_values and not is_title and bool(upper.used - lower.used)


def _has_row_names(header: Row, body: list[Row]) -> bool:
    """As R writes a table: each row begins with a name of its own, which the header passes over."""
    one_more = all(len(row.cells) == len(header.cells) + 1 and row.cells[-1] != "" for row in body)
    return (
        bool(body) and one_more and header.cells[0] != "" and len({row.cells[0] for row in body}) == len(body)
    )


def _is_data(row: Row) -> bool:
    return any(map(is_value, row.filled)) and not _is_comment(row) and not _is_label(row)


def _is_units(row: Row) -> bool:
    return len(row.cells) > 1 and all(cell == "-" or _UNIT.fullmatch(as_text(cell)) for cell in row.filled)


def _is_label(row: Row) -> bool:
    return as_text(row.filled[0]).endswith(":") or ": " in as_text(row.filled[0])


def _is_title(row: Row, rival: Row, following: Row, *, has_data: bool) -> bool:
    """Whether a row that could be the header gives way to a later one that could be too."""
    if rival.cells == row.cells or any(map(is_missing, rival.filled)):
        return False
    if _is_comment(row) or _is_label(row):
        return True
    set_apart = following.number > row.number + 1 and not _is_data(following)
    prose = len(as_text(row.filled[0]).split()) > 2 and rival is following
    return has_data and (
        set_apart or prose or (len(row.filled) < len(rival.filled) and not _is_data(following))
    )


def _is_comment(row: Row) -> bool:
    first, *rest = map(as_text, row.filled)
    if _NOTE.match(first):
        return sum(map(is_value, rest)) < 2
    # With cells beside it, #12 is an animal's number and # the name of a column.
    return bool(_COMMENT.match(first)) or (first.startswith("#") and not rest and not is_missing(first))


def _without_footnotes(body: list[Row], header: Row) -> tuple[list[Row], Row | None]:
    """Drop the closing rows that are a sentence with no data beside it. Give the first, if it is in doubt."""
    end = len(body)
    while end > 1 and _is_prose(body[end - 1], header):
        end -= 1
    for index in range(end, len(body)):
        if body[index].number > body[index - 1].number + 1 or _is_label(body[index]):
            return body[:index], None
    # With no empty row above it, a sentence is a note only in a column that holds no others.
    if end == len(body) or any(_is_sentence(row.filled[0]) for row in body[:end]):
        return body, None
    if len(header.filled) == 2 and len(body[end].cells) > 1 and not is_value(body[0].filled[0]):
        return body, None  # a long name whose one value is blank
    return body[:end], body[end]


def _is_sentence(cell: Cell) -> bool:
    return len(as_text(cell).split()) > 2 and not is_value(cell)


def _is_prose(row: Row, header: Row) -> bool:
    first, *rest = map(as_text, row.filled)
    if any(is_number(cell) or is_missing(cell) for cell in rest) or min(row.used) > min(header.used):
        return False
    if _is_label(row):
        return True
    partial = len(row.filled) < len(header.filled) and not any(map(is_date, rest))
    return partial and (_is_sentence(first) or first.startswith("*"))


def _check_widths(header: Row, body: list[Row], sheet: Sheet) -> None:
    """A row that runs past the header has its cells under the wrong names."""
    named = max(header.used) + 1
    for row in body:
        if len(row.cells) > len(header.cells) and any(cell != "" for cell in row.cells[named:]):
            raise InputError(
                f"{sheet.name}, row {row.number}: {max(row.used) + 1} cells, but the header in row "
                f"{header.number} names {named}; a cell that holds {sheet.separator!r} needs quotes around it"
            )

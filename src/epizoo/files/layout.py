"""Where the table lies in a sheet: its header, and its rows without titles, notes and totals."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from epizoo.errors import InputError
from epizoo.files.account import listed_rows
from epizoo.files.cells import Cell, as_text, is_missing, quoted
from epizoo.files.columns import Column, Indices
from epizoo.files.dates import is_date
from epizoo.files.headers import Header, joined, part_units, under_periods, with_units
from epizoo.files.levels import NO_AXES, Axes
from epizoo.files.numbers import is_number
from epizoo.files.sheets import Bulk, Row, Sheet
from epizoo.files.totals import marks_among, without_totals
from epizoo.files.units import is_bracketed_unit, is_unit_word

_MAX_TITLE_ROWS = 100
_SAMPLE_ROWS = 200
# No later row has a say in where the header is.
HEAD_ROWS = _MAX_TITLE_ROWS + 2 * _SAMPLE_ROWS
_COMMENT = re.compile(r"#+ |// |```")
_NOTE = re.compile(r"\*+ \S|[†‡©] ?\S|(?:data )?(?:sources?|notes?|footnotes?) ?:", re.IGNORECASE)
_MAY_BE_COMMENT = re.compile(f"#|{_COMMENT.pattern}|{_NOTE.pattern}", re.IGNORECASE)


@dataclass(frozen=True)
class Layout:
    """`warnings` name the rows that were left out though they might be data. `units` is a row's number.

    The rows of the sheet's bulk are all data, and are not in the `body`.
    """

    sheet: Sheet
    header: Header
    body: list[Row]
    warnings: tuple[str, ...] = ()
    units: int | None = None
    _columns: dict[int, Column] = field(default_factory=dict, init=False)

    @cached_property
    def row_numbers(self) -> Indices:
        numbers, bulk = np.array([row.number for row in self.body], dtype=np.int64), self.sheet.bulk
        return (
            np.insert(numbers, np.searchsorted(numbers, bulk.numbers[0]), bulk.numbers) if bulk else numbers
        )

    @cached_property
    def used(self) -> set[int]:
        """The positions at which some row of data is filled."""
        columns = self.sheet.bulk.columns if self.sheet.bulk else []
        in_bulk = {position for position, column in enumerate(columns) if any(column.distinct)}
        return in_bulk.union(*(row.used for row in self.body))

    def column(self, position: int) -> Column:
        if position not in self._columns:
            self._columns[position] = self._gathered(position)
        return self._columns[position]

    def _gathered(self, position: int) -> Column:
        cells = [row.cells[position] if position < len(row.cells) else "" for row in self.body]
        if not (bulk := self.sheet.bulk):
            return Column.of(cells)
        above = sum(row.number < bulk.numbers[0] for row in self.body)
        middle = bulk.columns[position : position + 1] or [Column([""], np.zeros_like(bulk.numbers))]
        return Column.joined(Column.of(cells[:above]), *middle, Column.of(cells[above:]))


def is_value(cell: Cell) -> bool:
    """Whether a cell is a number or a date, and so is not likely a name or prose."""
    return is_number(cell) or is_date(cell)


def find_table(sheet: Sheet, axes: Axes = NO_AXES) -> Layout:
    """The header, and the rows of data below it. A row that names a level of the `axes` is no total."""
    if sheet.bulk is None:
        return _find_table(sheet, axes)
    with suppress(InputError):
        if _is_all_data(sheet.bulk, layout := _find_table(sheet, axes), axes):
            return layout
    return _find_table(sheet.bulk.whole(), axes)


def _is_all_data(bulk: Bulk, layout: Layout, axes: Axes) -> bool:
    """Whether `_find_table` would keep every row of the bulk, and decide the others as it has."""
    rows, header, kept = layout.sheet.rows, layout.header.row, {row.number for row in layout.body}
    if not len(bulk.numbers) or layout.warnings:
        return False
    head = [row for row in rows if row.number < bulk.numbers[0]]
    if not {head[-1].number, rows[len(head)].number} <= kept:
        return False
    # Prose at the end is a footnote or not, by the rows above it.
    if _is_prose(layout.body[-1], header) or (
        header.cells[0] == "" and layout.sheet.separator not in (",", "|")
    ):
        return False
    held = [set(column.distinct) for column in bulk.columns]
    could_repeat = any(
        all(at < len(held) and row.cells[at] in held[at] for at in row.used)
        for row in head
        if row.number not in kept
    )
    cells = set[Cell]().union(*held)
    return not (
        could_repeat
        or any(each != {""} for each in held[len(header.cells) :])
        or any(_MAY_BE_COMMENT.match(as_text(cell)) for cell in _leading(bulk))
        or marks_among(cells.union(*(row.cells for row in layout.body)), _levels(axes))
    )


def _leading(bulk: Bulk) -> Iterator[Cell]:
    """Every cell that may be the first one filled in its row."""
    for column in bulk.columns:
        yield from column.distinct
        if "" not in column.distinct:
            return


def _levels(axes: Axes) -> Iterator[str]:
    return (level for axis in axes.values() for level in axis.levels)


def _find_table(sheet: Sheet, axes: Axes) -> Layout:
    if not sheet.rows:
        raise InputError(f"{sheet.name}: the file is empty")
    found, top, end = _find_header(sheet)
    header = found.row
    repeats = [row.cells for row in sheet.rows[top:end]]
    body = [row for row in sheet.rows[end:] if not _is_comment(row) and row.cells not in repeats]
    if sheet.is_text and sheet.separator not in (",", "|") and _has_row_names(header, body):
        header = Row(header.number, ["", *header.cells])
        found = found._replace(headings={position + 1: each for position, each in found.headings.items()})
    warnings = []
    if len(header.filled) > 1:
        body, doubtful = _without_footnotes(body, header)
        if doubtful:
            warnings.append(f"row {doubtful.number}, {quoted(doubtful.filled[0])}, is left out as a footnote")
        body, totals = without_totals(body, _levels(axes))
        if totals:
            warnings.append(f"totals are left out: {listed_rows(row.number for row in totals)}")
    units = body[0] if body and _is_units(body[0], body[1:2]) else None
    body = [row for row in body if not units or row.cells != units.cells]
    units = units if units and set(units.filled) != {"-"} else None
    if sheet.separator:
        _check_widths(header, body, sheet)
    first = re.sub(r"^#+\s*(?=\S)", "", as_text(header.cells[0]))  # as NumPy writes a header
    found = found._replace(row=Row(header.number, [first, *header.cells[1:]]))
    return Layout(
        sheet,
        with_units(found, units) if units else found,
        body,
        tuple(warnings),
        units.number if units else None,
    )


def _find_header(sheet: Sheet) -> tuple[Header, int, int]:
    """The header, the index of its first row, and that of the row below it."""
    position = _header_position(sheet)
    for top in (position, position - 1):
        if top < 0 or len(rows := sheet.rows[top : top + 3]) < 3 or _is_comment(rows[0]):
            continue
        if _is_units(rows[1], rows[2:]):
            continue
        lower, units = part_units(rows[0], rows[1])
        header = under_periods(rows[0], lower, sheet.name)
        data = sheet.rows[top + 2 : top + _SAMPLE_ROWS]
        data = data[1:] if data[1:] and _is_units(data[0], data[1:2]) else data
        if not header and _is_header_in_two_rows(rows[0], lower, data):
            header = joined(rows[0], lower)
        if header:
            return with_units(header, units), top, top + 2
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


def _is_header_in_two_rows(upper: Row, lower: Row, data: list[Row]) -> bool:
    """Whether `upper` heads groups of columns, which `lower` names."""
    is_title = len(upper.filled) < 2 or _is_label(upper)
    if is_title or lower.number > upper.number + 1 or any(is_value(c) or is_missing(c) for c in lower.filled):
        return False
    repeated = {
        position for position in upper.used if position and upper.cells[position - 1] == upper.cells[position]
    }
    named_below = lower.used - (upper.used - repeated)
    has_twins = len(set(lower.filled)) < len(lower.filled)
    if not named_below or not (upper.used - lower.used or has_twins):
        return False
    if _is_sentence(upper.filled[0]) and not (has_twins and upper.used - lower.used):
        return False
    if all(position in data[0].used and is_value(data[0].cells[position]) for position in named_below):
        return True
    # In records, groups hold words and blanks too. A word above a column of values is still a name.
    columns = (
        [row.cells[at] for row in data if at in row.used and not is_missing(row.cells[at])]
        for at in lower.used
    )
    return any(2 * sum(map(is_value, cells)) > len(cells) for cells in columns)


def _has_row_names(header: Row, body: list[Row]) -> bool:
    """As R writes a table: each row begins with a name of its own, which the header passes over."""
    one_more = all(len(row.cells) == len(header.cells) + 1 and row.cells[-1] != "" for row in body)
    return (
        bool(body) and one_more and header.cells[0] != "" and len({row.cells[0] for row in body}) == len(body)
    )


def _is_data(row: Row) -> bool:
    return any(map(is_value, row.filled)) and not _is_comment(row) and not _is_label(row)


def _is_units(row: Row, following: list[Row]) -> bool:
    """A bare unit needs a number or a class below it. Beside `(months)` or `(n)`, words may head words."""
    texts = {position: as_text(row.cells[position]) for position in row.used}
    is_sure = any(is_bracketed_unit(text) and is_unit_word(text[1:-1]) for text in texts.values())

    def is_unit(position: int, text: str) -> bool:
        if text == "-" or is_bracketed_unit(text):
            return True
        below = "".join(as_text(each.cells[position]) for each in following if position in each.used)
        return is_unit_word(text) if re.search(r"\d", below) else is_sure and not is_value(text)

    return len(row.cells) > 1 and all(is_unit(*each) for each in texts.items())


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

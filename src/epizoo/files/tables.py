"""The one reader of users' tables: text, workbooks and DataFrames, however they were saved."""

from __future__ import annotations

import copy
import difflib
import os
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, NoReturn

import numpy as np
from numpy.typing import NDArray

from epizoo.errors import InputError
from epizoo.files import dates, numbers
from epizoo.files.account import Account, listed_rows
from epizoo.files.cells import Cell, CellError, as_text, is_missing, name_key, quoted
from epizoo.files.columns import Column, Indices
from epizoo.files.dates import Period
from epizoo.files.delimited import check_size, read_delimited
from epizoo.files.headers import GROUP, Header, grouping
from epizoo.files.layout import Layout, find_table
from epizoo.files.levels import NO_AXES, Axes
from epizoo.files.measurements import Measurements, parse_measurements
from epizoo.files.names import EVENTS, describes, may_be_described
from epizoo.files.sheets import Sheet, frame_rows, read_workbook
from epizoo.files.shelf import MAX_BYTES, Shelf
from epizoo.files.text import decode, unpacked
from epizoo.files.totals import is_total
from epizoo.files.units import stated_units
from epizoo.files.vocabulary import SYNONYMS, folded, word_key
from epizoo.spelling import as_mapping, spelt, spelt_entry

if TYPE_CHECKING:
    from pandas import DataFrame

_COLUMNS_LISTED = 30
# In place of a column's name in `columns`: every row counts as one.
EACH_ROW = "1"


@dataclass(frozen=True)
class TableOptions:
    """What a user may say about a table, where the file itself does not tell."""

    columns: Mapping[str, str] = field(default_factory=dict)  # our name -> the name in the file
    dates: str | None = None  # dmy, mdy, ym, or the month in which a season such as 2001/02 begins
    decimal: Literal[".", ","] | None = None
    sheet: str | None = None
    encoding: str | None = None

    @classmethod
    def read(
        cls,
        *,
        columns: Mapping[str, str] | None = None,
        dates: Any = None,
        decimal: Any = None,
        sheet: str | None = None,
        encoding: str | None = None,
    ) -> TableOptions:
        """From a caller's keywords, which may hold anything."""
        return cls(dict(as_mapping("columns", columns or {})), dates, decimal, sheet, encoding)

    def __post_init__(self) -> None:
        if self.dates not in (None, "dmy", "mdy", "ym") and not dates.month_number(str(self.dates)):
            raise InputError(f"{spelt('dates')} must be dmy or mdy, ym, or a month, not {self.dates!r}")
        if self.decimal not in (None, ".", ","):
            raise InputError(f"{spelt('decimal')} must be '.' or ',', not {self.decimal!r}")


def read_table(
    source: str | Path | DataFrame,
    options: TableOptions = TableOptions(),
    wanted: Sequence[str] = (),
    axes: Axes = NO_AXES,
    shelf: Shelf | None = None,
) -> Table:
    """Read a table that has a header and at least one row. A file's format is told by its content.

    Of a workbook, the sheet is taken that has the most of the columns `wanted`. `axes` are the model's,
    whose levels may head groups of columns, or be called `total`. A file on the `shelf` is not read again.
    """
    if isinstance(source, str | os.PathLike):
        names = [options.columns.get(name, name) for name in wanted]
        return Table(read_layout(Path(source), options, names, axes, shelf or Shelf()), options, axes)

    from pandas import DataFrame

    if not isinstance(source, DataFrame):
        raise InputError(f"a table must be the path of a file or a DataFrame, not {type(source).__name__}")
    header, body = frame_rows(source)
    return Table(Layout(Sheet("the DataFrame", body), Header(header), body), options, axes)


def read_layout(path: Path, options: TableOptions, wanted: Sequence[str], axes: Axes, shelf: Shelf) -> Layout:
    name = str(path)
    data = shelf.once((path, "unpacked"), lambda: unpacked(shelf.content(path), name, limit=MAX_BYTES))
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        sheet = shelf.once(
            (path, options.sheet, tuple(wanted)), lambda: read_workbook(data, name, options.sheet, wanted)
        )
    elif options.sheet is not None:
        raise InputError(f"{name}: {spelt('sheet')} is for workbooks, and this is a text file")
    else:
        sheet = shelf.once((path, "text", options.encoding), lambda: _read_text(data, name, options.encoding))
    return shelf.once((sheet, *axes.values()), lambda: find_table(sheet, axes))


def _read_text(data: bytes, name: str, encoding: str | None) -> Sheet:
    check_size(data, name)
    return read_delimited(decode(data, name, encoding), name)


class Table:
    """Named columns, each read on request as text, numbers or dates.

    `columns` are the names as written, and `row_numbers` has the number in the file of each row of data.
    Methods take our name for a column, which `find` turns into the file's. Whoever uses a column says how,
    by `take`, and that goes into the `account`.
    """

    def __init__(self, layout: Layout, options: TableOptions, axes: Axes = NO_AXES) -> None:
        sheet, (header, groups, headings), body = layout.sheet, layout.header, layout.body
        self._axes = axes
        self._key, self._groups = grouping(groups, axes)
        self._strays = [
            name for name, pair in groups.items() if name not in self._groups and not any(map(is_total, pair))
        ]
        named = [(position, as_text(cell)) for position, cell in enumerate(header.cells) if cell != ""]
        self.name, self.options = sheet.name, options
        self.columns = tuple(name for _, name in named)
        self.row_numbers = layout.row_numbers
        self._separator, self._epoch = sheet.separator, sheet.epoch
        self._cells = {name: layout.column(position) for position, name in named}
        # With the rows that `only` leaves out, since they too show how dates and numbers are written.
        self._whole: list[Column] = []
        self._headings = {name: headings.get(position, name) for position, name in named}
        self._filled: set[str] = set()
        self._merged = {
            name: Column.of(
                [
                    sheet.merged.get((row.number, position), cell)
                    for row, cell in zip(body, self._cells[name].cells, strict=True)
                ]
            )
            for position, name in named
            if any(at == position and number > header.number for number, at in sheet.merged)
        }
        self._asked: dict[str, str] = {}
        self._renamed: dict[str, str] = {}
        self.account = Account(self.name, len(self), dict.fromkeys(self.columns), notes=_left_out(layout))
        if not body:
            raise self.error(None, None, "the table has a header but no rows of data")
        for warning in layout.warnings:
            self.account.warn(warning)
        stacked = {GROUP} if self._key == GROUP else {name_key(name) for _, name in self._groups.values()}
        if stacked & set(map(name_key, options.columns.values())):
            self._stack()
        for ours, theirs in options.columns.items():
            if theirs == EACH_ROW and not self._match(theirs):
                self.add(ours, [1.0] * len(self))
            else:
                self._renamed[name_key(ours)] = self._match(theirs) or self._refuse_missing([theirs], ours)

    def __len__(self) -> int:
        return len(self.row_numbers)

    @property
    def rows(self) -> tuple[int, ...]:
        return tuple(self.row_numbers.tolist())

    def only(self, rows: Indices) -> Table:
        """The table of these rows of data. It shares the names of the columns and the account."""
        part = copy.copy(self)
        part.row_numbers, part._whole = self.row_numbers[rows], self._evidence()
        part._cells = {name: column.only(rows) for name, column in self._cells.items()}
        part._merged = {name: column.only(rows) for name, column in self._merged.items()}
        return part

    def has(self, name: str) -> bool:
        return self.find(name) is not None

    def find(self, name: str) -> str | None:
        """The column's name in the file: the one given in `columns`, the same name, or a usual one for it."""
        self._asked[name_key(name)] = name
        return (
            self._renamed.get(name_key(name))
            or self._of_axis(name)
            or self._match(name)
            or self._synonym(name)
        )

    def best_for(self, axis: str, names: Sequence[str]) -> str | None:
        """Of our `names`, the one that `columns` gives, or else the first whose cells best fit the axis."""
        present = list(filter(self.has, names))
        given = [name for name in present if name_key(name) in map(name_key, self.options.columns)]
        if len(present := given or present) < 2:
            return next(iter(present), None)
        return max(present, key=lambda name: self.share_of_levels(axis, str(self.find(name))))

    def share_of_levels(self, axis: str, column: str) -> float:
        """Of the distinct cells of a column of the file."""
        texts = [as_text(cell) for cell in self._cells[column].distinct if cell != ""]
        return len(self._axes[axis].among(texts)) / max(len(texts), 1)

    def heading(self, name: str) -> str:
        """The column's name in the file, with its group and its unit if other rows give them."""
        column = str(self.find(name))
        return self._headings.get(column, column)

    def columns_for(self, names: Collection[str]) -> list[str]:
        """Those that might be found by one of our `names`, in the file's order. None is claimed."""
        given = {self._renamed.get(name_key(name)) for name in names}
        return [c for c in self.columns if c in given or any(describes(c, n) or c == n for n in names)]

    def described(self, name: str) -> list[str]:
        """The free columns whose headings describe `name`, and whose cells bear that out."""
        if not may_be_described(name, [*self.columns, *self.options.columns]):
            return []
        return [
            column
            for column in filter(self.is_free, self.columns)
            if any(describes(each, name) for each in {column, self._headings.get(column, column)})
            and _can_be(name, self._cells[column].cells)
        ]

    def is_free(self, column: str) -> bool:
        """Whether it is neither taken in some way, nor has a name of ours."""
        return column not in self._renamed.values() and not self.account.columns.get(column)

    def in_groups(self) -> dict[str, tuple[str, str]]:
        """The upper and lower name of each column in groups that are neither periods nor levels."""
        return self._groups if self._key == GROUP else {}

    def require(self, *names: str, suits: Callable[[str], bool] | None = None) -> None:
        """The refusal suggests only a column that `suits`."""
        if missing := [name for name in names if not self.has(name)]:
            self._refuse_missing(missing, missing[0], suits)

    def take(self, name: str, role: str) -> None:
        column = str(self.find(name))
        if column in self._filled:
            role += ", filled down where it is blank"
        elif column in self._merged:
            role += ", with merged cells filled down"
        if column in self.account.columns:
            self.account.columns[column] = role

    def add(self, name: str, cells: list[Cell]) -> None:
        self._cells[name] = Column.of(cells)
        self.rename(name, name)

    def fill(self, column: str, cells: list[Cell]) -> None:
        """Give the column `cells`, which have a value from above in place of each blank."""
        self._merged[column] = Column.of(cells)
        self._filled.add(column)

    def replace(self, name: str, cells: Column) -> None:
        column = str(self.find(name))
        (self._merged if column in self._merged else self._cells)[column] = cells

    def from_above(self, name: str) -> np.ndarray:
        """Which cells are blank in the file, and have their value from one above."""
        return np.array(
            [
                own != shown
                for own, shown in zip(self._cells[str(self.find(name))].cells, self.cells(name), strict=True)
            ]
        )

    def rename(self, ours: str, theirs: str) -> None:
        self._renamed[name_key(ours)] = theirs

    def closed(self) -> Account:
        """The account, once all has been read. A name in `columns` that nobody asked for is a mistake."""
        for ours in (ours for ours in self.options.columns if name_key(ours) not in self._asked):
            known = [name for name in self._asked.values() if name not in self.columns or name in SYNONYMS]
            close = difflib.get_close_matches(ours, known, n=1)
            advice = (
                f"the closest is '{close[0]}'" if close else f"it reads {', '.join(known[:_COLUMNS_LISTED])}"
            )
            raise InputError(f"{spelt_entry('columns', ours)}: no column of this name is read here; {advice}")
        return self.account

    def cells(self, name: str) -> list[Cell]:
        return self.column(name).cells

    def column(self, name: str) -> Column:
        """A cell that is merged with one above it has that one's value."""
        column = self.find(name) or self._refuse_missing([name], name)
        return self._merged.get(column) or self._cells[column]

    def texts(self, name: str, *, blank_only: bool = False) -> list[str | None]:
        """Trimmed text, None when missing. With `blank_only`, a word such as NA is kept as text."""
        return [
            None if cell == "" or (is_missing(cell) and not blank_only) else as_text(cell)
            for cell in self.cells(name)
        ]

    def numbers(self, name: str) -> NDArray[np.float64]:
        """Finite numbers, and NaN when missing."""
        column = self.column(name)
        with self.reading(name, column):
            return numbers.parse_numbers(column.distinct, self.decimal_mark(column.distinct))[column.codes]

    def measurements(self, name: str, *, counts: bool) -> Measurements:
        """One that is merged over several rows stands in the first alone."""
        self.require(name)
        self._merged.pop(column := str(self.find(name)), None)
        cells = self._cells[column].cells
        with self.reading(name):
            return parse_measurements(cells, self.decimal_mark(cells), counts=counts)

    def holds_numbers(self, name: str) -> bool:
        return _is_numeric(self.column(name).distinct)

    def holds_dates(self, name: str) -> bool:
        """Whether most of the column is written as dates. Years and serial numbers count as numbers."""
        return _holds_dates(self.column(name).distinct)

    def written_periods(self, name: str, blank: Collection[Cell] = ()) -> list[Period | None]:
        """The first day and the day after the last of each cell of one column. Cells in `blank` have none."""
        cells = ["" if cell in blank else cell for cell in self.cells(name)]
        with self.reading(name):
            if seasons := dates.seasons_of_two_years(cells, self.options.dates):
                return seasons
            return dates.parse_periods(cells, self.date_order(cells), self._epoch)

    def date_order(self, cells: list[Cell]) -> str:
        """Whether the day or the month comes first in a column. It raises `CellError` if nothing tells."""
        return (
            (self.options.dates if self.options.dates in ("dmy", "mdy") else None)
            or _settle(dates.orders_shown, cells, (each.distinct for each in self._evidence()))
            or dates.customary_order(cells)
        )

    def decimal_mark(self, cells: list[Cell]) -> str:
        """That of a column. It raises `CellError` if it matters and nothing tells."""
        if all(not isinstance(cell, str) or cell.isdigit() for cell in cells):
            return "."
        numeric = (each.distinct for each in self._evidence() if _is_numeric(each.distinct))
        return (
            self.options.decimal
            or _settle(numbers.marks_shown, cells, numeric)
            or numbers.customary_mark(cells, self._separator)
        )

    def long(self, columns: Sequence[str], key: str, value: str) -> None:
        """Turn `columns` into rows: their names go to a new column `key`, and their cells to `value`."""
        self._lengthen({name: (name, value) for name in columns}, key)
        self.account.columns |= {name: f"{value}, for the {key} {name}" for name in columns}

    def stack(self) -> None:
        """If names repeat under periods or levels, give each of those its rows, and each name one column."""
        if self._key != GROUP:
            self._stack()

    def _stack(self) -> None:
        key, groups, self._groups = self._key, self._groups, {}
        if not groups:
            return
        for name in {key, *(name for _, name in groups.values())} & set(self.columns) - set(groups):
            raise self.error(None, name, "the two rows of the header give this too; rename the column")
        self._lengthen(groups, key)
        self.account.columns = {name: self.account.columns.get(name) for name in self.columns}
        values = ", ".join(dict.fromkeys(value for value, _ in groups.values()))
        row = "lower" if all(name.endswith(value) for name, (value, _) in groups.items()) else "upper"
        self.account.notes.append(
            f"'{key}' is the {row} row of the header, and a row is read for each of {values}"
        )
        if self._strays:
            self.account.warn(
                f"not used, as they name no {key} of the model: {', '.join(map(quoted, self._strays))}"
            )

    def _lengthen(self, moved: Mapping[str, tuple[str, str]], key: str) -> None:
        """`moved` gives for each column its value of `key`, and the new column to which its cells go."""
        source = {place: self._cells[name].cells for name, place in moved.items()}
        blocks, names = (dict.fromkeys(each) for each in zip(*source, strict=True))
        blank: list[Cell] = [""] * len(self)
        for name, (_, new) in moved.items():
            heading = self._headings.get(name, name)
            if heading != name and (units := stated_units(heading)) and not stated_units(new):
                self._headings[new] = f"{new} ({units[-1]})"
        again = np.tile(np.arange(len(self)), len(blocks))
        self._merged = {n: column.only(again) for n, column in self._merged.items() if n not in moved}
        self._cells = {
            **{n: column.only(again) for n, column in self._cells.items() if n not in moved},
            key: Column.of([block for block in blocks for _ in blank]),
            **{
                n: Column.of([cell for block in blocks for cell in source.get((block, n), blank)])
                for n in names
            },
        }
        self.columns, self.row_numbers = tuple(self._cells), self.row_numbers[again]

    def error(self, index: int | None, column: str | None, message: str) -> InputError:
        """An error to raise, placed at the row of data `index` (from 0) and at a column."""
        place = [self.name]
        if index is not None:
            place.append(f"row {self.row_numbers[index]}")
        if column is not None:
            place.append(f"column {quoted(self.find(column) or column)}")
        return InputError(f"{', '.join(place)}: {message}")

    def refuse(self, column: str | None, wrong: np.ndarray, cause: str) -> None:
        if wrong.any():
            raise self.error(int(np.argmax(wrong)), column, cause)

    def listed(self, chosen: np.ndarray) -> str:
        return listed_rows(self.row_numbers[np.flatnonzero(chosen)].tolist())

    @contextmanager
    def reading(self, name: str, column: Column | None = None) -> Iterator[None]:
        """Places the fault of a cell. With a `column`, it is its distinct cells that are read."""
        try:
            yield
        except CellError as error:
            raise self.error(
                int(column.firsts[error.index]) if column else error.index, name, str(error)
            ) from None

    def _evidence(self) -> list[Column]:
        return self._whole or list(self._cells.values())

    def _match(self, name: str) -> str | None:
        matches = [column for column in self.columns if column == name]
        matches = matches or [c for c in self.columns if name_key(folded(c)) == name_key(folded(name))]
        return self._only(matches, name)

    def _of_axis(self, name: str) -> str | None:
        """The column named as the one from which an axis has its levels, unless its own name fits better."""
        if name not in self._axes or not (alias := self._axes[name].column):
            return None
        own, column = self._match(name), self._match(alias)
        if own and column and own != column:
            column = max(own, column, key=lambda each: self.share_of_levels(name, each))
        if column:
            self.rename(name, column)
        return column

    def _synonym(self, name: str) -> str | None:
        usual = [column for column in self.columns if word_key(column) in SYNONYMS.get(name, ())]
        column = self._only(list(filter(self.is_free, usual)), name)
        if not column and len(described := self.described(name)) == 1:
            (column,) = described
        if column:
            self.rename(name, column)
        return column

    def _only(self, matches: list[str], name: str) -> str | None:
        if len(matches) > 1:
            both, choice = " and ".join(map(quoted, matches)), spelt("columns", {name: matches[-1]})
            advice = (
                "rename all but one" if len(set(matches)) < len(matches) else f"choose one, as in {choice}"
            )
            raise self.error(None, None, f"the columns {both} could each be '{name}'; {advice}")
        return matches[0] if matches else None

    def _refuse_missing(
        self, names: Sequence[str], ours: str, suits: Callable[[str], bool] | None = None
    ) -> NoReturn:
        listed = ", ".join(map(quoted, self.columns[:_COLUMNS_LISTED]))
        more = ", ..." if len(self.columns) > _COLUMNS_LISTED else ""
        close = None if names[1:] else _closest(names[0], list(filter(suits, self.columns)))
        closest = f" The closest is {quoted(close)}." if close else ""
        option = dict.fromkeys([ours, *names[1:]], close if close and suits else "NAME")
        advice = f"If it has another name, give {spelt('columns', option)}"
        missing = " or ".join(f"'{name}'" for name in names)
        raise self.error(
            None, None, f"no column {missing}; the columns are {listed}{more}.{closest} {advice}"
        )


def _closest(name: str, columns: Sequence[str]) -> str | None:
    """The shortest that holds `name`, or else one that is spelt much like it."""
    key, by_key = name_key(name), {name_key(column): column for column in columns}
    holding = sorted((each for each in by_key if key in each and len(key) > 2), key=len)
    close = holding or difflib.get_close_matches(key, by_key, n=1, cutoff=0.5)
    return by_key[close[0]] if close else None


def _left_out(layout: Layout) -> list[str]:
    sheet, header, body = layout.sheet, layout.header.row, layout.body
    kept = {layout.units, *(row.number for row in body)}
    below = [row.number for row in sheet.rows if row.number > header.number and row.number not in kept]
    nameless = sorted(position + 1 for position in layout.used - header.used)
    return [
        *[f"row {layout.units} gives the units of the columns"] * bool(layout.units),
        *[f"left out as notes, totals or a repeated header: {listed_rows(below)}"] * bool(below),
        *(f"column {position} has no name, and is not used" for position in nameless),
    ]


def _is_numeric(cells: list[Cell]) -> bool:
    return all(is_missing(cell) or numbers.is_number(cell) for cell in set(cells))


def _can_be(name: str, cells: list[Cell]) -> bool:
    """Identifiers differ. The dates of events may be years or serial numbers."""
    filled = [cell for cell in cells if cell != ""]
    if name == "id":
        return len(set(filled)) == len(filled)
    if (
        name in EVENTS
        and filled
        and all(len(text := as_text(cell)) in (4, 5) and text.isdigit() for cell in filled)
    ):
        return all(dates.is_year(cell) or float(cell) >= dates.SERIALS[0] for cell in filled)
    return name not in ("week", *EVENTS) or _holds_dates(cells)


def _holds_dates(cells: list[Cell]) -> bool:
    known = [cell for cell in set(cells) if not is_missing(cell)]
    return 2 * sum(map(_is_written_as_date, known)) > len(known)


def _is_written_as_date(cell: Cell) -> bool:
    compact = len(as_text(cell)) == len("YYYYMMDD") and as_text(cell).isdigit()
    return (compact or not numbers.is_number(cell)) and (
        dates.is_date(cell) or bool(dates.first_of_two_years(cell))
    )


def _settle(
    shown: Callable[[Iterable[Cell]], set[str]], cells: list[Cell], columns: Iterable[list[Cell]]
) -> str | None:
    """The convention that a column proves, or else the only one that the table's columns prove.

    In a column that proves two, the first stands, so that reading it stops at the cell that differs.
    """
    for cell in dict.fromkeys(cells):
        if own := shown([cell]):
            return own.pop()
    found = {convention for column in columns for convention in shown(column)}
    return found.pop() if len(found) == 1 else None

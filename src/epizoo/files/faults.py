"""All that is wrong with the rows of a table, gathered so that it is told at once."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np
from numpy.typing import NDArray

from epizoo.aliases import Floats
from epizoo.errors import InputError
from epizoo.files.account import first_few
from epizoo.files.cells import Cell, is_missing, quoted
from epizoo.files.dates import is_date_or_serial, orders_shown
from epizoo.files.numbers import is_number, parse_number
from epizoo.files.tables import Table
from epizoo.spelling import spelt

_ROWS_SHOWN = 20


class Faults:
    def __init__(self, table: Table) -> None:
        self.table = table
        self._lines: list[str] = []
        self._wrong: dict[str, NDArray[np.bool_]] = {}

    def add(self, name: str, wrong: NDArray[np.bool_], cause: str) -> None:
        """These rows of a column are wrong. A cell is named for its first fault alone."""
        known = self._wrong.get(name, np.zeros_like(wrong))
        self._wrong[name], rows = known | wrong, np.flatnonzero(wrong & ~known)
        if not len(rows):
            return
        column = self.table.column(name)
        cells = ((self.table.row_numbers[row], column.distinct[column.codes[row]]) for row in rows)
        named = (f"row {number}" + f" ({quoted(cell)})" * (cell != "") for number, cell in cells)
        shown = first_few(named, len(rows), _ROWS_SHOWN)
        self._lines.append(f"column {quoted(str(self.table.find(name)))}: {cause} in {shown}")

    def screen(self, name: str, accepts: Callable[[Cell], bool], cause: str) -> None:
        """Cells that cannot be read are wrong, and count as blank from here on, so that the rest can be."""
        column = self.table.column(name)
        if bad := {cell for cell in column.distinct if not accepts(cell) and not is_missing(cell)}:
            self.add(name, column.where(bad.__contains__), cause)
            self.table.replace(name, column.mapped(lambda cell: "" if cell in bad else cell))

    def numbers(self, name: str) -> Floats:
        """The column, with NaN where a cell is blank or wrong."""
        self.screen(name, is_number, "not a number")
        if mark := self._settled(name, self.table.decimal_mark):
            cause = f"not a number with '{mark}' as the decimal mark (see {spelt('decimal')})"
            other = "," if mark == "." else "."
            if any(other in str(cell) for cell in self.table.column(name).distinct):
                self.screen(name, lambda cell: parse_number(cell, mark) is not None, cause)
        return self.table.numbers(name)

    def screen_dates(self, name: str) -> None:
        self.screen(name, is_date_or_serial, "not a date")
        if order := self._settled(name, self.table.date_order):
            cause = f"not a date in the order {order} (see {spelt('dates')})"
            self.screen(name, lambda cell: orders_shown([cell]) <= {order}, cause)

    def _settled(self, name: str, convention: Callable[[list[Cell]], str]) -> str | None:
        """The convention of a column. If that is in doubt, none of it is read."""
        column = self.table.column(name)
        with self.attempt(name), self.table.reading(name, column):
            return convention(column.distinct)
        self.table.replace(name, column.mapped(lambda _: ""))
        return None

    @contextmanager
    def attempt(self, name: str) -> Iterator[None]:
        """An error in reading a column is one more fault, and the last that is told of that column."""
        try:
            yield
        except InputError as error:
            self._lines.append(str(error).removeprefix(self.table.name).lstrip(",: "))
            self._wrong[name] = np.ones(len(self.table), bool)

    def __bool__(self) -> bool:
        return bool(self._lines)

    def refuse(self) -> None:
        if len(self._lines) == 1:
            raise InputError(f"{self.table.name}, {self._lines[0]}")
        if self._lines:
            raise InputError("\n    ".join([f"{self.table.name}:", *self._lines]))

"""A table's raw rows, as a workbook or a DataFrame holds them."""

from __future__ import annotations

import io
import math
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from numbers import Real
from typing import Any, NamedTuple

from epizoo.errors import EpizooWarning, InputError
from epizoo.files.cells import Cell, clean, name_key
from epizoo.files.columns import Column, Indices
from epizoo.files.dates import EXCEL_EPOCH
from epizoo.files.opendocument import Merge, ods_merges
from epizoo.files.vocabulary import SYNONYMS, word_key
from epizoo.spelling import spelt

MAX_CELLS = 20_000_000
MAX_UNPACKED_BYTES = 500_000_000
_ROWS_FOR_A_HEADER = 30


class Row(NamedTuple):
    number: int  # as an editor or a spreadsheet shows it
    cells: list[Cell]

    @property
    def filled(self) -> list[Cell]:
        return [cell for cell in self.cells if cell != ""]

    @property
    def used(self) -> set[int]:
        """The positions of the cells that are filled."""
        return {position for position, cell in enumerate(self.cells) if cell != ""}


class Bulk(NamedTuple):
    """The middle rows of a long text, as columns. `whole` reads the text again, with every row by itself."""

    numbers: Indices
    columns: list[Column]
    whole: Callable[[], Sheet]


@dataclass(frozen=True, eq=False)
class Sheet:
    """The rows that are not empty, titles and notes included. Those in its `bulk` are not among `rows`."""

    name: str
    rows: list[Row]
    separator: str | None = None  # of a text file
    epoch: date = EXCEL_EPOCH  # day zero of serial dates
    is_text: bool = False
    # For the row and position of each cell that is merged with one above it, the value that they show.
    merged: Mapping[tuple[int, int], Cell] = field(default_factory=dict)
    bulk: Bulk | None = None


def keep_filled(rows: Iterable[Row], name: str) -> list[Row]:
    """The rows that hold something, within the limit on a table's size."""
    kept, cells = [], 0
    for row in rows:
        cells += len(row.cells)
        if cells > MAX_CELLS:
            raise too_many_cells(name)
        if row.filled:
            kept.append(row)
    return kept


def too_many_cells(name: str) -> InputError:
    return InputError(f"{name}: the table has more than the limit of {MAX_CELLS:,} cells")


def frame_rows(frame: Any) -> tuple[Row, list[Row]]:
    """The header and rows of a DataFrame, counted from 1. An index of names or dates is a column."""
    if frame.size > MAX_CELLS:
        raise too_many_cells("the DataFrame")
    if frame.index.dtype.kind == "M" and frame.index.name is None:
        frame = frame.rename_axis("date")
    if any(name is not None and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    values = frame.astype(object).where(frame.notna(), None).to_numpy()
    rows = (Row(number, [_cell(value) for value in row]) for number, row in enumerate(values, start=1))
    return Row(0, [_cell(name) for name in frame.columns]), keep_filled(rows, "the DataFrame")


def read_workbook(data: bytes, name: str, wanted: str | None, columns: Sequence[str] = ()) -> Sheet:
    """The sheet `wanted`; or else the first that holds a table, and the most of the `columns`."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # openpyxl warns of styles and extensions that it skips
            sheets = _read_sheets(data, name, wanted)
    except InputError:
        raise
    except Exception as error:  # the libraries let through whatever their parsers raise
        raise InputError(f"{name}: the workbook is damaged, cut short or has a password ({error})") from None

    def named(sheet: Sheet) -> int:
        keys = {
            word_key(cell)
            for row in sheet.rows[:_ROWS_FOR_A_HEADER]
            for cell in row.filled
            if isinstance(cell, str)
        }
        return sum(bool(keys & {word_key(column), *SYNONYMS.get(column, ())}) for column in columns)

    tables = [sheet for sheet in sheets if sum(len(row.filled) > 1 for row in sheet.rows) > 1]
    tables = [sheet for sheet in tables if named(sheet) == max(map(named, tables))]
    if len(tables) > 1:
        message = f"{tables[0].name} was read, but other sheets hold tables too; choose with {spelt('sheet')}"
        warnings.warn(message, EpizooWarning, stacklevel=2)
    return tables[0] if tables else max(sheets, key=lambda sheet: len(sheet.rows), default=Sheet(name, []))


def _read_sheets(data: bytes, name: str, wanted: str | None) -> list[Sheet]:
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    description = _checked_archive(data, name) if data.startswith(b"PK") else None
    book = CalamineWorkbook.from_filelike(io.BytesIO(data))
    titles = book.sheet_names
    if wanted is None:
        chosen = [
            each.name
            for each in book.sheets_metadata
            if (each.visible, each.typ) == (SheetVisibleEnum.Visible, SheetTypeEnum.WorkSheet)
        ]
    else:
        chosen = [wanted] if wanted in titles else [t for t in titles if name_key(t) == name_key(wanted)]
        if not chosen:
            raise InputError(f"{name}: no sheet '{wanted}'; the sheets are {', '.join(map(repr, titles))}")
    xlsx = _Xlsx(data, description) if description else None
    sheets, in_ods = [], ods_merges(data)
    for title in chosen:
        label = f"{name} (sheet '{title}')" if len(titles) > 1 else name
        sheet = book.get_sheet_by_name(title)
        if sheet.height * sheet.width > MAX_CELLS:
            raise too_many_cells(label)
        rows = keep_filled(xlsx.rows(title) if xlsx else _plain_rows(sheet), label)
        merges = [(top + 1, left, bottom + 1) for (top, left), (bottom, _) in sheet.merged_cell_ranges or ()]
        merges += in_ods.get(title, [])
        sheets.append(
            Sheet(label, rows, epoch=xlsx.epoch if xlsx else EXCEL_EPOCH, merged=_shown(rows, merges))
        )
    return sheets


def _plain_rows(sheet: Any) -> Iterable[Row]:
    for number, row in enumerate(sheet.to_python(skip_empty_area=False), start=1):
        yield Row(number, list(map(_cell, row)))


def _checked_archive(data: bytes, name: str) -> bytes | None:
    """The part that describes an xlsx workbook, once the archive is known to be within the limits."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        names = archive.namelist()
        if not {"xl/workbook.xml", "xl/workbook.bin", "content.xml"} & set(names):
            raise InputError(f"{name}: this is not a workbook; save the table as xlsx or CSV")
        if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_BYTES:
            raise InputError(f"{name}: unpacks to more than the limit of {MAX_UNPACKED_BYTES // 10**6} MB")
        return archive.read("xl/workbook.xml") if "xl/workbook.xml" in names else None


def _shown(rows: list[Row], merges: Iterable[Merge]) -> dict[tuple[int, int], Cell]:
    cells = {row.number: row.cells for row in rows}
    return {
        (number, position): cells[top][position]
        for top, position, bottom in merges
        if position < len(cells.get(top, ()))
        for number in range(top + 1, min(bottom, rows[-1].number) + 1)
    }


class _Xlsx:
    """Read by openpyxl, which alone tells a formula from its value, and a month from its first day."""

    def __init__(self, data: bytes, description: bytes) -> None:
        from openpyxl import load_workbook

        self._values = load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        self._formulas = load_workbook(io.BytesIO(data), read_only=True)
        self.epoch: date = self._values.epoch.date()
        # XlsxWriter saves 0 for every formula, and asks the spreadsheet to calculate them all.
        self._zero_is_blank = bool(re.search(rb'fullCalcOnLoad="(1|true)"', description))

    def rows(self, title: str) -> Iterable[Row]:
        values, formulas = self._values[title], self._formulas[title]
        for sheet in (values, formulas):
            sheet.reset_dimensions()  # some programs declare a wrong size, which would cut the table
        for number, (row, sources) in enumerate(zip(values.rows, formulas.rows, strict=True), start=1):
            yield Row(number, [self._cell(*pair) for pair in zip(row, sources, strict=True)])

    def _cell(self, cell: Any, source: Any) -> Cell:
        value = cell.value
        if (
            source.data_type == "f"
            and cell.data_type == "n"
            and (value is None or (value == 0 and self._zero_is_blank))
        ):
            return f"{source.value} (a formula never calculated)"  # must not pass for a value
        if isinstance(value, date) and value.day == 1 and "d" not in cell.number_format.lower():
            return value.isoformat()[:7]  # what a spreadsheet makes of "Mar 1995"
        return _cell(value)


def _cell(value: object) -> Cell:
    if value is None:
        return ""
    if isinstance(value, date):
        return value.isoformat()[:10]
    if isinstance(value, bool) or (isinstance(value, int) and abs(value) > 2**53):
        return str(value)  # as floats, long identifiers would lose their last digits
    if isinstance(value, Real):
        return "" if math.isnan(value) else float(value)
    return clean(str(value))

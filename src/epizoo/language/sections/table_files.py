"""The rows of a table parameter that stands in a file of its own."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from epizoo.aliases import Floats
from epizoo.errors import InputError
from epizoo.files.account import Account
from epizoo.files.classes import is_class
from epizoo.files.dates import SERIALS, is_year, kind_of, parse_period
from epizoo.files.layout import find_table
from epizoo.files.levels import Axes, Axis, match_levels
from epizoo.files.numbers import is_number
from epizoo.files.outline import fill_labels
from epizoo.files.periods import has_parts, holds_years, period_column, read_periods
from epizoo.files.quantities import classes, durations, warn_of_other_time, warn_of_scale
from epizoo.files.tables import Table, TableOptions, read_sheet, read_table
from epizoo.language.binding.names import Scope, written
from epizoo.language.text.diagnostics import listed, mistake
from epizoo.language.text.nodes import Node, Scalar
from epizoo.model.definition import GroupAxis, Timing, levels_of
from epizoo.model.expressions import TIME, declared
from epizoo.spelling import spelling

# The options of the reader that a parameter may have beside `file`.
FILE_OPTIONS = ("dates", "decimal", "sheet", "encoding")


class Row(NamedTuple):
    """One value of a table, with its key on each axis. `origin` places it within a file, for messages."""

    keys: tuple[Scalar, ...]
    value: Node
    origin: str = ""


def read_rows(
    file: Scalar, settings: Mapping[str, str], name: str, by: tuple[str, ...], scope: Scope
) -> tuple[list[Row], Account]:
    """A column for each axis and one of values; or, for two axes, a matrix. Blank values are left out."""
    try:
        with spelling(_as_key):
            options = TableOptions.read(columns=None, **settings)
            axes = {written(axis): Axis() for axis in by if axis != TIME and scope.is_clock(axis)} | {
                key: Axis(axis.levels, axis.alleles)
                for key, axis in scope.axes.items()
                if isinstance(axis, GroupAxis)
            }
            table = read_table(file.path, options, [*map(written, by), name], axes)
            if not any(map(table.has, ("value", name))):
                table.stack()
            columns = [_find_column(table, axis) for axis in by]
            fill_labels(table, list(map(written, by)))
            is_long = len(table.columns) == 3 and any(map(table.has, ("value", name)))
            if len(by) == 2 and None in columns and not is_long:
                table = table if any(columns) else _with_named_corner(file.path, options, axes)
                return _matrix_rows(table, file, by, columns, scope), table.account
            return _long_rows(table, file, name, by, columns, scope), table.account
    except InputError as error:
        help = (
            f"the file needs the columns {listed([*map(written, by), 'value'])}, and a number for each value"
        )
        raise mistake("E407", file.span, str(error), help) from None


def _as_key(name: str, value: object) -> str:
    """In a model file, an option of the reader is a key of the parameter."""
    if name == "columns":
        return "the column that name"
    return f"'{name}'" if value is None else f"'{name}: \"{value}\"' beside 'file'"


def _with_named_corner(path: Path, options: TableOptions, axes: Axes) -> Table:
    """The corner of a matrix is often blank, and `read_table` drops a nameless column."""
    sheet = read_sheet(path, options)
    layout = find_table(sheet, axes)
    header = layout.header.row
    first = min(min(row.used) for row in (header, *layout.body))
    cells = ["(row)" if i == first else cell for i, cell in enumerate(header.cells)]
    return Table(
        sheet, layout._replace(header=layout.header._replace(row=header._replace(cells=cells))), options
    )


def _find_column(table: Table, axis: str) -> str | None:
    """Our name for the column of an axis."""
    if axis != TIME:
        return written(axis) if table.has(written(axis)) else None
    return next(filter(table.has, (TIME, "time", "date")), None) or period_column(table)


def _keys(table: Table, column: str, axis: str, scope: Scope) -> list[str | None]:
    """The column as a model file would spell it."""
    if axis == TIME:
        return _times(table, column, scope.time)
    table.take(column, f"the {written(axis)}")
    if not scope.is_clock(axis):
        texts = table.texts(column, blank_only=True)
        levels = table.account.words[str(table.find(column))] = _levels(filter(None, texts), axis, scope)
        return [text and levels.get(text, text) for text in texts]
    if table.holds_numbers(column):
        return _as_texts(durations(table, column, f"the {written(axis)}", scope.time.unit))
    return _as_texts(
        classes(table, column, f"the {written(axis)} at which each class begins", scope.time.unit)[0]
    )


def _levels(texts: Iterable[str], axis: str, scope: Scope) -> dict[str, str]:
    """The levels that `texts` mean. `axis` may be the word for the alleles of any genotype."""
    if not scope.is_group(axis):
        levels, alleles = [allele for each in scope.genotypes for allele in each.alleles], ()
    else:
        levels, alleles = (
            list(levels_of(scope.axes, axis)),
            getattr(scope.axes[declared(axis)], "alleles", ()),
        )
    return {text: levels[index] for text, index in sorted(match_levels(texts, levels, alleles).items())}


def _times(table: Table, column: str, timing: Timing) -> list[str | None]:
    """In a model with dates, years and a spreadsheet's serial dates are not values of `t`."""
    is_plain = column in (TIME, "time", "date") and not table.holds_dates(column)
    is_plain |= column == "year" and not timing.origin and timing.unit == "year" and not has_parts(table)
    if is_plain and timing.origin and table.holds_numbers(column):
        values = table.numbers(column)
        like_dates = holds_years(table, column) or np.nanmin(values) >= SERIALS[0]
        is_plain = not (like_dates and (column == "date" or np.nanmin(values) > timing.stop))
    if is_plain:
        return _as_texts(durations(table, column, f"the time, in {timing.unit}s", timing.unit))
    periods = read_periods(table, column)
    table.account.period = f"{kind_of(periods)}, and its value stands at the beginning"
    return [period[0].isoformat() if period else None for period in periods]


def _as_texts(values: Floats) -> list[str | None]:
    return [None if math.isnan(value) else repr(value) for value in values.tolist()]


def _values(table: Table, column: str, scope: Scope) -> list[tuple[int, str]]:
    """Each value with the index of its row. The account names the rows that have none."""
    values = table.numbers(column)
    warn_of_scale(table, column)
    if not is_class(column):
        warn_of_other_time(table, column, scope.time.unit)
    if np.isnan(values).any():
        table.account.notes.append(
            f"left out for want of a value in '{column}': {table.listed(np.isnan(values))}"
        )
    return [(index, text) for index, text in enumerate(_as_texts(values)) if text]


def _row(table: Table, index: int, file: Scalar, keys: list[str | None], value: str) -> Row:
    if None in keys:
        raise table.error(index, None, "this row has a value, but does not say what for")
    scalars = tuple(Scalar(str(key), file.span, quoted=True) for key in keys)
    return Row(scalars, Scalar(value, file.span), f" (row {table.rows[index]} of {file.text})")


def _long_rows(
    table: Table, file: Scalar, name: str, by: tuple[str, ...], found: list[str | None], scope: Scope
) -> list[Row]:
    for axis, column in zip(by, found, strict=True):
        if column is None:
            raise table.error(None, None, f"no column '{written(axis)}' among {listed(table.columns)}")
    keys = [_keys(table, str(column), axis, scope) for axis, column in zip(by, found, strict=True)]
    rest = table.account.unused
    values = table.find("value") or table.find(name) or (rest[0] if len(rest) == 1 else None)
    if values is None:
        raise table.error(None, None, f"no column 'value' or '{name}' among {listed(table.columns)}")
    table.take(values, f"the values of {name}")
    return [
        _row(table, index, file, [each[index] for each in keys], value)
        for index, value in _values(table, values, scope)
    ]


def _matrix_rows(
    table: Table, file: Scalar, by: tuple[str, ...], found: list[str | None], scope: Scope
) -> list[Row]:
    """One column holds the keys on one axis, and the header those on the other."""
    down = 1 if found[1] and not found[0] else 0
    label = found[down] or table.columns[0]
    keys, across = _keys(table, label, by[down], scope), by[1 - down]
    columns = table.account.unused
    levels = {} if across == TIME or scope.is_clock(across) else _levels(columns, across, scope)
    heads = {column: levels.get(column, column) for column in columns}
    if across == TIME and scope.time.origin and all(is_year(each) or not is_number(each) for each in columns):
        for column in columns:
            # The order of day and month plays no part in a period longer than a day.
            if (period := parse_period(column, "dmy")) and kind_of([period]) != "a day":
                heads[column] = period[0].isoformat()
    for column in columns:
        table.take(column, f"the values for the {written(across)} {heads[column]}")
    return [
        _row(
            table, index, file, [heads[column], keys[index]] if down else [keys[index], heads[column]], value
        )
        for column in columns
        for index, value in _values(table, column, scope)
    ]

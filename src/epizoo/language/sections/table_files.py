"""The rows of a table parameter that stands in a file of its own."""

from __future__ import annotations

import math
from collections.abc import Container, Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from epizoo.aliases import Floats
from epizoo.files.account import Account
from epizoo.files.cells import as_text
from epizoo.files.classes import is_class
from epizoo.files.columns import Column, Indices
from epizoo.files.dates import is_year, kind_of, parse_period
from epizoo.files.faults import Faults
from epizoo.files.levels import Axes, Axis, match_levels
from epizoo.files.numbers import is_number
from epizoo.files.outline import fill_labels
from epizoo.files.periods import period_column, read_periods
from epizoo.files.quantities import classes, durations, warn_of_other_time, warn_of_scale
from epizoo.files.tables import Table, TableOptions, read_layout, read_table
from epizoo.language.binding.names import Scope, written
from epizoo.language.sections.named_files import (
    DESTINATION,
    SOURCE,
    TIME_COLUMNS,
    group_axes,
    is_plain_time,
    matched_levels,
    note_levels,
    options_of,
    reading,
)
from epizoo.language.text.diagnostics import listed
from epizoo.language.text.fields import Fields, scalar
from epizoo.language.text.nodes import Scalar
from epizoo.model.definition import Timing, levels_of
from epizoo.model.expressions import TIME, declared, partner


class Listing(NamedTuple):
    """Values, with their `keys` on each axis as a model file would spell them, and their rows' `numbers`."""

    keys: list[Column]
    values: Floats
    numbers: Indices


def read_listing(
    file: Scalar, fields: Fields, name: str, by: tuple[str, ...], scope: Scope
) -> tuple[Listing, Account]:
    """A column for each axis and one of values; or, for two axes, a matrix. Blank values are left out."""
    column = scalar(fields["column"], fields.place("column")).text if "column" in fields else None
    names = [column] if column else ["value", name]
    help = f"the file needs the columns {listed([*map(written, by), names[0]])}, and a number for each value"
    with reading(file, help):
        options = options_of(fields)
        clocks = {written(axis): Axis() for axis in by if axis != TIME and scope.is_clock(axis)}
        axes = {**clocks, **group_axes(scope)}
        table = read_table(file.path, options, [*map(written, by), names[-1]], axes, scope.shelf)
        if not any(map(table.has, names)):
            table.stack()
        columns = [_find_column(table, axis, by, scope) for axis in by]
        fill_labels(table, list(map(written, by)))
        is_long = column or (len(table.columns) == 3 and any(map(table.has, names)))
        is_matrix = len(by) == 2 and None in columns and not is_long
        if is_matrix and not any(columns):
            table = _with_named_corner(file, options, axes, scope)
        faults = Faults(table)
        if is_matrix:
            listing = _matrix_rows(faults, by, columns, scope)
        else:
            values, keys = _long_columns(table, names, name, by, columns, scope)
            listing = _listing(faults, values, keys, scope)
            if "default" not in fields and len(by) == 1 and scope.is_group(by[0]):
                _require_values(faults, values, keys[0], listing, scope.indices(by[0]))
        faults.refuse()
        return listing, table.account


def _with_named_corner(file: Scalar, options: TableOptions, axes: Axes, scope: Scope) -> Table:
    """The corner of a matrix is often blank, and `read_table` drops a nameless column."""
    layout = read_layout(file.path, options, (), axes, scope.shelf)
    header = layout.header.row
    first = min(header.used | layout.used)
    cells = ["(row)" if i == first else cell for i, cell in enumerate(header.cells)]
    return Table(replace(layout, header=layout.header._replace(row=header._replace(cells=cells))), options)


def _find_column(table: Table, axis: str, by: tuple[str, ...], scope: Scope) -> str | None:
    """Our name for the column of an axis."""
    if axis == TIME:
        return next(filter(table.has, TIME_COLUMNS), None) or period_column(table)
    if scope.is_group(axis) and partner(declared(axis)) in by and declared(axis) in by:
        return table.best_for(declared(axis), [written(axis), SOURCE if axis in scope.axes else DESTINATION])
    return written(axis) if table.has(written(axis)) else None


def _keys(table: Table, column: str, axis: str, scope: Scope) -> Column:
    """The column as a model file would spell it."""
    if axis == TIME:
        return _times(table, column, scope.time)
    table.take(column, f"the {written(axis)}")
    if not scope.is_clock(axis):
        texts = table.column(column).mapped(as_text)
        levels = _levels(filter(None, map(str, texts.distinct)), axis, scope)
        note_levels(table, column, levels, axis, scope)
        return texts.mapped(lambda text: levels.get(str(text), text))
    if table.holds_numbers(column):
        return _as_texts(durations(table, column, f"the {written(axis)}", scope.time.unit))
    return _as_texts(
        classes(table, column, f"the {written(axis)} at which each class begins", scope.time.unit)[0]
    )


def _levels(texts: Iterable[str], axis: str, scope: Scope) -> dict[str, str]:
    """The levels that `texts` mean. `axis` may be the word for the alleles of any genotype."""
    if scope.is_group(axis):
        levels = levels_of(scope.axes, axis)
        return {text: levels[index] for text, index in matched_levels(texts, axis, scope).items()}
    alleles = [allele for each in scope.genotypes for allele in each.alleles]
    return {text: alleles[index] for text, index in match_levels(texts, alleles).items()}


def _times(table: Table, column: str, timing: Timing) -> Column:
    if is_plain_time(table, column, timing):
        return _as_texts(durations(table, column, f"the time, in {timing.unit}s", timing.unit))
    periods = read_periods(table, column)
    table.account.period = f"{kind_of(set(periods))}, and its value stands at the beginning"
    return Column.of([period[0].isoformat() if period else "" for period in periods])


def _as_texts(values: Floats) -> Column:
    return Column.of(["" if math.isnan(value) else repr(value) for value in values.tolist()])


def _listing(faults: Faults, column: str, keys: list[Column], scope: Scope) -> Listing:
    """The rows that have a value in `column`. The account names the others."""
    table, values = faults.table, faults.numbers(column)
    warn_of_scale(table, column)
    if not is_class(column):
        warn_of_other_time(table, column, scope.time.unit)
    if (blank := np.isnan(values)).any():
        table.account.notes.append(f"left out for want of a value in '{column}': {table.listed(blank)}")
    unplaced = np.any([~each.where(bool) for each in keys], axis=0)
    faults.add(column, unplaced & ~blank, "a value that does not say what it is for")
    rows = np.flatnonzero(~blank)
    return Listing([each.only(rows) for each in keys], values[rows], table.row_numbers[rows])


def _require_values(
    faults: Faults, column: str, keys: Column, listing: Listing, levels: Container[str]
) -> None:
    """Each level needs one. A negative value is judged where it is used, which other faults would put off."""
    values, given = faults.table.numbers(column), set(listing.keys[0].distinct)
    if np.isnan(values).any():
        faults.add(column, keys.where(lambda key: key in levels and key not in given), "no value")
    if faults:
        faults.add(column, values < 0, "a negative value, which no count or rate can be,")


def _long_columns(
    table: Table, names: list[str], name: str, by: tuple[str, ...], found: list[str | None], scope: Scope
) -> tuple[str, list[Column]]:
    """The name of the column of values, and the keys."""
    for axis, column in zip(by, found, strict=True):
        if column is None:
            raise table.error(None, None, f"no column '{written(axis)}' among {listed(table.columns)}")
    keys = [_keys(table, str(column), axis, scope) for axis, column in zip(by, found, strict=True)]
    rest = table.account.unused
    is_named = len(names) == 1
    values = next(filter(None, map(table.find, names)), rest[0] if len(rest) == 1 and not is_named else None)
    if values is None:
        wanted = " or ".join(f"'{each}'" for each in names)
        advice = f"; choose one, as in 'column: {rest[0]}'" if rest and not is_named else ""
        raise table.error(None, None, f"no column {wanted} among {listed(table.columns)}{advice}")
    table.take(values, f"the values of {name}")
    return values, keys


def _matrix_rows(faults: Faults, by: tuple[str, ...], found: list[str | None], scope: Scope) -> Listing:
    """One column holds the keys on one axis, and the header those on the other."""
    table, down = faults.table, 1 if found[1] and not found[0] else 0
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
    parts = []
    for column in columns:
        head = Column([heads[column]], np.zeros(len(table), np.int64))
        parts.append(_listing(faults, column, [head, keys] if down else [keys, head], scope))
    if not parts:
        raise table.error(None, None, "the table has no column of values")
    labels, values, numbers = zip(*parts, strict=True)
    joined = [Column.joined(*each) for each in zip(*labels, strict=True)]
    return Listing(joined, np.concatenate(values), np.concatenate(numbers))

"""A group axis whose levels, and perhaps their positions, are columns of a table."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from epizoo.aliases import Floats
from epizoo.files.cells import as_text
from epizoo.files.faults import Faults
from epizoo.files.quantities import warn_of_length
from epizoo.files.tables import Table, read_table
from epizoo.files.vocabulary import tokens
from epizoo.language.binding.constants import positive
from epizoo.language.binding.names import Scope
from epizoo.language.sections.named_files import FILE_OPTIONS, options_of, reading
from epizoo.language.text import limits
from epizoo.language.text.diagnostics import Log, listed, mistake
from epizoo.language.text.fields import Fields, distinct, scalar
from epizoo.model.definition import GroupAxis

LEVEL_FILE_KEYS = ("file", "column", *FILE_OPTIONS)
_DEGREE_WORDS = frozenset(["lon", "long", "lng", "longitude", "lat", "latitude"])
# No reach in degrees is as long as this.
_LIKE_METRES = 100


def read_levels(name: str, fields: Fields, scope: Scope) -> GroupAxis:
    log = Log()
    source = Fields(fields["levels"], fields.place("levels"), LEVEL_FILE_KEYS, log)
    log.raise_errors()
    places: tuple[str, ...] = ()
    if "position" in fields:
        places = tuple(each.text for each in distinct(fields["position"], fields.place("position")))
        if len(places) != 2:
            message = f"{fields.place('position')} must name two columns"
            raise mistake("E109", fields["position"].span, message, "write 'position: [x, y]'")
    else:
        fields.refuse(["reach"], "without 'position'")
    reach = positive(fields["reach"], fields.place("reach"), scope) if "reach" in fields else None
    axis = scope.shelf.once((name, fields["levels"], places), lambda: _read(name, source, places, scope))
    assert axis.account is not None
    account = replace(axis.account, warnings=list(axis.account.warnings))
    if axis.positions is not None and _are_degrees(axis.positions, places, reach):
        account.warn(
            f"the positions {listed(places)} look like degrees, but distances and the reach are in the "
            "positions' own unit. Project them to metres or kilometres"
        )
    return replace(axis, reach=reach, account=account)


def _read(name: str, source: Fields, places: tuple[str, ...], scope: Scope) -> GroupAxis:
    file = scalar(source["file"], f"the file of axis '{name}'")
    column = scalar(source["column"], f"the column of axis '{name}'").text if "column" in source else name
    with reading(file, f"the file needs one row for each level of '{name}'"):
        table = read_table(file.path, options_of(source), [column, *places], shelf=scope.shelf)
        if len(table) > limits.LEVELS_IN_A_FILE:
            message = (
                f"axis '{name}' has {len(table):,} levels, over the limit of {limits.LEVELS_IN_A_FILE:,}"
            )
            raise mistake("E105", file.span, message, "merge some of them")
        if "column" not in source and len(table.columns) == 1:
            (column,) = table.columns
        for key, each in (("column", column), *(("position", place) for place in places)):
            if not table.has(each):
                cause = f"no column '{each}' among {listed(table.columns)}; name the right one as '{key}'"
                raise table.error(None, None, cause)
        faults = Faults(table)
        levels = _levels(table, column, faults)
        table.take(column, f"the levels of {name}")
        positions = [_coordinate(table, place, faults) for place in places]
        faults.refuse()
    return GroupAxis(
        name,
        levels,
        column=table.find(column),
        positions=np.column_stack(positions) if places else None,
        account=table.account,
    )


def _levels(table: Table, column: str, faults: Faults) -> tuple[str, ...]:
    texts = table.column(column).mapped(as_text)
    faults.add(column, ~texts.where(bool), "a blank level")
    faults.add(column, np.bincount(texts.codes)[texts.codes] > 1, "a repeated level")
    return tuple(map(str, texts.distinct))


def _coordinate(table: Table, column: str, faults: Faults) -> Floats:
    values = faults.numbers(column)
    faults.add(column, np.isnan(values), "no position")
    table.take(column, "a coordinate of the position")
    warn_of_length(table, column)
    return values


def _are_degrees(positions: Floats, columns: tuple[str, ...], reach: float | None) -> bool:
    smaller, larger = np.sort(np.abs(positions).max(axis=0))
    if smaller > 90 or larger > 180:
        return False
    spans_all = reach is not None and reach >= max(_LIKE_METRES, math.hypot(*np.ptp(positions, axis=0)))
    return spans_all or all(_DEGREE_WORDS.intersection(tokens(column)) for column in columns)

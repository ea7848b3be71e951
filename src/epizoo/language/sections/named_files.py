"""What the entries that name a table's file share: its options, its mistakes and the names of its columns."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import TypeVar

import numpy as np

from epizoo.errors import InputError
from epizoo.files.account import first_few
from epizoo.files.cells import as_text
from epizoo.files.dates import SERIALS
from epizoo.files.levels import Axes, Axis, match_levels
from epizoo.files.periods import has_parts, holds_years
from epizoo.files.tables import Table, TableOptions
from epizoo.language.binding.names import Scope
from epizoo.language.text.diagnostics import ModelError, mistake
from epizoo.language.text.fields import Fields, scalar
from epizoo.language.text.nodes import Scalar
from epizoo.model.definition import MANY_LEVELS, GroupAxis, SpaceAxis, Timing, levels_of
from epizoo.model.expressions import TIME, declared
from epizoo.spelling import Speller, spelling

# The options of the reader that may stand beside `file`.
FILE_OPTIONS = ("dates", "decimal", "sheet", "encoding")
TIME_COLUMNS = (TIME, "time", "date")
SOURCE, DESTINATION = "source", "destination"
_SPELLINGS_SHOWN = 5
T = TypeVar("T")


def options_of(fields: Fields, columns: Mapping[str, str] | None = None) -> TableOptions:
    given = {key: scalar(fields[key], fields.place(key)).text for key in FILE_OPTIONS if key in fields}
    return TableOptions.read(columns=columns, **given)


def group_axes(scope: Scope) -> Axes:
    groups = (axis for axis in scope.axes.values() if isinstance(axis, GroupAxis))
    return {axis.name: Axis(axis.levels, axis.alleles, axis.column) for axis in groups}


def read_once(scope: Scope, entry: Hashable, read: Callable[[], T]) -> T:
    """What `read` makes of an entry. A scenario that changes neither it, the time nor an axis reuses that."""
    axes = [axis for axis in scope.axes.values() if not isinstance(axis, SpaceAxis)]
    return scope.shelf.latest(entry, (scope.time, *axes), read)


def beside_file(name: str, value: object) -> str:
    """In a model file, an option of the reader is a key of the entry."""
    if name == "columns":
        return "the column that name"
    return f"'{name}'" if value is None else f"'{name}: \"{value}\"' beside 'file'"


@contextmanager
def reading(file: Scalar, help: str, speller: Speller = beside_file) -> Iterator[None]:
    """Makes a fault in the table a mistake of the model, at the name of the file."""
    try:
        with spelling(speller):
            yield
    except ModelError:
        raise
    except InputError as error:
        raise mistake("E407", file.span, str(error), help) from None


def is_plain_time(table: Table, column: str, timing: Timing) -> bool:
    """Whether it holds values of `t`. In a model with dates, years and serial dates are not such."""
    is_plain = column in TIME_COLUMNS and not table.holds_dates(column)
    is_plain |= column == "year" and not timing.origin and timing.unit == "year" and not has_parts(table)
    if is_plain and timing.origin and table.holds_numbers(column):
        least = np.fmin.reduce(table.numbers(column))
        like_dates = holds_years(table, column) or least >= SERIALS[0]
        return not (like_dates and (column == "date" or least > timing.stop))
    return is_plain


def matched_levels(texts: Iterable[str], axis: str, scope: Scope) -> dict[str, int]:
    """The level of each text that has one. Those spelt as the model does cost no pass over its levels."""
    indices, found, others = scope.indices(axis), {}, []
    for text in texts:
        if (index := indices.get(text)) is None:
            others.append(text)
        else:
            found[text] = index
    alleles = getattr(scope.axes[declared(axis)], "alleles", ())
    return found | match_levels(others, levels_of(scope.axes, axis), alleles)


def note_spellings(table: Table, column: str, levels: Mapping[str, str]) -> None:
    """Enters the level that each text means. Of many, those that stand for themselves are passed over."""
    kept = (pair for pair in levels.items() if len(levels) < MANY_LEVELS or pair[0] != pair[1])
    table.account.words[str(table.find(column))] = dict(sorted(kept))


def note_levels(table: Table, column: str, levels: Mapping[str, str], axis: str, scope: Scope) -> None:
    """As `note_spellings`. Among identifiers, one that is spelt otherwise may be another, so it warns too."""
    note_spellings(table, column, levels)
    group = scope.axes.get(declared(axis))
    are_ids = (
        isinstance(group, GroupAxis)
        and not group.alleles
        and (group.column or len(group.levels) >= MANY_LEVELS)
    )
    if are_ids and (mended := {text: level for text, level in levels.items() if text != level}):
        pairs = (f"'{text}' as '{level}'" for text, level in mended.items())
        rows = table.listed(table.column(column).where(lambda cell: as_text(cell) in mended))
        table.account.warn(
            f"'{table.find(column)}' is not spelt as any {declared(axis)} is in {rows}. "
            f"Taken: {first_few(pairs, len(mended), _SPELLINGS_SHOWN)}"
        )

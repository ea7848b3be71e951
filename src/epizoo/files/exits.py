"""The columns of a flock's records that say when an animal left: one, or one for each way of leaving."""

from __future__ import annotations

import numpy as np

from epizoo.files.dates import SERIALS, is_date
from epizoo.files.names import is_way_out
from epizoo.files.numbers import is_number
from epizoo.files.periods import holds_years
from epizoo.files.tables import Table
from epizoo.files.vocabulary import SYNONYMS, WAYS_OUT, word_key
from epizoo.spelling import spelt

# Our names for such columns in `columns`.
_NAMED = ("sale", "death")


def exit_columns(table: Table, *, has_ages: bool) -> list[str]:
    """Their names in the file. A column for all exits, as dates or ages, leaves the others unused."""
    given = [str(table.find(name)) for name in _NAMED if name in table.options.columns]
    ways = list(dict.fromkeys(given + _ways_out(table)))
    general = [c for c in table.columns if word_key(c) in {"exit", *SYNONYMS["exit"]} - WAYS_OUT]
    if ways and not general and "exit" not in table.options.columns:
        ways = list(dict.fromkeys(ways + table.described("exit")))
    if general and "exit" not in table.options.columns and len(general) == 1:
        table.rename("exit", general[0])
    if general or "exit" in table.options.columns or not ways or (has_ages and not given):
        return list(dict.fromkeys([str(table.find("exit"))] * table.has("exit") + given))
    table.rename("exit", ways[0])
    return ways


def warn_of_unused_exits(table: Table, without_exit: np.ndarray) -> None:
    for column in (column for column in _ways_out(table) if column in table.account.unused):
        if (missed := without_exit & [bool(text and is_date(text)) for text in table.texts(column)]).any():
            table.account.warn(
                f"the unused column '{column}' has a date in {table.listed(missed)}, where there is no exit. "
                f"To take it as one, give {spelt('columns', {'sale': column})}"
            )


def _ways_out(table: Table) -> list[str]:
    return [
        c for c in table.columns if (is_way_out(c) or is_way_out(table.heading(c))) and _has_dates(table, c)
    ]


def _has_dates(table: Table, column: str) -> bool:
    """A column `Sold` may hold a price, or yes and no."""
    if not table.holds_numbers(column):
        return any(is_date(cell) and not is_number(cell) for cell in set(table.cells(column)))
    texts = set(filter(None, table.texts(column)))
    serials = all(text[:5].isdigit() and SERIALS[0] <= int(text[:5]) < SERIALS[1] for text in texts)
    return serials or table.holds_dates(column) or holds_years(table, column)

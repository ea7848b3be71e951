"""Rows that run over New Year under a year that is written once."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from itertools import pairwise

import numpy as np

from epizoo.files.cells import Cell
from epizoo.files.dates import Period
from epizoo.files.tables import Table

_YEAR = 365  # days


def warn_of_new_year(
    table: Table, periods: Sequence[Period | None], filled: np.ndarray, parts: Collection[str]
) -> None:
    """`filled` marks the rows that have their year from above, and `parts` name its parts."""
    days = {index: period[0].toordinal() for index, period in enumerate(periods) if period}
    steps = {
        row: days[row] - days[above]
        for above, row in pairwise(days)
        if filled[row] and days[row] != days[above]
    }
    # A fall from December to January is a short step forward, and no sign that the newest row comes first.
    newest_first = 2 * sum(-_YEAR / 2 < step < 0 for step in steps.values()) > len(steps)
    turns = [row for row, step in steps.items() if (step > 0) == newest_first]
    own = set(map(table.find, ("year", *parts)))
    last = max(position for position, column in enumerate(table.columns) if column in own)
    # A column with gaps that stands after the time holds remarks, and names no group.
    others = [
        (table.cells(column), table.holds_numbers(column))
        for position, column in enumerate(table.columns)
        if column not in own and (position < last or "" not in table.cells(column))
    ]
    wrong, first = np.zeros(len(table), bool), 0
    for row in sorted({*turns, *np.flatnonzero(~filled).tolist()}):
        if filled[row]:
            again = periods[row] in periods[first:row]
            # The year may start afresh for another herd. Counts can look like its number, unless a period
            # recurs.
            wrong[row] = not any(
                _begins_a_group(cells[first : row + 1]) and (again or (not numeric and row > first + 1))
                for cells, numeric in others
            )
        first = row
    if wrong.any():
        table.account.warn(
            f"the rows seem to run over New Year at {table.listed(wrong)}, and yet are taken in the year "
            "that is written above. Write the year there"
        )


def _begins_a_group(cells: list[Cell]) -> bool:
    """Whether one label holds until the last cell, which has another."""
    label, *between, new = cells
    return label != "" and set(between) <= {label, ""} and new not in (label, "")

"""Labels that are written once, at the head of the rows to which they apply."""

from __future__ import annotations

from collections.abc import Collection
from itertools import accumulate, pairwise

from epizoo.files.cells import Cell
from epizoo.files.tables import Table
from epizoo.files.vocabulary import TIMES


def fill_labels(table: Table, axes: Collection[str]) -> None:
    """Fill down each column of a time or of one of the `axes` whose blanks can only mean `as above`.

    A blank might also be an unknown label or a total. So the column may not repeat a label, another to its
    right must be filled beside the blank, and no two rows may come to have the same labels.
    """
    names = [name + end for name in (*TIMES, "cohort", *axes) for end in ("", "_from")]
    labels = {column: table.cells(column) for column in table.columns_for(names)}
    cells = list(labels.values())
    filled = {
        column: list(accumulate(own, _or_above))
        for position, (column, own) in enumerate(labels.items())
        if _is_written_once(own, cells[position + 1 :])
    }
    if filled and len(set(zip(*(labels | filled).values(), strict=True))) == len(table):
        for column, own in filled.items():
            table.fill(column, own)


def _or_above(above: Cell, cell: Cell) -> Cell:
    return above if cell == "" else cell


def _is_written_once(cells: list[Cell], to_the_right: list[list[Cell]]) -> bool:
    blanks = [index for index, cell in enumerate(cells) if cell == ""]
    return (
        bool(blanks)
        and cells[0] != ""
        and not any(above == cell != "" for above, cell in pairwise(cells))
        and any(all(other[index] != "" for index in blanks) for other in to_the_right)
    )

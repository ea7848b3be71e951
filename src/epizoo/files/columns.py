"""A column as its distinct cells and a code for each row, so that each cell is read only once."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from epizoo.files.cells import Cell

Indices = NDArray[np.int64]


@dataclass(frozen=True, eq=False)
class Column:
    """Row `i` holds `distinct[codes[i]]`. The distinct cells are in the order in which they first occur."""

    distinct: list[Cell]
    codes: Indices

    @classmethod
    def of(cls, cells: Sequence[Cell]) -> Column:
        code = {cell: index for index, cell in enumerate(dict.fromkeys(cells))}
        return cls(list(code), np.fromiter(map(code.__getitem__, cells), np.int64, len(cells)))

    @classmethod
    def joined(cls, *parts: Column) -> Column:
        """One below the other. The parts' distinct cells may repeat, and stand in any order."""
        whole = cls.of([cell for part in parts for cell in part.distinct])
        starts = np.cumsum([0, *(len(part.distinct) for part in parts)])
        codes = [whole.codes[start:][part.codes] for start, part in zip(starts, parts, strict=False)]
        return cls(whole.distinct, np.concatenate(codes))._in_order()

    @cached_property
    def cells(self) -> list[Cell]:
        return list(np.array(self.distinct, dtype=object)[self.codes].tolist())

    @cached_property
    def firsts(self) -> Indices:
        """The first row of each distinct cell."""
        firsts = np.full(len(self.distinct), len(self.codes))
        np.minimum.at(firsts, self.codes, np.arange(len(self.codes)))
        return firsts

    def only(self, rows: Indices) -> Column:
        return Column(self.distinct, self.codes[rows])._in_order()

    def mapped(self, change: Callable[[Cell], Cell]) -> Column:
        changed = Column.of(list(map(change, self.distinct)))
        return Column(changed.distinct, changed.codes[self.codes])

    def where(self, holds: Callable[[Cell], object]) -> NDArray[np.bool_]:
        """For each row, whether this holds for its cell."""
        return np.array([bool(holds(cell)) for cell in self.distinct], dtype=bool)[self.codes]

    def _in_order(self) -> Column:
        order = np.argsort(self.firsts)[: np.count_nonzero(self.firsts < len(self.codes))]
        ranks = np.zeros(len(self.distinct), np.int64)
        ranks[order] = np.arange(len(order))
        return Column([self.distinct[index] for index in order.tolist()], ranks[self.codes])

"""What the rows of records do. Each reads and writes only the cells at its own levels."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from epizoo.engine.evaluate.functions import divide
from epizoo.engine.evaluate.inputs import RowData
from epizoo.engine.steppers.entry import entering_at_age
from epizoo.engine.steppers.events import SHORT_BY
from epizoo.engine.steppers.ledger import Ledger
from epizoo.engine.steppers.loops import repeat
from epizoo.engine.steppers.state import Bookmark
from epizoo.engine.xla import materialised
from epizoo.model.definition import Records
from epizoo.model.expressions import partner
from epizoo.model.shortfalls import ROWS_NAMED

# A cohort narrower than this share of a cell has one age.
_THIN = 1e-9

_Levels = Mapping[str, Array]


class _Progress(NamedTuple):
    row: Array
    stocks: dict[str, Array]
    counted: Array
    bookmark: Bookmark


def first_bookmark(rows: RowData) -> Bookmark:
    return Bookmark(jnp.asarray(rows.first, float), jnp.zeros(()), jnp.zeros((ROWS_NAMED, 2)))


def apply_rows(ledger: Ledger, flow: Records, bookmark: Bookmark, *, reversible: bool) -> Bookmark:
    """Do, in order, the next row and all others of its time."""
    table, axes = _Table(ledger, flow), ledger.model.axes_of(flow)
    first = bookmark.row.astype(int)
    stop = jnp.asarray(table.rows.ends)[first]
    stocks = {name: ledger.stocks[name].dense for name in (*flow.sources, flow.target) if name}
    progress = _Progress(first, stocks, jnp.zeros(ledger.layout.shape(axes)), bookmark)
    progress = repeat(lambda each: each.row < stop, table.do, progress, _bounds(flow) if reversible else ())
    ledger.update({name: ledger.algebra.of(counts) for name, counts in progress.stocks.items()})
    ledger.count(flow, ledger.algebra.of(progress.counted), axes)
    return progress.bookmark._replace(row=stop.astype(float))


def _bounds(flow: Records) -> tuple[int, int]:
    most = np.unique(flow.rows.times, return_counts=True)[1].max(initial=1)
    return (math.isqrt(most - 1) + 1,) * 2


class _Table:
    """One flow's rows at the ledger's moment."""

    def __init__(self, ledger: Ledger, flow: Records) -> None:
        self._flow, self._layout, self._cells = flow, ledger.layout, ledger.evaluator.cells
        self._axes = {name: each.axes for name, each in ledger.model.compartments.items()}
        self.rows = jax.tree.map(jnp.asarray, ledger.evaluator.inputs.rows[flow.name])
        # These are remembered, so they must not be first made inside the loop.
        self._ages = self._cells.extent(flow.age) if flow.age else None
        self._entering = {
            clock: ledger.entering(clock, self._cells, pulse=True)
            for clock in self._axes.get(flow.target or "", ())
            if clock in ledger.layout.rings
        }

    def do(self, progress: _Progress) -> _Progress:
        done = self._drawn(progress) if self._flow.sources else self._arrived(progress)
        return done._replace(row=done.row + 1)

    def _arrived(self, progress: _Progress) -> _Progress:
        flow, row, levels = self._flow, progress.row, self._levels(progress.row)
        target, heads = str(flow.target), self._layout.place(self.rows.counts[row])
        if flow.age:
            heads = heads * entering_at_age(flow.age, self._cells, self.rows.ages[0, row])
        heads = self._starting_clocks(heads, (flow.age or "",), target, levels)
        stocks = {target: self._added(progress.stocks[target], heads, levels)}
        return progress._replace(stocks=stocks, counted=self._added(progress.counted, heads, levels))

    def _drawn(self, progress: _Progress) -> _Progress:
        flow, row, levels = self._flow, progress.row, self._levels(progress.row)
        # Otherwise XLA reads them again after a write, for which it copies the whole array.
        sources = {name: materialised(self._sliced(progress.stocks[name], levels)) for name in flow.sources}
        eligible, asked = self._eligible(row), self.rows.counts[row]
        present = sum(((heads * eligible).sum() for heads in sources.values()), jnp.zeros(()))
        share = eligible * divide(asked, jnp.where(asked > present, asked, present))
        stocks, counted, moved = dict(progress.stocks), progress.counted, {}
        for name, heads in sources.items():
            own = share * self._leaving(levels) if flow.across and flow.target_of(name) == name else share
            moved[name] = heads * own
            stocks[name] = self._written(stocks[name], heads * (1 - own), levels)
        arrival = {**levels, flow.across: levels[partner(flow.across)]} if flow.across else levels
        for name, heads in moved.items():
            counted = self._added(counted, self._summed(heads, self._layout.model.axes_of(flow)), levels)
            if target := flow.target_of(name):
                heads = self._summed(heads, tuple(axis for axis in self._axes[target] if axis != flow.across))
                heads = self._starting_clocks(heads, self._axes[name], target, arrival)
                stocks[target] = self._added(stocks[target], heads, arrival)
        bookmark, short = progress.bookmark, asked > present * (1 + SHORT_BY)
        is_named = (short & (np.arange(ROWS_NAMED) == bookmark.short))[:, None]
        examples = jnp.where(is_named, lax.stop_gradient(jnp.array([[row, present]])), bookmark.examples)
        bookmark = bookmark._replace(short=bookmark.short + short, examples=examples)
        return progress._replace(stocks=stocks, counted=counted, bookmark=bookmark)

    def _eligible(self, row: Array) -> Array:
        """The share of each cell that the row may draw from."""
        share = self._layout.place(1.0)
        for axis, levels in self.rows.open.items():
            share = share * ((levels[row] < 0) | (self._indices(axis) == levels[row]))
        if self._ages is None:
            return share
        (low, point, high), (youngest, oldest) = self._ages, self.rows.ages[:, row]
        thin = high - low < _THIN * self._layout.rings[str(self._flow.age)].width
        inside = (jnp.clip(oldest, low, high) - jnp.clip(youngest, low, high)) / jnp.where(
            thin, 1.0, high - low
        )
        return share * jnp.where(thin, (youngest <= point) & (point < oldest), inside)

    def _leaving(self, levels: _Levels) -> Array:
        across = str(self._flow.across)
        return (levels[across] if across in levels else self._indices(across)) != levels[partner(across)]

    def _starting_clocks(self, heads: Array, axes: tuple[str, ...], target: str, levels: _Levels) -> Array:
        for clock in (axis for axis in self._axes[target] if axis in self._entering and axis not in axes):
            heads = heads * self._sliced(self._entering[clock], levels)
        return heads

    def _levels(self, row: Array) -> dict[str, Array]:
        return {axis: levels[row] for axis, levels in self.rows.levels.items()}

    def _indices(self, axis: str) -> Array:
        return self._layout.place(jnp.arange(self._layout.sizes[axis]), [axis])

    def _summed(self, heads: Array, kept: tuple[str, ...]) -> Array:
        return heads.sum(
            [dim for dim, axis in enumerate(self._layout.names) if axis not in kept], keepdims=True
        )

    def _corner(self, array: Array, levels: _Levels) -> list[Array]:
        sizes = zip(self._layout.names, array.shape, strict=True)
        return [levels[axis] if size > 1 and axis in levels else jnp.int32(0) for axis, size in sizes]

    def _sliced(self, array: Array, levels: _Levels) -> Array:
        shape = [
            1 if axis in levels else size for axis, size in zip(self._layout.names, array.shape, strict=True)
        ]
        return lax.dynamic_slice(array, self._corner(array, levels), shape, allow_negative_indices=False)

    def _written(self, array: Array, values: Array, levels: _Levels) -> Array:
        return lax.dynamic_update_slice(
            array, values, self._corner(array, levels), allow_negative_indices=False
        )

    def _added(self, array: Array, values: Array, levels: _Levels) -> Array:
        return self._written(array, self._sliced(array, levels) + values, levels)

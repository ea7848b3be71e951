"""The books of one step: who is where, and how many each flow has moved."""

from __future__ import annotations

import copy
from collections.abc import Mapping, Sequence
from dataclasses import replace

import jax.numpy as jnp
from jax import Array

from epizoo.engine.evaluate.audit import Audit, Check
from epizoo.engine.evaluate.evaluator import Evaluator
from epizoo.engine.evaluate.field import Field
from epizoo.engine.evaluate.inputs import Coefficients
from epizoo.engine.geometry.cells import Cells, on_fixed_cells
from epizoo.engine.steppers.entry import entering_clock
from epizoo.engine.steppers.state import State
from epizoo.engine.xla import materialised
from epizoo.model.definition import Flow
from epizoo.model.expressions import Expr, Tally


class Ledger:
    """A state while it is being changed. `evaluator` reads expressions at the step's own moment."""

    def __init__(
        self,
        state: State,
        evaluator: Evaluator,
        coefficients: Coefficients,
        checks: list[Check],
        held: Mapping[str, Array],
    ) -> None:
        self.model = evaluator.layout.model
        self.layout = evaluator.layout
        self.algebra = evaluator.algebra
        self.evaluator = evaluator
        self.audit = Audit(checks, state.fault)
        self.held = {name: self.algebra.of(counts) for name, counts in held.items()}
        self.stocks = {name: self.algebra.of(counts) for name, counts in state.stocks.items()} | self.held
        self.shortfalls = state.shortfalls
        self.haste = state.haste
        self._opening = state
        self._entry_tables = coefficients.entry
        self._entries: dict[tuple[str, int, bool], tuple[Cells, Array]] = {}
        self._counts = dict.fromkeys(self.model.flows, self.algebra.zero)
        self._tallies = dict.fromkeys(state.tallies, self.algebra.zero)

    def reader(self, stocks: Mapping[str, Field] | None = None) -> Evaluator:
        """An evaluator that sees the counts of the flows as they now are; and the stocks, unless given."""
        tallies: dict[Expr, Array] = {
            node: opening + (self._tallies[node.name, node.on] if node.on else self._counts[node.name]).dense
            for node, opening in self.evaluator.tallies.items()
            if isinstance(node, Tally)
        }
        return replace(self.evaluator.seeing(dict(stocks or self.stocks)), tallies=tallies)

    def draft(self) -> Ledger:
        """A copy in which flows can be counted without changing this one."""
        other = copy.copy(self)
        other._counts, other._tallies = dict(self._counts), dict(self._tallies)
        return other

    def update(self, stocks: Mapping[str, Field]) -> None:
        self.stocks = {**self.stocks, **stocks, **self.held}

    def add(self, name: str, arrivals: Field) -> None:
        self.update({name: self.stocks[name] + arrivals})

    def dims(self, axes: Sequence[str]) -> list[int]:
        return [self.layout.dim(axis) for axis in axes]

    def count(
        self, flow: Flow, moved: Field, axes: Sequence[str], spread: Mapping[str, Array] | None = None
    ) -> None:
        """Add `moved`, which is on `axes`, to the flow's total and to its breakdowns.

        On a clock that it lacks, a breakdown spreads it as `spread` says, or else as newcomers.
        """
        self._counts[flow.name] += moved.sum(self.dims(axes))
        for name, kept in self._tallies:
            if name == flow.name:
                part = moved.sum(self.dims([axis for axis in axes if axis not in kept]))
                for clock in (axis for axis in kept if axis not in axes):
                    part = part * (
                        spread[clock] if spread else self.entering(clock, self.evaluator.cells, False)
                    )
                self._tallies[name, kept] += part

    def count_at_end(self, flow: Flow, moved: Field, axes: Sequence[str], clock: str) -> None:
        """As `count`, for those who have just passed the end of `clock` and so have no place on it."""
        last = self.evaluator.cells.ranks(clock) == self.layout.rings[clock].cells
        self.count(flow, moved, [axis for axis in axes if axis != clock], {clock: last.astype(float)})

    def arriving(
        self,
        flow: Flow,
        moved: Field,
        axes: Sequence[str],
        target: str,
        *,
        at: Mapping[str, Cells] | None = None,
        pulse: bool = False,
    ) -> Field:
        """`moved`, which is on `axes`, on the axes of `target`. `at` places clocks at other moments."""
        wanted = self.model.compartments[target].axes
        moved = moved.sum(self.dims([axis for axis in axes if axis not in wanted]))
        moved = self._kept_inside(flow, moved, [axis for axis in wanted if axis in axes], target)
        if flow.infects:
            moved = moved * self.evaluator.algebra.of(jnp.asarray(self.evaluator.inputs.infection_scale))
        for axis in wanted:
            if axis not in axes:
                moved = moved * self.entering(axis, (at or {}).get(axis, self.evaluator.cells), pulse)
        return moved

    def entering(self, clock: str, cells: Cells, pulse: bool) -> Array:
        """The share of newcomers that falls in each cohort."""
        # One array for all who enter together, so that their terms can be merged.
        key = clock, id(cells), pulse
        if key not in self._entries:
            table = self._entry_tables.get(clock)
            shares = entering_clock(clock, cells, pulse) if table is None else cells.looked_up(clock, table)
            self._entries[key] = cells, materialised(shares)
        return self._entries[key][1]

    def _kept_inside(self, flow: Flow, moved: Field, axes: Sequence[str], target: str) -> Field:
        region, space = self.model.compartments[target].within, self.model.space
        if (
            not space
            or region is None
            or all(self.model.compartments[s].within == region for s in flow.sources)
        ):
            return moved
        by_place = moved.sum(self.dims([axis for axis in axes if axis != space.name])).dense
        check = Check(
            f"the number that flow '{flow.name}' moves", f"that place lies outside the region of '{target}'"
        )
        valid = (self.evaluator.cover(region) > 0) | ~(by_place > 0)
        checked = self.audit.require(check, valid, by_place, self.evaluator.cells)
        return moved * jnp.where(jnp.isnan(checked), jnp.nan, 1.0)

    def close(self) -> State:
        opening, cells = self._opening, self.evaluator.cells
        stocks = {
            name: jnp.broadcast_to(self.algebra.to_store(stock), opening.stocks[name].shape)
            for name, stock in self.stocks.items()
        }
        counts = jnp.array([count.dense.reshape(()) for count in self._counts.values()], float)
        tallies = {
            key: opening.tallies[key] + rebinned(tally.dense, key[1], cells)
            if tally.terms
            else opening.tallies[key]
            for key, tally in self._tallies.items()
        }
        return opening._replace(
            stocks=stocks,
            counts=opening.counts + counts,
            tallies=tallies,
            shortfalls=self.shortfalls,
            fault=self.audit.fault,
            haste=self.haste,
        )


def rebinned(counts: Array, axes: Sequence[str], cells: Cells) -> Array:
    """Counts on `axes`, with the cohorts of each clock shared out among fixed cells."""
    for axis in axes:
        if axis in cells.layout.rings:
            counts = on_fixed_cells(counts, axis, cells)
    return counts

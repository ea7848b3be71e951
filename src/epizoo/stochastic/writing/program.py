"""All that is written for one model: its routes, its numbered formulas and their source.

It depends on the model's structure alone. Values, sizes and the cells in space come with a plan.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from epizoo.model import expressions as ex
from epizoo.model.definition import Definition, Event
from epizoo.model.expressions import Call, Expr, walk
from epizoo.stochastic.codes import NONE, Kind
from epizoo.stochastic.writing.integrals import counted_in_cells, settled
from epizoo.stochastic.writing.lowering import Lowering, as_last_reported
from epizoo.stochastic.writing.routes import Route, routes_of
from epizoo.stochastic.writing.shapes import Part, parts_of
from epizoo.stochastic.writing.tabling import Tabling, as_bounded, is_bounded
from epizoo.stochastic.writing.terms import (
    ONE,
    SITE,
    WINDOW,
    Count,
    Index,
    Lookup,
    Shared,
    Total,
    in_order,
    is_sampling,
    variables,
)
from epizoo.stochastic.writing.writer import Numbering, Scope, Symbols, Writer

_SOURCE = """\
from numpy import inf, nan

from epizoo.stochastic.kernel import functions as f
from epizoo.stochastic.kernel import intervals as i
from epizoo.stochastic.kernel.animals import elapsed, everyone, sample
from epizoo.stochastic.kernel.memory import AT_A_NUMBER, EVALUATE, entry
from epizoo.stochastic.kernel.sums import contribute, push


@entry(AT_A_NUMBER)
def bound(plan, run, site):
{bound}


@entry(EVALUATE)
def evaluate(plan, run, formula):
{evaluate}
"""
_OPENING = [
    "sizes, tables, counts = plan.sizes, plan.tables, run.counts",
    "table_starts, count_starts = plan.table_starts, plan.count_starts",
]


class Formula(NamedTuple):
    """One that reads no state, and takes an index and a position for each of its `arguments`."""

    number: int
    arguments: tuple[Index, ...] = ()
    moving: frozenset[Index] = frozenset()


@dataclass(frozen=True)
class Spread:
    """A part of a shape: its value; and, for a single clock, its bounds and those of the switches in it."""

    clocks: tuple[str, ...]
    value: Formula
    bounds: Formula | None
    switches: tuple[Formula, ...]


@dataclass(frozen=True)
class Written:
    """A route's formulas. It has a channel for each level and piece of the axes `by`."""

    route: Route
    law: int
    batch: Formula
    by: tuple[str, ...]
    in_cells: bool
    shape: tuple[Spread, ...]
    # The compartments that its law reads.
    reads: frozenset[str]


class Program:
    def __init__(self, model: Definition) -> None:
        self._lowering = lowering = Lowering(model)
        routes = list(routes_of(lowering))
        series = [(lowering.lower(each, lowering.place()), axes) for each, axes in _series(model)]
        terms = [*(each.law for each in routes if each.law), *(term for term, _ in series)]
        self.celled = frozenset(filter(None, map(counted_in_cells, walk(map(settled, terms)))))
        self._tabling = Tabling(self.celled, lowering.site_axis)
        self.axes, self.clocks, self.site_axis = lowering.axes, lowering.clocks, lowering.site_axis
        bins = ((name, lowering.ordered(each.axes)) for name, each in model.compartments.items())
        self.tallies = {name: lowering.tallied_by(name) for name in model.flows}
        reports_new = any(isinstance(node, ex.Increment) for node in walk(model.outputs.values()))
        copies = [(as_last_reported(name), by) for name, by in self.tallies.items()] * reports_new
        self.symbols = Symbols(self.clocks, Numbering([*bins, *self.tallies.items(), *copies]))
        self.reports_new = reports_new
        self._blocks: dict[tuple[Expr | None, str], list[str]] = {}
        self._bounds: dict[int, Expr] = {}
        self._blocks[None, "report"] = self._report(series)
        self.routes = [self._written(number, route) for number, route in enumerate(routes)]
        self.entries = {
            clock.name: self._spreads(parts_of(clock.entry, [clock.name], lowering))
            for clock in model.clocks
            if clock.entry
        }
        self.growth = {clock.name: self._lowered(clock.growth) for clock in model.clocks if clock.growth}
        events = [flow for flow in model.flows.values() if isinstance(flow, Event)]
        timing = (each for flow in events for each in (*flow.at, flow.every, flow.until, flow.after) if each)
        self.times = {each: self._lowered(each) for each in timing}
        self.covers = {
            name: self._formula(lowering.cover(lowering.place(name)) if model.space else ONE)
            for name in model.compartments
            if lowering.has_sites(name)
        }
        self.factors = {
            each: self._formula(term, bounds=True) for term, each in self._tabling.factors.items()
        }
        self.switches = self._switches(self._tabling.factors)
        self.known = {table: self._as_it_is(term) for table, term in self._tabling.known.items()}
        self.sums = list(self._tabling.shared)
        self.sum_depth = max(map(_depth_of_sums, self._tabling.shared), default=0)
        self.source = _SOURCE.format(bound=_indented(self._bound()), evaluate=_indented(self._evaluate()))

    def _written(self, number: int, route: Route) -> Written:
        lowering, tabling = self._lowering, self._tabling
        in_cells, home = lowering.has_sites(route.home), lowering.model.compartments[route.home]
        groups = [*filter(lowering.model.is_group, home.axes)] if route.kind == Kind.INFLOW else []
        if route.kind == Kind.TRIGGER and isinstance(route.flow, Event) and route.flow.when:
            groups = [*route.flow.when.axes]
            in_cells = lowering.site_axis in groups
        law, by = route.law and tabling.for_values(route.law), tuple[str, ...]()
        if route.law and route.bound:
            law = tabling.for_bounds(route.law, in_cells=in_cells)
            self._bounds[number] = bound = as_bounded(tabling.for_bounds(route.bound, in_cells=in_cells))
            read = (each.range for each in variables(bound).free if each.depth == 0)
            by = lowering.ordered([*read, *groups, *route.given])
            if route.source:
                self.symbols.counts[route.source, by]
        shape: tuple[Spread, ...] = ()
        if route.kind == Kind.ARRIVAL:
            clocks = [clock for clock in self.clocks if route.shape and clock in home.axes]
            shape = self._spreads(parts_of(route.shape or ONE, clocks, lowering, home.name))
        reads = frozenset(node.name for node in walk([law] if law else []) if isinstance(node, Count))
        formula = self._law(law, route.way) if law else NONE
        return Written(route, formula, self._formula(route.batch), by, in_cells, shape, reads)

    def _spreads(self, parts: Iterable[Part]) -> tuple[Spread, ...]:
        return tuple(
            Spread(
                part.clocks,
                self._formula(part.density),
                self._formula(part.density, bounds=True) if len(part.clocks) == 1 else None,
                self._switches([self._tabling.for_values(part.density)]) if part.clocks else (),
            )
            for part in parts
        )

    def _switches(self, terms: Iterable[Expr]) -> tuple[Formula, ...]:
        """The conditions and the tables in steps, which are constant between their jumps."""

        def is_switch(node: Expr) -> bool:
            jumps = (
                node.stepped
                if isinstance(node, Lookup)
                else isinstance(node, Call) and node.function in ("<", "<=", "season", "floor")
            )
            free, moving, _ = variables(node)
            return jumps and bool(moving) and not any(is_sampling(each.range) for each in free)

        return tuple(self._as_it_is(node, bounds=True) for node in walk(terms) if is_switch(node))

    def _numbered(self, key: tuple[Expr, str], lines: list[str]) -> int:
        self._blocks.setdefault(key, lines)
        return list(self._blocks).index(key)

    def _lowered(self, node: Expr) -> Formula:
        return self._formula(self._lowering.lower(node, self._lowering.place()))

    def _formula(self, term: Expr, *, bounds: bool = False) -> Formula:
        return self._as_it_is(self._tabling.for_values(term), bounds=bounds)

    def _as_it_is(self, term: Expr, *, bounds: bool = False) -> Formula:
        free, moving, _ = variables(term)
        arguments = in_order(free)
        scope = Scope(
            indices={index: f"run.index[{k}]" for k, index in enumerate(arguments)},
            positions={index: (f"run.position[{k}]", f"run.reach[{k}]") for k, index in enumerate(arguments)},
        )
        writer = Writer(self.symbols, over_pieces=bounds)
        if bounds:
            low, high = writer.bounds(term, scope)
            scope.lines += [f"run.lower = {low}", f"return {high}"]
        else:
            result = writer.value(term, scope)
            scope.lines.append(f"return {result}")
        return Formula(
            self._numbered((term, "bounds" if bounds else "value"), scope.lines), arguments, moving
        )

    def _own_scope(self, way: Index | None = None) -> Scope:
        """That of the animal which the kernel has described."""
        indices = {Index(axis): f"run.index[{k}]" for k, axis in enumerate(self.axes)}
        places = {Index(clock): f"run.position[{k}]" for k, clock in enumerate(self.clocks)} | {
            WINDOW: "run.now"
        }
        return Scope(
            indices=indices | {SITE: "run.site", WINDOW: "run.window"} | ({way: "run.way"} if way else {}),
            positions={index: (name, name) for index, name in places.items()},
        )

    def _law(self, term: Expr, way: Index | None) -> int:
        scope = self._own_scope(way)
        result = Writer(self.symbols).value(term, scope, sampled=way is None)
        return self._numbered((term, f"law {way}"), [*scope.lines, f"return {result}"])

    def _report(self, series: Iterable[tuple[Expr, Sequence[str]]]) -> list[str]:
        writer, scope = Writer(self.symbols), self._own_scope()
        for term, axes in series:
            with writer.loops(scope, [self._level_on(axis) for axis in axes]) as inner:
                result = writer.value(self._tabling.for_values(term), inner)
                inner.lines += [f"run.report[column] = {result}", "column += 1"]
        return ["column = run.column", *scope.lines, "return 0.0"]

    def _level_on(self, axis: str) -> Index:
        index = self._lowering.place()[axis]
        assert isinstance(index, Index)
        return index

    def _bound(self) -> list[str]:
        """Fills `run.low` and `run.high` for each channel of a site, and adds its terms to the sums."""
        writer, lines = Writer(self.symbols), [*_OPENING, "first = site * plan.channels"]
        conditions = (
            bound for number, bound in self._bounds.items() if self.routes[number].route.kind == Kind.TRIGGER
        )
        watched = {node.number for node in walk(conditions) if isinstance(node, Shared)}
        for in_cells in (True, False):
            scope = Scope(indices={SITE: "site", WINDOW: "run.window"})
            for node, from_cells in self._tabling.shared.items():
                if from_cells == in_cells and is_bounded(node):
                    writer.contribute(node, scope, exactly=node.number in watched)
            for number, bound in self._bounds.items():
                if self.routes[number].in_cells == in_cells:
                    self._channels(number, bound, writer, scope)
            if scope.lines:
                lines += [
                    f"if site {'<' if in_cells else '=='} plan.cells:",
                    *(f"    {line}" for line in scope.lines),
                ]
        return lines

    def _channels(self, number: int, bound: Expr, writer: Writer, scope: Scope) -> None:
        written = self.routes[number]
        indices = [Index(axis) for axis in written.by]
        with writer.loops(scope, indices) as inner:
            loops = (node for node in walk([bound]) if isinstance(node, Total))
            is_dear = self.celled & set(written.by) or any(
                variables(node).free & set(indices) for node in loops
            )
            if written.route.source and is_dear:
                heads = Count(
                    written.route.source, written.by, tuple(indices), SITE if written.in_cells else None
                )
                writer.skip_if_empty(heads, inner)
            low, high = writer.bounds(bound, inner)
            channel = writer.offset(f"first + plan.route_channels[{number}]", written.by, indices, inner)
            inner.lines += [f"channel = {channel}", f"run.low[channel], run.high[channel] = {low}, {high}"]

    def _evaluate(self) -> list[str]:
        lines = list(_OPENING)
        for number, block in enumerate(self._blocks.values()):
            lines += [f"if formula == {number}:", *(f"    {line}" for line in block)]
        return [*lines, "return nan"]


def _series(model: Definition) -> Iterator[tuple[Expr, Sequence[str]]]:
    """Each series in the model's order. An output by groups comes once, with its axes."""
    for name, compartment in model.compartments.items():
        yield ex.Sum(ex.Stock(name, compartment.axes), tuple(sorted(compartment.axes))), ()
    for name in model.flows:
        yield ex.Tally(name, ()), ()
    grouped = {names[0]: axes for axes, names in model.grouped.values()}
    later = {name for _, names in model.grouped.values() for name in names[1:]}
    for name, output in model.outputs.items():
        if name not in later:
            for _ in grouped.get(name, ()):
                assert isinstance(output, ex.AtLevel)
                output = output.operand
            yield output, grouped.get(name, ())


def _depth_of_sums(node: Shared) -> int:
    """How many passes over the sites it takes for a running sum, and those inside it, to be right."""
    return 1 + max(
        (_depth_of_sums(each) for each in walk([node.operand]) if isinstance(each, Shared)), default=0
    )


def _indented(lines: Iterable[str]) -> str:
    return "\n".join(f"    {line}" for line in lines)

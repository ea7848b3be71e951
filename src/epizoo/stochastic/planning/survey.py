"""Looks at the formulas that read no state before any run: their values, their bounds and their jumps."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from epizoo.aliases import Floats
from epizoo.errors import InputError
from epizoo.model.definition import Definition
from epizoo.model.expressions import TIME
from epizoo.stochastic.codes import Kind
from epizoo.stochastic.machine_code import kernel, loaded
from epizoo.stochastic.planning.tables import GivenTables
from epizoo.stochastic.structs import Plan, Run, Sweep
from epizoo.stochastic.writing.program import Formula, Program
from epizoo.stochastic.writing.terms import Table

# For time or a clock, the two ends of each of some pieces.
Pieces = tuple[Floats, Floats]

# Jumps are found to this share of the largest value on their coordinate.
_RESOLUTION = 1e-13
_MOST_ENTRIES = 10**8
# Evaluations that finding the pieces of one formula may take: about a second.
_MOST_EVALUATIONS, _EVALUATIONS_FOR_A_PIECE = 10**8, 50


class Tightness(NamedTuple):
    """How tight the bounds on a piece must be, unless the piece adds little to the formula's integral.

    Little is the lesser of `absolute` and `relative` times that integral.
    """

    looseness: float
    absolute: float
    relative: float
    most_pieces: int


def exactly(most_pieces: int) -> Tightness:
    return Tightness(0.0, 0.0, 0.0, most_pieces)


def points(places: Floats) -> Pieces:
    return places, places


class Survey:
    """It begins a `plan`, and fills in the model's tables."""

    def __init__(self, model: Definition, program: Program) -> None:
        self.model, self.program, self.given = model, program, GivenTables(model, program.site_axis)
        self.spans = {TIME: (model.time.start, model.time.stop)} | {
            each.name: (0.0, each.max) for each in model.clocks
        }
        self._kernel, code = kernel(), loaded(program.source)
        self._sizes: dict[str, int] = {}
        self._starts, self._filled = dict.fromkeys(program.symbols.tables, 0), 0
        self.plan = Plan(bound=code.bound.address, evaluate=code.evaluate.address, tables=np.zeros(1024))
        self.plan.update(fire=self._kernel.address_of_fire)
        self._run = Run(now=model.time.start)
        self.set_sizes(
            {name: len(self.given.cell_edges(name)) - 1 + self.has_pool(name) for name in program.celled}
        )
        for table in self._starts:
            if table.kind not in ("known", "low", "high"):
                self.store(table, self.given[table])
        for table, formula in program.known.items():
            self.store(table, self.values(formula))

    def has_pool(self, clock: str) -> bool:
        """Whether some animals stay at the clock's end."""
        routes = [each.route for each in self.program.routes]
        leaving = {each.source for each in routes if each.kind == Kind.END and each.axis == clock}
        return any(
            clock in each.axes and name not in leaving for name, each in self.model.compartments.items()
        )

    def size(self, name: str) -> int:
        return self._sizes.get(name, 1) if name in self.spans else self.given.size(name)

    def set_sizes(self, pieces: Mapping[str, int]) -> None:
        self._sizes.update(pieces)
        self.plan.update(sizes=[self.size(name) for name in self.program.symbols.ranges])

    def store(self, table: Table, values: Floats) -> None:
        first, self._filled = self._filled, self._filled + np.size(values)
        if self._filled > len(self.plan.tables):
            self.plan.tables = np.resize(self.plan.tables, self._filled + len(self.plan.tables))
        self.plan.tables[first : self._filled] = np.ravel(values)
        if table in self._starts:
            self._starts[table] = first
        self.plan.update(table_starts=list(self._starts.values()))

    def margin(self, name: str) -> float:
        """On time or a clock, nothing is looked at this close to the edge of a piece."""
        return _RESOLUTION * max(map(abs, self.spans[name]))

    def inside(self, name: str, edges: Floats) -> Pieces:
        """The pieces between `edges`, without the slivers in which a jump may lie."""
        slivers = np.minimum(8 * self.margin(name), np.diff(edges) / 2)
        return edges[:-1] + slivers, edges[1:] - slivers

    def place_of(self, axis: str) -> int:
        """Among the program's axes, after which comes the site."""
        return len(self.program.axes) if axis == self.program.site_axis else self.program.axes.index(axis)

    def number(self, formula: Formula) -> float:
        return float(self.values(formula))

    def values(self, formula: Formula, pieces: Mapping[str, Pieces] | None = None) -> Floats:
        return self.bounds(formula, pieces or {})[1]

    def bounds(self, formula: Formula, pieces: Mapping[str, Pieces]) -> Pieces:
        """With a dimension for each argument."""
        sweep = self._sweep(formula, pieces)
        shape = tuple(sweep.extents)
        if math.prod(shape) > _MOST_ENTRIES:
            raise InputError(
                f"{self.model.name}: with whole animals, an expression would need a table of "
                f"{math.prod(shape):,} "
                f"values, over the limit of {_MOST_ENTRIES:,}\n  help: take fewer cells in space, or fewer "
                "levels"
            )
        sweep.update(low=np.zeros(shape), high=np.zeros(shape))
        self._kernel.survey(self.plan, self._run, sweep)
        return sweep.low.reshape(shape), sweep.high.reshape(shape)

    def _sweep(self, formula: Formula, pieces: Mapping[str, Pieces]) -> Sweep:
        grids = [
            pieces[each.range] if each in formula.moving else points(np.zeros(self.size(each.range)))
            for each in formula.arguments
        ]
        extents = [len(low) for low, _ in grids]
        self._run.update(**{name: np.zeros(len(grids)) for name in ("index", "position", "reach")})
        return Sweep(
            formula=formula.number,
            arguments=len(grids),
            extents=extents,
            value_starts=np.cumsum([0, *extents]),
            positions=np.concatenate([[], *(low for low, _ in grids)]),
            reaches=np.concatenate([[], *(high for _, high in grids)]),
        )

    def cuts(
        self, formula: Formula, name: str, tightness: Tightness, others: Mapping[str, Pieces]
    ) -> Floats | None:
        """The edges on `name` between which the bounds of `formula` are tight; None if there are too many."""
        along = next(
            (each for each in formula.arguments if each in formula.moving and each.range == name), None
        )
        if along is None:
            return np.zeros(0)
        (begin, end), negligible = self.spans[name], 0.0
        if tightness.relative:
            trial = self.inside(name, np.linspace(begin, end, 257))
            sizes = np.abs(self.bounds(formula, {**others, name: trial})).max(0)
            # The largest piece is left out, since it may hold a pole.
            by_piece = np.sort(
                np.moveaxis(np.nan_to_num(sizes, posinf=0.0), formula.arguments.index(along), 0)
                .reshape(256, -1)
                .max(1)
            )
            integral = by_piece[:-1].sum() * (end - begin) / 256 or by_piece[-1] * (end - begin) / 256
            negligible = min(tightness.absolute, tightness.relative * integral)
        sweep = self._sweep(formula, {**others, name: points(np.zeros(1))})
        most = min(
            tightness.most_pieces,
            _MOST_EVALUATIONS // (_EVALUATIONS_FOR_A_PIECE * int(np.prod(sweep.extents))),
        )
        sweep.update(along=formula.arguments.index(along), begin=begin, end=end, margin=self.margin(name))
        sweep.update(
            most_pieces=max(most, 1),
            looseness=tightness.looseness,
            negligible=negligible,
            high=np.zeros(most + 1),
        )
        count = self._kernel.survey(self.plan, self._run, sweep)
        return sweep.high[: count - 1] if count else None

    def merged(self, name: str, cuts: Iterable[Floats | None]) -> Floats:
        """The `cuts` as edges from one end of `name` to the other. Those all but equal are one."""
        (begin, end), close = self.spans[name], 4 * self.margin(name)
        inner = np.sort(np.concatenate([[], *(each for each in cuts if each is not None)]))
        inner = inner[
            (np.diff(inner, prepend=begin) > close) & (inner > begin + close) & (inner < end - close)
        ]
        return np.concatenate([[begin], inner, [end]])

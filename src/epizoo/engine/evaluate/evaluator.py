"""The values of expressions in the cells.

Compartments are stored as counts, and expressions speak of densities. Each value therefore carries, for
every clock and for space, the power of the cell's width by which it is yet to be divided. Sums and ratios
of compartments then need no widths at all.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from epizoo.engine.evaluate import genetics, pairs, shares
from epizoo.engine.evaluate.field import Algebra, Field
from epizoo.engine.evaluate.functions import CUMULATIVE_HAZARDS, FUNCTIONS, PARTIAL, divide, guarded
from epizoo.engine.evaluate.inputs import Inputs
from epizoo.engine.evaluate.lookup import look_up
from epizoo.engine.geometry.cells import THINNEST, Cells, Extent
from epizoo.engine.geometry.layout import Layout
from epizoo.model import expressions as ex
from epizoo.model.definition import Timing
from epizoo.model.logic import blend
from epizoo.model.sparse import OfLink, OnLinks, OverLinks

# Three-point Gauss rule on [0, 1], each point with the part of the cell that its weight stands for.
_GAUSS = ((0, 0.5 - 0.15**0.5, 5 / 18), (5 / 18, 0.5, 13 / 18), (13 / 18, 0.5 + 0.15**0.5, 1))
_QUARTERS = tuple((i / 4, (i + 0.5) / 4, (i + 1) / 4) for i in range(4))


class Quantity(NamedTuple):
    """The density `field / product of width[axis] ^ degree[axis]`."""

    field: Field
    degrees: Mapping[str, int] = {}


@dataclass(frozen=True, eq=False)
class Evaluator:
    """Evaluates expressions at one moment and for one state, each node once.

    `region` is the `within` of the animals for whom it evaluates: a cell that a region covers in part has
    another density for those inside than for those who roam all of it. With a `softness`, a comparison of the
    state turns from false to true smoothly, across that share of its size.
    """

    cells: Cells
    inputs: Inputs
    algebra: Algebra
    unchanging: Mapping[ex.Expr, Array] = field(default_factory=dict)
    stocks: Mapping[str, Field] = field(default_factory=dict)
    tallies: Mapping[ex.Expr, Array] = field(default_factory=dict)
    region: ex.Expr | None = None
    extents: Mapping[str, Extent] = field(default_factory=dict)
    guard: bool = False
    softness: Array | None = None
    # The evaluator from which this one differs in one respect. A node that does not read that is taken
    # from its memo.
    parent: Evaluator | None = None

    @property
    def layout(self) -> Layout:
        return self.cells.layout

    @property
    def timing(self) -> Timing:
        return self.layout.model.time

    @cached_property
    def _known(self) -> dict[ex.Expr, Quantity]:
        return {}

    @cached_property
    def _widths(self) -> dict[str, Array]:
        return {}

    def seeing(self, stocks: Mapping[str, Field]) -> Evaluator:
        return replace(self, stocks=stocks, parent=self)

    def given(self, values: Mapping[ex.Expr, Array]) -> Evaluator:
        """This evaluator with the `values` of some nodes known."""
        return replace(self, unchanging={**self.unchanging, **values}, parent=None) if values else self

    def inside(self, region: ex.Expr | None) -> Evaluator:
        return self if region == self.region else replace(self, region=region, parent=self)

    def narrowed(self, extents: Mapping[str, Extent]) -> Evaluator:
        return replace(self, extents={**self.extents, **extents}, parent=self)

    def extent(self, coordinate: str) -> Extent:
        return self.extents[coordinate] if coordinate in self.extents else self.cells.extent(coordinate)

    def cover(self, region: ex.Expr | None) -> Array:
        """The share of each cell in space that lies on land and inside `region`."""
        space = self.layout.model.space
        land = self.inputs.land
        cover = (
            self.layout.place(land, [space.name]) if space and land is not None else self.layout.place(1.0)
        )
        if region is None:
            return cover
        return cover * shares.ramp(replace(self, extents={}, parent=None).density(region))

    def width(self, axis: str) -> Array:
        """The measure of each cell on a clock, or in space within this evaluator's region."""
        if axis not in self._widths:
            if ex.declared(axis) in self.layout.rings:
                self._widths[axis] = self.cells.width(axis)
            else:
                self._widths[axis] = self.cells.cell_area * jnp.maximum(self.cover(self.region), THINNEST)
        return self._widths[axis]

    def density(self, node: ex.Expr) -> Array:
        return self._rescaled(self.value(node), {}).dense

    def counts(self, node: ex.Expr, axes: Iterable[str]) -> Field:
        """`node`, a density on the clocks and space among `axes`, times each cell's measure on them."""
        return self._rescaled(self.value(node), dict.fromkeys(self._continuous(axes), 1))

    def integrated(
        self, node: ex.Expr, axes: Sequence[str], extents: Mapping[str, Extent] | None = None
    ) -> Array:
        """As `counts`, for a node that reads no state, by Gauss's rule on every coordinate that it reads.

        `extents` replaces the cohorts of a clock by other intervals of elapsed time.
        """
        read = sorted(c.name for c in node.coordinates if c.on)
        clocks = [name for name in read if name in self.layout.rings]
        whole = {name: self.cells.elapsed(name) if name in clocks else self.extent(name) for name in read}
        counts = self._mean(
            node, whole | {name: (extents or {})[name] for name in extents or {}}, _GAUSS, True
        )
        for axis in self._continuous(axes):
            if extents and axis in extents:
                counts *= extents[axis].high - extents[axis].low
            elif axis in clocks:
                counts *= jnp.where(self.cells.ranks(axis) < 0, 0.0, whole[axis].high - whole[axis].low)
            else:
                counts *= self.width(axis)
        return counts

    def averaged(self, node: ex.Expr, extents: Mapping[str, Extent]) -> Array:
        """The mean of `node` across `extents`, by Gauss's rule."""
        return self._mean(node, extents, _GAUSS)

    def _mean(
        self,
        node: ex.Expr,
        whole: Mapping[str, Extent],
        rule: Sequence[Sequence[float]],
        elapsed: bool = False,
    ) -> Array:
        """The mean of `node` by `rule` on the extents `whole`, which on clocks may be `elapsed` time."""

        def at(parts: Array) -> Array:
            extents, weight = {}, jnp.prod(parts[:, 2] - parts[:, 0])
            for part, name in zip(parts, whole, strict=True):
                extents[name] = whole[name].part(*part)
                if elapsed and name in self.cells.growth:
                    extents[name] = self.cells.on_clock(name, extents[name])
                    weight = weight * self.cells.growth[name] * extents[name].point
            # Nothing made inside the loop may be remembered outside it.
            algebra = Algebra(self.algebra.sizes, self.layout.largest)
            stocks = {name: Field(algebra, stock.terms) for name, stock in self.stocks.items()}
            apart = replace(self, cells=replace(self.cells), algebra=algebra, stocks=stocks, parent=None)
            return weight * apart.narrowed(extents).density(node)

        if not whole:
            return self.density(node)
        points = jnp.asarray(list(itertools.product(rule, repeat=len(whole))))
        spanned = [each.low.shape for each in whole.values()]
        spanned += [self.cells.growth[name].shape for name in whole if name in self.cells.growth]
        resized = {axis for axis in whole if axis in self.layout.rings}
        shape = np.broadcast_shapes(self.layout.shape(node.axes - resized), *spanned)
        return lax.scan(lambda total, parts: (total + at(parts), None), jnp.zeros(shape), points)[0]

    def value(self, node: ex.Expr) -> Quantity:
        if node not in self._known:
            if self.parent is not None and not self._differs_on(node, self.parent):
                self._known[node] = self.parent.value(node)
            elif node in self.unchanging and not (self.guard or self._is_narrowed(node)):
                self._known[node] = self._plain(self.unchanging[node])
            else:
                self._known[node] = self._compute(node)
        return self._known[node]

    def _is_narrowed(self, node: ex.Expr) -> bool:
        return any(coordinate.name in self.extents for coordinate in node.coordinates)

    def _differs_on(self, node: ex.Expr, other: Evaluator) -> bool:
        return (
            (node.reads_state and (self.stocks is not other.stocks or self.region != other.region))
            or any(self.extents.get(c.name) is not other.extents.get(c.name) for c in node.coordinates)
            or (self.guard != other.guard and isinstance(node, ex.Call))
        )

    def _compute(self, node: ex.Expr) -> Quantity:
        match node:
            case ex.Stock():
                return self._stock(node)
            case ex.Call():
                return self._call(node)
            case ex.Where():
                return self._where(node)
            case ex.Sum():
                return self._sum(node)
            case ex.AtLevel(operand, axis, index):
                value = self.value(operand)
                return Quantity(value.field.take(self.layout.dim(axis), index), value.degrees)
            case ex.AtPartner(operand, axis):
                value, other = self._whole([axis]).value(operand), ex.partner(axis)
                degrees = {other if name == axis else name: degree for name, degree in value.degrees.items()}
                return Quantity(value.field.swapped(self.layout.dim(axis), self.layout.dim(other)), degrees)
            case OnLinks(operand, links) | OverLinks(operand, links):
                value, move = (
                    self.value(operand),
                    pairs.gathered if isinstance(node, OnLinks) else pairs.by_level,
                )
                moved = move(value.field.dense, links, self.inputs, self.layout)
                return Quantity(self.algebra.of(moved), value.degrees)
            case ex.Gametes(operand, axis):
                value = self.value(operand)
                return Quantity(genetics.gametes(value.field, axis, self.layout), value.degrees)
            case ex.Offspring(dams, sires, axis):
                first, second = self.value(dams), self.value(sires)
                young = genetics.offspring(first.field, second.field, axis, self.layout)
                return Quantity(young, _added(first.degrees, second.degrees))
        return self._plain(self._array(node))

    def _array(self, node: ex.Expr) -> Array:
        """The nodes that are no density on any axis."""
        place, sizes = self.layout.place, self.layout.sizes
        match node:
            case ex.Number(number):
                return place(float(number))
            case ex.Coordinate(name):
                return self.extent(name).point
            case ex.ParameterValue():
                return self._parameter(node)
            case ex.Tally():
                return self.tallies[node]
            case ex.IsLevel(axis, index):
                return place(np.eye(1, sizes[axis], index)[0], [axis])
            case ex.SameLevel() | ex.Distance() | OfLink():
                return pairs.of_pairs(node, self.inputs, self.layout)
            case ex.Compare() | ex.Logic() if node.reads_state and self.softness is not None:
                return shares.softened(node, self, self.softness)
            case ex.Compare() | ex.Logic() | ex.Season():
                if shares.needs_sampling(node) and "x" not in self.extents:
                    return self._mean(node, {name: self.extent(name) for name in "xy"}, _QUARTERS)
                return shares.share(node, self)
        raise NotImplementedError(type(node).__name__)

    def _parameter(self, node: ex.ParameterValue) -> Array:
        parameter = self.layout.model.parameters[node.name]
        if parameter.listed is not None:
            return pairs.sparse_table(node, self.inputs, self.layout)
        values = jnp.asarray(self.inputs.values[node.name])
        if parameter.raster:
            known = jnp.where(jnp.isnan(values), 0.0, values).ravel()
            return self.layout.place(known @ self.inputs.maps[node.name], node.on)
        return look_up(parameter, values, {c.name: self.extent(c.name) for c in node.along}, self.layout)

    def _stock(self, node: ex.Stock) -> Quantity:
        counts, home = self.stocks[node.name], self.layout.model.compartments[node.name].within
        space = self.layout.model.space
        if space and space.name in node.on and self.region not in (None, home):
            # Where two regions cut one cell, the smaller part is taken to lie inside the larger.
            here = self.cover(self.region)
            counts = counts * divide(here, jnp.maximum(here, self.cover(home)))
        return Quantity(counts, dict.fromkeys(self._continuous(node.on), 1))

    def _call(self, node: ex.Call) -> Quantity:
        name, arguments = node.function, node.arguments
        function = FUNCTIONS[name]
        if name == "^" and isinstance(arguments[1], ex.Number) and arguments[1].value in range(1, 9):
            return self._plain(self.density(arguments[0]) ** int(arguments[1].value))
        if name == "floor" and node.coordinates and not node.reads_state:
            return self._plain(shares.mean_floor(arguments[0], self))
        match node:  # These lose all their digits in a trough, as they are written.
            case ex.Call("-", (ex.Number(1.0), ex.Call("exp", (exponent,)))) if not self.guard:
                return self._plain(-jnp.expm1(self.density(exponent)))
            case ex.Call("log", (ex.Call("+", (ex.Number(1.0), rest) | (rest, ex.Number(1.0))),)) if (
                not self.guard
            ):
                return self._plain(jnp.log1p(self.density(rest)))
        if self.guard:
            return self._plain(guarded(function, *map(self.density, arguments)))
        if name in CUMULATIVE_HAZARDS and isinstance(arguments[0], ex.Coordinate) and arguments[0].on:
            return self._plain(self._mean_hazard(name, arguments[0], arguments[1:]))
        if name not in ("+", "-", "*", "/", "neg"):
            return self._plain(function(*map(self.density, arguments)))
        left, right = self.value(arguments[0]), self.value(arguments[-1])
        if name == "neg":
            return Quantity(left.field * -1.0, left.degrees)
        if name == "*":
            return Quantity(left.field * right.field, _added(left.degrees, right.degrees))
        if name == "/":
            quotient = self.algebra.of(divide(left.field.dense, right.field.dense))
            return Quantity(quotient, _added(left.degrees, {axis: -n for axis, n in right.degrees.items()}))
        degrees = _common(left.degrees, right.degrees)
        first, second = self._rescaled(left, degrees), self._rescaled(right, degrees)
        return Quantity(first + second if name == "+" else first - second, degrees)

    def _mean_hazard(self, name: str, clock: ex.Coordinate, others: Sequence[ex.Expr]) -> Array:
        """The hazard's exact mean over each cohort, which keeps a steep start from costing accuracy."""
        low, point, high = self.extent(clock.name)
        parameters = [self.density(each) for each in others]
        thin = high - low <= 1e-6 * high
        # A cohort of next to no width, as the pool is, takes the mean over a short stretch instead.
        low, high = jnp.where(thin, point * (1 - 1e-5), low), jnp.where(thin, point * (1 + 1e-5), high)
        cumulative = CUMULATIVE_HAZARDS[name]
        return divide(cumulative(high, *parameters) - cumulative(low, *parameters), high - low)

    def _where(self, node: ex.Where) -> Quantity:
        branches = (node.then, node.otherwise)
        risky = any(isinstance(n, ex.Call) and n.function in PARTIAL for n in ex.walk(branches))
        evaluator = replace(self, guard=True, parent=self) if risky and not self.guard else self
        then, otherwise = map(evaluator.value, branches)
        degrees = _common(then.degrees, otherwise.degrees)
        values = (self._rescaled(branch, degrees).dense for branch in (then, otherwise))
        return Quantity(self.algebra.of(blend(self.density(node.condition), *values)), degrees)

    def _sum(self, node: ex.Sum) -> Quantity:
        evaluator, model = self._whole(node.over), self.layout.model
        if model.space and model.space.name in node.over:
            stocks = (
                n for n in ex.walk([node.operand]) if isinstance(n, ex.Stock) and model.space.name in n.on
            )
            homes = {model.compartments[stock.name].within for stock in stocks}
            evaluator = evaluator.inside(homes.pop() if len(homes) == 1 else None)
        value = evaluator.value(node.operand)
        kept = {axis: degree for axis, degree in value.degrees.items() if axis not in node.over}
        counts = evaluator._rescaled(value, kept | dict.fromkeys(self._continuous(node.over), 1))
        return Quantity(counts.sum(map(self.layout.dim, node.over)), kept)

    def _whole(self, axes: Sequence[str]) -> Evaluator:
        """This evaluator with whole cells on `axes`, as a sum over them needs."""
        space = self.layout.model.space
        names = {*axes, *("xy" if space and space.name in axes else "")}
        extents = {name: span for name, span in self.extents.items() if name not in names}
        return self if len(extents) == len(self.extents) else replace(self, extents=extents, parent=self)

    def _continuous(self, axes: Iterable[str]) -> list[str]:
        return [axis for axis in axes if not self.layout.is_group(axis)]

    def _plain(self, array: Array) -> Quantity:
        return Quantity(self.algebra.of(array))

    def _rescaled(self, value: Quantity, degrees: Mapping[str, int]) -> Field:
        """The field that stands for the same density with the given `degrees`."""
        result = value.field
        for axis in sorted({*degrees, *value.degrees}):
            if change := degrees.get(axis, 0) - value.degrees.get(axis, 0):
                result = result * self.width(axis) ** change
        return result


def _added(first: Mapping[str, int], second: Mapping[str, int]) -> dict[str, int]:
    degrees = {axis: first.get(axis, 0) + second.get(axis, 0) for axis in sorted({*first, *second})}
    return {axis: degree for axis, degree in degrees.items() if degree}


def _common(first: Mapping[str, int], second: Mapping[str, int]) -> dict[str, int]:
    return {axis: degree for axis, degree in first.items() if second.get(axis) == degree}

"""The model's expressions as terms."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import reduce

from epizoo.model import expressions as ex
from epizoo.model.definition import DAYS_IN, ClockAxis, Definition
from epizoo.model.expressions import Expr, Number
from epizoo.model.links import Support, support_of
from epizoo.stochastic.writing.integrals import over_clock, over_space
from epizoo.stochastic.writing.pairs import pairs_of, site_axis, split
from epizoo.stochastic.writing.terms import (
    ONE,
    SITE,
    SITES,
    WINDOW,
    ZERO,
    Count,
    Density,
    Entry,
    Index,
    Lookup,
    PerArea,
    Position,
    Table,
    Total,
    call,
    end_of,
    entry_at,
    links_range,
    plain_range,
    product,
    totalled,
)

# A cell that a region misses is given this share of a full one, so that nothing is divided by 0.
THINNEST = 1e-12
# Points in a cell at which a function of place is sampled: once before the runs, or else for each animal.
_POINTS_ONCE, _POINTS_OFTEN = 1024, 64


@dataclass(frozen=True)
class Place:
    """For whom an expression is read. An axis that is not `bound` has the animal's own index.

    `points` are the shares of the cell at which `x` and `y` are sampled. `region` is the animal's `within`.
    """

    bound: tuple[tuple[str, Expr], ...] = ()
    site: Expr = SITE
    points: tuple[tuple[str, Expr], ...] = ()
    region: Expr | None = None
    depth: int = 1

    def __getitem__(self, axis: str) -> Expr:
        return dict(self.bound).get(axis) or Index(
            ex.declared(axis) if _is_partner(axis) else axis, _is_partner(axis)
        )

    def at(self, axis: str, index: Expr) -> Place:
        return replace(self, bound=tuple({**dict(self.bound), axis: index}.items()))

    def deeper(self) -> Place:
        return replace(self, depth=self.depth + 1)


class Lowering:
    """`axes` are the clocks and then the groups, in the order in which every count is laid out.

    They leave out the `site_axis`, each of whose cells or levels has counts of its own.
    """

    def __init__(self, model: Definition) -> None:
        self.model = model
        self.clocks = tuple(clock.name for clock in model.clocks)
        self.site_axis = site_axis(model)
        self.axes = (
            *self.clocks,
            *(axis for axis in model.axes if model.is_group(axis) and axis != self.site_axis),
        )
        self._space = model.space.name if model.space else None
        self._herds = None if model.space else self.site_axis
        self._tallies = [node for node in ex.walk(model.expressions()) if isinstance(node, ex.Tally)]
        self._done: dict[tuple[Expr, Place], Expr] = {}

    def ordered(self, axes: Iterable[str]) -> tuple[str, ...]:
        """Those of `axes` that are not the sites."""
        wanted = set(axes)
        return tuple(axis for axis in self.axes if axis in wanted)

    def has_sites(self, compartment: str) -> bool:
        return self.site_axis in self.model.compartments[compartment].axes

    def place(self, compartment: str | None = None) -> Place:
        """That of an animal, in this compartment."""
        region = self.model.compartments[compartment].within if compartment else None
        return Place(((self._herds, SITE),) if self._herds else (), region=region)

    def range_of(self, axis: str) -> str:
        own = ex.declared(axis) if _is_partner(axis) else axis
        return SITES if own == self._herds else own

    def tallied_by(self, flow: str) -> tuple[str, ...]:
        """The groups by which any expression reads the count of `flow`."""
        return self.ordered(axis for node in self._tallies if node.name == flow for axis in node.on)

    def lower(self, node: Expr, place: Place) -> Expr:
        if (node, place) not in self._done:
            is_share = isinstance(node, ex.Compare | ex.Logic | ex.Season) and self._unsampled(node, place)
            self._done[node, place] = (self._share if is_share else self._lower)(node, place)
        return self._done[node, place]

    def _lower(self, node: Expr, place: Place) -> Expr:
        def parts() -> list[Expr]:
            return [self.lower(child, place) for child in node.children]

        match node:
            case ex.Call() | ex.Compare() | ex.Logic() | ex.Where() | ex.Season():
                return self._operation(node, parts())
            case ex.Coordinate(name):
                return self._coordinate(name, place)
            case ex.ParameterValue():
                return self._parameter(node, place)
            case ex.Stock(name):
                return self._stock(name, place)
            case ex.Increment(name, on):
                return call(
                    "-",
                    self._tally(name, name, on, place),
                    self._tally(name, as_last_reported(name), on, place),
                )
            case ex.Tally(name, on):
                return self._tally(name, name, on, place)
            case ex.Sum(operand, over):
                return self._sum(operand, over, place)
            case ex.Gametes() | ex.Offspring():
                return self._inherited(node, place)
        return self._of_levels(node, place)

    def _of_levels(self, node: Expr, place: Place) -> Expr:
        match node:
            case ex.AtPartner(operand, axis):
                return self.lower(operand, place.at(axis, place[ex.partner(axis)]))
            case ex.AtLevel(operand, axis, level) if self.range_of(axis) == SITES and operand.reads_state:
                # As a sum, so that it is kept up to date for the other sites.
                site = Index(SITES, place.depth + 1)
                there = self.lower(operand, place.deeper().at(axis, site))
                return Total(site, call("where", call("==", site, level), there, 0))
            case ex.AtLevel(operand, axis, level):
                return self.lower(operand, place.at(axis, Number(level)))
            case ex.IsLevel(axis, level):
                return call("==", place[axis], level)
            case ex.SameLevel(axis):
                return call("==", place[axis], place[ex.partner(axis)])
            case ex.InReach(axis):
                return call("<=", self.lower(ex.Distance(axis), place), Entry(Table("reach", (axis,))))
            case ex.Distance(axis):
                ends = [place[axis], place[ex.partner(axis)]]
                along = (
                    [Entry(Table(each, (axis,)), (self.range_of(axis),), (end,)) for end in ends]
                    for each in "xy"
                )
                return call("hypot", *(call("-", *each) for each in along))
        return node

    def _operation(self, node: Expr, parts: list[Expr]) -> Expr:
        match node, parts:
            # These two lose all their digits near 0, as they are written.
            case ex.Call("-"), [Number(1.0), ex.Call("exp", (exponent,))]:
                return call("neg", call("expm1", exponent))
            case ex.Call("log"), [ex.Call("+", (Number(1.0), rest) | (rest, Number(1.0)))]:
                return call("log1p", rest)
            case ex.Call(function) | ex.Compare(function), _:
                return call(function, *parts)
            case ex.Logic(connective), _:
                return _joined(connective, parts)
            case ex.Season(), [begin, end, moment]:
                time = self.model.time
                if time.origin is None:
                    return call("season", begin, end, call("/", moment, time.length_of("year")))
                day = call("+", call("*", moment, DAYS_IN[time.unit]), time.origin.toordinal())
                return call("season", begin, end, call("calendar_years", day, time.origin.year))
        return call("where", *parts)

    def _coordinate(self, name: str, place: Place) -> Expr:
        if name == ex.TIME:
            return Position(WINDOW)
        axis = self.model.axes.get(ex.declared(name))
        if not isinstance(axis, ClockAxis):
            corner, spacing = (
                Entry(Table("corners", (name,)), (SITES,), (place.site,)),
                Table("spacing", (name,)),
            )
            return call("+", corner, call("*", Entry(spacing), dict(place.points).get(name, Number(0.5))))
        index = place[name]
        assert isinstance(index, Index)
        if axis.growth is None:
            return Position(index)
        return call("exp", call("*", self.lower(axis.growth, place), call("-", Position(index), axis.max)))

    def stretch(self, clock: str, place: Place) -> Expr:
        """How fast a clock runs in its own terms: growth * load for a load, and 1 for any other."""
        axis = self.model.axes[ex.declared(clock)]
        assert isinstance(axis, ClockAxis)
        return (
            call("*", self.lower(axis.growth, place), self._coordinate(clock, place)) if axis.growth else ONE
        )

    def _parameter(self, node: ex.ParameterValue, place: Place) -> Expr:
        parameter = self.model.parameters[node.name]
        if parameter.raster:
            return Entry(Table("map", (node.name,)), (SITES,), (place.site,))
        if parameter.listed is not None and (link := _link_between(*(place[axis] for axis in parameter.by))):
            return entry_at(Table("listed", (link.range, node.name)), link)
        levels = [axis for axis in parameter.by if axis not in parameter.knots]
        along = sorted(node.along, key=lambda each: len(parameter.knots[each.name]))
        table = Table("parameter", (node.name, *levels, *(each.name for each in along)))
        ranges, indices = [self.range_of(axis) for axis in levels], [place[axis] for axis in levels]
        if not along:
            return Entry(table, tuple(ranges), tuple(indices))

        def looked_up(
            table: Table, ranges: list[str], indices: list[Expr], coordinate: ex.Coordinate
        ) -> Expr:
            size = plain_range(len(parameter.knots[coordinate.name]))
            knots = Entry(Table("knots", (node.name, coordinate.name)), (size,), (ZERO,))
            where, stepped = self.lower(coordinate, place), parameter.interpolate == "step"
            return Lookup(table, tuple(ranges), tuple(indices), knots, where, stepped)

        # The weight of a knot on a further coordinate is itself a table, which is 1 at that knot alone.
        knots = [
            Index(plain_range(len(parameter.knots[each.name])), place.depth + 1 + number)
            for number, each in enumerate(along[:-1])
        ]
        term = looked_up(table, ranges + [each.range for each in knots], [*indices, *knots], along[-1])
        for knot, coordinate in zip(knots, along, strict=False):
            weight = looked_up(Table("identity", (knot.range,)), [knot.range], [knot], coordinate)
            term = Total(knot, call("*", weight, term))
        return term

    def _tally(self, name: str, count: str, on: tuple[str, ...], place: Place) -> Expr:
        """A move is counted at the site that it leaves, or at one that it gains."""
        flow, by, deeper = self.model.flows[name], self.tallied_by(name), place.depth + 1
        summed = {axis: Index(axis, deeper) for axis in by if axis not in on}
        indices = tuple(summed.get(axis, place[axis]) for axis in by)

        def at(site: Expr | None) -> Expr:
            return totalled(summed.values(), Count(count, by, indices, site, of_flow=True))

        if self._herds and self._herds in on:
            return at(place[self._herds])
        kinds = {
            self.has_sites(end) or self.site_axis in flow.gains for end in flow.sources or [str(flow.target)]
        }
        parts = [
            Total(Index(SITES, deeper), at(Index(SITES, deeper))) if each else at(None)
            for each in sorted(kinds)
        ]
        return call("+", *parts) if parts[1:] else parts[0]

    def bin_of(self, compartment: str, place: Place) -> Count:
        by = self.ordered(self.model.compartments[compartment].axes)
        site = place[self._herds] if self._herds else place.site
        return Count(
            compartment, by, tuple(place[axis] for axis in by), site if self.has_sites(compartment) else None
        )

    def _stock(self, name: str, place: Place) -> Expr:
        heads = self.bin_of(name, place)
        clocks = {
            axis: index
            for axis in heads.by
            if axis in self.clocks and isinstance(index := place[axis], Index)
        }
        term: Expr = heads
        if clocks:
            term = Density(heads, tuple(clocks.values()), tuple(self.stretch(each, place) for each in clocks))
        if heads.site is None or self._herds:
            return term
        term, home = PerArea(term, self.area(place), place.site), self.model.compartments[name].within
        if place.region in (None, home):
            return term
        # Where two regions cut one cell, the smaller part is taken to lie inside the larger.
        here = self.cover(place)
        return call("*", term, call("/", here, call("max", here, self.cover(replace(place, region=home)))))

    def cover(self, place: Place) -> Expr:
        """The share of the cell that lies on land and inside the region."""
        land = Entry(Table("land"), (SITES,), (place.site,))
        if place.region is None:
            return land
        inside = self.lower(place.region, Place(site=place.site, depth=place.depth))
        return call("*", land, call("min", call("max", inside, 0), 1))

    def area(self, place: Place) -> Expr:
        return call("*", Entry(Table("area")), call("max", self.cover(place), THINNEST))

    def on_link(self, axis: str, pairs: Support, place: Place) -> tuple[Index, Place]:
        """An index over the pairs of the own level of `place`, and the place of one such pair."""
        link = Index(links_range(pairs), place.depth + 1, place[axis])
        return link, place.deeper().at(axis, end_of(link, "own")).at(ex.partner(axis), end_of(link, "other"))

    def over_links(self, law: Expr, axis: str, place: Place, *, staying: bool = True) -> Expr:
        """The sum over the partners; without the own level, unless `staying`."""
        (own, paired), (link, inner) = (
            split(law, axis),
            self.on_link(axis, pairs_of(law, axis, self.model), place),
        )
        summand = self.lower(paired if staying else leaving(paired, axis), inner)
        return product(self.lower(own, place), Total(link, summand))

    def _sum(self, operand: Expr, over: tuple[str, ...], place: Place) -> Expr:
        for axis in (ex.declared(each) for each in over if _is_partner(each) and self.model.is_group(each)):
            if axis in operand.axes and (axis == self._herds or support_of(operand, axis, self.model)):
                if rest := tuple(each for each in over if each != ex.partner(axis)):
                    return self._sum(ex.Sum(operand, (ex.partner(axis),)), rest, place)
                return self.over_links(operand, axis, place)
        place = place.deeper()
        # A clock and its partner may be summed at once, so each partner is a step deeper.
        indices = {
            axis: Index(self.range_of(axis), place.depth + _is_partner(axis))
            for axis in over
            if axis != self._space
        }
        place = reduce(lambda inner, axis: inner.at(axis, indices[axis]), indices, place.deeper())
        site = Index(SITES, place.depth)
        if self._space in over:
            stocks = (n.name for n in ex.walk([operand]) if isinstance(n, ex.Stock) and self._space in n.on)
            homes = {self.model.compartments[name].within for name in stocks}
            place = replace(place, site=site, points=(), region=homes.pop() if len(homes) == 1 else None)
        term = self.lower(operand, place)
        for axis, index in indices.items():
            if index.range in self.clocks:
                term = over_clock(index, term, self.stretch(axis, place))
        if self._space in over:
            term = over_space(site, term, self.area(place))
        return totalled((index for index in indices.values() if index.range not in self.clocks), term)

    def _inherited(self, node: ex.Gametes | ex.Offspring, place: Place) -> Expr:
        def alleles(genotype: Expr) -> list[Expr]:
            return [
                Entry(Table(which, (node.axis,)), (node.axis,), (genotype,)) for which in ("first", "second")
            ]

        allele = ex.alleles_of(node.axis)
        if isinstance(node, ex.Gametes):
            inner = place.deeper()
            genotype = Index(node.axis, inner.depth)
            copies = call("+", *(call("==", each, place[allele]) for each in alleles(genotype)))
            animals = self.lower(node.operand, inner.at(node.axis, genotype))
            return Total(genotype, call("*", call("*", copies, 0.5), animals))
        first, second = alleles(place[node.axis])
        both_ways = (
            call(
                "*",
                self.lower(node.dams, place.at(allele, one)),
                self.lower(node.sires, place.at(allele, other)),
            )
            for one, other in ((first, second), (second, first))
        )
        return call("*", call("+", *both_ways), call("where", call("==", first, second), 0.5, 1))

    def directions_in(self, node: Expr) -> frozenset[str]:
        """Which of `x` and `y` it reads."""
        return frozenset(each.name for each in node.coordinates if each.on[:1] == (self._space,))

    def _unsampled(self, node: Expr, place: Place) -> frozenset[str]:
        return self.directions_in(node) - set(dict(place.points))

    def _share(self, node: Expr, place: Place) -> Expr:
        """A condition on place, as the share of the cell in which it holds."""
        if isinstance(node, ex.Logic) and node.operator != "not":
            parts = connected(operands(node, node.operator), lambda each: self._unsampled(each, place))
            if parts[1:]:
                joined = (ex.Logic(node.operator, tuple(each)) if each[1:] else each[0] for each in parts)
                return _joined(node.operator, [self.lower(each, place) for each in joined])
        return self.mean_in_cell(node, place)

    def mean_in_cell(self, node: Expr, place: Place) -> Expr:
        """By the midpoint rule, on each direction that `node` reads."""
        directions = sorted(self._unsampled(node, place))
        if not directions:
            return self.lower(node, place)
        often = node.reads_state or len(node.coordinates) > len(directions)
        count = round(math.pow(_POINTS_OFTEN if often else _POINTS_ONCE, 1 / len(directions)))
        indices = []
        for name in directions:
            place = place.deeper()
            indices.append(Index(plain_range(count), place.depth))
            share = call("/", call("+", indices[-1], 0.5), count)
            place = replace(place, points=(*place.points, (name, share)))
        return call("/", totalled(indices, self.lower(node, place)), count ** len(directions))


def operands(node: Expr, connective: str) -> list[Expr]:
    """The operands of nested uses of one connective."""
    if isinstance(node, ex.Logic) and node.operator == connective:
        return [each for operand in node.operands for each in operands(operand, connective)]
    return [node]


def connected(nodes: Iterable[Expr], reads: Callable[[Expr], frozenset[str]]) -> list[list[Expr]]:
    """`nodes` in sets, so that no two sets read the same thing."""
    found: list[list[Expr]] = []
    for node in nodes:
        joining = [each for each in found if any(reads(other) & reads(node) for other in each)]
        found = [each for each in found if each not in joining]
        found.append([*(other for each in joining for other in each), node])
    return found


def _joined(connective: str, parts: list[Expr]) -> Expr:
    if connective == "and":
        return product(*parts)
    neither = product(*(call("-", 1, each) for each in parts))
    return neither if connective == "not" else call("-", 1, neither)


def _is_partner(axis: str) -> int:
    return int(axis == ex.partner(ex.declared(axis)))


def _link_between(own: Expr, other: Expr) -> Index | None:
    """The pair whose two ends these are, if they are such."""
    link = own.indices[0] if isinstance(own, Entry) and own.indices else None
    return (
        link
        if isinstance(link, Index) and (own, other) == (end_of(link, "own"), end_of(link, "other"))
        else None
    )


def leaving(law: Expr, axis: str) -> Expr:
    """The law of a move across `axis`, with none to the own level."""
    return ex.Where(ex.SameLevel(axis), ZERO, law)


def as_last_reported(flow: str) -> str:
    """The name of a flow's count at the last output time."""
    return f"{flow}.reported"

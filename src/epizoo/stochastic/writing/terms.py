"""Terms: expressions on single numbers, in which every axis has become an index and every sum a loop.

They reuse `Number` and `Call` of the model's expressions. Time and the clocks are cut into pieces, so each
has an index, which is the piece, and a `Position` inside it.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property, lru_cache, reduce
from typing import NamedTuple

from epizoo.model.expressions import TIME, Call, Expr, Number
from epizoo.model.links import Support

ZERO, ONE = Number(0.0), Number(1.0)
# Ranges that are no axes. No name in a model file starts with a dot.
SITES, HOPS, NODES = ".sites", ".hops", ".nodes"
LINKS, GAINS = ".links", ".gains"


def plain_range(size: int) -> str:
    """The name of a range of this size, such as that of the points at which a cell is sampled."""
    return f".{size}"


def links_range(support: Support) -> str:
    return " ".join([LINKS, support.axis, *support.parts])


def gains_range(axes: Iterable[str]) -> str:
    """The name of the range of all levels of these axes together."""
    return " ".join([GAINS, *axes])


def is_sampling(name: str) -> bool:
    return name == NODES or name[1:].isdigit()


@dataclass(frozen=True)
class Table:
    """An array of numbers that a plan fills in: what `kind` it is, and `of` what."""

    kind: str
    of: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False, repr=False)
class Index(Expr):
    """A variable that runs over `range`. At `depth` 0 it is the animal's own; each sum is one deeper.

    On a range of pairs, a sum runs only over those whose own level is `row`.
    """

    range: str
    depth: int = 0
    row: Expr | None = None


SITE, WINDOW = Index(SITES), Index(TIME)


@dataclass(frozen=True, eq=False, repr=False)
class Position(Expr):
    """The value of `t`, or the time spent on a clock."""

    index: Index


@dataclass(frozen=True, eq=False, repr=False)
class Entry(Expr):
    """One number of a table that has a dimension for each of `ranges`."""

    table: Table
    ranges: tuple[str, ...] = ()
    indices: tuple[Expr, ...] = ()


@dataclass(frozen=True, eq=False, repr=False)
class Lookup(Expr):
    """As `Entry`, for a table with a last dimension more, which is read at `place` among its `knots`."""

    table: Table
    ranges: tuple[str, ...]
    indices: tuple[Expr, ...]
    knots: Entry
    place: Expr
    stepped: bool


@dataclass(frozen=True, eq=False, repr=False)
class Total(Expr):
    index: Index
    operand: Expr


@dataclass(frozen=True, eq=False, repr=False)
class _OfState(Expr):
    @cached_property
    def reads_state(self) -> bool:
        return True


@dataclass(frozen=True, eq=False, repr=False)
class Count(_OfState):
    """The heads in a compartment, or those moved by a flow, on the axes `by` and summed over the others."""

    name: str
    by: tuple[str, ...]
    indices: tuple[Expr, ...]
    site: Expr | None = None
    of_flow: bool = False


@dataclass(frozen=True, eq=False, repr=False)
class Animals(_OfState):
    """The sum of `weight` over the animals in one `bin`, each of which gives its position on `clocks`."""

    bin: Count
    clocks: tuple[Index, ...]
    weight: Expr


@dataclass(frozen=True, eq=False, repr=False)
class Density(_OfState):
    """`Animals` per unit of the clocks that are still `open`, each with its `stretch`: d clock / d time.

    It stands in a term only while that is being lowered.
    """

    bin: Count
    open: tuple[Index, ...]
    stretch: tuple[Expr, ...]
    closed: tuple[Index, ...] = ()
    weight: Expr = ONE


@dataclass(frozen=True, eq=False, repr=False)
class PerArea(Expr):
    """`operand / area` at the `site`. It stands in a term only while that is being lowered."""

    operand: Expr
    area: Expr
    site: Expr


@dataclass(frozen=True, eq=False, repr=False)
class Factor(Expr):
    """A function of time or clocks, whose bounds on each piece are in the tables `low` and `high`."""

    operand: Expr
    low: Entry
    high: Entry


@dataclass(frozen=True, eq=False, repr=False)
class Shared(Expr):
    """A value that comes from other sites, and so is kept as running sum `number`, for each of `indices`.

    A sum over the links of a site is kept for each `site` too.
    """

    operand: Expr
    number: int
    indices: tuple[Index, ...]
    site: Expr | None = None


class Variables(NamedTuple):
    """The indices that a term reads, those whose `Position` it reads, and those on which it is a density."""

    free: frozenset[Index] = frozenset()
    moving: frozenset[Index] = frozenset()
    dense: frozenset[Index] = frozenset()


@lru_cache(maxsize=2**16)
def variables(node: Expr) -> Variables:
    if isinstance(node, Index):
        return Variables(frozenset({node}))
    inner = [variables(child) for child in node.children]
    free, moving, dense = (frozenset[Index]().union(*(each[part] for each in inner)) for part in range(3))
    match node:
        case Position(index):
            moving = frozenset({index})
        case Total(index):
            free, moving, dense = free - {index}, moving - {index}, dense - {index}
            free |= variables(index.row).free if index.row else set()
        case Animals(_, clocks):
            moving -= set(clocks)
        case Density(_, still_open, _, closed):
            free, moving, dense = free - set(closed), moving - set(closed), dense | set(still_open)
        case PerArea(_, _, Index() as site):
            dense |= {site}
    return Variables(free, moving, dense)


def in_order(indices: frozenset[Index]) -> tuple[Index, ...]:
    return tuple(sorted(indices, key=lambda index: (index.range, index.depth)))


def entry_at(table: Table, *indices: Index) -> Entry:
    return Entry(table, tuple(index.range for index in indices), indices)


def end_of(link: Index, end: str) -> Entry:
    """The `own` or the `other` level of a pair."""
    return entry_at(Table(end, (link.range,)), link)


def call(function: str, *arguments: Expr | float) -> Expr:
    return Call(
        function, tuple(each if isinstance(each, Expr) else Number(float(each)) for each in arguments)
    )


def product(*factors: Expr) -> Expr:
    needed = [each for each in factors if each != ONE]
    return reduce(lambda left, right: call("*", left, right), needed) if needed else ONE


def totalled(indices: Iterable[Index], term: Expr) -> Expr:
    for index in indices:
        term = Total(index, term)
    return term

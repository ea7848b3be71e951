"""Checked expressions: what the language hands to a back end.

Every name is bound and every `let` is written out, so an expression is a graph whose leaves are numbers,
parameters, coordinates and compartments. Nodes are equal when their structure is, and compare in
constant time however often a `let` is reused.
"""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import dataclass, fields, replace
from functools import cache, cached_property
from typing import Literal

TIME = "t"


def partner(axis: str) -> str:
    """The name of the copy of `axis` that a model file calls `other`."""
    return f"{axis}.other"


def alleles_of(axis: str) -> str:
    """The name of the axis that a model file calls `allele`, for the genotype axis `axis`."""
    return f"{axis}.allele"


def declared(axis: str) -> str:
    """The axis of the model file from which `axis` derives; itself, if it is one."""
    return axis.partition(".")[0]


@dataclass(frozen=True, eq=False, repr=False)
class Expr:
    """A node of an expression."""

    @cached_property
    def children(self) -> tuple[Expr, ...]:
        values = (getattr(self, field.name) for field in fields(self))
        items = (item for value in values for item in (value if isinstance(value, tuple) else (value,)))
        return tuple(item for item in items if isinstance(item, Expr))

    @cached_property
    def axes(self) -> frozenset[str]:
        """The axes on which the value varies."""
        return frozenset().union(*(child.axes for child in self.children))

    @cached_property
    def coordinates(self) -> frozenset[Coordinate]:
        """The coordinates of which the value is an explicit function; not those that it integrates over."""
        return frozenset().union(*(child.coordinates for child in self.children))

    @cached_property
    def reads_state(self) -> bool:
        """Whether the value is built from compartments or from the counts of flows."""
        return any(child.reads_state for child in self.children)

    @cached_property
    def _digest(self) -> str:
        values = [getattr(self, field.name) for field in fields(self)]
        return hashlib.blake2b(repr((type(self).__name__, values)).encode(), digest_size=12).hexdigest()

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self._digest}>"

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        # Without the cached properties, some of which hold the node itself.
        return type(self), tuple(getattr(self, field.name) for field in fields(self))

    def __hash__(self) -> int:
        return hash(self._digest)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Expr) and self._digest == other._digest


@dataclass(frozen=True, eq=False, repr=False)
class Number(Expr):
    """A literal; also `pi`, `day` and its like, and dates, all in the model's unit of time."""

    value: float


@dataclass(frozen=True, eq=False, repr=False)
class _Leaf(Expr):
    name: str
    on: tuple[str, ...]

    @cached_property
    def axes(self) -> frozenset[str]:
        return frozenset(self.on)


@dataclass(frozen=True, eq=False, repr=False)
class Coordinate(_Leaf):
    """`t`, `x`, `y`, a clock or a clock's partner.

    `on` is empty for `t`, and otherwise starts with the coordinate's own axis. For a load, the group axes
    of its growth rate follow.
    """

    @cached_property
    def coordinates(self) -> frozenset[Coordinate]:
        return frozenset({self})


@dataclass(frozen=True, eq=False, repr=False)
class ParameterValue(_Leaf):
    """A parameter. `on` lists its group, allele and space axes, and `along` its `t` and clocks."""

    along: tuple[Coordinate, ...] = ()

    @cached_property
    def axes(self) -> frozenset[str]:
        return frozenset(self.on).union(*(coordinate.axes for coordinate in self.along))


@dataclass(frozen=True, eq=False, repr=False)
class Stock(_Leaf):
    """A compartment, as a density on its axes."""

    @cached_property
    def reads_state(self) -> bool:
        return True


@dataclass(frozen=True, eq=False, repr=False)
class Tally(_Leaf):
    """The count of a flow since the start, by the group axes `on` and summed over all others."""

    @cached_property
    def reads_state(self) -> bool:
        return True


@dataclass(frozen=True, eq=False, repr=False)
class Increment(Tally):
    """`new(FLOW)`: the count of a flow over the interval of a row of data, or since the last output time."""


@dataclass(frozen=True, eq=False, repr=False)
class Call(Expr):
    """An operation applied cell by cell.

    `function` is one of `+ - * / ^`, `neg`, or the name in a model file of a function from `min` to
    `tanh`, a density or a hazard. `min` and `max` have exactly two arguments.
    """

    function: str
    arguments: tuple[Expr, ...]


@dataclass(frozen=True, eq=False, repr=False)
class Compare(Expr):
    """One comparison. `a > b` is stored as `b < a`; chains and `between` as an `and` of two."""

    operator: Literal["<", "<=", "==", "!="]
    left: Expr
    right: Expr


@dataclass(frozen=True, eq=False, repr=False)
class Logic(Expr):
    """`and` or `or` of two or more operands, or `not` of one."""

    operator: Literal["and", "or", "not"]
    operands: tuple[Expr, ...]


@dataclass(frozen=True, eq=False, repr=False)
class Season(Expr):
    """1 while the share of the year gone at `moment`, a value of `t`, is between `begin` and `end`."""

    begin: Expr
    end: Expr
    moment: Expr


@dataclass(frozen=True, eq=False, repr=False)
class Where(Expr):
    """`condition * then + (1 - condition) * otherwise`, ignoring a branch of weight 0."""

    condition: Expr
    then: Expr
    otherwise: Expr


@dataclass(frozen=True, eq=False, repr=False)
class Sum(Expr):
    """The integral over the axes `over`, in sorted order. The operand need not vary on them."""

    operand: Expr
    over: tuple[str, ...]

    @cached_property
    def axes(self) -> frozenset[str]:
        return self.operand.axes - set(self.over)

    @cached_property
    def coordinates(self) -> frozenset[Coordinate]:
        return frozenset(c for c in self.operand.coordinates if not set(c.on[:1]) & set(self.over))


@dataclass(frozen=True, eq=False, repr=False)
class AtPartner(Expr):
    """The operand at the partner's position: its axis `axis` becomes `partner(axis)`.

    `mix(K, X, axis)` is the `Sum` over `partner(axis)` of `K * AtPartner(X, axis)`.
    """

    operand: Expr
    axis: str

    @cached_property
    def axes(self) -> frozenset[str]:
        return self.operand.axes - {self.axis} | {partner(self.axis)}

    @cached_property
    def coordinates(self) -> frozenset[Coordinate]:
        return frozenset(c for c in self.operand.coordinates if c.on[:1] != (self.axis,))


@dataclass(frozen=True, eq=False, repr=False)
class IsLevel(Expr):
    """1 on level `index` of a group, allele or partner axis. `at(X, ...)` is `AtLevel`."""

    axis: str
    index: int

    @cached_property
    def axes(self) -> frozenset[str]:
        return frozenset({self.axis})


@dataclass(frozen=True, eq=False, repr=False)
class SameLevel(Expr):
    """1 where the level on a group axis is the partner's too: `herd == other`."""

    axis: str

    @cached_property
    def axes(self) -> frozenset[str]:
        return frozenset({self.axis, partner(self.axis)})


@dataclass(frozen=True, eq=False, repr=False)
class Distance(Expr):
    """From a level of a group axis with positions to the partner's."""

    axis: str

    @cached_property
    def axes(self) -> frozenset[str]:
        return frozenset({self.axis, partner(self.axis)})


@dataclass(frozen=True, eq=False, repr=False)
class InReach(Distance):
    """1 where that distance is at most the axis's `reach`.

    A kernel or a law `K` that reads the distance stands as `Where(InReach, K, 0)`.
    """


@dataclass(frozen=True, eq=False, repr=False)
class AtLevel(Expr):
    """The operand on level `index` of a group, allele or partner axis."""

    operand: Expr
    axis: str
    index: int

    @cached_property
    def axes(self) -> frozenset[str]:
        return self.operand.axes - {self.axis}


@dataclass(frozen=True, eq=False, repr=False)
class Offspring(Expr):
    """Young by genotype, from the alleles that the dams give and the sires' allele frequencies.

    Both operands are on `alleles_of(axis)`. `hardy_weinberg(f)` is `Offspring(f, f)`, and
    `offspring(dams, f)` is `Offspring(Gametes(dams), f)`.
    """

    dams: Expr
    sires: Expr
    axis: str

    @cached_property
    def axes(self) -> frozenset[str]:
        return (self.dams.axes | self.sires.axes) - {alleles_of(self.axis)} | {self.axis}


@dataclass(frozen=True, eq=False, repr=False)
class Gametes(Expr):
    """Animals by genotype as animals' worth of each allele: a heterozygote counts half for each of its two.

    `allele_frequencies(X)` is `Gametes(X)`, summed over its clocks, over that sum's total on the alleles.
    """

    operand: Expr
    axis: str

    @cached_property
    def axes(self) -> frozenset[str]:
        return self.operand.axes - {self.axis} | {alleles_of(self.axis)}


def is_equality(node: Expr) -> bool:
    return isinstance(node, Compare) and node.operator == "=="


def with_children(node: Expr, change: Callable[[Expr], Expr]) -> Expr:
    """`node` with `change` applied to each of its children."""
    values = [getattr(node, field.name) for field in fields(node)]
    for place, value in enumerate(values):
        if isinstance(value, Expr):
            values[place] = change(value)
        elif isinstance(value, tuple) and all(isinstance(each, Expr) for each in value):
            values[place] = tuple(map(change, value))
    return type(node)(*values)


def rewritten(root: Expr, change: Callable[[Expr], Expr]) -> Expr:
    """`root` with `change` applied to every node, the leaves first."""
    done: dict[Expr, Expr] = {}

    def visit(node: Expr) -> Expr:
        if node not in done:
            done[node] = change(with_children(node, visit))
        return done[node]

    return visit(root)


def emptied(root: Expr, names: Collection[str] | None = None) -> Expr:
    """`root` with nobody in the compartments `names`, or in any. It keeps its axes."""

    def empty(node: Expr) -> Expr:
        is_meant = isinstance(node, Stock) and (names is None or node.name in names)
        return Call("*", (Number(0.0), node)) if is_meant else node

    return rewritten(root, empty)


def without_cancelling(root: Expr) -> Expr:
    """`root` with its terms added where they were subtracted. Its rounding error is in proportion to that."""

    @cache
    def gross(node: Expr) -> Expr:
        match node:
            case Call("+" | "-", terms):
                return Call("+", tuple(map(gross, terms)))
            case Call("*", factors):
                return Call("*", tuple(map(gross, factors)))
            case Call("/", (dividend, divisor)):
                return Call("/", (gross(dividend), divisor))
            case Call("neg" | "abs", (operand,)):
                return gross(operand)
            case Sum(operand) | AtLevel(operand):
                return replace(node, operand=gross(operand))
        return node

    return gross(root)


def walk(roots: Iterable[Expr]) -> Iterator[Expr]:
    """Every distinct node under `roots`, once each and in a fixed order."""
    seen: set[Expr] = set()
    pending = list(roots)[::-1]
    while pending:
        node = pending.pop()
        if node not in seen:
            seen.add(node)
            yield node
            pending.extend(node.children[::-1])

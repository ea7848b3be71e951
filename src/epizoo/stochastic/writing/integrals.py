"""Integrals of densities, as sums over animals.

An integral that is linear in the compartments is a sum over their animals, with the rest of the integrand as
each one's weight. Only one that is not needs them counted into cells.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

from epizoo.model.expressions import Call, Expr, rewritten, walk
from epizoo.stochastic.writing.terms import (
    NODES,
    SITES,
    ZERO,
    Animals,
    Count,
    Density,
    Entry,
    Index,
    PerArea,
    Position,
    Table,
    Total,
    call,
    entry_at,
    product,
    variables,
)

# From the weight so far to the weight with one more operation of the integrand.
_Around = Callable[[Expr], Expr]


def over_clock(index: Index, integrand: Expr, stretch: Expr) -> Expr:
    """The integral on a clock whose own measure is `stretch` times the time spent on it."""
    clock = (index.range,)
    if index not in variables(integrand).dense:
        node = Index(NODES, index.depth)
        place, width = (entry_at(Table(kind, clock), node) for kind in ("nodes", "weights"))
        return Total(node, product(_placed(product(integrand, stretch), index, place), width))
    if (linear := _linear(integrand, index, lambda weight: weight)) is not None:
        return linear
    place, width = (entry_at(Table(kind, clock), index) for kind in ("middles", "widths"))
    return Total(index, product(_placed(product(integrand, stretch), index, place), width))


def over_space(index: Index, integrand: Expr, area: Expr) -> Expr:
    """The `area` of each site cancels where it can, so that whole counts stay whole."""
    linear = _linear(integrand, index, lambda weight: weight)
    return Total(index, product(integrand, area) if linear is None else linear)


def _placed(term: Expr, index: Index, place: Expr) -> Expr:
    position = Position(index)
    return rewritten(term, lambda node: place if node == position else node)


def _linear(node: Expr, index: Index, around: _Around) -> Expr | None:
    """`node` integrated on `index`, if it is linear in the densities on that."""

    match node:
        case Density(_, still_open, stretch, closed, weight) if index in still_open and not _is_dense(
            weight, index
        ):
            place = still_open.index(index)
            return Density(
                node.bin,
                still_open[:place] + still_open[place + 1 :],
                stretch[:place] + stretch[place + 1 :],
                (*closed, index),
                around(weight),
            )
        case PerArea(operand, _, site) if site == index:
            return operand
        case PerArea(operand) | Total(_, operand):
            inner = _linear(operand, index, around)
            return inner and replace(node, operand=inner)
        case Call("+" | "-" | "neg", arguments):
            return _operation(node, range(len(arguments)), index, around)
        case Call("*", (left, _)):
            return _operation(node, [0 if _is_dense(left, index) else 1], index, around)
        case Call("/"):
            return _operation(node, [0], index, around)
        case Call("where"):
            return _operation(node, [1, 2], index, around)
    return node if node == ZERO else None


def _is_dense(term: Expr, index: Index) -> bool:
    return index in variables(term).dense


def _operation(node: Call, linear_in: Sequence[int], index: Index, around: _Around) -> Expr | None:
    """It stays outside the sum over animals, unless its other operands read their clock."""
    parts = node.arguments
    others = [each for place, each in enumerate(parts) if place not in linear_in]
    if any(_is_dense(each, index) for each in others):
        return None
    if index.range == SITES or not any(index in variables(each).free for each in others):
        done = [
            _linear(each, index, around) if place in linear_in else each for place, each in enumerate(parts)
        ]
        return None if None in done else Call(node.function, tuple(filter(None, done)))

    def inside(own: int) -> Expr | None:
        def with_weight(weight: Expr) -> Expr:
            arguments = [
                weight if place == own else ZERO if place in linear_in else each
                for place, each in enumerate(parts)
            ]
            return around(product(*arguments) if node.function == "*" else call(node.function, *arguments))

        return _linear(parts[own], index, with_weight)

    done = [inside(place) for place in linear_in if parts[place] != ZERO]
    if None in done or not done:
        return None
    return call("+", *filter(None, done)) if done[1:] else done[0]


def settled(term: Expr) -> Expr:
    """`term` with its densities as counts and sums over animals, and with no more loops than it needs."""

    def change(node: Expr) -> Expr:
        match node:
            case Density():
                return _from_animals(node)
            case PerArea(operand, area):
                return call("/", operand, area)
            case Total(index, operand):
                return total(index, operand)
        return node

    return rewritten(term, change)


def _from_animals(density: Density) -> Expr:
    clocks = tuple(each for each in density.closed if each in variables(density.weight).moving)
    term = Animals(density.bin, clocks, density.weight) if clocks else product(density.bin, density.weight)
    for index in density.closed:
        term = total(index, term)
    for index, stretch in zip(density.open, density.stretch, strict=True):
        term = call("/", term, product(entry_at(Table("widths", (index.range,)), index), stretch))
    return term


def total(index: Index, operand: Expr) -> Expr:
    """The sum over `index`. That of heads is a count too, which the kernel keeps up to date."""

    def reads(term: Expr) -> bool:
        return index in variables(term).free

    match operand:
        case _ if not operand.reads_state:
            pass
        case Call("+" | "-" as function, terms):
            return Call(function, tuple(total(index, each) for each in terms))
        case Call("*" | "/" as function, (left, right)) if not reads(right):
            return call(function, total(index, left), right)
        case Call("*", (left, right)) if not reads(left):
            return call("*", left, total(index, right))
        case Count(_, by, indices, of_flow=False) if index in indices and sum(map(reads, indices)) == 1:
            place = indices.index(index)
            return replace(
                operand, by=by[:place] + by[place + 1 :], indices=indices[:place] + indices[place + 1 :]
            )
        case Total(inner, summand) if inner != index and not (inner.row or index.row):
            moved = total(index, summand)
            if inner.range == SITES or not any(
                isinstance(n, Total) and n.index == index for n in walk([moved])
            ):
                return Total(inner, moved)
    return Total(index, operand)


def needed_heads(term: Expr, index: Index) -> Count | None:
    """A count that varies on `index`, and without which `term` is 0."""
    match term:
        case Count(of_flow=False) if index in variables(term).free:
            return term
        case Animals(heads) | Call("/", (heads, _)):
            return needed_heads(heads, index)
        case Call("*", factors):
            return next(filter(None, (needed_heads(each, index) for each in factors)), None)
        case Total(inner, summand) if (
            inner != index and not inner.row and (found := needed_heads(summand, index))
        ):
            whole = total(inner, found) if inner in variables(found).free else found
            return whole if isinstance(whole, Count) else None
    return None


def counted_in_cells(node: Expr) -> str | None:
    """The clock whose cells `node` measures, if it does."""
    return node.table.of[0] if isinstance(node, Entry) and node.table.kind == "widths" else None

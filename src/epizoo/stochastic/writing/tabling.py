"""Takes out of a term what need not be computed at every event.

- What reads neither time nor state is a table, filled once for each set of values.
- What reads time or clocks, but no state, is a `Factor`, whose bounds on each piece are tables.
- What reads the state of other sites is `Shared`.
"""

from __future__ import annotations

from collections.abc import Callable, Collection
from dataclasses import replace
from functools import cache

from epizoo.model.expressions import Call, Expr, Number, rewritten
from epizoo.stochastic.writing.integrals import settled, total
from epizoo.stochastic.writing.terms import (
    LINKS,
    ONE,
    SITES,
    WINDOW,
    Animals,
    Count,
    Entry,
    Factor,
    Index,
    Lookup,
    Shared,
    Table,
    Total,
    entry_at,
    in_order,
    is_sampling,
    product,
    variables,
)

# These cost less to do than a table by all the indices of their operands would.
_CHEAP = ("+", "-", "*", "/", "where", "==")


class Tabling:
    """Each of its lists is in an order in which an item needs only those before it."""

    def __init__(self, celled: Collection[str], site_axis: str | None) -> None:
        self._celled, self._site_axis = celled, site_axis
        self.known: dict[Table, Expr] = {}
        self.factors: dict[Expr, Factor] = {}
        # With each, whether its terms come from the cells, and not from what has no place.
        self.shared: dict[Shared, bool] = {}
        self._entries: dict[Expr, Entry] = {}
        self._sums: dict[Expr, Shared] = {}
        self._fold, self._factor, self._share = (
            cache(self._folded),
            cache(self._factored),
            cache(self._shared),
        )

    def for_values(self, term: Expr) -> Expr:
        return self._fold(settled(term))

    def for_bounds(self, term: Expr, *, in_cells: bool) -> Expr:
        return self._share(self._factor(self.for_values(term)), in_cells)

    def _folded(self, node: Expr) -> Expr:
        if isinstance(node, Number | Index | Entry | Count):
            return node
        free, moving, _ = variables(node)
        is_sampled = any(is_sampling(each.range) for each in free)
        if node.reads_state or moving or is_sampled or _is_wider_than(node, node.children):
            return _with_operands(node, self._fold)
        if node not in self._entries:
            formula = _without_single_uses(node, self._fold)
            table = Table("known", (str(len(self.known)),))
            self.known[table], self._entries[node] = formula, entry_at(table, *in_order(free))
        return self._entries[node]

    def _factored(self, node: Expr) -> Expr:
        if not node.reads_state and not variables(node).moving:
            return node
        if node.reads_state or _is_wider_than(
            node, tuple(filter(lambda each: variables(each).moving, node.children))
        ):
            return _with_operands(node, self._factor)
        if node not in self.factors:
            ends = (Table(end, (str(len(self.factors)),)) for end in ("low", "high"))
            free = variables(node).free
            # Bounds for every pair of cells would cost more than the candidates that they save.
            cells = {each for each in free if each.range in self._celled}
            by = in_order(free - cells if len(cells) > 1 else free)
            self.factors[node] = Factor(node, *(entry_at(end, *by) for end in ends))
        return self.factors[node]

    def _shared(self, node: Expr, in_cells: bool) -> Expr:
        if not node.reads_state:
            return node
        site = node.index.row if isinstance(node, Total) and self._links_sites(node.index) else None
        over_cells = isinstance(node, Total) and (node.index.range == SITES or site is not None)
        heads = node.bin if isinstance(node, Animals) else node
        if not (over_cells or (in_cells and isinstance(heads, Count) and heads.site is None)):
            return _with_operands(node, lambda each: self._share(each, in_cells))
        if node not in self._sums:
            operand = _with_operands(node, lambda each: self._share(each, over_cells))
            free = variables(node).free - {WINDOW} - (variables(site).free if site else set())
            self._sums[node] = Shared(operand, len(self.shared), in_order(free), site)
            self.shared[self._sums[node]] = over_cells
        return self._sums[node]

    def _links_sites(self, index: Index) -> bool:
        return index.range.split()[:2] == [LINKS, self._site_axis]


def as_bounded(term: Expr) -> Expr:
    """`term` without what only its value needs. Sums over animals may then become sums of counts."""

    def change(node: Expr) -> Expr:
        match node:
            case Factor():
                return replace(node, operand=ONE)
            case Animals(heads, _, weight):
                return product(heads, weight)
            case Total(index, operand) if index.range != SITES and not index.row:
                return total(index, operand)
        return node

    return rewritten(term, change)


def is_bounded(node: Shared) -> bool:
    """One that depends on the site that reads it has no running sum, and so no bounds."""
    return not any(each.range == SITES or each.row for each in node.indices)


def _is_wider_than(node: Expr, operands: tuple[Expr, ...]) -> bool:
    width = len(variables(node).free)
    is_cheap = isinstance(node, Call) and node.function in _CHEAP
    return is_cheap and width > 0 and all(len(variables(each).free) < width for each in operands)


def _without_single_uses(node: Expr, fold: Callable[[Expr], Expr]) -> Expr:
    """The formula of a table. Only the loops in it are worth tables of their own."""

    @cache
    def inner(each: Expr) -> Expr:
        return fold(each) if isinstance(each, Total) else _with_operands(each, inner)

    return _with_operands(node, inner)


def _with_operands(node: Expr, change: Callable[[Expr], Expr]) -> Expr:
    """`node` with `change` made to the values that it reads, and not to its indices."""
    match node:
        case Call(function, arguments):
            return Call(function, tuple(map(change, arguments)))
        case Total(_, operand):
            return replace(node, operand=change(operand))
        case Animals(_, _, weight):
            return replace(node, weight=change(weight))
        case Lookup(place=place):
            return replace(node, place=change(place))
    return node

"""Terms as Python source for Numba, each computed once and in the outermost loop that it can be.

The source holds numbers and the names of our own functions. No text of a model file reaches it.
"""

from __future__ import annotations

import itertools
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Generic, TypeVar

from epizoo.model.expressions import Call, Expr, Number, walk
from epizoo.stochastic.writing.integrals import needed_heads
from epizoo.stochastic.writing.tabling import as_bounded, is_bounded
from epizoo.stochastic.writing.terms import (
    SITE,
    SITES,
    Animals,
    Count,
    Entry,
    Factor,
    Index,
    Lookup,
    Position,
    Shared,
    Table,
    Total,
    end_of,
    variables,
)

Key = TypeVar("Key", bound=Hashable)
Bounds = tuple[str, str]

_OPERATORS = {"+": "{} + {}", "-": "{} - {}", "*": "{} * {}", "neg": "-{}"}
_SIGNS = {"+": "add", "-": "subtract", "*": "multiply", "/": "divide", "^": "power"}
_COMPARISONS = {"<": "less", "<=": "at_most", "==": "equal", "!=": "unequal"}
_BUILT_IN = {"min": "least", "max": "greatest", "abs": "absolute"}


def name_of(function: str) -> str:
    """In `kernel/functions.py` and `kernel/intervals.py`."""
    return (_SIGNS | _COMPARISONS | _BUILT_IN).get(function, function)


class Numbering(Generic[Key]):
    """Numbers things in the order in which they are first asked for."""

    def __init__(self, first: Iterable[Key] = ()) -> None:
        self._numbers = {key: number for number, key in enumerate(dict.fromkeys(first))}

    def __getitem__(self, key: Key) -> int:
        return self._numbers.setdefault(key, len(self._numbers))

    def __iter__(self) -> Iterator[Key]:
        return iter(self._numbers)


@dataclass(frozen=True)
class Symbols:
    """What the source knows by number: entries of a plan's `sizes`, `table_starts` and `count_starts`."""

    clocks: tuple[str, ...]
    counts: Numbering[tuple[str, tuple[str, ...]]]
    ranges: Numbering[str] = field(default_factory=Numbering)
    tables: Numbering[Table] = field(default_factory=Numbering)


@dataclass
class Scope:
    """A block of code, with the indices and positions that it gives values to."""

    parent: Scope | None = None
    indices: Mapping[Index, str] = field(default_factory=dict)
    positions: Mapping[Index, Bounds] = field(default_factory=dict)
    lines: list[str] = field(default_factory=list)
    known: dict[Hashable, Bounds] = field(default_factory=dict)

    def outwards(self) -> Iterator[Scope]:
        yield self
        if self.parent:
            yield from self.parent.outwards()

    def home_of(self, node: Expr) -> Scope:
        """The outermost block in which all that `node` reads is known."""
        free, moving, _ = variables(node)
        return next(
            scope
            for scope in self.outwards()
            if not scope.parent or not (free.isdisjoint(scope.indices) and moving.isdisjoint(scope.positions))
        )


class Writer:
    """Writes one function. With `over_pieces`, positions are intervals; otherwise only factors are."""

    def __init__(self, symbols: Symbols, *, over_pieces: bool = False) -> None:
        self._symbols, self._over_pieces = symbols, over_pieces
        self._numbers = itertools.count()

    def _name(self) -> str:
        return f"v{next(self._numbers)}"

    def _let(self, scope: Scope, text: str) -> str:
        scope.lines.append(f"{(name := self._name())} = {text}")
        return name

    def _let_both(self, scope: Scope, text: str) -> Bounds:
        low, high = self._name(), self._name()
        scope.lines.append(f"{low}, {high} = {text}")
        return low, high

    @contextmanager
    def block(self, scope: Scope, opening: str, inner: Scope) -> Iterator[Scope]:
        """What is hoisted out of the block while it is being written comes before it."""
        yield inner
        scope.lines += [opening, *(f"    {line}" for line in inner.lines)]

    @contextmanager
    def loops(self, scope: Scope, indices: Sequence[Index]) -> Iterator[Scope]:
        if not indices:
            yield scope
            return
        name, size = self._name(), self._size(indices[0].range)
        if indices[0].row:
            size = self._stretch("starts", indices[0].range, self._index(indices[0].row, scope))
        inner = Scope(scope, {indices[0]: name})
        with (
            self.block(scope, f"for {name} in range({size}):", inner),
            self.loops(inner, indices[1:]) as innermost,
        ):
            yield innermost

    def _table(self, kind: str, of: str, entry: str) -> str:
        return f"int(tables[table_starts[{self._symbols.tables[Table(kind, (of,))]}] + {entry}])"

    def _stretch(self, kind: str, links: str, row: str) -> str:
        return f"{self._table(kind, links, row)}, {self._table(kind, links, f'{row} + 1')}"

    def skip_if_empty(self, heads: Count | None, loop: Scope) -> None:
        if heads:
            loop.lines += [f"if counts[{self.address(heads, loop)}] == 0:", "    continue"]

    def _size(self, name: str) -> str:
        return f"sizes[{self._symbols.ranges[name]}]"

    def offset(self, start: str, ranges: Sequence[str], indices: Sequence[Expr], scope: Scope) -> str:
        """The place of an entry in a flat array, with the last index running fastest."""
        flat = ""
        for name, index in zip(ranges, indices, strict=True):
            step = self._index(index, scope)
            flat = f"({flat}) * {self._size(name)} + {step}" if flat else step
        return f"{start} + {flat}" if flat else start

    def _index(self, node: Expr, scope: Scope) -> str:
        if isinstance(node, Index):
            return next(each.indices[node] for each in scope.outwards() if node in each.indices)
        return str(int(node.value)) if isinstance(node, Number) else f"int({self.value(node, scope)})"

    def _in_table(self, node: Entry | Lookup, scope: Scope, length: str = "") -> str:
        start, within = (
            f"table_starts[{self._symbols.tables[node.table]}]",
            self.offset("0", node.ranges, node.indices, scope),
        )
        return (
            f"{start} + ({within}) * {length}"
            if length
            else self.offset(start, node.ranges, node.indices, scope)
        )

    def address(self, node: Count, scope: Scope) -> str:
        row = "plan.home" if node.site is None else f"{self._index(node.site, scope)} * plan.width"
        return self.offset(
            f"{row} + count_starts[{self._symbols.counts[node.name, node.by]}]", node.by, node.indices, scope
        )

    def _in_sums(self, node: Shared, scope: Scope, site: Expr | None = None) -> str:
        ranges, indices = [each.range for each in node.indices], list[Expr](node.indices)
        if site := site or node.site:
            ranges, indices = [SITES, *ranges], [site, *indices]
        return self.offset(f"plan.sum_starts[{node.number}]", ranges, indices, scope)

    def value(self, node: Expr, scope: Scope, *, sampled: bool = False) -> str:
        """If `sampled`, a sum in which the value is affine may be estimated from one of its animals."""
        match node:
            case Number(number):
                return f"({float(number)!r})"
            case Index():
                return f"float({self._index(node, scope)})"
            case Position(index):
                return next(each.positions[index][0] for each in scope.outwards() if index in each.positions)
            case Factor(operand):
                return self.value(operand, scope)
        home, sampled = scope.home_of(node), sampled and _has_animals(node)
        if (node, sampled) not in home.known:
            name = self._value(node, home, sampled)
            home.known[node, sampled] = name, name
        return home.known[node, sampled][0]

    def _value(self, node: Expr, scope: Scope, sampled: bool) -> str:
        match node:
            case Entry():
                return self._let(scope, f"tables[{self._in_table(node, scope)}]")
            case Count():
                return self._let(scope, f"counts[{self.address(node, scope)}]")
            case Lookup(place=place):
                return self._let(scope, f"f.look_up({self._row(node, scope)}, {self.value(place, scope)})")
            case Total(index, operand):
                total = self._let(scope, "0.0")
                with self.loops(scope, [index]) as inner:
                    self.skip_if_empty(_gate(node), inner)
                    term = self.value(operand, inner, sampled=sampled)
                    inner.lines.append(f"{total} += {term}")
                return total
            case Animals():
                return self._over_animals(node, scope, sampled)
            case Shared(operand) if not (isinstance(operand, Total) and is_bounded(node)):
                return self.value(operand, scope, sampled=sampled)
            case Shared(operand):
                entry = self._let(scope, self._in_sums(node, scope))
                total, inner = (
                    self._let(scope, f"run.sum_low[{entry}]"),
                    Scope(scope, {each: self._index(each, scope) for each in node.indices}),
                )
                with self.block(scope, f"if {total} != run.sum_high[{entry}]:", inner):
                    exact = self._value(operand, inner, sampled)
                    inner.lines.append(f"{total} = {exact}")
                return total
        assert isinstance(node, Call)
        affine = _affine_operands(node) if sampled else ()
        parts = [
            self.value(each, scope, sampled=place in affine) for place, each in enumerate(node.arguments)
        ]
        form = _OPERATORS.get(node.function)
        return self._let(
            scope,
            form.format(*parts) if form else f"f.{name_of(node.function)}({', '.join(parts)})",
        )

    def _row(self, node: Lookup, scope: Scope) -> str:
        length = self._size(node.knots.ranges[0])
        return (
            f"tables, {self._in_table(node, scope, length)}, {self._in_table(node.knots, scope)}, {length}, "
            f"{node.stepped}"
        )

    def _over_animals(self, node: Animals, scope: Scope, sampled: bool) -> str:
        total, item = self._let(scope, "0.0"), self._name()
        first, last, scale = self._name(), self._name(), self._name()
        chosen = "sample" if sampled else "everyone"
        scope.lines.append(f"{first}, {last}, {scale} = {chosen}(run, {self.address(node.bin, scope)})")
        inner = Scope(scope)
        clocks = {index: self._symbols.clocks.index(index.range) for index in node.clocks}
        times = {
            index: self._let(inner, f"elapsed(plan, run, run.lists[{item}], {k})")
            for index, k in clocks.items()
        }
        inner.positions = {index: (name, name) for index, name in times.items()}
        with self.block(scope, f"for {item} in range({first}, {last}):", inner):
            weight = self.value(node.weight, inner)
            inner.lines.append(f"{total} += {scale} * {weight}")
        return total

    def bounds(self, node: Expr, scope: Scope) -> Bounds:
        """The least and the greatest value, for as long as the counts and the pieces stay as they are."""
        if not (_is_uncertain(node) or (self._over_pieces and variables(node).moving)):
            return (name := self.value(node, scope)), name
        if isinstance(node, Position):
            return next(
                each.positions[node.index] for each in scope.outwards() if node.index in each.positions
            )
        home = scope.home_of(node)
        if node not in home.known:
            home.known[node] = self._bounds(node, home)
        return home.known[node]

    def _bounds(self, node: Expr, scope: Scope) -> Bounds:
        match node:
            case Factor(_, low, high):
                return self.value(low, scope), self.value(high, scope)
            case Shared() if is_bounded(node):
                entry = self._let(scope, self._in_sums(node, scope))
                return self._let_both(scope, f"run.envelope_low[{entry}], run.envelope_high[{entry}]")
            case Shared():
                return "(-inf)", "inf"
            case Lookup(place=place):
                ends = ", ".join(self.bounds(place, scope))
                return self._let_both(scope, f"i.look_up({self._row(node, scope)}, {ends})")
            case Total(index, operand):
                totals = self._let_both(scope, "0.0, 0.0")
                with self.loops(scope, [index]) as inner:
                    self.skip_if_empty(_gate(node), inner)
                    terms = self.bounds(operand, inner)
                    inner.lines += [f"{total} += {term}" for total, term in zip(totals, terms, strict=True)]
                return totals
        assert isinstance(node, Call)
        parts = [self.bounds(each, scope) for each in node.arguments]
        sharp = [low == high for low, high in parts]
        if node.function == "*" and any(sharp):
            (factor, _), rest = parts if sharp[0] else parts[::-1]
            return self._let_both(scope, f"i.scale({factor}, {', '.join(rest)})")
        ends = ", ".join(itertools.chain(*parts))
        return self._let_both(scope, f"i.{name_of(node.function)}({ends})")

    def contribute(self, node: Shared, scope: Scope, *, exactly: bool) -> None:
        """Add the site's own terms to a running sum. If `exactly`, those who read it hear of every change."""
        whole = as_bounded(node.operand)
        with self.loops(scope, node.indices) as inner:
            if isinstance(whole, Total) and node.site:
                self._push(node, whole, inner, exactly)
                return
            term, here = whole, inner
            if isinstance(whole, Total) and whole.index.range == SITES:
                term, here = whole.operand, Scope(inner, {whole.index: "site"}, lines=inner.lines)
            ends = ", ".join(self.bounds(term, here))
            inner.lines.append(
                f"contribute(run, {self._in_terms(node, SITE, inner)}, {self._in_sums(node, inner)}, {ends})"
            )

    def _in_terms(self, node: Shared, giver: Index, scope: Scope) -> str:
        indices = [giver, *node.indices]
        return self.offset(
            f"plan.term_starts[{node.number}]", [each.range for each in indices], indices, scope
        )

    def _push(self, node: Shared, whole: Total, scope: Scope, exactly: bool) -> None:
        """Along each link that ends at the site."""
        link, item, name = whole.index, self._name(), self._name()
        inner, reader = Scope(scope, {link: name}), end_of(link, "own")
        with self.block(scope, f"for {item} in range({self._stretch('ends', link.range, 'site')}):", inner):
            inner.lines.append(f"{name} = {self._table('by_end', link.range, item)}")
            places = (
                self._in_terms(node, link, inner),
                self._in_sums(node, inner, reader),
                self._index(reader, inner),
            )
            inner.lines.append(
                f"push(run, {', '.join([*places, *self.bounds(whole.operand, inner)])}, {exactly})"
            )


def _gate(node: Total) -> Count | None:
    """What to look at first in each turn of a loop that is dear enough to be worth that."""
    is_dear = any(
        isinstance(each, Total) or getattr(each, "function", "") == "/" for each in walk([node.operand])
    )
    return needed_heads(node.operand, node.index) if is_dear else None


@lru_cache(maxsize=2**14)
def _is_uncertain(node: Expr) -> bool:
    return isinstance(node, Factor | Shared) or any(map(_is_uncertain, node.children))


@lru_cache(maxsize=2**14)
def _has_animals(node: Expr) -> bool:
    return isinstance(node, Animals) or any(map(_has_animals, node.children))


def _affine_operands(node: Call) -> Sequence[int]:
    """Those that can be replaced by estimates all at once, and leave the mean as it is."""
    match node.function:
        case "+" | "-" | "neg":
            return range(len(node.arguments))
        case "*":
            return [0 if _has_animals(node.arguments[0]) else 1]
        case "/":
            return [0]
        case "where":
            return [1, 2]
    return ()

"""Expressions as written to checked expressions: every name is bound and every `let` written out."""

from __future__ import annotations

import datetime
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal, cast

from epizoo.errors import InputError
from epizoo.language.binding import loads
from epizoo.language.binding.densities import Densities
from epizoo.language.binding.names import PLACE, Scope, unless_broken, with_article, written
from epizoo.language.text import limits
from epizoo.language.text.diagnostics import (
    ModelError,
    Span,
    already_reported,
    closest,
    each_of,
    mistake,
    suggest,
)
from epizoo.language.text.fields import scalar
from epizoo.language.text.nodes import Node
from epizoo.language.text.syntax import COMPARISONS, Term, parse
from epizoo.model import expressions as ir
from epizoo.model.calendar import to_time
from epizoo.model.definition import DAYS_IN

_LONGEST_PLAIN_CHAIN = 12
_INVERSE = {"+": "-", "-": "+", "*": "/", "/": "*"}


@dataclass(frozen=True)
class Context:
    """What depends on where an expression stands, and passes into the lets that it uses.

    `partner` is the axis of the enclosing `mix` or `across`. `counts` is None where flows cannot be named,
    and otherwise holds the group axes by which their counts are wanted. A `constant` reads no names, and only
    what is `reported` reads outputs.
    """

    partner: str | None = None
    counts: frozenset[str] | None = None
    constant: bool = False
    reported: bool = False

    def counting_by(self, axes: Iterable[str]) -> Context:
        return self if self.counts is None else replace(self, counts=self.counts.union(axes))


@dataclass(frozen=True)
class Function:
    """A function of the language: how it is called, with how many arguments, and what a call becomes."""

    usage: str
    fewest: int
    most: float
    bind: Callable[[Binder, Term, Context], ir.Expr]


class _Unbound(Exception):
    """A let must be bound first. Raising it, and not recursing, lets chains of lets be of any length."""

    def __init__(self, name: str, context: Context) -> None:
        self.use = name, context


class Binder:
    """Binds expressions against one scope. A let is bound once for each context in which it is used."""

    def __init__(self, scope: Scope, functions: Mapping[str, Function]) -> None:
        self.scope, self.functions = scope, functions
        self.place = ""
        self._densities = Densities(scope)
        self._formulas: dict[tuple[str, Context], ir.Expr | ModelError] = {}
        self._origins: dict[ir.Expr, Term] = {}

    def expression(self, node: Node, place: str, context: Context) -> ir.Expr:
        """The whole expression at `node`. `place` says in words where it stands."""
        result = self.fragment(node, place, context)
        for each in ir.walk([result]) if any(self.scope.growth_groups.values()) else ():
            if found := loads.premature(each, self.scope):
                load, group = found
                span = self._origins[each].span if each in self._origins else node.span
                message = f"this drops '{group}' and keeps '{load}', whose growth varies by '{group}'"
                raise mistake("E306", span, message, f"sum over the load first: sum(X, {load})")
        return result

    def fragment(self, node: Node, place: str, context: Context) -> ir.Expr:
        """The expression at `node`, without the checks that hold only for a whole one."""
        root = parse(scalar(node, place))
        while True:
            self.place = place
            try:
                return self.bind(root, context)
            except _Unbound as unbound:
                self._bind_formula(unbound.use)

    def used_formulas(self) -> set[str]:
        return {name for name, _ in self._formulas}

    def _bind_formula(self, first: tuple[str, Context]) -> None:
        waiting = {first[0]: first[1]}
        while waiting:
            name, context = next(reversed(waiting.items()))
            self.place = f"the {self.scope.kinds[name]} '{name}'"
            try:
                self._formulas[name, context] = self.bind(
                    parse(scalar(self.scope.formulas[name], self.place)), context
                )
            except ModelError as error:
                self._formulas[name, context] = error
            except _Unbound as unbound:
                if unbound.use[0] not in waiting:
                    waiting.update([unbound.use])
                    continue
                self._formulas[name, context] = self._circle([*waiting][[*waiting].index(unbound.use[0]) :])
            waiting.popitem()

    def _circle(self, names: list[str]) -> ModelError:
        first = names.index(next(name for name in self.scope.formulas if name in names))
        path = " -> ".join([*names[first:], *names[: first + 1]])
        span = self.scope.formulas[names[first]].span
        return mistake(
            "E205", span, f"this definition is circular: {path}", "write one of them without the others"
        )

    def bind(self, term: Term, context: Context) -> ir.Expr:
        match term.kind:
            case "name":
                result = self._name(term, context)
            case "call":
                result = self._function(term).bind(self, term, context)
            case "chain":
                result = self._chain(term, context)
            case "prefix":
                result = _prefixed(term.word, self.bind(term.operands[0], context))
            case _:
                result = ir.Number(self._literal(term))
        if self._densities.depth(result) > limits.EXPRESSION_DEPTH:
            message = f"with its lets written out, this is over the limit of {limits.EXPRESSION_DEPTH} deep"
            raise mistake(
                "E105", term.span, message, "shorten the chain of lets; write long sums in one piece"
            )
        # These are cached, so reading them on the way up keeps later readers from recursing.
        _ = result.axes, result.coordinates
        self._origins.setdefault(result, term)
        return result

    def bind_all(self, terms: Iterable[Term], context: Context) -> list[ir.Expr]:
        return each_of(lambda term: self.bind(term, context), terms)

    def _literal(self, term: Term) -> float:
        if term.kind == "string":
            help = "quotes are for levels, as in is(AXIS, LEVEL) and at(X, AXIS, LEVEL)"
            raise mistake("E202", term.span, f"{term.text} is text, where a number is needed", help)
        if term.kind == "date":
            try:
                return to_time(self.scope.time, read_date(term.word, term.span))
            except ModelError:
                raise
            except InputError as error:
                raise mistake("E211", term.span, str(error), "give 'start' as a date too") from None
        if not math.isfinite(value := float(term.word)):
            raise mistake("E402", term.span, f"{term.word} is too large a number", "stay below 1e308")
        return value

    def _name(self, term: Term, context: Context) -> ir.Expr:
        name, scope = term.word, self.scope
        if name == "pi" or name in DAYS_IN:
            return ir.Number(math.pi if name == "pi" else scope.time.length_of(name))
        if context.constant and (name in scope.kinds or name in ("t", "other", *PLACE)):
            help = "use numbers only; an expression of other names belongs under 'let'"
            raise mistake("E209", term.span, f"{self.place} must be a constant, but reads '{name}'", help)
        if name in scope.kinds:
            return self._declared(term, context)
        if name == ir.TIME:
            return scope.coordinate(name)
        if name == "other":
            return self._position(self.partner(term, context), term)
        if scope.space and name in PLACE[: len(scope.space.size)]:
            return ir.Coordinate(name, (scope.space.name,))
        if name in PLACE and scope.has_broken_axis:
            raise already_reported()
        raise mistake("E201", term.span, f"unknown name '{name}' in {self.place}", self._help(name, context))

    def _help(self, name: str, context: Context) -> str:
        kinds = dict.fromkeys(["pi", *DAYS_IN], "constant") | (
            {} if context.constant else dict(self.scope.kinds)
        )
        if name in self.functions:
            return f"'{name}' is a function: {self.functions[name].usage}"
        if match := closest(name, kinds):
            return f"the closest {kinds[match]} is '{match}'"
        if context.constant:
            return "write a number, or an expression of numbers such as 1/12"
        return "time is 't'" if name == "time" else "define it under 'parameters' or 'let'"

    def _declared(self, term: Term, context: Context) -> ir.Expr:
        name, scope = term.word, self.scope
        kind = scope.kinds[name]
        if kind == "parameter":
            by = unless_broken(scope.parameters, name).by
            along = tuple(axis for axis in by if axis == ir.TIME or scope.is_clock(axis))
            on = tuple(axis for axis in by if axis not in along)
            return ir.ParameterValue(name, on, tuple(map(scope.coordinate, along)))
        if kind == "compartment":
            return ir.Stock(name, unless_broken(scope.compartments, name))
        if kind == "axis":
            return self._position(unless_broken(scope.axes, name).name, term)
        if (kind == "flow" and context.counts is None) or (kind == "output" and not context.reported):
            readers = "outputs" if kind == "output" else "outputs and the laws of flows"
            message = f"'{name}' is {with_article(kind)}, which only {readers} can read"
            raise mistake("E208", term.span, message, "name the expression that you need under 'let'")
        if kind == "flow":
            wanted = context.counts or ()
            return ir.Tally(
                name, tuple(g for g in unless_broken(scope.flows, name) if g in wanted and scope.is_group(g))
            )
        known = self._formulas.get((name, context))
        if known is None:
            raise _Unbound(name, context)
        if isinstance(known, ModelError):
            raise ModelError(known.diagnostics)
        return known

    def _position(self, axis: str, term: Term) -> ir.Expr:
        if self.scope.is_clock(axis):
            return self.scope.coordinate(axis)
        help = (
            f"pick a level with is({term.word}, LEVEL), or use a table"
            if self.scope.is_group(axis)
            else "use x and y"
        )
        raise mistake(
            "E208", term.span, f"'{term.word}' is not a clock, so it has no value as a number", help
        )

    def partner(self, term: Term, context: Context) -> str:
        """The axis that `other` means."""
        if context.partner is None:
            help = "use it in the kernel of mix(KERNEL, X, AXIS), or in the rate of a flow with 'across'"
            raise mistake("E212", term.span, f"there is no partner for 'other' to mean in {self.place}", help)
        return ir.partner(context.partner)

    def _function(self, term: Term) -> Function:
        name, count = term.word, len(term.operands)
        if name not in self.functions:
            help = suggest("log" if name == "ln" else name, self.functions, "function")
            if name in self.scope.kinds:
                kind = with_article(self.scope.kinds[name])
                help = f"'{name}' is {kind}: write it alone, or with '*' to multiply"
            span = term.source.part(term.start, term.start + len(name))
            raise mistake("E203", span, f"unknown function '{name}' in {self.place}", help)
        function = self.functions[name]
        if not function.fewest <= count <= function.most:
            message = f"'{name}' cannot take {count} argument{'s' * (count != 1)}"
            raise mistake("E204", term.span, message, f"write {function.usage}")
        return function

    def _chain(self, term: Term, context: Context) -> ir.Expr:
        first = term.operators[0]
        if same := self._same_level(term, context):
            return same
        operands = self.bind_all(term.operands, context)
        if first in ("and", "or"):
            return ir.Logic("and" if first == "and" else "or", tuple(operands))
        if first in COMPARISONS:
            links = tuple(map(_compared, term.operators, operands, operands[1:]))
            return ir.Logic("and", links) if len(links) > 1 else links[0]
        if first in "+-":
            self.check_alike(term, term.operands, operands)
        return self._folded(operands, term.operators)

    def _same_level(self, term: Term, context: Context) -> ir.Expr | None:
        """`herd == other` and `herd != other`."""
        if term.operators not in (("==",), ("!=",)):
            return None
        for axis, other in (term.operands, term.operands[::-1]):
            if other.is_name("other") and axis.kind == "name" and self.scope.is_group(axis.word):
                self.check_partner(axis.word, other, context)
                same = ir.SameLevel(axis.word)
                return same if term.operators == ("==",) else ir.Logic("not", (same,))
        return None

    def check_partner(self, axis: str, other: Term, context: Context) -> None:
        if self.partner(other, context) != ir.partner(axis):
            message = f"'other' is on '{context.partner}' here, and not on '{axis}'"
            raise mistake("E212", other.span, message, "it belongs to the nearest 'mix' or 'across'")

    def _folded(self, operands: Sequence[ir.Expr], operators: Sequence[str]) -> ir.Expr:
        """From left to right; but a long chain by halves, so that it stays shallow."""
        if len(operands) > _LONGEST_PLAIN_CHAIN:
            half = len(operands) // 2
            joint, rest = operators[half - 1], operators[half:]
            rest = [_INVERSE[each] for each in rest] if joint in "-/" else rest
            operands = [
                self._folded(operands[:half], operators[: half - 1]),
                self._folded(operands[half:], rest),
            ]
            operators = [joint]
        result = operands[0]
        for operator, operand in zip(operators, operands[1:], strict=True):
            result = loads.operation(operator, result, operand, self.scope)
        return result

    def check_alike(self, whole: Term, terms: Sequence[Term], operands: Sequence[ir.Expr]) -> None:
        """Refuses to put a density on a clock on a par with compartments that are no density on it."""
        stocks = {operand: term for term, operand in zip(terms, operands, strict=True) if operand.reads_state}
        for density, term in stocks.items():
            if self._densities.is_density(density):
                for other, other_term in stocks.items():
                    if clock := self._densities.mismatch(density, other):
                        axis = written(clock)
                        message = f"'{term.text}' is a density on '{axis}' and '{other_term.text}' is not"
                        raise mistake("E301", whole.span, message, f"sum it first: sum({term.text}, {axis})")


def read_date(text: str, span: Span) -> datetime.date:
    try:
        return datetime.date.fromisoformat(text)
    except ValueError:
        raise mistake("E211", span, f"there is no date {text}", "write it as YEAR-MONTH-DAY") from None


def _prefixed(operator: str, operand: ir.Expr) -> ir.Expr:
    if operator == "not":
        return ir.Logic("not", (operand,))
    if operator == "+":
        return operand
    return ir.Number(-operand.value) if isinstance(operand, ir.Number) else ir.Call("neg", (operand,))


def _compared(operator: str, left: ir.Expr, right: ir.Expr) -> ir.Expr:
    if operator.startswith(">"):
        operator, left, right = operator.replace(">", "<"), right, left
    return ir.Compare(cast(Literal["<", "<=", "==", "!="], operator), left, right)

"""What the rows of a table observe, in terms that either back end can supply.

Compartments and flows are first reduced to one number for each row: at its level, its point or its band,
and summed over all else. The rest of an expression is then arithmetic on those numbers.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from epizoo.errors import InputError
from epizoo.model import expressions as ex
from epizoo.model.definition import Definition
from epizoo.model.logic import COMPARISONS, CONNECTIVES, blend


class Measure(NamedTuple):
    """A node that is reduced for each row, at fixed `levels` of some group axes."""

    node: ex.Expr
    levels: tuple[tuple[str, int], ...]


Reduce = Callable[[Measure], Any]


class Measures:
    """Those of some `expressions`, for rows that name the axes `named`. `functions` are the language's."""

    def __init__(
        self,
        model: Definition,
        expressions: Sequence[ex.Expr],
        named: Iterable[str],
        functions: Mapping[str, Callable[..., Any]],
    ) -> None:
        self._model, self._named, self._functions = model, tuple(named), functions
        self.measures: dict[Measure, None] = {}
        self._formulas = [self._arithmetic(each, ()) for each in expressions]
        plain = [each for each in self.measures if not each.node.reads_state]
        placed = {axis for each in plain for axis in self.kept(each)}
        for axis in sorted({axis for each in plain for axis in each.node.axes} - placed):
            raise InputError(
                f"{model.name}: an observed 'model' varies by '{axis}' outside any sum, "
                "but the table has no column of that name"
            )

    def values(self, reduce: Reduce) -> list[Any]:
        """Of each expression."""
        return [formula(reduce) for formula in self._formulas]

    def axes_of(self, measure: Measure) -> tuple[str, ...]:
        node = measure.node
        on = self._model.axes_of(self._model.flows[node.name]) if isinstance(node, ex.Tally) else node.axes
        return tuple(axis for axis in self._model.axes if axis in on)

    def kept(self, measure: Measure) -> tuple[str, ...]:
        """The axes on which a row picks from it."""
        return tuple(axis for axis in self.axes_of(measure) if axis in (*self._named, *dict(measure.levels)))

    def _arithmetic(self, node: ex.Expr, levels: tuple[tuple[str, int], ...]) -> Callable[[Reduce], Any]:
        """`node` as a function of the reduced measures, which are noted on the way."""
        counts_flows = any(isinstance(each, ex.Tally) for each in ex.walk([node]))
        match node:
            case ex.Sum(ex.Call("+" | "-" as sign, parts), over) if all(
                p.reads_state and p.axes >= set(over) for p in parts
            ):
                return self._arithmetic(ex.Call(sign, tuple(ex.Sum(part, over) for part in parts)), levels)
            case ex.Sum(operand, over) if counts_flows:
                groups = [axis for axis in over if axis not in self._named and self._model.is_group(axis)]
                cells = itertools.product(
                    *([(a, i) for i in range(len(self._model.levels(a)))] for a in groups)
                )
                terms = [self._arithmetic(operand, (*levels, *cell)) for cell in cells]
                return lambda reduce: sum((term(reduce) for term in terms[1:]), terms[0](reduce))
            case ex.AtLevel(operand, axis, index) if counts_flows:
                return self._arithmetic(operand, (*levels, (axis, index)))
            case ex.Sum(operand) if node.reads_state:
                while isinstance(operand, ex.Sum):
                    operand = operand.operand
                node = operand
            case ex.Call() | ex.Where() | ex.Compare() | ex.Logic() if node.reads_state or node.coordinates:
                operands = [self._arithmetic(child, levels) for child in node.children]
                operation = self._operation(node)
                return lambda reduce: operation(*(each(reduce) for each in operands))
        measure = Measure(node, levels)
        self.measures[measure] = None
        return lambda reduce: reduce(measure)

    def _operation(self, node: ex.Expr) -> Callable[..., Any]:
        match node:
            case ex.Call(function):
                return self._functions[function]
            case ex.Compare(comparison):
                return lambda left, right: COMPARISONS[comparison](left, right) * 1.0
            case ex.Logic(connective):
                return CONNECTIVES[connective]
        return blend

"""The values of expressions that read only numbers and parameters, for checks that need no grid."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from epizoo.aliases import Floats
from epizoo.model import expressions as ir
from epizoo.model.definition import Axis, GroupAxis, Parameter, levels_of
from epizoo.model.logic import COMPARISONS, CONNECTIVES, blend

# Larger arrays would make checking a model slow, so their faults are left for the run to find.
_MOST_ENTRIES = 10_000_000


OPERATIONS: dict[str, Callable[..., Any]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": lambda a, b: np.where((a == 0) & (b == 0), 0.0, a / b),
    "^": np.power,
    "neg": np.negative,
    "min": np.minimum,
    "max": np.maximum,
    **{name: getattr(np, name) for name in ("abs", "exp", "log", "sqrt", "sin", "cos", "tanh", "floor")},
    **COMPARISONS,
    **CONNECTIVES,
}


@dataclass(frozen=True)
class Values:
    """An array with one dimension for each of `axes`."""

    axes: tuple[str, ...]
    array: Floats

    def on(self, axes: tuple[str, ...]) -> Floats:
        """The array, ready to broadcast on `axes`."""
        moved = self.array.transpose([self.axes.index(axis) for axis in axes if axis in self.axes])
        return moved[tuple(slice(None) if axis in self.axes else None for axis in axes)]

    def reduced(self, axis: str, reduce: Callable[..., Any]) -> Values:
        rest = tuple(each for each in self.axes if each != axis)
        return Values(rest, reduce(self.array, axis=self.axes.index(axis)))


class Calculator:
    """Evaluates what is constant in time, state, clocks and space. For all else it gives None.

    `xp` is the library of arrays whose `operations` it uses.
    """

    def __init__(
        self,
        axes: Mapping[str, Axis],
        parameters: Mapping[str, Parameter],
        operations: Mapping[str, Callable[..., Any]] = OPERATIONS,
        xp: Any = np,
    ) -> None:
        self.axes, self.parameters, self._operations, self._xp = axes, parameters, operations, xp
        self._known: dict[ir.Expr, Values | None] = {}

    def number(self, node: ir.Expr) -> float | None:
        values = self.values(node)
        return None if values is None or values.axes else float(values.array)

    def values(self, node: ir.Expr) -> Values | None:
        if node not in self._known:
            self._known[node] = None
            if not node.reads_state and not node.coordinates and self._is_small(node):
                operands = [each for each in map(self.values, node.children) if each is not None]
                if len(operands) == len(node.children):
                    with np.errstate(all="ignore"):
                        self._known[node] = self._evaluate(node, operands)
        return self._known[node]

    def _is_small(self, node: ir.Expr) -> bool:
        if not all(isinstance(self.axes.get(ir.declared(axis)), GroupAxis) for axis in node.axes):
            return False
        return math.prod(map(self._size, node.axes)) <= _MOST_ENTRIES

    def _size(self, axis: str) -> int:
        return len(levels_of(self.axes, axis))

    def _evaluate(self, node: ir.Expr, operands: list[Values]) -> Values | None:
        match node:
            case ir.Number(value):
                return Values((), np.asarray(value))
            case ir.ParameterValue(name) if self.parameters[name].listed is None:
                return Values(self.parameters[name].by, self.parameters[name].values)
            case ir.Call(name) | ir.Compare(name) | ir.Logic(name) if name in self._operations:
                return self._apply(self._operations[name], *operands)
            case ir.Where():
                return self._apply(blend, *operands)
            case ir.IsLevel(axis, index):
                return Values((axis,), (np.arange(self._size(axis)) == index).astype(float))
            case ir.SameLevel(axis):
                return Values((axis, ir.partner(axis)), np.eye(self._size(axis)))
            case ir.AtLevel(_, axis, index):
                return operands[0].reduced(axis, functools.partial(self._xp.take, indices=index))
            case ir.Sum(operand, over) if operand.axes.issuperset(over):
                return functools.reduce(
                    lambda values, axis: values.reduced(axis, self._xp.sum), over, operands[0]
                )
        return None

    def _apply(self, function: Callable[..., Any], *operands: Values) -> Values:
        axes = tuple(dict.fromkeys(axis for operand in operands for axis in operand.axes))
        arrays = (self._xp.asarray(operand.on(axes)) for operand in operands)
        return Values(axes, self._xp.asarray(function(*arrays), dtype=float))
